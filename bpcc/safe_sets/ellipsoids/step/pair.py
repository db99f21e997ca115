"""One barrier pair: its centres, its test and its fallback."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpcc.estimators.observer.step.prediction import Predictor
from bpcc.safe_sets.ellipsoids.step.bound import Bound
from bpcc.step import formulas
from bpcc.step.centres import LEAST_DISTANCE, NO_CENTRE, ring_retreats, wall_retreats
from bpcc.step.constants import RETREAT_LEVEL, Constants, Ring
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, TRUTH, ArrayOf, Field, Function, Named, Record, Value
from bpcc.step.form.values import (
    any_of,
    base,
    between,
    counted,
    larger,
    norm,
    on_base,
    plus,
    rows_of,
    select,
    sqrt,
    terms_of,
    weighted,
)
from bpcc.step.form.writing import Body
from bpcc.step.formulas import Sum
from bpcc.step.layout import Layout, tags


@dataclass(frozen=True)
class Kept:
    """The set last shown to hold the plant: the fallback's state, its centre, the gap and the pair."""

    whole: ArrayOf
    centre: Named
    gap: Named
    pair: Named
    placement: Record

    @staticmethod
    def of(constants: Constants, states: ArrayOf) -> "Kept":
        blocks = constants.kept
        whole = states if constants.is_plain else ArrayOf(REAL, Named("KEPT", blocks.size))
        fields = {
            "kept": Field(whole),
            "local": Field(REAL, "the bound on B^2 without the gap"),
            "total": Field(REAL),
        }
        return Kept(
            whole,
            Named(
                "CENTRE", blocks.centre.start, "the place in `fallback` of its centre, after its own state"
            ),
            Named("GAP", blocks.gap.start, "the place of that centre's gap"),
            Named("PAIR", blocks.pair.start, "the place of the pair that it belongs to"),
            Record("placement", fields, "A prediction in one set of the union."),
        )


def _affine(matrix: np.ndarray, values: Sequence[Value] | Value, step: Step | None = None) -> list[Value]:
    return rows_of(Sum({"values": matrix}, step), values=[*values, None])


