"""A step program in double precision, one sample at a time."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from bpcc.balls import Array
from bpcc.step.form.nodes import Function
from bpcc.step.form.running import Machine, filled
from bpcc.step.interface import Filter, Signal, Status, checked_signal
from bpcc.step.public import Public


@dataclass(frozen=True)
class Observation:
    """One sample of a run that the filter watches but does not control."""

    innovation: Array  # each reading less its estimate; NaN without a usable reading
    explainable: Array
    bound: float  # what the input leads to
    overruled: bool  # whether the filter would have refused the input


class Reference(Filter):
    def __init__(self, program: Public, run: Machine, *recipe: Any) -> None:
        """`recipe` is the arguments that make another like it."""
        self._recipe = type(self), recipe
        self.program, self._run, plant = program, run, program.layout.plant
        self._sensors, self._inputs, self._is_single_loop = (
            len(plant.sensors),
            len(plant.inputs),
            plant.is_single_loop,
        )
        self.plant, self._starts = plant, program.layout.starts
        self.reset()

    def reset(self) -> None:
        self.restore(self._starts)

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take over the `state()` of a filter of the same design. A field that it lacks starts afresh."""
        self._state = SimpleNamespace(**{
            name: np.asarray(state.get(name, start), start.dtype).reshape(start.shape).tolist()
            for name, start in self._starts.items()
        })  # fmt: skip

    def __copy__(self, _memo: object = None) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.restore(vars(self._state))
        return other

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        return *self._recipe, vars(self._state)

    __setstate__ = restore

    def state(self) -> dict[str, Array]:
        return {
            name: np.array(getattr(self._state, name), float) for name in self.program.layout.state.fields
        }

    @property
    def status(self) -> Status:
        return Status(self._state.status)

    @property
    def bound(self) -> float:
        return self._run(self.program.bound, self._state)

    def _argument(self, values: list[float]) -> Any:
        return values[0] if self._is_single_loop else values

    def _rounded(self, values: Signal, count: int, name: str) -> Any:
        return self._argument(self._run.numbers.chosen(checked_signal(values, count, name)).tolist())

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        given = self._rounded(y, self._sensors, "y"), self._rounded(u_wanted, self._inputs, "u_wanted")
        if self._is_single_loop:
            return self._run(self.program.step, self._state, *given)
        self._run(self.program.step, self._state, *given, u := [None] * self._inputs)
        return np.array(u)

    @property
    @abc.abstractmethod
    def observer(self) -> Function:
        """See `observing`."""

    def observe(self, y: Array, u: Array) -> Observation:
        """Advance on an input that took effect, even if `step` would have refused or clamped it."""
        given = (self._argument(np.ravel(each).astype(float).tolist()) for each in (y, u))
        self._run(self.observer, self._state, *given, seen := filled(self.observer.parameters[-1].type))
        return Observation(
            np.array(seen.innovation), np.array(seen.explainable), seen.bound, bool(seen.overruled)
        )

    def observe_all(self, y: Array, u: Array) -> Array:
        """A row for each sample, with the parts of its observation side by side."""
        return np.fromiter(
            (np.hstack(list(vars(self.observe(*own)).values())) for own in zip(y, u, strict=True)),
            (float, 2 * self._sensors + 2),
        )
