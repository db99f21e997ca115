"""What a reading says of its quantity."""

from collections.abc import Callable
from functools import cache, cached_property

from bpcc.estimators.ranges.formulas import outward
from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.formulas import described
from bpcc.estimators.ranges.tracking import Tracking
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.step.form.nodes import REAL, Function, Value
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class Claims:
    def __init__(
        self, layout: Layout, tracking: Tracking, schedule: Schedule, flow: Flow, is_rough: bool = False
    ) -> None:
        """A rough one allows for jitter by the most that a quantity can ever move."""
        self._is_rough = is_rough
        self._layout, self._tracking, self._schedule, self._flow = layout, tracking, schedule, flow
        self._library = flow.library
        self._solved = cache(self._solver)

    def at_the_reading(self, body: Body, s: Value, box: Value) -> dict[str, Value]:
        """What the sensors' formulas take, besides a reading."""
        flow, formulas, given = self._flow, [each.formula for each in self._tracking.readings], {"x": box}
        if any(each.uses("input") for each in formulas):
            given["u"] = body.declare("u", flow.queue.inputs)
            flow.queue.fetch(body, s, self._schedule.read, given["u"])
        if self._schedule.jitter is None or (
            self._is_rough and not any(each.uses("tracked") for each in formulas)
        ):
            return given
        flow.blur(body, box, blurred := body.declare("blurred", flow.tracked))
        given |= {"x": blurred, "any": body.declare("any", flow.queue.inputs)}
        rates = (self._tracking.quantities[each.target].rate.formula for each in self._tracking.readings)
        if self._is_rough or not any(each.uses("input") for each in rates):
            return given
        if self._schedule.follows_jitter:
            flow.queue.fetch(body, s, self._schedule.read, given["any"])
        else:
            plant = self._layout.plant
            ends = (outward((u.low, u.high), ARITHMETIC[plant.precision].dtype) for u in plant.inputs)
            body.set_each(given["any"], map(self._library.constant, ends))
        return given

    @cached_property
    def _signal(self) -> Function:
        body, library = Body("signal", "What a reading is of."), self._library
        y, noise = body.takes(y=REAL, noise=REAL)
        return body.function(library.plus(library.widened(y, y), library.range_of(-noise, noise)))

    def _solver(self, index: int) -> Callable[..., Value]:
        reading, tag = self._tracking.readings[index], self._layout.sensor_tags[index]
        note = f"{described(self._tracking.quantities[reading.target].meaning)}, by what is measured."
        return self._flow.formulas.function(f"solved{tag}", note, reading.formula)

    def claim(self, index: int, y: Value, given: dict[str, Value]) -> Value:
        """Where a sensor's quantity is, if this reading is right."""
        library, reading = self._library, self._tracking.readings[index]
        found = self._solved(index)(reading=self._signal(y, reading.noise), **given)
        if (jitter := self._schedule.jitter) is None:
            return found
        if self._is_rough:
            return library.minus(
                found, library.constant(self._tracking.quantities[reading.target].rate.travels[jitter])
            )
        own = given["x"][reading.target]
        return library.minus(found, self._flow.change(reading.target, jitter, own, given["x"], given["any"]))
