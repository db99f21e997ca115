"""The watch's two functions: one for the readings, and one after the result is settled."""

from functools import cached_property

from bpcc.estimators.ranges.step.claims import Claims
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.watch import Watch
from bpcc.step.form.nodes import WHOLE, Function
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class WatchStep:
    def __init__(self, layout: Layout, watch: Watch) -> None:
        self._layout, self._watch, schedule = layout, watch, watch.schedule(layout.plant)
        self._flow = Flow(layout, watch.tracking, schedule, probes=(), mover="watch_stage")
        self._claims = Claims(layout, watch.tracking, schedule, self._flow, is_rough=True)

    @cached_property
    def read(self) -> Function:
        layout, flow, library = self._layout, self._flow, self._flow.library
        body = Body(
            "watch", "Narrows each range by its reading. Returns a bit for each reading that is outside it."
        )
        s, y = body.takes(s=layout.state, y=layout.per_sensor())
        box, found = body.declare("box", flow.tracked), body.declare("sensors", WHOLE, [0])
        flow.load(body, s, box)
        given = self._claims.at_the_reading(body, s, box)
        for place, index in enumerate(self._watch.sensors(layout.plant)):
            body.paragraph()
            reading, own, tag = (
                list(y)[index],
                box[self._watch.tracking.readings[place].target],
                layout.sensor_tags[index],
            )
            is_number = body.let(f"is_number{tag}", abs(reading) <= self._watch.absurd[place])
            claim = body.let(
                f"claim{tag}", self._claims.claim(place, library.pick(is_number, reading, 0.0), given)
            )
            is_out = body.let(f"is_out{tag}", is_number & library.apart(claim, own))
            body.set(own, library.either(is_number & ~is_out, library.meet(own, claim), own))
            with body.when(is_out):
                body.set(found, found | layout.sensor_bit(index))
        body.paragraph()
        flow.store(body, s, box)
        return body.function(found)

    @cached_property
    def commit(self) -> Function:
        body, flow = Body("watch_on", "Moves the ranges on to the next call."), self._flow
        s, results = body.takes(s=self._layout.state, results=self._layout.per_input())
        flow.load(body, s, box := body.declare("box", flow.tracked))
        flow.move_on(body, s, box, results)
        return body.function()
