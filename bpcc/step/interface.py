"""What the C filter and the reference filter have in common."""

import abc
import copy
import enum
from fractions import Fraction
from typing import Any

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


class Filter(abc.ABC):
    """A copy, or a pickle, goes on from the same state by itself."""

    plant: Plant

    @abc.abstractmethod
    def reset(self) -> None:
        """NAME_init."""

    @abc.abstractmethod
    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        """NAME_step."""

    @property
    @abc.abstractmethod
    def status(self) -> Status:
        """NAME_status."""

    @property
    @abc.abstractmethod
    def bound(self) -> float:
        """NAME_bound."""

    @abc.abstractmethod
    def state(self) -> dict[str, Array]:
        """A copy of the fields of NAME_state."""

    @property
    def doubted(self) -> tuple[int, ...]:
        """The sensors of NAME_doubted."""
        if self.plant.is_single_loop:
            return (0,) * bool(self.status & (Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED))
        bits = int(self.state()["doubted"])
        return tuple(sensor for sensor in range(len(self.plant.sensors)) if bits >> sensor & 1)

    def would_pass(self, y: Signal, u_wanted: Signal) -> bool:
        """Whether `step` would leave this command alone. The filter stays as it is."""
        trial = copy.deepcopy(self)
        trial.step(y, u_wanted)
        return not trial.status & Status.INTERVENING

    def batch(self, count: int) -> "Batch":
        """That many copies, which step together."""
        if not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"a batch has at least one filter, not {count!r}")
        return Batch([copy.deepcopy(self) for _ in range(count)])


class Batch:
    """A filter for each of many plants. Signals have a row for each."""

    def __init__(self, filters: list[Filter]) -> None:
        self.filters = filters

    def __len__(self) -> int:
        return len(self.filters)

    def __copy__(self) -> "Batch":
        return Batch([copy.deepcopy(each) for each in self.filters])

    def reset(self, which: Array | slice = slice(None)) -> None:
        """`which` is a mask, or indices."""
        for index in np.atleast_1d(np.arange(len(self))[which]):
            self.filters[index].reset()

    def step(self, y: Array, u_wanted: Array) -> Array:
        """The result has the shape of `u_wanted`."""
        results = [each.step(*own) for each, *own in self._rows(y, u_wanted)]
        return np.reshape(results, np.shape(u_wanted))

    def would_pass(self, y: Array, u_wanted: Array) -> Array:
        return np.array([each.would_pass(*own) for each, *own in self._rows(y, u_wanted)])

    @property
    def status(self) -> Array:
        return np.array([each.status for each in self.filters], int)

    @property
    def bound(self) -> Array:
        return np.array([each.bound for each in self.filters])

    def _rows(self, y: Array, u_wanted: Array) -> Any:
        plant, columns = self.filters[0].plant, []
        for values, width, name in ((y, len(plant.sensors), "y"), (u_wanted, len(plant.inputs), "u_wanted")):
            array = flattened(values, len(self) * width)
            if array is None or np.shape(values)[:1] != (len(self),):
                raise InputError(f"{name} must have {len(self)} rows of {width} number{'s' * (width != 1)}")
            columns.append((array if plant.is_single_loop else array.reshape(-1, width)).tolist())
        return zip(self.filters, *columns, strict=True)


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
