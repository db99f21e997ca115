"""What each sensor should read, what stands in for a missing reading, and the monitor."""

from collections.abc import Sequence
from functools import cached_property

from bpcc.estimators.observer.step.prediction import Predictor
from bpcc.step.constants import Constants
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, WHOLE, Function, Named, Value, number
from bpcc.step.form.values import between, counted, select, to_real, weighted
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class Sensor:
    def __init__(self, layout: Layout, constants: Constants, predictor: Predictor, index: int) -> None:
        self._layout, self._constants, self._predictor, self.index = layout, constants, predictor, index
        self.tag, self.dropout = layout.sensor_tags[index], layout.plant.sensors[index].dropout
        self.span = number(Named(f"absurd_reading{self.tag}", float(constants.ports.sensor_span[index])))

    def own(self, values: Value) -> Value:
        return list(values)[self.index]

    @cached_property
    def sense(self) -> Function:
        body = Body(
            f"sense{self.tag}", "The reading that a state gives, about the centre." * (not self.index)
        )
        (x,) = body.takes(x=self._predictor.states)
        return body.function(weighted(zip(self._constants.filters.sensor[self.index], x, strict=False)))

    def seen(self, x: Value) -> Value:
        return counted(Step.SEEN, self.sense(x))

    def about_centre(self, y: Value) -> Value:
        centre = self._constants.ports.sensor_centre[self.index]
        return counted(Step.READING, weighted([(1, self.own(y)), (-centre, None)]))

    def reading(self, s: Value, y: Value) -> Value:
        """About its centre, or a stand-in."""
        return self._bridge(s, self.own(y), self.about_centre(y)) if self.dropout else self.about_centre(y)

    def explained(self, body: Body, s: Value) -> list[Value]:
        """What the transient and the spreads can add to an innovation, if there are any."""
        t = self._constants.transient
        parts = [(t.innovation[self.index], s.transient)] if t else []
        parts += [(1, abs(self.seen(spread))) for spread in self._predictor.spreads(s)]
        return [body.let(f"explained{self.tag}", counted(Step.EXPLAINED, weighted(parts)))] if parts else []

    def allowed(self, explained: Sequence[Value]) -> Value:
        return counted(Step.ALLOWED, sum(explained, number(self._constants.innovation[self.index])))

    @cached_property
    def _bridge(self) -> Function:
        dropouts, index = self._constants.dropouts, self.index
        assert dropouts
        body = Body(
            f"bridge{self.tag}",
            "A missing reading gets a stand-in: the estimate, kept as near to the last reading as the "
            "plant must be. `missed` bounds how far that is from a true one. NaN comes back once too many "
            "are missing.",
        )
        s, y, reading = body.takes(s=self._layout.state, y=REAL, reading=REAL)
        kept, missed, missing = (self.own(each) for each in (s.last_reading, s.missed, s.missing))
        body.set(missed, 0)
        with body.when(abs(reading) <= self.span):
            body.set(kept, reading)
            body.set(missing, 0)
        body.note("Some libraries turn NaN into infinity when they add, so this tests y itself.")
        with body.when(~(abs(y) >= 0) & (missing < self.dropout)):
            body.set(missing, missing + 1)
            body.paragraph()
            last = body.let("last", kept)
            reach = body.let("reach", dropouts.slack[index] + dropouts.stride[index] * to_real(missing))
            ends = (counted(Step.STAND_IN, end) for end in (last - reach, last + reach))
            stand_in = body.let("stand_in", between(self.seen(s.estimate), *ends))
            by_reach = body.let("by_reach", counted(Step.MISSED, reach + abs(stand_in - last)))
            by_estimate = body.let("by_estimate", self.allowed(self.explained(body, s)))
            body.paragraph()
            body.set(missed, select(by_estimate < by_reach, by_estimate, by_reach))
            body.set(reading, stand_in)
        return body.function(reading)

    def contradicts(self, body: Body, s: Value, innovation: Value) -> Value:
        explained = self.explained(body, s)
        jumps = abs(innovation) > self.allowed(explained)
        if not (drift := self._constants.drift):
            return jumps
        summed, allowed = self.own(s.drift), self.own(s.explained_drift)
        added = [*explained, *([self.own(s.missed)] if self.dropout else [])]
        body.note(
            "Noise mostly cancels in a sum, so the drift shows a gap that is small but lasts."
            * (not self.index)
        )
        body.set(summed, counted(Step.DRIFT, drift.decay * summed + innovation))
        body.set(allowed, counted(Step.DRIFT, sum(added, drift.decay * allowed)))
        return jumps | (abs(summed) > counted(Step.ALLOWED_DRIFT, drift.floor[self.index] + allowed))


def keep_sensor_fields(layout: Layout, constants: Constants) -> None:
    each = layout.per_sensor()
    if constants.drift:
        layout.keep("drift", each, 0, "a leaky sum of the gaps between reading and estimate")
        layout.keep("explained_drift", each, 0)
    if constants.dropouts:
        layout.keep("last_reading", each, 0)
        layout.keep("missed", each, 0, "how far off a stand-in for this reading may be")
        most = [sensor.dropout for sensor in layout.plant.sensors]
        layout.keep("missing", layout.per_sensor(WHOLE), most, "readings in a row: the first may not be")
