"""Whether inputs keep the plant inside the walls, and how far to turn them down if not."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.flow import Flow
from bpcc.estimators.ranges.step.formulas import Use, described
from bpcc.safe_sets.walls.walls import Walls
from bpcc.step.c_text import comment_text
from bpcc.step.form.nodes import REAL, ArrayOf, Function, Value, number
from bpcc.step.form.values import all_of, any_of, between, larger, select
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
    def rises(self) -> Function:
        walls, library, names = self._walls, self._library, self._layout.plant.side_names
        body = Body("rises", "The most that each wall can rise under these inputs, or each limit be passed.")
        room, inputs, rise = body.takes(room=self.rooms, inputs=self.inputs, rise=self.rooms)
        tube, u = self._with_tube(body), body.declare("u", self._flow.queue.inputs)
        for own, each, off in zip(u, inputs, self._offs, strict=True):
            # With a slew, the way back to off is part of what is tested.
            ends = (library.smaller(each, off), larger(each, off)) if walls.has_slew else (each, each)
            body.set(own, library.widened(*ends))
        given = {"u": u} | ({"x": tube[0]} if tube else {})
        uses = [
            Use(
                test.rate.formula,
                given | {"own": library.point(-room[i]), "travel": library.constant(test.rate.travels[0])},
                test.span,
            )
            for i, test in enumerate(walls.wall_tests)
        ]
        found = self._flow.formulas.written(
            body, [*uses, *(Use(t.formula, given) for t in walls.limit_tests)]
        )
        for i, test in enumerate(walls.wall_tests):
            # With the greatest gain alone, a fall shows, so a cut is no deeper than it need be.
            found[i] = library.scaled(library.constant((test.rate.gains[0][1],) * 2), found[i])
        notes = [*self._names, *(f"The limit on {comment_text(names[t.side])}" for t in walls.limit_tests)]
        for i, (note, value) in enumerate(zip(notes, found, strict=True)):
            body.paragraph(note)
            body.set(rise[i], body.let(f"found{i}", value).high)
        return body.function()

    def _rises(self, body: Body, name: str, room: Value, u: Value, tube: Sequence[Value]) -> Value:
        body.call(self.rises(room, u, found := body.declare(name, self.rooms), *tube))
        return found

    @cached_property
    def passes(self) -> Function:
        body = Body("passes", "" if self._walls.laws else "Off needs no test.")
        room, u = body.takes(room=self.rooms, u=self.inputs)
        rise, kept = self._rises(body, "rise", room, u, self._with_tube(body)), []
        for i, inputs in enumerate(self._walls.tested_inputs):
            is_off = all_of((u[j] <= self._offs[j]) & (u[j] >= self._offs[j]) for j in inputs)
            fits = rise[i] <= room[i]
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
        whole = self._rises(body, "whole", room, u, tube)
        parts = [test.share for test in walls.wall_tests] + [1.0] * len(walls.limit_tests)
        allowed = [body.let(f"allowed{i}", share * room[i]) for i, share in enumerate(parts)]
        with body.when(any_of(a > b for a, b in zip(whole, allowed, strict=True))):
            tried = body.declare("tried", self.inputs, offs)
            base, alone = self._rises(body, "base", room, tried, tube), dict[int, Value]()
            for j in sorted({j for inputs in walls.tested_inputs if len(inputs) > 1 for j in inputs}):
                body.set(tried[j], u[j])
                alone[j] = self._rises(body, f"with{j}", room, tried, tube)
                body.set(tried[j], offs[j])
            shares = {j: body.let(f"share{j}", 1.0) for j in tested}
            for i, inputs in enumerate(walls.tested_inputs):
                with body.when(whole[i] > allowed[i]):
                    found = {inputs[0]: self._part(allowed[i] - base[i], whole[i] - base[i])}
                    if len(inputs) > 1:
                        harms = {j: body.let(f"harm{j}", alone[j][i] - base[i]) for j in inputs}
                        found = self._shared(body, allowed[i] - base[i], harms)
                    for j, own in found.items():
                        body.set(shares[j], self._library.smaller(shares[j], own))
            for j, own in shares.items():
                part = own * (u[j] - offs[j]) + offs[j] if walls.laws or offs[j] else own * u[j]
                body.set(u[j], select(own < 1, part, u[j]))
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
