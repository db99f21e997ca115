"""The observer as a step's `Estimator`."""

from collections.abc import Callable
from functools import cached_property

from bpcc.estimators.observer.step.prediction import Predictor
from bpcc.estimators.observer.step.queue import Queue
from bpcc.estimators.observer.step.sensors import Sensor, keep_sensor_fields
from bpcc.estimators.ranges.step.watch import WatchStep
from bpcc.step import formulas
from bpcc.step.constants import Constants
from bpcc.step.counts import Step
from bpcc.step.form.nodes import WHOLE, Function, Value, number
from bpcc.step.form.values import counted, on_base, select, terms_of
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.parts import Outlook, Sample

OnWaking = Callable[[Body, Value, Value], None]


class Observer:
    def __init__(self, layout: Layout, constants: Constants, watch: WatchStep | None = None) -> None:
        self._watch = watch
        self._layout, self.constants, self._is_single = layout, constants, layout.plant.is_single_loop
        self.predictor = predictor = Predictor(layout, constants)
        self.sensors = [Sensor(layout, constants, predictor, at) for at in range(len(layout.plant.sensors))]
        keep_sensor_fields(layout, constants)
        self.queue = Queue(layout, constants, constants.lookahead, predictor) if constants.lookahead else None
        self.prediction, self.commits_prediction = predictor.prediction, not self.queue
        if constants.wake:
            layout.keep("asleep", WHOLE, 1, "until the first reading")

    def read(self, sample: Sample, y: Value, on_waking: OnWaking) -> Outlook:
        layout, body, s = self._layout, sample.body, sample.s
        reading, innovation = self._take_readings(sample, y)
        surprising = body.declare("surprising", WHOLE, [0])
        if self.constants.wake:
            with body.when(s.asleep):
                body.set(s.asleep, sample.status & layout.flags(Status.INTERVENING))
                body.set(surprising, self.wake(on_waking)(s, innovation))
                body.set_each(innovation, self.innovations(s, reading))
        coasting = self.coasting(body, s, innovation)
        body.set(surprising, surprising | self._contradicted(s, innovation))
        if self._watch:
            body.set(surprising, surprising | self._watch.read(s, y))
        if self._is_single:
            with body.when(surprising):
                layout.raise_flags(body, sample.status, Status.MODEL_VIOLATED)
        else:
            body.note("A faulty sensor soon misleads the others' estimates, so only the first is named.")
            with body.when(~(sample.status & layout.flags(Status.MODEL_VIOLATED)) & surprising):
                layout.raise_flags(body, sample.status, Status.MODEL_VIOLATED)
                body.set(s.doubted, s.doubted | surprising)

        if self.queue:
            if any(pair.fallback.looks for pair in self.constants.pairs):
                body.paragraph("A fallback reads the state that its input will meet.")
                met = self.met(body, s)
                body.set_each(reading, (sensor.seen(met) for sensor in self.sensors))
            body.call(self.queue.look_ahead(s, coasting))
        for sensor in self.sensors:
            if sensor.dropout and not self.queue:
                own = sensor.own(reading)
                body.set(own, select(sensor.own(s.missed) > 0, sensor.own(s.last_reading), own))
        return Outlook(coasting, reading)

    def _take_readings(self, sample: Sample, y: Value) -> tuple[Value, Value]:
        layout, body, s = self._layout, sample.body, sample.s
        body.paragraph("The estimate takes the place of a reading that is NaN, infinite or absurd.")
        expected = body.each("expected", (sensor.sense(s.estimate) for sensor in self.sensors))
        reading = body.declare("reading", layout.per_sensor(), [each.reading(s, y) for each in self.sensors])
        for sensor, own, usual in zip(self.sensors, reading, expected, strict=True):
            with body.when(~(abs(own) <= sensor.span)):
                layout.raise_flags(body, sample.status, Status.BAD_MEASUREMENT | Status.INTERVENING)
                if not self._is_single:
                    body.set(s.doubted, s.doubted | layout.sensor_bit(sensor.index))
                body.set(own, select(abs(usual) <= sensor.span, counted(Step.SEEN, usual), 0))
        gaps = [counted(Step.INNOVATION, own - usual) for own, usual in zip(reading, expected, strict=True)]
        body.paragraph()
        return reading, body.declare("innovation", layout.per_sensor(), gaps)

    def innovations(self, s: Value, reading: Value) -> list[Value]:
        return [counted(Step.INNOVATION, each.own(reading) - each.sense(s.estimate)) for each in self.sensors]

    def coasting(self, body: Body, s: Value, innovation: Value) -> Value:
        body.paragraph()
        coasting = body.declare("coasting", self.prediction)
        body.call(self.predictor.coast(s, innovation, coasting))
        return coasting

    def met(self, body: Body, s: Value) -> Value:
        """The estimate of the state that the next result will meet."""
        if not self.queue:
            return s.estimate
        ahead = body.declare("ahead", self.predictor.states)
        body.call(self.queue.foresee(s, ahead))
        return ahead

    def wake(self, on_waking: OnWaking) -> Function:
        layout, wake = self._layout, self.constants.wake
        assert wake
        body = Body(
            "wake",
            "The first readings place the plant in its start set. Returns a bit for each from outside it.",
        )
        s, innovation = body.takes(s=layout.state, innovation=layout.per_sensor())
        body.set_each(
            s.estimate,
            on_base(s.estimate, terms_of(formulas.woken_estimate(wake.gain), innovation=innovation)),
        )
        body.mark(s.estimate, Step.WOKEN)
        on_waking(body, s, innovation)
        outside, *others = (
            select(abs(own) > span, layout.sensor_bit(index), number(0, WHOLE))
            for index, (own, span) in enumerate(zip(innovation, wake.span, strict=True))
        )
        for other in others:
            outside |= other
        return body.function(outside)

    @cached_property
    def _contradicted(self) -> Function:
        layout, body = (
            self._layout,
            Body(
                "contradicted",
                "A bit for each sensor whose gap to the estimate is more than the spec can explain.",
            ),
        )
        s, innovation = body.takes(s=layout.state, innovation=layout.per_sensor())
        found = body.declare("sensors", WHOLE, [0])
        for sensor, own in zip(self.sensors, innovation, strict=True):
            body.paragraph()
            with body.when(sensor.contradicts(body, s, own)):
                body.set(found, found | layout.sensor_bit(sensor.index))
        return body.function(found)

    def predict(self, body: Body, coasting: Value, u: Value, into: Value) -> None:
        body.mark(u, None)
        body.call(self.predictor.drive(coasting, u, into))

    def mark_estimate(self, body: Body, estimate: Value) -> None:
        """For one that is used before it has been driven, or that `drive_estimate` gave."""
        body.mark(list(estimate)[: self.constants.order], Step.AHEAD if self.queue else Step.ESTIMATE)

    def commit(self, sample: Sample, prediction: Value) -> None:
        s = sample.s
        sample.body.call(
            self.queue.enqueue(s, sample.u) if self.queue else self.predictor.keep(prediction, s)
        )
        if self._watch:
            sample.body.call(self._watch.commit(s, sample.u))
