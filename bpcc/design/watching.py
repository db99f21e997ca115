"""Functions that the C does not need: they watch a run that the filter does not control."""

from functools import cached_property, lru_cache

from bpcc.design.assembly import BarrierProgram
from bpcc.step.form.nodes import WHOLE, Function, Value
from bpcc.step.form.values import all_of, select
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.parts import Sample
from bpcc.step.public import NAN, observing


class Watching:
    def __init__(self, program: BarrierProgram) -> None:
        self._program, self._layout, self._observer = program, program.layout, program.estimator

    @cached_property
    def explainable(self) -> Function:
        body = Body("explainable")
        s, allowed = body.takes(s=self._layout.state, allowed=self._layout.each_sensor)
        body.set_each(allowed, [each.allowed(each.explained(body, s)) for each in self._observer.sensors])
        return body.function()

    @cached_property
    def _wake(self) -> Function:
        """A reading from outside the start set is left as a gap for the caller to judge."""
        observer, body, wake = self._observer, Body("first_look"), self._observer.constants.wake
        s, y = body.takes(s=self._layout.state, y=self._layout.per_sensor())
        if wake:
            gaps = [each.about_centre(y) - each.sense(s.estimate) for each in observer.sensors]
            gap = body.declare("gap", self._layout.per_sensor(), gaps)
            with body.when(
                all_of([s.asleep, *(abs(own) <= span for own, span in zip(gap, wake.span, strict=True))])
            ):
                body.let("outside", observer.wake(self._program.safe_set.wake)(s, gap))
            body.set(s.asleep, 0)
        return body.function()

    @cached_property
    def observe(self) -> Function:
        layout, observer, union = self._layout, self._observer, self._program.safe_set.union
        assert self._program.public  # once they are written, the state has all its fields
        body, s, y, u, seen = observing(layout)
        body.call(self._wake(s, y))
        body.call(self.explainable(s, seen.explainable))
        innovations = list[Value]()
        for sensor, own in zip(observer.sensors, seen.innovation, strict=True):
            gap = body.let(f"gap{sensor.index}", sensor.reading(s, y) - sensor.sense(s.estimate))
            is_usable = abs(sensor.about_centre(y)) <= sensor.span
            body.set(own, select(is_usable, gap, NAN))
            innovations.append(
                select(is_usable | (sensor.own(s.missed) > 0) if sensor.dropout else is_usable, gap, 0)
            )
        coasting = observer.coasting(body, s, body.declare("innovation", layout.per_sensor(), innovations))
        if observer.queue:
            body.call(observer.queue.look_ahead(s, coasting))
        body.call(
            observer.predictor.drive(coasting, u, prediction := body.declare("next", observer.prediction))
        )
        placed = union.place(body, s, prediction)
        union.settle(body, s, placed)
        self._program.slew.remember(body, s, u)
        observer.commit(Sample(body, s, s.status, u), prediction)
        threshold = union.release if layout.plant.switch.blend else self._program.safe_set.threshold(s)
        body.set(s.status, select(placed.total > threshold, layout.flags(Status.INTERVENING), 0))
        body.set_each((seen.bound, seen.overruled), (self._program.bound(s), select(~~s.status, 1.0, 0.0)))
        return body.function()

    @cached_property
    def read(self) -> Function:
        """The first part of a step alone."""
        layout, body = self._layout, Body("read")
        s, y = body.takes(s=layout.state, y=layout.per_sensor())
        status = body.declare("status", WHOLE, [0])
        self._observer.read(Sample(body, s, status, status), y, self._program.safe_set.wake)
        return body.function()


watching = lru_cache(maxsize=8)(Watching)
