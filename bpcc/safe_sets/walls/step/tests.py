"""Whether inputs keep the plant inside the walls, and how far to turn them down if not."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.formulas import described
from bpcc.estimators.ranges.tracking import Rate
from bpcc.safe_sets.walls.walls import Walls
from bpcc.step.c_text import comment_text
from bpcc.step.form.nodes import REAL, ArrayOf, Function, Value, number
from bpcc.step.form.values import all_of, between, larger, select
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout

_KEPT = 1 - 2.0**-8  # of a share, so that rounding does not fail the test that follows


class Tests:
    """Those of the walls come first, and then those of limits that hold an input."""

    def __init__(self, layout: Layout, walls: Walls, schedule: Schedule, flow: Flow) -> None:
        self._layout, self._walls, self._schedule, self._flow = layout, walls, schedule, flow
        self._library, self.inputs = flow.library, ArrayOf(REAL, len(walls.actuators))
        self.rooms, self._offs = ArrayOf(REAL, len(walls.tested_inputs)), [u.off for u in walls.actuators]
        self._names = [described(walls.walls[test.wall].meaning) for test in walls.wall_tests]
        self.values = [
            flow.formulas.function(f"wall{i}", f"{name}, which must stay at most 0.", test.value)
            for i, (name, test) in enumerate(zip(self._names, walls.wall_tests, strict=True))
        ]

    def _with_tube(self, body: Body) -> list[Value]:
        return body.takes(tube=self._flow.tracked) if self._walls.needs_tube else []

    @cached_property
    def look_ahead(self) -> Function:
        flow, library, schedule = self._flow, self._library, self._schedule
        note = "The room when the result lands, and where the plant can be while it acts."
        body = Body("look_ahead", note + " It sets b to the fallback's inputs." * bool(self._walls.laws))
        s, now, low, high, room = body.takes(
            s=self._layout.state, now=flow.tracked, a=self.inputs, b=self.inputs, room=self.rooms
        )
        given, box = self._with_tube(body), now
        u = body.declare("u", flow.queue.inputs)
        if given or schedule.wait or schedule.jitter is not None:
            box, tube = (
                body.declare("box", flow.tracked),
                given[0] if given else body.declare("tube", flow.tracked),
            )
            with body.loop("i", flow.tracked.length) as i:
                body.set(box[i], now[i])
            flow.wait(body, s, box, tube, u)
        walls = body.each("value", (value(x=box) for value in self.values))
        body.set_each(
            room, [*(larger(-each.high, 0) for each in walls), *[0.0] * len(self._walls.limit_tests)]
        )
        for j, law in enumerate(self._walls.laws):
            value = flow.formulas.function(f"law{j}", described(law.meaning), law.formula)
            body.set(high[j], between(library.middle(value(x=box)), *law.ends))
        if given:
            for own, a, b, off in zip(u, low, high, self._offs, strict=True):
                least, most = library.smaller(a, b), larger(a, b)
                if not self._walls.laws:
                    least, most = library.smaller(least, off), larger(most, off)
                body.set(own, library.widened(least, most))
            flow.foresee(body, box, tube, u, schedule.horizon)
        return body.function()

    @cached_property
    def rises(self) -> list[Function]:
        walls, library, function = self._walls, self._library, self._flow.formulas.function
        found = []
        for i, (name, test) in enumerate(zip(self._names, walls.wall_tests, strict=True)):
            rate = function(f"climb{i}", f"The rate of {name}.", test.rate.formula, test.span)

            def rise(
                room: Value, rate: Callable[..., Value] = rate, own: Rate = test.rate, **given: Value
            ) -> Value:
                # With the greatest gain alone, a fall shows, so a cut is no deeper than it need be.
                gain, travel = library.constant((own.gains[0][1],) * 2), library.constant(own.travels[0])
                return library.scaled(gain, rate(own=library.point(-room), travel=travel, **given))

            found.append(self._rise(i, "The most that this wall can rise under these inputs.", rise))
        for i, each in enumerate(walls.limit_tests, len(found)):
            excess = function(f"excess{i}", "", each.formula)
            name = comment_text(self._layout.plant.side_names[each.side])
            note = f"How far these inputs can pass the limit on {name}."
            found.append(self._rise(i, note, lambda _, excess=excess, **given: excess(**given)))
        return found

    def _rise(self, index: int, note: str, value: Callable[..., Value]) -> Function:
        body, library = Body(f"rise{index}", note), self._library
        room, inputs = body.takes(room=REAL, inputs=self.inputs)
        tube, u = self._with_tube(body), body.declare("u", self._flow.queue.inputs)
        for own, each, off in zip(u, inputs, self._offs, strict=True):
            # With a slew, the way back to off is part of what is tested.
            ends = (library.smaller(each, off), larger(each, off)) if self._walls.has_slew else (each, each)
            body.set(own, library.widened(*ends))
        return body.function(body.let("found", value(room, u=u, **({"x": tube[0]} if tube else {}))).high)

    @cached_property
    def passes(self) -> Function:
        body = Body("passes", "" if self._walls.laws else "Off needs no test.")
        room, u = body.takes(room=self.rooms, u=self.inputs)
        tube, kept = self._with_tube(body), []
        for i, (inputs, rise) in enumerate(zip(self._walls.tested_inputs, self.rises, strict=True)):
            is_off = all_of((u[j] <= self._offs[j]) & (u[j] >= self._offs[j]) for j in inputs)
            fits = rise(room[i], u, *tube) <= room[i]
            kept.append(body.let(f"is_kept{i}", fits if self._walls.laws else is_off | fits))
        return body.function(all_of(kept))

    @cached_property
    def _part(self) -> Function:
        body = Body("part", "The share of what is needed that fits in the room.")
        room, needed = body.takes(room=REAL, needed=REAL)
        fits = select(room > 0, _KEPT * room / needed, 0.0)
        return body.function(select((needed <= room) | (needed <= 0), 1.0, fits))

    @cached_property
    def cut(self) -> Function:
        walls, body = (
            self._walls,
            Body(
                "cut",
                f"Turns inputs {'towards the fallback' if self._walls.laws else 'down towards off'}. "
                "The result is tested afterwards.",
            ),
        )
        room, u = body.takes(room=self.rooms, u=self.inputs)
        offs: Sequence[Any] = list(body.takes(fallback=self.inputs)[0]) if walls.laws else self._offs
        tube, tested = self._with_tube(body), sorted({j for inputs in walls.tested_inputs for j in inputs})
        shares = {j: body.let(f"share{j}", 1.0) for j in tested}
        tried = body.declare("tried", self.inputs)
        for i, (inputs, rise) in enumerate(zip(walls.tested_inputs, self.rises, strict=True)):
            body.paragraph()
            share = walls.wall_tests[i].share if i < len(walls.wall_tests) else 1.0
            allowed, whole = (
                body.let(f"allowed{i}", share * room[i]),
                body.let(f"whole{i}", rise(room[i], u, *tube)),
            )
            with body.when(whole > allowed):

                def rise_with(on: Sequence[int], i: int = i, inputs: Sequence[int] = inputs) -> Value:
                    body.set_each(
                        tried,
                        (offs[j] if j in inputs and j not in on else own for j, own in enumerate(u)),
                    )
                    return self.rises[i](room[i], tried, *tube)

                base = body.let("base", rise_with(()))
                found = {inputs[0]: self._part(allowed - base, whole - base)}
                if len(inputs) > 1:
                    harms = {j: body.let(f"harm{j}", rise_with([j]) - base) for j in inputs}
                    found = self._shared(body, allowed - base, harms)
                for j, own in found.items():
                    body.set(shares[j], self._library.smaller(shares[j], own))
        body.paragraph()
        for j, own in shares.items():
            body.set(
                u[j],
                select(
                    own < 1,
                    own * (u[j] - offs[j]) + offs[j] if walls.laws or offs[j] else own * u[j],
                    u[j],
                ),
            )
        return body.function()

    def _shared(self, body: Body, room: Value, harms: dict[int, Value]) -> dict[int, Value]:
        for harm in harms.values():
            room -= self._library.smaller(harm, 0)
        body.note("Each is cut as if it were alone, and then all together.")
        spare = body.let("spare", room)
        alone = {j: body.let(f"alone{j}", self._part(spare, harm)) for j, harm in harms.items()}
        first, *others = (alone[j] * larger(harm, 0) for j, harm in harms.items())
        together = body.let("together", self._part(spare, sum(others, first)))
        return {j: select(harm > 0, alone[j] * together, number(1.0)) for j, harm in harms.items()}
