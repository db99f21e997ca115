"""The design that a call from Python names."""

from os import PathLike
from pathlib import Path

from bpcc import api
from bpcc.building.design import Design
from bpcc.errors import InputError


def design_of(spec: Design | api.Spec, overrides: api.Overrides | None = None) -> Design:
    """`spec` is a design, a build folder, or spec text or a path."""
    if isinstance(spec, Design):
        return api.compile(spec.plant, overrides, previous=spec) if overrides else spec
    if not isinstance(spec, str | PathLike):
        raise InputError(f"give a design, a build folder, or spec text or a path, not {type(spec).__name__}")
    if "\n" not in str(spec) and Path(spec).is_dir():
        return api.compile(api.load(spec).plant, overrides) if overrides else api.load(spec)
    return api.compile(spec, overrides)
