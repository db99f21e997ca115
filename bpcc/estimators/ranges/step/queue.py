"""The results that may still be acting. Each place holds the hull of a block of them, the newest first."""

from functools import cached_property

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.library import RANGE, library_for
from bpcc.estimators.ranges.tracking import Tracking
from bpcc.step.form.nodes import INDEX, REAL, WHOLE, ArrayOf, Function, Value
from bpcc.step.form.values import select
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class Queue:
    def __init__(self, layout: Layout, tracking: Tracking, schedule: Schedule) -> None:
        self._layout, self._block, self._places = layout, tracking.block, schedule.places
        self._library, self.inputs = library_for(layout.plant.precision), ArrayOf(RANGE, len(tracking.held))
        kind = ArrayOf(ArrayOf(REAL, self.inputs.size), self._places)
        for name, ends in zip(("sent_low", "sent_high"), zip(*tracking.held, strict=True), strict=True):
            layout.keep(
                name, kind, ends, "results that may still be acting" * (name == "sent_low"), is_long=True
            )
        if self._block > 1:
            layout.keep("filled", WHOLE, self._block, "results in the first place")

    def _at(self, s: Value, place: Value | int, index: int) -> Value:
        return self._library.range_of(s.sent_low[place][index], s.sent_high[place][index])

    @cached_property
    def _hull(self) -> Function:
        body = Body("acting", "The hull of so many places, and one more.")
        s, first, count, u = body.takes(s=self._layout.state, first=INDEX, count=INDEX, u=self.inputs)
        body.set_each(u, (self._at(s, first, j) for j in range(self.inputs.length)))
        with body.loop("i", count) as i:
            body.set_each(
                u, (self._library.hull(own, self._at(s, first + i + 1, j)) for j, own in enumerate(u))
            )
        return body.function()

    def fetch(self, body: Body, s: Value, places: range, u: Value) -> None:
        if len(places) > 1:
            body.call(self._hull(s, places.start, len(places) - 1, u))
        else:
            body.set_each(u, (self._at(s, places.start, j) for j in range(self.inputs.length)))

    def push(self, body: Body, s: Value, results: Value) -> None:
        library, is_blocked = self._library, self._block > 1
        is_full = body.let("is_full", s.filled >= self._block) if is_blocked else None
        if self._places > 1:
            with body.loop("i", self._places - 1) as i:
                place = body.let("place", self._places - 1 - i)
                for ends in (s.sent_low, s.sent_high):
                    pairs = zip(ends[place - 1], ends[place], strict=True)
                    body.set_each(
                        ends[place], (a if is_full is None else library.pick(is_full, a, b) for a, b in pairs)
                    )
        for j, (tag, result) in enumerate(zip(self._layout.input_tags, results, strict=True)):
            sent = body.let(f"sent{tag}", library.widened(result, result))
            if is_full is not None:
                body.set(sent, library.either(is_full, sent, library.hull(sent, self._at(s, 0, j))))
            body.set_each((s.sent_low[0][j], s.sent_high[0][j]), (sent.low, sent.high))
        if is_full is not None:
            body.set(s.filled, select(is_full, 1, s.filled + 1))
