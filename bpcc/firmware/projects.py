"""The files that take a filter into a firmware project: CMake, Arduino and a self-test."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.blueprint import Blueprint, Built
from bpcc.firmware.c_source import environment
from bpcc.firmware.context import basic_context
from bpcc.firmware.self_test_vectors import at_slot, self_test_vectors
from bpcc.model.dynamics.flow import Dynamics, loads_of
from bpcc.model.signals import Precision
from bpcc.step.c_text import literal
from bpcc.version import __version__

Render = Callable[..., str]

_LOOSE_OPTIONS = (
    "fast-math unsafe-math-optimizations associative-math reciprocal-math finite-math-only math-errno lto"
)


def firmware_files(
    design: Built, extras: frozenset[str], filter_files: Mapping[str, str], neighbours: Iterable[str] = ()
) -> dict[str, str]:
    """Text by relative path, for any of "cmake", "arduino" and "self_test".

    `filter_files` are the C and its certificate, which an Arduino library gets copies of.
    `neighbours` are the filters that share the folder, and with it one manifest.
    """
    name, files = design.name, {}
    context = basic_context(design) | {
        "self_test": "self_test" in extras,
        "version": __version__,
        "strict_flags": [f"-fno-{each}" for each in _LOOSE_OPTIONS.split()],
        "flat": lambda state, names: [value for name in names for value in np.ravel(state[name])],
        "initialiser": partial(_initialiser, precision=design.plant.precision),
    }

    def render(template: str, **more: Any) -> str:
        return environment().get_template(f"firmware/{template}.j2").render(context | more)

    if "self_test" in extras:
        files[f"{name}_self_test.h"] = render("self_test.h")
        files[f"{name}_self_test.c"] = render(
            "self_test.c",
            flag_fields=design.program().layout.counts,
            vectors=self_test_vectors(design),
            lookahead="queue" in design.program().layout.starts,
            start=at_slot(design.reference_filter().state(), 0),
        )
    if "arduino" in extras:
        library = _arduino_library(design, render, {**filter_files, **files}, "self_test" in extras)
        files |= {f"arduino/{name}/{path}": text for path, text in library.items()}
    if "cmake" in extras:
        files |= {f"{name}.cmake": render("target.cmake"), "CMakeLists.txt": render("CMakeLists.txt")}
        files["zephyr/module.yml"] = render("module.yml")
        files["library.json"] = render("library.json", package=min([name, *neighbours]))
    return files


def _arduino_library(
    design: Built, render: Render, sources: dict[str, str], self_test: bool
) -> dict[str, str]:
    """A library must hold its own sources, so it gets copies."""
    name = design.name
    files = {f"src/{filename}": text for filename, text in sources.items()}
    files["library.properties"] = render("library.properties")
    files[f"examples/{name}_loop/{name}_loop.ino"] = render(
        "loop.ino", first_readings=_first_readings(design)
    )
    if self_test:
        files[f"examples/{name}_check/{name}_check.ino"] = render("check.ino")
    return files


def _first_readings(design: Built) -> Array:
    """From the middle of the start set."""
    if isinstance(design, Blueprint):
        return design.ports.sensor_centre + design.constants.filters.sensor.dot(
            design.constants.filters.start
        )
    plant, dynamics = design.plant, Dynamics.of(design.plant, {})
    others = [float(u.held_middle) for u in plant.inputs] + [float(load.middle) for load in loads_of(plant)]
    return dynamics.at("measurement", np.append(dynamics.matrices.start[:, -1], others))


def _initialiser(value: Array | float, precision: Precision) -> str:
    if np.ndim(value):
        return "{" + ", ".join(_initialiser(part, precision) for part in np.asarray(value)) + "}"
    if math.isfinite(value):
        return literal(float(value), precision)
    special = "NAN" if math.isnan(value) else "INFINITY"
    return f"{'-' if value < 0 else ''}(real){special}"
