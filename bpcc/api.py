"""The Python interface. docs/python.md is its manual."""

import inspect
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from bpcc.building.design import Design
from bpcc.building.making import make_design
from bpcc.building.verdict import Verdict, verify_one
from bpcc.errors import InputError
from bpcc.language.source import read_text
from bpcc.model.derive import derive
from bpcc.model.plant import Plant

Spec = str | PathLike[str]
Overrides = Mapping[str, str | float | tuple[float, float]]


def _settings(overrides: Overrides | None) -> dict[str, str]:
    if not isinstance(overrides or {}, Mapping) or not all(isinstance(name, str) for name in overrides or {}):
        raise InputError('overrides map names to values, as in {"k": "12 +- 5%"}')
    return {
        name: f"[{', '.join(map(str, value))}]" if isinstance(value, tuple | list) else str(value)
        for name, value in (overrides or {}).items()
    }


def read_plant(spec: Spec, overrides: Overrides | None = None) -> Plant:
    """The plant that a spec describes. A string of several lines is spec text; any other is a path."""
    settings = _settings(overrides)
    if isinstance(spec, str) and "\n" in spec:
        return derive(spec, "filter.bpc", settings)
    if not isinstance(spec, str | PathLike):
        raise InputError(f"a spec is text or a path, not {type(spec).__name__}")
    return derive(read_text(Path(spec)), str(spec), settings)


def plant_of(spec: Spec | Plant | Any, overrides: Overrides | None, system_options: dict[str, Any]) -> Plant:
    if not isinstance(spec, str | PathLike | Plant):
        from bpcc.model.from_control import spec_from_system

        try:
            inspect.signature(spec_from_system).bind(spec, **system_options)
        except TypeError as error:
            raise InputError(
                f"a spec is text, a path, or a python-control system with its keywords: {error}"
            ) from None
        return read_plant(spec_from_system(spec, **system_options), overrides)
    if system_options:
        raise InputError(
            f"{', '.join(system_options)}: these keywords go with a python-control system; use `overrides`"
        )
    if not isinstance(spec, Plant):
        return read_plant(spec, overrides)
    return (
        derive(spec.text, spec.filename, dict(spec.overrides) | _settings(overrides)) if overrides else spec
    )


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
    return make_design(plant_of(spec, overrides, system_options), previous, progress, explain)


def verify(folder: str | PathLike[str], name: str | None = None) -> Verdict:
    """Recheck a build. `name` chooses among several in one folder.

    Raises VerificationError if the certificate is too damaged to check.
    """
    return verify_one(Path(folder), name)


def load(folder: str | PathLike[str], name: str | None = None) -> Design:
    """The design of an earlier build, verified again. Needs no solver."""
    return verify(folder, name).require()
