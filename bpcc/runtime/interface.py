"""What the C filter and the numpy filter have in common."""

import enum
from typing import Protocol

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.model.plant import Plant
from bpcc.runtime.constants import Ports

Signal = Array  # one number for a plant with one input and one sensor, and otherwise a sequence
FLAG_FIELDS = (
    "status",
    "doubted",
    "asleep",
    "waited",
    "wary",
    "missing",
    "oldest",
)  # of NAME_state: the others are reals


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


def failsafe_inputs(plant: Plant, ports: Ports) -> dict[int, float]:
    """What `step` returns once the guarantee has lapsed, for each input that the spec names."""
    dtype = np.float32 if plant.precision == "float" else np.float64
    return {
        index: float(
            np.clip(float(dtype(float(u.failsafe))), ports.input_low[index], ports.input_high[index])
        )
        for index, u in enumerate(plant.inputs)
        if u.failsafe is not None
    }
