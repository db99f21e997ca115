"""The reference filter of a design with an observer and ellipsoids."""

import numpy as np

from bpcc.balls import Array
from bpcc.design.assembly import runnable
from bpcc.design.batches import Prediction
from bpcc.design.stepping import Reference
from bpcc.design.watching import watching
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants
from bpcc.step.form.nodes import Function


class ReferenceFilter(Reference):
    def __init__(self, constants: Constants, plant: Plant, watch: Watch | None = None) -> None:
        program, run = runnable(constants, plant, watch)
        super().__init__(program, run, constants, plant, watch)
        self.constants, self._watching = constants, watching(program)

    @property
    def now(self) -> Prediction:
        fields, estimate = vars(self._state), np.array(self._state.estimate)
        spread = np.array(fields.get("spread", ())).reshape(-1, len(estimate))
        return Prediction(estimate, spread, fields.get("transient", 0.0))

    @property
    def observer(self) -> Function:
        return self._watching.observe

    def woken_by(self, y: Array) -> Array:
        """Take a first reading alone. Returns the fallback's state, which a whole step would overwrite."""
        self._run(self._watching.read, self._state, self._rounded(y, self._sensors, "y"))
        return np.array(self._state.fallback)

    def explainable(self) -> Array:
        """The largest gap between each next reading and its estimate that the spec can explain."""
        self._run(self._watching.explainable, self._state, allowed := [None] * self._sensors)
        return np.array(allowed)
