"""The step program in double precision, one sample at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.assembly import runnable
from bpcc.design.batches import Prediction
from bpcc.design.watching import watching
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants
from bpcc.step.interface import Signal, Status, checked_signal
from bpcc.step.program import LASTING


@dataclass(frozen=True)
class Observation:
    """One sample of a run that the filter watches but does not control."""

    prediction: Prediction  # of this sample's state, made before its reading
    innovation: Array  # each reading less its estimate; NaN without a usable reading
    explainable: Array
    bound: float  # what the input leads to
    overruled: bool  # whether the filter would have refused the input


class ReferenceFilter:
    def __init__(self, constants: Constants, plant: Plant) -> None:
        self.constants, self._is_single_loop = constants, plant.is_single_loop
        self._sensors, self._inputs = len(plant.sensors), len(plant.inputs)
        self._program, self._run = runnable(constants, plant)
        self._starts, self._watching = self._program.layout.starts, watching(self._program)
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

    @property
    def now(self) -> Prediction:
        fields, estimate = vars(self._state), np.array(self._state.estimate)
        spread = np.array(fields.get("spread", ())).reshape(-1, len(estimate))
        return Prediction(estimate, spread, fields.get("transient", 0.0))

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

    def observe(self, y: Array, u: Array) -> Observation:
        """Advance on an input that took effect, even if `step` would have refused or clamped it."""
        readings, gaps = np.ravel(y).astype(float).tolist(), [None] * self._sensors
        self._run(self._watching.wake, self._state, readings)
        before, allowed = self.now, self.explainable()
        self._run(
            self._watching.follow,
            self._state,
            readings,
            self._argument(np.ravel(u).astype(float).tolist()),
            gaps,
        )
        return Observation(before, np.array(gaps), allowed, self.bound, bool(self._state.status))

    def woken_by(self, y: Array) -> Array:
        """Take a first reading alone. Returns the fallback's state, which a whole step would overwrite."""
        self._run(self._watching.read, self._state, self._rounded(y, self._sensors, "y"))
        return np.array(self._state.fallback)

    def explainable(self) -> Array:
        """The largest gap between each next reading and its estimate that the spec can explain."""
        self._run(self._watching.explainable, self._state, allowed := [None] * self._sensors)
        return np.array(allowed)
