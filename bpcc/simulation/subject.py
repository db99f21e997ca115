"""The design that a call from Python names."""

from os import PathLike
from pathlib import Path

from bpcc import api
from bpcc.building.design import Design
from bpcc.errors import InputError


def design_of(spec: Design | api.Spec) -> Design:
    """`spec` is a design, a build folder, or spec text or a path."""
    if isinstance(spec, Design):
        return spec
    if not isinstance(spec, str | PathLike):
        raise InputError(f"give a design, a build folder, or spec text or a path, not {type(spec).__name__}")
    if "\n" not in str(spec) and Path(spec).is_dir():
        return api.load(spec)
    return api.compile(spec)
