"""The one way from what a call names to its plant and its design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from bpcc.building import making
from bpcc.building.build import Request
from bpcc.building.design import Design
from bpcc.building.verdict import load
from bpcc.errors import InputError
from bpcc.language.source import read_text
from bpcc.model.derive import derive, respecified
from bpcc.model.plant import Plant

Spec = str | PathLike[str]
Overrides = Mapping[str, str | float | tuple[float, float]]


@dataclass(frozen=True)
class Subject:
    plant: Plant
    built: Design | None = None  # of this plant, or of the one that the overrides changed

    def design(self, progress: Callable[[str], None] = lambda _: None, explain: bool = True) -> Design:
        """Raises NoDesignError."""
        if self.built and self.built.plant is self.plant:
            return self.built
        return making.make_design(self.plant, self.built, progress, explain)


def subject_of(spec: Design | Spec, overrides: Overrides | None = None, use_build: bool = False) -> Subject:
    """Of a design, a build folder, or spec text or a path.

    With `use_build`, a spec's current build stands for it, since that is the C that ships.
    """
    if not isinstance(spec, Design):
        if not isinstance(spec, str | PathLike):
            raise InputError(
                f"give a design, a build folder, or spec text or a path, not {type(spec).__name__}"
            )
        if not _is_text(spec) and Path(spec).is_dir():
            spec = load(spec)
        elif use_build:
            request, text = Request(Path(spec), overrides=_settings(overrides)), read_text(Path(spec))
            built = request.current_design(text)
            return Subject(built.plant if built else request.plant(text), built)
        else:
            return Subject(read_plant(spec, overrides))
    return Subject(read_plant(spec.plant, overrides), spec)


def read_plant(spec: Spec | Plant, overrides: Overrides | None = None) -> Plant:
    """The plant that a spec describes. A string of several lines is spec text; any other is a path."""
    settings = _settings(overrides)
    if isinstance(spec, Plant):
        return respecified(spec, settings) if settings else spec
    if _is_text(spec):
        return derive(str(spec), "filter.bpc", settings)
    if not isinstance(spec, str | PathLike):
        raise InputError(f"a spec is text or a path, not {type(spec).__name__}")
    return derive(read_text(Path(spec)), str(spec), settings)


def _is_text(spec: object) -> bool:
    return isinstance(spec, str) and "\n" in spec


def _settings(overrides: Overrides | None) -> dict[str, str]:
    if not isinstance(overrides or {}, Mapping) or not all(isinstance(name, str) for name in overrides or {}):
        raise InputError('overrides map names to values, as in {"k": "12 +- 5%"}')
    return {
        name: f"[{', '.join(map(str, value))}]" if isinstance(value, tuple | list) else str(value)
        for name, value in (overrides or {}).items()
    }
