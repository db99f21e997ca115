"""A step program in double precision, one sample at a time."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.step.form.running import Machine
from bpcc.step.interface import Signal, Status, checked_signal
from bpcc.step.public import LASTING, Public


@dataclass(frozen=True)
class Observation:
    """One sample of a run that the filter watches but does not control."""

    innovation: Array  # each reading less its estimate; NaN without a usable reading
    explainable: Array
    bound: float  # what the input leads to
    overruled: bool  # whether the filter would have refused the input


class Reference(abc.ABC):
    def __init__(self, program: Public, run: Machine) -> None:
        self._program, self._run, plant = program, run, program.layout.plant
        self._sensors, self._inputs, self._is_single_loop = (
            len(plant.sensors),
            len(plant.inputs),
            plant.is_single_loop,
        )
        self._starts = program.layout.starts
        self.reset()

    def reset(self) -> None:
        self.restore(self._starts)

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take over the `state()` of a filter of the same design. A field that it lacks starts afresh."""
        self._state = SimpleNamespace(**{
            name: np.asarray(state.get(name, start), start.dtype).reshape(start.shape).tolist()
            for name, start in self._starts.items()
        })  # fmt: skip

    def state(self) -> dict[str, Array]:
        return {
            name: np.array(getattr(self._state, name), float) for name in self._program.layout.state.fields
        }

    @property
    def status(self) -> Status:
        return Status(self._state.status)

    @property
    def doubted(self) -> tuple[int, ...]:
        if self._is_single_loop:
            return (0,) * bool(self.status & LASTING)
        return tuple(sensor for sensor in range(self._sensors) if self._state.doubted >> sensor & 1)

    @property
    def bound(self) -> float:
        return self._run(self._program.bound, self._state)

    def _argument(self, values: list[float]) -> Any:
        return values[0] if self._is_single_loop else values

    def _rounded(self, values: Signal, count: int, name: str) -> Any:
        return self._argument(self._run.numbers.chosen(checked_signal(values, count, name)).tolist())

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        given = self._rounded(y, self._sensors, "y"), self._rounded(u_wanted, self._inputs, "u_wanted")
        if self._is_single_loop:
            return self._run(self._program.step, self._state, *given)
        self._run(self._program.step, self._state, *given, u := [None] * self._inputs)
        return np.array(u)

    @abc.abstractmethod
    def observe(self, y: Array, u: Array) -> Observation:
        """Advance on an input that took effect, even if `step` would have refused or clamped it."""
