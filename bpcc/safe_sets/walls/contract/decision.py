"""The result and the flags of a step, on the audit's values."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bpcc.estimators.ranges.contract.estimator import Estimator
from bpcc.estimators.ranges.contract.library import Library, Range
from bpcc.estimators.ranges.formulas import rounded
from bpcc.model.plant import Plant
from bpcc.proof.reader.conditions import ALWAYS, Condition, all_of, any_of
from bpcc.proof.reader.machine import Machine
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.wholes import Whole
from bpcc.safe_sets.walls.walls import WallPair


class Decision:
    def __init__(
        self, machine: Machine, call: Library, plant: Plant, pair: WallPair, estimator: Estimator
    ) -> None:
        self._reals, self._order, self._call, self._plant = machine.reals, machine.order, call, plant
        self._pair, self._walls, self._estimator = pair, pair.walls, estimator
        self._offs = [machine.reals.number(own.off) for own in pair.walls.actuators]

    def bound(self) -> Real:
        call, nearest = self._call, (-1.0, -1.0)
        for test in self._walls.wall_tests:
            value = call.formula(test.value, tracked=self._estimator.box)
            nearest = call("greater", nearest, call("scaled", (test.gain, test.gain), value))
        return call("between", call("plus", nearest, (1.0, 1.0))[1], 0.0, 1.0)

    def step(self, y: Sequence[Real], wanted: Sequence[Real], proposed: Sequence[Real]) -> list[Real]:
        """The results. `proposed` is whatever the C made of the command."""
        estimator, state, order = self._estimator, self._estimator.state, self._order
        had_bad_reading, was_violated = state["status"][0].bits[2:4]
        has_lapsed = estimator.sense(y, self._pair.ports, had_bad_reading | was_violated)
        largest = float(np.finfo(self._reals.dtype).max)
        are_numbers = [order.at_most(self._reals.make("fabs", each), largest) for each in wanted]
        pairs = enumerate(zip(self._plant.inputs, self._offs, strict=True))
        failsafe = [state["last"][j] if u.failsafe == "hold" else off for j, (u, off) in pairs]
        asked = [
            self._call("pick", are_numbers[j], self._nearest(j, wanted[j]), off)
            for j, off in enumerate(failsafe)
        ]
        asked, failsafe = self._within_slew(asked), self._within_slew(failsafe)
        fallback = self._by_the_laws() or failsafe

        tried, passes = asked, ALWAYS
        if self._walls.tested_inputs:
            tried = [
                self._turned_down(j, *each)
                for j, each in enumerate(zip(proposed, asked, fallback, strict=True))
            ]
            passes = self._passes(tried, asked, fallback)
        results = [
            self._call("pick", ~has_lapsed & passes, *each) for each in zip(tried, fallback, strict=True)
        ]
        if self._walls.laws:
            results = [self._call("pick", has_lapsed, *each) for each in zip(failsafe, results, strict=True)]

        estimator.commit(results)
        state["asleep"] = [Whole(0)]
        state |= {"last": results} if self._pair.keeps_results(self._plant) else {}
        is_bad_command, is_changed = ~all_of(are_numbers), any_of(map(estimator.differ, results, asked))
        is_violated = was_violated | estimator.is_empty | any_of(estimator.contradicts)
        flags = (
            has_lapsed | is_bad_command | is_changed,
            is_bad_command,
            had_bad_reading | any_of(estimator.is_bad),
            is_violated,
        )
        state["status"] = [Whole.of(*flags)]
        if not self._plant.is_single_loop:
            faults = zip(estimator.is_bad, estimator.contradicts, strict=True)
            new = [
                is_bad | ~was_violated & (contradicts | estimator.is_empty) for is_bad, contradicts in faults
            ]
            old = state["doubted"][0].bits
            state["doubted"] = [Whole.of(*map(Condition.__or__, old, new), *old[len(new) :])]
        return results

    def _by_the_laws(self) -> list[Real]:
        call, box = self._call, self._estimator.on_landing() if self._walls.laws else []
        return [
            call("between", call("middle", call.formula(law.formula, tracked=box)), *law.ends)
            for law in self._walls.laws
        ]

    def _nearest(self, index: int, command: Real) -> Real:
        levels, ports = self._walls.actuators[index].levels, self._pair.ports
        if not levels:
            return self._call("between", command, ports.input_low[index], ports.input_high[index])
        found = self._reals.number(levels[0])
        for below, level in pairwise(levels):
            halfway = self._reals.number(rounded((below + level) / 2, 1, self._reals.dtype))
            found = self._call("pick", self._order.ordered(halfway, command, False), level, found)
        return found

    def _within_slew(self, values: Sequence[Real]) -> list[Real]:
        return [
            self._call("within_slew", value, self._estimator.state["last"][j], own.stride)
            if own.stride
            else value
            for j, (value, own) in enumerate(zip(values, self._walls.actuators, strict=True))
        ]

    def _turned_down(self, index: int, proposed: Real, asked: Real, fallback: Real) -> Real:
        """Between the command and the fallback, and one of the levels."""
        call, own, found = self._call, self._walls.actuators[index], self._offs[index]
        value = call("between", proposed, call("smaller", asked, fallback), call("larger", asked, fallback))
        for level in own.snaps:
            ends = self._reals.number(level), value
            found = call(
                "pick", self._order.ordered(*(ends if level > own.off else ends[::-1]), False), level, found
            )
        return found if own.levels else value

    def _about_off(self, index: int, low: Real, high: Real) -> Range:
        call, off = self._call, self._offs[index]
        if self._walls.laws:
            return call("widened", low, high)
        return call("widened", call("smaller", low, off), call("larger", high, off))

    def _passes(self, tried: Sequence[Real], asked: Sequence[Real], fallback: Sequence[Real]) -> Condition:
        call, walls, box = self._call, self._walls, self._estimator.on_landing()
        pairs = enumerate(zip(asked, fallback, strict=True))
        possible = [self._about_off(j, call("smaller", *each), call("larger", *each)) for j, each in pairs]
        horizon = self._pair.schedule(self._plant).horizon
        tube = self._estimator.moved(box, possible, horizon, self._pair.tracking.order_ahead)[1]
        u = [
            self._about_off(j, x, x) if walls.has_slew else call("widened", x, x) for j, x in enumerate(tried)
        ]
        are_kept = []
        for test in walls.wall_tests:
            room = call("larger", self._reals.make("negate", call.formula(test.value, tracked=box)[1]), 0.0)
            face, near = (self._reals.make("negate", room),) * 2, (test.rate.travels[0], test.span)
            rate = call.formula(test.rate.formula, near, own=face, tracked=tube, input=u)
            are_kept.append(
                self._order.ordered(call("scaled", (test.rate.gains[0][1],) * 2, rate)[1], room, False)
            )
        for each in walls.limit_tests:
            are_kept.append(self._order.at_most(call.formula(each.formula, tracked=tube, input=u)[1], 0.0))
        if walls.laws:
            return all_of(are_kept)
        are_off = [
            self._order.within(x, own.off, own.off) for x, own in zip(tried, walls.actuators, strict=True)
        ]
        tests = zip(walls.tested_inputs, are_kept, strict=True)
        return all_of(is_kept | all_of(are_off[j] for j in inputs) for inputs, is_kept in tests)
