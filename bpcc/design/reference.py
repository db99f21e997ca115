"""The reference filter of a design with an observer and ellipsoids."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.design.assembly import runnable
from bpcc.design.batches import Prediction
from bpcc.design.stepping import Observation, Reference
from bpcc.design.watching import watching
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants


@dataclass(frozen=True)
class Observed(Observation):
    prediction: Prediction  # of this sample's state, made before its reading


class ReferenceFilter(Reference):
    def __init__(self, constants: Constants, plant: Plant, watch: Watch | None = None) -> None:
        program, run = runnable(constants, plant, watch)
        super().__init__(program, run)
        self.constants, self._watching = constants, watching(program)

    @property
    def now(self) -> Prediction:
        fields, estimate = vars(self._state), np.array(self._state.estimate)
        spread = np.array(fields.get("spread", ())).reshape(-1, len(estimate))
        return Prediction(estimate, spread, fields.get("transient", 0.0))

    def observe(self, y: Array, u: Array) -> Observed:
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
        return Observed(np.array(gaps), allowed, self.bound, bool(self._state.status), before)

    def woken_by(self, y: Array) -> Array:
        """Take a first reading alone. Returns the fallback's state, which a whole step would overwrite."""
        self._run(self._watching.read, self._state, self._rounded(y, self._sensors, "y"))
        return np.array(self._state.fallback)

    def explainable(self) -> Array:
        """The largest gap between each next reading and its estimate that the spec can explain."""
        self._run(self._watching.explainable, self._state, allowed := [None] * self._sensors)
        return np.array(allowed)
