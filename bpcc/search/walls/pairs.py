"""Join a safe set and a plan into all that the C holds."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import Formula
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.estimators.ranges.proof.widths import WidthProof
from bpcc.estimators.ranges.schedule import Grain, Schedule
from bpcc.estimators.ranges.search.constants import Writer
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.identities import simplified
from bpcc.proof.rounder import Rounder
from bpcc.safe_sets.walls.search.safe_set import SafeSet
from bpcc.safe_sets.walls.walls import LimitTest, WallPair, Walls, WallTest
from bpcc.step.constants import Ports

_SLOW = 0.005  # of a wall's way to its rest, in a sample


class Joined:
    """`sizes` is the range of each wall that an input can cross."""

    def __init__(self, plan: Plan, safe_set: SafeSet, sizes: Array, substeps: int = 1) -> None:
        self._plan, self._safe_set, self._sizes = plan, safe_set, sizes
        self._writer, timing = Writer(plan, safe_set.spans, safe_set.start), plan.equations.plant.timing
        grain = Grain.of(timing, safe_set.is_steered, substeps)
        self._schedule = Schedule(timing, grain, safe_set.walls.horizon)
        self.tracking = self._writer.tracking(self._schedule, grain, safe_set.is_steered)

    @cached_property
    def pair(self) -> WallPair:
        """A search that only asks for widths is spared the tests."""
        plan, writer, schedule, safe_set = self._plan, self._writer, self._schedule, self._safe_set
        equations, plant, walls, tests = plan.equations, plan.equations.plant, safe_set.walls, []
        for (index, wall), size in zip(
            ((i, w) for i, w in enumerate(walls.walls) if w.inputs), self._sizes, strict=True
        ):
            low, high = writer.span_of(wall.meaning)
            span, horizon = (min(low, 0.0), max(high, 0.0)), [schedule.durations[schedule.horizon]]
            rate = writer.rate(plan.wall_rate(wall.meaning), span, horizon)
            if safe_set.is_steered and 0 < max(map(abs, rate.slopes)) * horizon[0][1] < _SLOW:
                # The tube then serves as well as the wall's own value, and other walls share its terms.
                rate = writer.rate(plan.wall_rate(wall.meaning, is_solved=False), span, horizon)
            gain = float(np.float32(f"{1 / size:.4g}"))
            tests.append(WallTest(index, writer.formula(plan.value(wall.meaning)), span, rate, 1.0, gain))
        limit_tests = tuple(
            LimitTest(index, inputs, writer.formula(plan.value(side.excess)))
            for index, side in enumerate(equations.sides)
            if (inputs := tuple(j for j, u in enumerate(equations.inputs) if side.excess.has(u)))
        )
        walls = replace(walls, wall_tests=tuple(tests), limit_tests=limit_tests)
        watched, limits = [(t.value, t.rate, t.span) for t in tests], [t.formula for t in limit_tests]
        ahead = writer.order_ahead(self.tracking, schedule, watched, limits, safe_set.is_steered)
        offs, spans = np.array([own.off for own in walls.actuators]), np.array(writer.sensor_spans)
        ports = Ports(*Rounder(ARITHMETIC[plant.precision]).input_ends(plant), offs, 0 * spans, spans)
        walls = replace(walls, rounds=_rounds(equations, walls, safe_set.is_steered))
        return WallPair(ports, replace(self.tracking, order_ahead=ahead), walls)

    def formula(self, expression: sympy.Expr) -> Formula:
        return self._writer.formula(self._plan.value(expression))

    @cached_property
    def _widths(self) -> WidthProof:
        walls, start, absurd = self._safe_set.walls.walls, self._safe_set.start, self._writer.sensor_spans
        proof = RangesProof(self._plan.equations, self.tracking, self._schedule, absurd, start)
        return WidthProof(proof, [*(wall.meaning for wall in walls), *start.lasting])

    def widths(self, formulas: Iterable[Formula]) -> Array:
        """The most that each can be, as a result lands."""
        return np.array([self._widths.of(each, self._widths.on_landing) for each in formulas])

    def slower(self, plant: Plant) -> WallPair:
        """With the estimator of a plant that differs only in its timing."""
        tracking, writer = replace(self.pair.tracking, block=1, leaps=1), self._writer
        pair = replace(self.pair, tracking=tracking, walls=replace(self.pair.walls, horizon=1))
        durations = pair.schedule(plant).durations
        # A known signal is still read at the true rate.
        own = dict.fromkeys(
            self._plan.equations.drifts, [(self._plan.equations.plant.period,) * 2] * len(durations)
        )
        timed = tuple(
            replace(q, rate=writer.timed(q.rate, q.span, own.get(q.meaning, durations)))
            for q in tracking.quantities
        )
        order = writer.order(timed, dict.fromkeys(range(len(timed)), 0.0), 0, "kept") + tracking.order
        return replace(pair, tracking=replace(tracking, quantities=timed, order=order))


def _rounds(equations: Equations, walls: Walls, is_steered: bool) -> int:
    """One cut is enough where each rise is affine in the inputs, and no wall can take another's help away."""
    rises = [equations.rate_of(walls.walls[test.wall].meaning) for test in walls.wall_tests]
    rises += [equations.sides[test.side].excess for test in walls.limit_tests]
    if any(simplified(rise.diff(u)).has(*equations.inputs) for rise in rises for u in equations.inputs):
        return 5 if is_steered else 3  # a law is further from the command than off is
    tested = [equations.inputs[j] for inputs in walls.tested_inputs for j in inputs]
    is_coupled = any(len({u for u in tested if simplified(rise).has(u)}) > 1 for rise in rises)
    return 2 if is_coupled and len(rises) > 1 else 1
