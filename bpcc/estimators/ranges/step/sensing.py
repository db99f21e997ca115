"""Narrow the ranges by the readings, and raise the alarms."""

from collections.abc import Callable
from functools import cached_property

from bpcc.estimators.ranges.formulas import outward
from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.formulas import described
from bpcc.estimators.ranges.tracking import Link, Tracking
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.step.c_text import comment_text
from bpcc.step.form.nodes import WHOLE, Function, Value
from bpcc.step.form.values import any_of, select
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.public import LASTING


class Sensing:
    def __init__(
        self, layout: Layout, tracking: Tracking, schedule: Schedule, flow: Flow, largest: Value
    ) -> None:
        self._layout, self._tracking, self._schedule, self._flow = layout, tracking, schedule, flow
        self._library, self._largest, plant = flow.library, largest, layout.plant
        spans = [tracking.quantities[reading.target].span for reading in tracking.readings]
        layout.keep("last_reading", layout.per_sensor(), 0)
        for name, ends in zip(("earlier_low", "earlier_high"), zip(*spans, strict=True), strict=True):
            layout.keep(
                name, layout.per_sensor(), ends, "what that reading implies by now" * (name == "earlier_low")
            )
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
        given = self.at_the_reading(body, s, box)
        earlier = [self._take(body, s, i, each, box, status, was_sound, given) for i, each in enumerate(y)]

        if tracking.linked:
            body.paragraph("What each range tells of the others.")
            self._narrow(body, s, box)
            with body.when(any_of(library.apart(box[j], box[j]) for j in tracking.linked)):
                layout.raise_flags(body, status, Status.MODEL_VIOLATED)
                if not layout.plant.is_single_loop:
                    body.set(s.doubted, select(was_sound, s.doubted | 2 ** len(earlier) - 1, s.doubted))

        body.paragraph("After an alarm nothing is known.")
        has_lapsed = body.let("has_lapsed", ~~(status & layout.flags(LASTING)))
        body.set_each(box, (library.either(has_lapsed, flow.span(j), own) for j, own in enumerate(box)))
        for own, reading, low, high in zip(
            earlier, tracking.readings, s.earlier_low, s.earlier_high, strict=True
        ):
            body.set(own, library.either(has_lapsed, box[reading.target], own))
            body.set_each((low, high), (own.low, own.high))
        return body.function(status)

    def at_the_reading(self, body: Body, s: Value, box: Value) -> dict[str, Value]:
        """What the sensors' formulas take, besides a reading."""
        flow, formulas, given = self._flow, [each.formula for each in self._tracking.readings], {"x": box}
        if any(each.uses("input") for each in formulas):
            given["u"] = body.declare("u", flow.queue.inputs)
            flow.queue.fetch(body, s, self._schedule.read, given["u"])
        if self._schedule.jitter is not None:
            given["x"], dtype = (
                body.declare("blurred", flow.tracked),
                ARITHMETIC[self._layout.plant.precision].dtype,
            )
            flow.blur(body, box, given["x"])
            given["any"] = body.declare("any", flow.queue.inputs)
            if any(
                self._tracking.quantities[each.target].rate.formula.uses("input")
                for each in self._tracking.readings
            ):
                ends = (
                    self._library.constant(outward((u.low, u.high), dtype)) for u in self._layout.plant.inputs
                )
                body.set_each(given["any"], ends)
        return given

    def claim(self, index: int, y: Value, given: dict[str, Value]) -> Value:
        """Where a sensor's quantity is, if this reading is right."""
        library, reading, tag = self._library, self._tracking.readings[index], self._layout.sensor_tags[index]
        signal = library.plus(library.widened(y, y), library.constant((-reading.noise, reading.noise)))
        note = f"{self._name(reading.target)}, by what is measured."
        found = self._flow.formulas.function(f"solved{tag}", note, reading.formula)(reading=signal, **given)
        if (jitter := self._schedule.jitter) is None:
            return found
        own = given["x"][reading.target]
        return library.minus(found, self._flow.change(reading.target, jitter, own, given["x"], given["any"]))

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
        last, low, high = (list(each)[index] for each in (s.last_reading, s.earlier_low, s.earlier_high))
        body.paragraph(
            f"{comment_text(sensor.name)}: of two readings in a row that differ, one is taken to be right."
        )
        is_number = body.let(f"is_number{tag}", abs(y) <= float(layout.ports.sensor_span[index]))
        value = body.let(f"value{tag}", library.pick(is_number, y, last))
        claim = body.let(f"claim{tag}", self.claim(index, value, given))
        contradicts = body.let(f"contradicts{tag}", is_number & library.apart(claim, own))
        is_news = body.let(
            f"is_news{tag}", is_number & ~contradicts & ((value < last) | (value > last) | s.asleep)
        )
        earlier = body.let(f"earlier{tag}", library.range_of(low, high))
        trusted = library.either(s.asleep, claim, library.hull(claim, earlier))
        body.set(own, library.either(is_news, library.meet(own, trusted), own))
        body.set(earlier, library.either(is_number, library.meet(claim, own), earlier))
        body.set(last, value)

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
