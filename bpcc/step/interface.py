"""What the C filter and the reference filter have in common."""

import enum
from fractions import Fraction
from typing import Protocol

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants, Ports

Signal = Array  # one number for a plant with one input and one sensor, and otherwise a sequence


class Status(enum.IntFlag):
    INTERVENING = 1
    BAD_COMMAND = 2
    BAD_MEASUREMENT = 4
    MODEL_VIOLATED = 8


class Filter(Protocol):
    def reset(self) -> None:
        """NAME_init."""

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        """NAME_step."""

    @property
    def status(self) -> Status:
        """NAME_status."""

    @property
    def bound(self) -> float:
        """NAME_bound."""

    def state(self) -> dict[str, Array]:
        """A copy of the fields of NAME_state."""


def flattened(values: Signal, count: int) -> Array | None:
    """A copy, or None unless there are `count` numbers. Any shape counts, as `-K @ x` may give a column."""
    try:
        array = np.array(values, float).ravel()
    except (TypeError, ValueError):
        return None
    return array if len(array) == count and values is not None else None


def checked_signal(values: Signal, count: int, name: str) -> Array:
    if (array := flattened(values, count)) is None:
        raise InputError(f"{name} must be {count} number{'s' * (count != 1)}, not {values!r}")
    return array


def _as_result(plant: Plant, ports: Ports, index: int, value: Fraction) -> float:
    dtype = np.float32 if plant.precision == "float" else np.float64
    return float(np.clip(float(dtype(float(value))), ports.input_low[index], ports.input_high[index]))


def failsafe_inputs(plant: Plant, ports: Ports) -> dict[int, float | None]:
    """What `step` returns once the guarantee has lapsed, for each input that has a failsafe. None holds."""
    return {
        index: _as_result(plant, ports, index, u.failsafe) if isinstance(u.failsafe, Fraction) else None
        for index, u in enumerate(plant.inputs)
        if u.failsafe is not None
    }


def first_results(plant: Plant, constants: Constants) -> Array:
    """What stands for the last result until there is one."""
    found = constants.slews.start.copy() if constants.slews else np.zeros(len(plant.inputs))
    for index in set(plant.kept_inputs) - set(plant.slow_inputs):
        u = plant.inputs[index]
        is_known = u.hold_is_stated or u in plant.held_inputs
        found[index] = _as_result(
            plant, constants.ports, index, u.held_middle if is_known else u.nearest_zero
        )
    return found
