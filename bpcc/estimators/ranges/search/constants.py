"""From a plan to the formulas and numbers of an estimator."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import Formula, Pair, leaf, outward, rounded
from bpcc.estimators.ranges.proof.formulas import padded, reach
from bpcc.estimators.ranges.proof.rates import gain_of, travel_of
from bpcc.estimators.ranges.schedule import Duration, Grain, Schedule
from bpcc.estimators.ranges.search.arranging import Arranger
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.estimators.ranges.search.sweeps import Need, steepness, sweep_order
from bpcc.estimators.ranges.tracking import Link, Quantity, Rate, Reading, StartLink, Tracking, Trapezoid
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.ranges import Cell, Ends, Ranges, add, cell_of, ends_of, fraction, magnitude
from bpcc.proof.exact.signs import derivative, enclosure, is_within
from bpcc.proof.exact.start import Start, set_sides

_ABSURD = 1024  # times the largest true reading
_VAGUE_SLOPE, _SLABS = 1, 16  # in a stage; and the parts of a span in which it is then bounded
_STEEP = 5  # in a stage: a bound on a slope that would make a range grow beyond any use
_HURRIED, _HURRIED_BIAS = 4e-5, 0.01  # seconds of a period in which a sweep costs more than this of a range
_TELLING = 0.7  # of a first range, that the first reading must leave at most

Watched = tuple[Formula, Rate, Pair]  # a wall's value, rate and span


def _in_slabs(slope: sympy.Expr, cell: Cell, span: Pair) -> Ends | None:
    """A tighter range, if the checker can confirm it."""
    cuts = np.linspace(*span, _SLABS + 1).tolist()
    parts = [enclosure(slope, {**cell, leaf("own"): ends_of(slab)}) for slab in pairwise(cuts)]
    found = min(low for low, _ in parts), max(high for _, high in parts)
    return found if is_within(slope, cell, found) else None


def _furthest(schedule: Schedule) -> int:
    """The longest duration by which the step looks ahead."""
    ahead = [schedule.horizon, *(stage.duration for stage in schedule.wait)]
    return max(ahead, key=lambda at: schedule.durations[at][1])


class Writer:
    """`spans` holds each state, input and unknown. With no start, each range begins as its span."""

    def __init__(self, plan: Plan, spans: Cell, start: Start | None) -> None:
        self._plan, self._spans, equations = plan, spans, plan.equations
        self._arithmetic, self._unknowns = ARITHMETIC[equations.plant.precision], cell_of(equations.unknowns)
        self._start = start
        self._own_spans = [self.span_of(meaning) for meaning in plan.meanings]
        self._leaves = {leaf("tracked", j): ends_of(span) for j, span in enumerate(self._own_spans)}
        self._leaves |= {
            leaf("input", j): padded(spans[u], self._arithmetic) for j, u in enumerate(equations.inputs)
        }
        sizes = (magnitude(Ranges(spans)(y))[1] for y in equations.readings)
        pairs = zip(sizes, equations.plant.sensors, strict=True)
        self.sensor_spans = [
            self._pair((0, _ABSURD * (fraction(size) + y.noise or 1)))[1] for size, y in pairs
        ]

    def _pair(self, ends: Ends) -> Pair:
        return outward([fraction(end) if hasattr(end, "q") else end for end in ends], self._arithmetic.dtype)

    def span_of(self, meaning: sympy.Expr) -> Pair:
        return self._pair(enclosure(meaning, self._spans))

    def _with(self, **others: Ends) -> Cell:
        return self._leaves | {leaf(kind): ends for kind, ends in others.items()}

    def formula(self, expression: sympy.Expr, **others: Ends) -> Formula:
        return Arranger(self._unknowns, self._with(**others), self._arithmetic).formula(expression)

    def rate(self, expression: sympy.Expr, span: Pair, durations: Sequence[Duration]) -> Rate:
        leaves = self._with(own=ends_of(span), near=ends_of(span))
        cell, longest = {**self._unknowns, **leaves}, max(most for _, most in durations)
        for is_steep in (False, True):
            formula = Arranger(self._unknowns, leaves, self._arithmetic).rate(expression, is_steep)
            slope = derivative(formula.meaning, leaf("own"))
            slopes = enclosure(slope, cell)
            if np.ptp(self._pair(slopes)) * longest > _VAGUE_SLOPE:
                slopes = _in_slabs(slope, cell, span) or slopes
            if float(slopes[1]) * longest < _STEEP:
                break
        return self.timed(Rate(formula, self._pair(slopes), (), ()), span, durations)

    def timed(self, rate: Rate, span: Pair, durations: Sequence[Duration]) -> Rate:
        rates = reach(rate.formula, self._with(own=ends_of(span), near=ends_of(span)), self._arithmetic)
        gains = tuple(self._pair(gain_of(rate.slopes, duration)) for duration in durations)
        travels = tuple(self._pair(travel_of(ends_of(gain), rates, self._arithmetic)) for gain in gains)
        return replace(rate, gains=gains, travels=travels)

    def order(
        self, quantities: Sequence[Quantity], harmless: Mapping[int, float], duration: int, need: Need
    ) -> tuple[int, ...]:
        return sweep_order(quantities, {**self._unknowns, **self._leaves}, harmless, duration, need)

    def _noises(self, is_steered: bool) -> Array:
        """Of each quantity that is read, where every reading is trusted."""
        return np.array([self._plan.noises.get(j, 0.0) * is_steered for j in range(len(self._own_spans))])

    def order_ahead(
        self,
        tracking: Tracking,
        schedule: Schedule,
        walls: Sequence[Watched],
        limits: Sequence[Formula],
        is_steered: bool,
    ) -> tuple[int, ...]:
        """For tests that read these formulas."""
        quantities, cell = tracking.quantities, {**self._unknowns, **self._leaves}
        if not is_steered:
            formulas = (*limits, *(each for value, rate, _ in walls for each in (value, rate.formula)))
            read = {j: 0.0 for each in formulas for j in each.uses("tracked")}
            return self.order(quantities, read, _furthest(schedule), "ends")
        if schedule.wait:
            return tracking.order_ahead
        # A tube's bias is harmless if it moves no wall's rise by more than the noise moves that wall.
        harmless = np.full(len(quantities), np.inf)
        harmless[[j for each in limits for j in each.uses("tracked")]] = 0
        for value, rate, span in walls:
            blur = steepness(value, span, quantities, cell) @ self._noises(is_steered)
            blur = max(blur, _HURRIED_BIAS * np.ptp(span) * (self._plan.equations.plant.period < _HURRIED))
            slopes = rate.gains[0][1] * steepness(rate.formula, span, quantities, cell)
            harmless[slopes > 0] = np.minimum(harmless[slopes > 0], blur / slopes[slopes > 0])
        return self.order(quantities, dict(enumerate(harmless.tolist())), schedule.horizon, "tube")

    def tracking(self, schedule: Schedule, grain: Grain, is_steered: bool = False) -> Tracking:
        """A steered one looks ahead in each state, and any other in none."""
        plan, quantities, durations = self._plan, [], schedule.durations
        for index, (meaning, span) in enumerate(zip(plan.meanings, self._own_spans, strict=True)):
            low, high = self._first(meaning)
            start = max(low, span[0]), min(high, span[1])
            quantities.append(Quantity(meaning, span, start, self.rate(plan.rate(index), span, durations)))
        noises = self._noises(is_steered).tolist()
        longest = max(schedule.period, key=lambda s: durations[s.duration]).duration
        order = self.order(quantities, dict(enumerate(noises)), longest, "kept")
        read = dict(enumerate(noises[: len(plan.equations.states)]))
        ahead = self.order(quantities, read, _furthest(schedule), "ends") if is_steered else ()
        links = tuple(
            Link(
                r.target,
                self.formula(r.expression, own=ends_of(self._own_spans[r.target])),
                r.equals,
                r.halvings,
            )
            for r in plan.relations
        )
        held = tuple(self._pair(u.held) for u in plan.equations.plant.inputs)
        first, tests = (
            (tuple(self._start_links()), tuple(self._start_tests(self._start))) if self._start else ((), ())
        )
        return Tracking(
            tuple(quantities),
            tuple(self._readings()),
            first,
            links,
            order,
            ahead,
            held,
            grain.block,
            grain.leaps,
            grain.substeps,
            tests,
            grain.follows_jitter,
            tuple(self._trapezoids()),
        )

    def _trapezoids(self) -> Iterator[Trapezoid]:
        for target, parts in self._plan.trapezoids():
            # What is carried is only added and scaled, so its range does not matter here.
            yield Trapezoid(target, *(self.formula(each, reading=ends_of((-1, 1))) for each in parts))

    def _first(self, meaning: sympy.Expr) -> Pair:
        if not self._start:
            return self.span_of(meaning)
        return self._pair(enclosure(self._start.at(meaning), self._start.cell))

    def _readings(self) -> Iterator[Reading]:
        sensors = zip(self._plan.readings, self._plan.equations.plant.sensors, self.sensor_spans, strict=True)
        for (target, expression), sensor, span in sensors:
            noise = rounded(sensor.noise, 1, self._arithmetic.dtype)
            given = add(padded(ends_of((-span, span)), self._arithmetic), ends_of((-noise, noise)))
            yield Reading(target, self.formula(expression, reading=padded(given, self._arithmetic)), noise)

    def _start_tests(self, start: Start) -> Iterator[Formula]:
        """That the plant wakes within its margins, or where it has none, within the limits that are set."""
        equations = self._plan.equations
        limits = (equations.sides[side].excess for side in set_sides(equations))
        others = (
            each for each in limits if not any((own - each).expand().is_number for own in start.premises)
        )
        return (
            self.formula(self._plan.value(each))
            for each in (*start.premises, *filter(start.stays_below, others))
        )

    def _start_links(self) -> Iterator[StartLink]:
        """By least squares over the start set, on what is measured."""
        plan, rng = self._plan, np.random.default_rng(0)
        batch, seen = (
            Batch(plan.equations),
            sorted({target for target, _ in plan.readings if plan.meanings[target] != 0}),
        )
        unknowns = at_corners(rng, batch.unknown_ends, 400)
        values = batch.rows(plan.meanings)(batch.starts(rng, unknowns), batch.input_ends[:, :1], unknowns)
        values = values - values.mean(axis=1, keepdims=True)
        sizes = np.where(values.std(axis=1) > 1e-12 * abs(values).max(), values.std(axis=1), np.inf)
        for index in sorted({*range(len(values))} - {*seen}):
            shares = np.linalg.lstsq((values[seen] / sizes[seen, None]).T, values[index] / sizes[index])[0]
            if not np.isfinite(sizes[index]) or not (used := np.flatnonzero(abs(shares) > 0.02)).size:
                continue
            gains = {seen[i]: Fraction(f"{shares[i] * sizes[index] / sizes[seen[i]]:.4g}") for i in used}
            slack = self._first(
                plan.meanings[index] - sum(gain * plan.meanings[j] for j, gain in gains.items())
            )
            if np.ptp(slack) < _TELLING * np.ptp(self._first(plan.meanings[index])):
                yield StartLink(
                    index, self.formula(sum(g * leaf("tracked", j) for j, g in gains.items())), slack
                )
