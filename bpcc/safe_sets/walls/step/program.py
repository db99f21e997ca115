"""NAME_step, for a filter that only ever moves a command towards the fallback's."""

from functools import cached_property
from itertools import pairwise

from bpcc.estimators.ranges.formulas import rounded
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.sensing import Sensing
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.safe_sets.walls.step.tests import Tests
from bpcc.safe_sets.walls.walls import Actuator, WallPair
from bpcc.step.form.nodes import WHOLE, Function, Value, number
from bpcc.step.form.values import any_of, between, larger
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.public import LASTING, Public


class WallProgram(Public):
    def __init__(self, plant: Plant, pair: WallPair) -> None:
        super().__init__(layout := Layout(plant, pair.ports))
        self.pair, self._walls, schedule = pair, pair.walls, pair.schedule(plant)
        self.flow = Flow(layout, pair.tracking, schedule, pair.probes(plant))
        self.sensing = Sensing(layout, pair.tracking, schedule, self.flow, self.largest)
        self.tests, self._library = Tests(layout, pair.walls, schedule, self.flow), self.flow.library
        if pair.keeps_results(plant):
            layout.keep("last", layout.per_input(), [u.first for u in pair.walls.actuators], "result")

    def reported(self, body: Body, s: Value) -> Value:
        library, nearest = self._library, self._library.constant((-1, -1))
        box = body.declare("box", self.flow.tracked)
        if self._walls.wall_tests:
            self.flow.load(body, s, box)
        for test, value in zip(self._walls.wall_tests, self.tests.values, strict=True):
            nearest = library.greater(
                nearest, library.scaled(library.constant((test.gain, test.gain)), value(x=box))
            )
        return between(body.let("bound", library.plus(nearest, library.constant((1, 1)))).high, 0, 1)

    @cached_property
    def step(self) -> Function:
        layout, library, body = self.layout, self._library, Body(f"{self._name}_step")
        s, y, wanted = body.takes(s=layout.state, y=layout.per_sensor(), u_wanted=layout.per_input())
        results = [] if self._is_single else body.takes(u=layout.per_input())
        box = body.declare("box", self.flow.tracked)
        status = body.declare(
            "status", WHOLE, [self.sensing.sense(s, y, box, s.status & layout.flags(LASTING))]
        )
        has_lapsed = body.let("has_lapsed", ~~status)
        asked, failsafe = self._commands(body, s, wanted, status)
        fallback = body.declare("steered", self.tests.inputs) if self._walls.laws else failsafe
        accepted, tried = ~has_lapsed, asked
        if self._walls.tested_inputs:
            tried = body.declare("tried", self.tests.inputs)
            accepted &= self._decide(body, s, box, asked, fallback, tried)
        accepted = body.let("accepted", accepted)

        body.paragraph("" if self._is_single else "u is written last, since it may be u_wanted.")
        chosen = [library.pick(accepted, a, b) for a, b in zip(tried, fallback, strict=True)]
        if self._walls.laws:
            chosen = [library.pick(has_lapsed, a, b) for a, b in zip(failsafe, chosen, strict=True)]
        u = body.declare("u" if self._is_single else "chosen", layout.per_input(), chosen)
        with body.when(any_of([has_lapsed, *((a < b) | (a > b) for a, b in zip(u, asked, strict=True))])):
            layout.raise_flags(body, status, Status.INTERVENING)
        body.call(self.flow.commit(s, box, u))
        if self.pair.keeps_results(layout.plant):
            body.set_each(s.last, u)
        body.set(s.status, status)
        for result in results:
            body.set_each(result, u)
        return body.function(u if self._is_single else None)

    def _commands(self, body: Body, s: Value, wanted: Value, status: Value) -> tuple[Value, Value]:
        """The command and the failsafe, each as near as the actuator can get."""
        layout, library = self.layout, self._library
        body.paragraph(
            f"A command that is no number asks for {'the failsafe' if self._walls.laws else 'off'}."
        )
        asked, fallback = (body.declare(name, self.tests.inputs) for name in ("asked", "fallback"))
        for j, (command, own) in enumerate(zip(wanted, self._walls.actuators, strict=True)):
            is_number = body.let(f"is_number{layout.input_tags[j]}", abs(command) <= self.largest)
            with body.when(~is_number):
                layout.raise_flags(body, status, Status.BAD_COMMAND | Status.INTERVENING)
            off = list(s.last)[j] if layout.plant.inputs[j].failsafe == "hold" else number(own.off)
            ends = [library.pick(is_number, self._nearest(j, own, command), off), off]
            if own.stride:
                ends = [library.within_slew(each, list(s.last)[j], own.stride) for each in ends]
            body.set_each((asked[j], fallback[j]), ends)
        return asked, fallback

    def _nearest(self, index: int, own: Actuator, command: Value) -> Value:
        if not own.levels:
            return self.layout.clamped(index, command)
        found, dtype = number(own.levels[0]), ARITHMETIC[self.layout.plant.precision].dtype
        for below, level in pairwise(own.levels):
            found = self._library.pick(command >= rounded((below + level) / 2, 1, dtype), level, found)
        return found

    def _decide(self, body: Body, s: Value, box: Value, asked: Value, fallback: Value, tried: Value) -> Value:
        library, tests = self._library, self.tests
        body.paragraph()
        room = body.declare("room", tests.rooms)
        tube = [body.declare("tube", self.flow.tracked)] * self._walls.needs_tube
        body.call(tests.look_ahead(s, box, asked, fallback, room, *tube))
        body.set_each(tried, asked)
        for _ in range(self._walls.rounds):
            body.call(tests.cut(room, tried, *[fallback] * bool(self._walls.laws), *tube))
        for j, (own, a, b) in enumerate(zip(self._walls.actuators, asked, fallback, strict=True)):
            body.set(tried[j], between(tried[j], library.smaller(a, b), larger(a, b)))
            snapped = number(own.off)
            for level in own.snaps:
                snapped = library.pick(
                    tried[j] >= level if level > own.off else tried[j] <= level, level, snapped
                )
            if own.levels:
                body.set(tried[j], snapped)
        return tests.passes(room, tried, *tube)
