"""The step of a fallback that takes over, for any estimator and any safe set."""

from functools import cached_property
from typing import Generic, TypeVar

from bpcc.step.form.nodes import WHOLE, Function, Value
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status, failsafe_inputs
from bpcc.step.layout import Layout
from bpcc.step.parts import Estimator, SafeSet, Sample
from bpcc.step.public import LASTING, Public
from bpcc.step.slew import Slew

AnEstimator = TypeVar("AnEstimator", bound=Estimator)
ASafeSet = TypeVar("ASafeSet", bound=SafeSet)


class Program(Public, Generic[AnEstimator, ASafeSet]):
    def __init__(self, layout: Layout, slew: Slew, estimator: AnEstimator, safe_set: ASafeSet) -> None:
        super().__init__(layout)
        self.slew, self.estimator, self.safe_set = slew, estimator, safe_set

    def reported(self, body: Body, s: Value) -> Value:
        return self.safe_set.reported(s)

    @cached_property
    def step(self) -> Function:
        layout, body = self.layout, Body(f"{self._name}_step")
        s, y, wanted = body.takes(s=layout.state, y=layout.per_sensor(), u_wanted=layout.per_input())
        status = body.declare("status", WHOLE, [s.status & layout.flags(LASTING)])
        results = [] if self._is_single else body.takes(u=layout.per_input())
        body.note("" if self._is_single else "u is written last, since it may be u_wanted.")
        sample = Sample(
            body, s, status, body.declare("u" if self._is_single else "chosen", layout.per_input(), [*wanted])
        )
        prediction = body.declare("next", self.estimator.prediction)

        outlook = self.estimator.read(sample, y, self.safe_set.wake)
        self._clamp_command(sample)
        body.paragraph()
        usable = body.let("usable", ~(status & layout.flags(Status.INTERVENING)))
        trial = self.safe_set.propose(sample, outlook, usable, prediction)
        accepted = body.let("accepted", usable & trial.passes)
        body.paragraph()
        with body.when(accepted):
            trial.accept()
        with body.otherwise():
            layout.raise_flags(body, status, Status.INTERVENING)
            trial.refuse(usable)
        has_changed = ~accepted
        if failsafe := failsafe_inputs(layout.plant, layout.ports):
            with body.when(has_lapsed := status & layout.flags(LASTING)):
                self._fail_safe(sample, failsafe)
            has_changed |= has_lapsed
        body.mark(sample.u, None)
        if self.estimator.commits_prediction:
            with body.when(has_changed):
                self.estimator.predict(body, outlook.coasting, sample.u, prediction)

        body.paragraph()
        self.slew.remember(body, s, sample.u)
        self.estimator.commit(sample, prediction)
        body.set(s.status, status)
        for result in results:
            body.set_each(result, sample.u)
        return body.function(sample.u if self._is_single else None)

    def _clamp_command(self, sample: Sample) -> None:
        layout, body, bad = self.layout, sample.body, Status.BAD_COMMAND | Status.INTERVENING
        largest = self.largest
        body.paragraph("NaN fails the test of the low end.")
        for u, low, high in zip(sample.u, layout.input_low, layout.input_high, strict=True):
            with body.when(u > high):
                with body.when(u > largest):
                    layout.raise_flags(body, sample.status, bad)
                body.set(u, high)
            with body.otherwise(), body.when(~(u >= low)):
                with body.when(~(u >= -largest)):
                    layout.raise_flags(body, sample.status, bad)
                body.set(u, low)

    def _fail_safe(self, sample: Sample, values: dict[int, float | None]) -> None:
        layout, body, u = self.layout, sample.body, list(sample.u)
        layout.raise_flags(body, sample.status, Status.INTERVENING)
        for index, value in values.items():
            body.set(u[index], layout.clamped(index, list(sample.s.last)[index]) if value is None else value)
        self.slew.limit(body, sample.s, sample.u)