class PairStep:
    def __init__(
        self,
        layout: Layout,
        constants: Constants,
        index: int,
        predictor: Predictor,
        kept: Kept,
        dot: Function,
    ) -> None:
        self._layout, self._constants, self._predictor, self._kept = layout, constants, predictor, kept
        self.pair, self.index, self._tag = constants.pairs[index], index, tags(len(constants.pairs))[index]
        self._centres, self._centre = self.pair.centres, ArrayOf(REAL, self.pair.centres.axes)
        self.bound = Bound(self.pair, self._tag, predictor, dot)

    def centre_in(self, kept: Value) -> Value:
        return kept.tail(self._kept.centre, self._centres.axes)

    @cached_property
    def turn(self) -> Function:
        body = Body(f"turn{self._tag}", "From the estimator's coordinates to the pair's.")
        x, turned = body.takes(x=self._predictor.states, turned=self._predictor.states)
        body.set_each(turned, map(weighted, terms_of(formulas.turned(self.pair), estimate=x)))
        return body.function()

    @cached_property
    def _about_centre(self) -> Function:
        body, states = Body(f"about_centre{self._tag}"), self._predictor.states
        x, r, offset = body.takes(x=states, r=self._centre, offset=states)
        rows = terms_of(formulas.about_centre(self.pair), centre=[*r, None])
        body.set_each(offset, (weighted([(1, own), *row]) for own, row in zip(x, rows, strict=True)))
        return body.function()

    def offset(self, body: Body, x: Value, kept: Value, offset: Value) -> None:
        """Of an estimate from the centre in `kept`."""
        if self.pair.turn is not None:
            body.call(self.turn(x, offset))
        body.call(self._about_centre(x if self.pair.turn is None else offset, self.centre_in(kept), offset))
        body.mark(list(offset)[: self._constants.order], Step.OFFSET)

    def _ring(
        self, body: Body, r: Value, ring: Ring, number: int, is_proved: bool
    ) -> tuple[list[Value], Value, Value]:
        """Its parts, their norm, and the gap that it asks for."""
        rows = enumerate(_affine(ring.rows, r, Step.WALL if is_proved else None))
        parts = [body.let(f"ring{number}_{at}", row) for at, row in rows]
        distance = body.let(f"distance{number}", norm(parts))
        return parts, distance, weighted([(ring.offset, None), (ring.sign, distance)])

    @cached_property
    def _choose_centre(self) -> Function:
        centres, aim, states = self._centres, self._centres.aim, self._predictor.states
        body = Body(
            f"choose_centre{self._tag}",
            "The centre nearest to x, moved away from the limits until its set is large enough for how far "
            "x is from any centre. Any choice would be safe, since it is tested.",
        )
        x, r = body.takes(x=states, r=self._centre)
        body.set_each(r, _affine(aim.nearest, x))
        rings = [(number, ring) for number, ring in enumerate(centres.rings) if ring_retreats(ring).any()]
        walls = [
            each
            for each in zip(_affine(centres.walls, r), wall_retreats(centres), strict=True)
            if each[1].any()
        ]
        if rings or walls:
            body.paragraph()
            body.call(self._about_centre(x, r, offset := body.declare("offset", states)))
            wanted = weighted(
                [(1 - aim.allowance, None), (-aim.lean, body.let("across", norm(list(offset))))]
            )
            gap, excess = (
                body.let("gap", between(wanted, centres.least_gap, aim.widest_gap)),
                body.declare("excess", REAL),
            )
        for number, ring in rings:
            body.paragraph()
            parts, distance, needed = self._ring(body, r, ring, number, is_proved=False)
            body.set(excess, needed - gap)
            with body.when(excess > 0):
                body.set(excess, excess / (distance + LEAST_DISTANCE))
                for own, row in zip(r, ring_retreats(ring), strict=True):
                    if row.any():
                        body.set(own, own - excess * weighted(zip(ring.sign * row, parts, strict=True)))
        for needed, retreat in walls:
            body.paragraph()
            body.set(excess, needed - gap)
            with body.when(excess > 0):
                body.set_each(
                    r, (weighted([(1, own), (-step, excess)]) for own, step in zip(r, retreat, strict=True))
                )
        body.paragraph()
        body.set_each(r, map(between, r, centres.low, centres.high))
        body.mark(r, None)
        return body.function()

    @cached_property
    def _gap_at(self) -> Function:
        centres, body = (
            self._centres,
            Body(f"gap_at{self._tag}", "The nearer a centre is to a limit, the smaller its set."),
        )
        (r,) = body.takes(r=self._centre)
        rings = (
            self._ring(body, r, ring, number, is_proved=True)[2] for number, ring in enumerate(centres.rings)
        )
        sides = [counted(Step.RING, each) for each in rings] + _affine(centres.walls, r, Step.WALL)
        gap = body.let("gap", centres.least_gap)
        body.paragraph()
        for side in sides:
            body.set(gap, larger(gap, side))
        return body.function(gap)

    @cached_property
    def place(self) -> Function:
        centres, predictor, kept = self._centres, self._predictor, self._kept
        about = "a new centre, or if it `stays`, about the last" if centres.axes else "its centre"
        body = Body(f"place{self._tag}", f"The bound in this pair's set about {about}.")
        p, found = body.takes(p=predictor.prediction, found=kept.placement)
        r = body.let("r", found.kept.tail(kept.centre, self._constants.kept.count("centre")))
        if self.pair.turn is not None:
            turned = body.declare("turned", predictor.prediction)
            body.paragraph()
            for each in zip(predictor.parts(p), predictor.parts(turned), strict=True):
                body.call(self.turn(*each))
            for spread in predictor.spreads(turned):
                body.mark(list(spread)[: self._constants.order], Step.TURNED)
            if self._constants.transient:
                body.set(turned.transient, p.transient)
            p = turned
        body.paragraph()
        for unused in list(r)[centres.axes :]:
            body.set(unused, 0)
        if centres.axes:
            stays, last = body.takes(stays=TRUTH, last=self._centre)
            with body.when(stays):
                body.set_each(r, last)
            with body.otherwise():
                body.call(self._choose_centre(p.estimate, r))
        body.call(self._about_centre(p.estimate, r, found.kept))
        body.mark(list(found.kept)[: self._constants.order], Step.OFFSET)
        body.set(found.local, self.bound.squared(found.kept, p))
        body.paragraph()
        gap = body.let("gap", self._gap_at(r))
        bound = body.let("bound", sqrt(found.local) + gap)
        body.paragraph()
        body.set(found.kept[kept.gap], gap)
        if self._tag:
            body.set(found.kept[kept.pair], self.index)
        body.set(found.total, select(gap <= centres.most_gap, counted(Step.TOTAL, bound * bound), NO_CENTRE))
        return body.function()

    @cached_property
    def retreat(self) -> Function:
        centres, retreat = self._centres, self._centres.retreat
        assert retreat
        body = Body(
            f"retreat{self._tag}",
            "Creep away from the limits, as far as is needed for a waiting command to be sure to pass.",
        )
        (s,) = body.takes(s=self._layout.state)
        r = body.let("r", self.centre_in(s.fallback))
        nearer = body.declare("nearer", self._centre, [counted(Step.NEARER, retreat.keep * own) for own in r])
        gap, local = (
            body.let("gap", self._gap_at(nearer)),
            body.let("local", sqrt(s.bound_squared) + retreat.stride),
        )
        box = zip(r, retreat.low, retreat.high, strict=True)
        is_far = body.let(
            "is_far", any_of(test for own, low, high in box for test in (own < low, own > high))
        )
        body.paragraph()
        with body.when(
            is_far & (gap <= centres.most_gap) & (counted(Step.RETREAT_TEST, local + gap) <= RETREAT_LEVEL)
        ):
            shift = body.each(
                "shift", (counted(Step.SHIFT, old - new) for old, new in zip(r, nearer, strict=True))
            )
            body.paragraph()
            moved = on_base(s.fallback, terms_of(formulas.retreated(centres), shift=shift))
            body.set_each(s.fallback, (counted(Step.RETREATED, each) for each in moved))
            body.set_each(r, nearer)
            body.set(s.fallback[self._kept.gap], gap)
            body.set(s.bound_squared, counted(Step.RETREAT_BOUND, local * local))
        return body.function()

    def fallback_inputs(self, x: Value, r: Value) -> list[Value]:
        centre = [*list(r)[: self._centres.axes], None]
        steady = rows_of(formulas.steady_input(self._centres), centre=centre)
        pushes = terms_of(formulas.fallback_input(self.pair.fallback), fallback=x)
        return [
            counted(Step.FALLBACK_INPUT, plus(base(held), row) if given.any() else weighted(row))
            for held, row, given in zip(steady, pushes, self._centres.input, strict=True)
        ]

    @cached_property
    def advance_fallback(self) -> Function:
        pair, body = self.pair, Body(f"advance_fallback{self._tag}")
        s, reading = body.takes(s=self._layout.state, reading=self._layout.per_sensor())
        x = body.let("x", s.fallback)
        r = body.let("r", self.centre_in(s.fallback))
        local = body.each(
            "local", rows_of(formulas.local_reading(self._centres), reading=reading, centre=[*r, None])
        )
        changes = body.each(
            "change",
            map(weighted, terms_of(formulas.next_fallback(pair.fallback), fallback=x, reading=local)),
        )
        body.paragraph()
        body.set_each(
            x, (counted(Step.FALLBACK, base(own) + change) for own, change in zip(x, changes, strict=False))
        )
        body.set(
            s.bound_squared,
            counted(Step.DECAY, weighted([(pair.decay, s.bound_squared), (pair.floor, None)])),
        )
        return body.function()
