"""Narrow the ranges by the readings, and raise the alarms."""

from collections.abc import Callable
from functools import cached_property

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.claims import Claims
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.formulas import described
from bpcc.estimators.ranges.step.library import RANGE
from bpcc.estimators.ranges.tracking import Link, Tracking
from bpcc.step.c_text import comment_text
from bpcc.step.form.nodes import INDEX, REAL, TRUTH, WHOLE, ArrayOf, Function, Value
from bpcc.step.form.values import any_of, select
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.public import LASTING


class Sensing:
    def __init__(
        self, layout: Layout, tracking: Tracking, schedule: Schedule, flow: Flow, largest: Value
    ) -> None:
        self._layout, self._tracking, self._flow = layout, tracking, flow
        self._library, self._largest, plant = flow.library, largest, layout.plant
        self.claims = Claims(layout, tracking, schedule, flow)
        if spans := [tracking.quantities[tracking.readings[index].target].span for index in flow.probes]:
            each = layout.per_sensor() if len(spans) == len(plant.sensors) else ArrayOf(REAL, len(spans))
            layout.keep("last_reading", each, 0)
            layout.keep("earlier_low", each, [low for low, _ in spans], "what that reading implies by now")
            layout.keep("earlier_high", each, [high for _, high in spans])
        layout.keep("asleep", WHOLE, 1, "until the first step")
        if plant.has_dropouts:
            layout.keep(
                "missing", layout.per_sensor(WHOLE), [y.dropout for y in plant.sensors], "readings in a row"
            )

    def _name(self, index: int) -> str:
        return described(self._tracking.quantities[index].meaning)

    @cached_property
    def sense(self) -> Function:
        layout, flow, library, tracking = self._layout, self._flow, self._library, self._tracking
        body = Body("sense", "Sets the box to where the plant can be now. Returns the flags.")
        s, y, box, status = body.takes(s=layout.state, y=layout.per_sensor(), box=flow.tracked, status=WHOLE)
        was_sound = body.let("was_sound", ~(status & layout.flags(Status.MODEL_VIOLATED)))
        flow.load(body, s, box)
        given = self.claims.at_the_reading(body, s, box)
        earlier = {
            index: self._take(body, s, index, list(y)[index], box, status, was_sound, given)
            for index in tracking.reading_order(layout.plant.known_signals)
        }

        if tracking.linked or tracking.start_tests:
            body.paragraph("What each range tells of the others.")
            self._narrow(body, s, box)
            faults = [library.apart(box[j], box[j]) for j in tracking.linked]
            for count, test in enumerate(tracking.start_tests):
                value = flow.formulas.function(
                    f"margin{count}", "At most 0 wherever the plant may wake.", test
                )
                faults.append(~~s.asleep & ~(body.let(f"excess{count}", value(x=box)).low <= 0))
            with body.when(any_of(faults)):
                layout.raise_flags(body, status, Status.MODEL_VIOLATED)
                if not layout.plant.is_single_loop:
                    body.set(s.doubted, select(was_sound, s.doubted | 2 ** len(earlier) - 1, s.doubted))

        body.paragraph("After an alarm nothing is known.")
        has_lapsed = body.let("has_lapsed", ~~(status & layout.flags(LASTING)))
        for j in range(flow.tracked.length):
            body.call(self._forget(box, j, has_lapsed, flow.span(j)))
        for place, index in enumerate(flow.probes):
            own = earlier[index]
            body.set(own, library.either(has_lapsed, box[tracking.readings[index].target], own))
            body.set_each((list(s.earlier_low)[place], list(s.earlier_high)[place]), (own.low, own.high))
        return body.function(status)

    @cached_property
    def _forget(self) -> Function:
        body = Body("forget")
        box, j, test, span = body.takes(box=self._flow.tracked, j=INDEX, test=TRUTH, span=RANGE)
        body.set(box[j], self._library.either(test, span, box[j]))
        return body.function()

    @cached_property
    def _believe(self) -> Function:
        body, library = (
            Body("believe", "Narrows a range by a claim, or else returns that they are apart."),
            self._library,
        )
        box, j, is_number, claim = body.takes(box=self._flow.tracked, j=INDEX, is_number=TRUTH, claim=RANGE)
        contradicts = body.let("contradicts", is_number & library.apart(claim, box[j]))
        body.set(box[j], library.either(is_number & ~contradicts, library.meet(box[j], claim), box[j]))
        return body.function(contradicts)

    def _take(
        self,
        body: Body,
        s: Value,
        index: int,
        y: Value,
        box: Value,
        status: Value,
        was_sound: Value,
        given: dict[str, Value],
    ) -> Value:
        """Returns what this reading implies, if it is right."""
        layout, library, reading = self._layout, self._library, self._tracking.readings[index]
        sensor, tag, own = layout.plant.sensors[index], layout.sensor_tags[index], box[reading.target]
        is_probe = index in self._flow.probes
        fields = (s.last_reading, s.earlier_low, s.earlier_high) if is_probe else ()
        kept = [list(each)[self._flow.probes.index(index)] for each in fields]
        rule = ": of two readings in a row that differ, one is taken to be right." if is_probe else "."
        body.paragraph(comment_text(sensor.name) + rule)
        is_number = body.let(f"is_number{tag}", abs(y) <= float(layout.ports.sensor_span[index]))
        value = body.let(f"value{tag}", library.pick(is_number, y, kept[0] if is_probe else 0.0))
        earlier = claim = body.let(f"claim{tag}", self.claims.claim(index, value, given))
        if is_probe:
            contradicts = body.let(f"contradicts{tag}", is_number & library.apart(claim, own))
            last, low, high = kept
            is_news = body.let(
                f"is_news{tag}", is_number & ~contradicts & ((value < last) | (value > last) | s.asleep)
            )
            earlier = body.let(f"earlier{tag}", library.range_of(low, high))
            trusted = library.either(s.asleep, claim, library.hull(claim, earlier))
            body.set(own, library.either(is_news, library.meet(own, trusted), own))
            body.set(earlier, library.either(is_number, library.meet(claim, own), earlier))
            body.set(last, value)
        else:
            contradicts = body.let(f"contradicts{tag}", self._believe(box, reading.target, is_number, claim))

        is_bad = ~is_number
        if sensor.dropout:
            missing = list(s.missing)[index]
            may_wait = body.let(f"may_wait{tag}", missing < sensor.dropout)
            is_bad &= ~may_wait | (y <= self._largest) | (y >= -self._largest)
            body.set(missing, select(is_number, 0, select(may_wait, missing + 1, missing)))
        for fault, flag in ((is_bad, Status.BAD_MEASUREMENT), (contradicts, Status.MODEL_VIOLATED)):
            with body.when(fault):
                layout.raise_flags(body, status, flag)
                if not layout.plant.is_single_loop:
                    doubted = s.doubted | layout.sensor_bit(index)
                    body.set(s.doubted, doubted if fault is is_bad else select(was_sound, doubted, s.doubted))
        return earlier

    def _narrow(self, body: Body, s: Value, box: Value) -> None:
        library, formulas = self._library, self._flow.formulas
        for count, first in enumerate(self._tracking.start_links):
            value = formulas.function(
                f"at_first{count}", f"{self._name(first.target)}, at the start.", first.formula
            )
            own = box[first.target]
            met = library.meet(own, library.plus(value(x=box), library.constant(first.slack)))
            body.set(own, library.either(s.asleep, met, own))
        self._flow.trapezoids.narrow(body, s, box)
        for count, link in enumerate(self._tracking.links):
            value = formulas.function(
                f"link{count}", f"{self._name(link.equals)}, by the others.", link.formula
            )
            own = box[link.target]
            body.set(
                own,
                self._bisection(count, link, value)(box)
                if link.halvings
                else library.meet(own, value(x=box)),
            )

    def _bisection(self, count: int, link: Link, value: Callable[..., Value]) -> Function:
        library = self._library
        body = Body(
            f"narrowed{count}", f"Cuts off each end of {self._name(link.target)} that the rest rules out."
        )
        (box,) = body.takes(box=self._flow.tracked)
        x = body.let("x", box[link.target])
        for is_top in (True, False):
            body.paragraph()
            doubt = body.let(f"doubt{int(is_top)}", x)
            with body.loop("i", link.halvings):
                at = body.let("at", library.middle(doubt))
                halves = [library.range_of(x.low, at), library.range_of(at, x.high)][:: 1 if is_top else -1]
                doubts = [library.range_of(doubt.low, at), library.range_of(at, doubt.high)][
                    :: 1 if is_top else -1
                ]
                is_out = body.let("is_out", library.apart(value(own=halves[1], x=box), box[link.equals]))
                body.set(x, library.either(is_out, halves[0], x))
                body.set(doubt, library.either(is_out, *doubts))
        return body.function(x)
