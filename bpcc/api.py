"""`bpcc.compile`. docs/python.md is its manual."""

import inspect
from collections.abc import Callable
from os import PathLike
from typing import Any

from bpcc.building.design import Design
from bpcc.building.making import make_design
from bpcc.building.subject import Overrides, Spec, read_plant
from bpcc.errors import InputError
from bpcc.model.from_control import spec_from_system
from bpcc.model.plant import Plant


def compile(
    spec: Spec | Plant | Any,
    overrides: Overrides | None = None,
    *,
    previous: Design | None = None,
    progress: Callable[[str], None] = lambda _: None,
    explain: bool = True,
    **system_options: Any,
) -> Design:
    """Find a filter and prove it.

    `spec` is spec text, a path, or a python-control system with the keywords of
    `spec_from_system`. `overrides` works like `--set`. `previous` is a design to start from.
    Raises NoDesignError if none is found; `explain=False` skips the search for changes that help.
    """
    if not isinstance(spec, str | PathLike | Plant):
        spec = _spec_of(spec, system_options)
    elif system_options:
        raise InputError(
            f"{', '.join(system_options)}: these keywords go with a python-control system; use `overrides`"
        )
    return make_design(read_plant(spec, overrides), previous, progress, explain)


def _spec_of(system: Any, options: dict[str, Any]) -> str:
    try:
        inspect.signature(spec_from_system).bind(system, **options)
    except TypeError as error:
        raise InputError(
            f"a spec is text, a path, or a python-control system with its keywords: {error}"
        ) from None
    return spec_from_system(system, **options)
