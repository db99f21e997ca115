"""Carry a hidden quantity from one reading to the next by the trapezoid rule."""

from collections.abc import Sequence

from bpcc.estimators.ranges.formulas import outward
from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.formulas import Formulas, described
from bpcc.estimators.ranges.step.library import library_for
from bpcc.estimators.ranges.tracking import Tracking
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.step.form.nodes import REAL, ArrayOf, Value
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout

_NOTES = {
    "before": "{}, plus half a period of the smooth part of its rate.",
    "rough": "The rest of the rate of {}.",
    "bend": "How that smooth part changes.",
    "after": "{}, from what was carried and the new readings.",
}


class Trapezoids:
    def __init__(self, layout: Layout, tracking: Tracking, schedule: Schedule, formulas: Formulas) -> None:
        precision, self._schedule = layout.plant.precision, schedule
        self._library, self._dtype = library_for(precision), ARITHMETIC[precision].dtype
        self._targets = [own.target for own in tracking.trapezoids]
        names = [described(tracking.quantities[j].meaning) for j in self._targets]
        self._parts = {
            part: [
                formulas.function(f"{part}{i}", note.format(name), getattr(own, part))
                for i, (own, name) in enumerate(zip(tracking.trapezoids, names, strict=True))
            ]
            for part, note in _NOTES.items()
        }
        if names:
            layout.keep("carried_low", ArrayOf(REAL, len(names)), 0, "by the trapezoid rule")
            layout.keep("carried_high", ArrayOf(REAL, len(names)), 0)

    def begin(self, body: Body, box: Value) -> list[Value]:
        return body.each("carried", (before(x=box) for before in self._parts["before"]))

    def gather(self, body: Body, carried: Sequence[Value], stage: int, tube: Value, u: Value) -> None:
        library, (length, moment) = self._library, self._schedule.moments[stage]
        long, heavy = (library.constant(outward((each, each), self._dtype)) for each in (length, abs(moment)))
        for own, rough, bend in zip(carried, self._parts["rough"], self._parts["bend"], strict=True):
            body.set(own, library.plus(own, library.scaled(long, rough(x=tube, u=u))))
            add = library.plus if moment > 0 else library.minus
            body.set(own, add(own, library.scaled(heavy, bend(x=tube, u=u))))

    def store(self, body: Body, s: Value, carried: Sequence[Value]) -> None:
        for i, own in enumerate(carried):
            body.set_each((s.carried_low[i], s.carried_high[i]), (own.low, own.high))

    def narrow(self, body: Body, s: Value, box: Value) -> None:
        library = self._library
        for i, (j, after) in enumerate(zip(self._targets, self._parts["after"], strict=True)):
            claim = after(reading=library.range_of(s.carried_low[i], s.carried_high[i]), x=box)
            body.set(box[j], library.either(s.asleep, box[j], library.meet(box[j], claim)))
