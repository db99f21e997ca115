"""The ellipsoids as a step's `SafeSet`."""

from functools import cached_property, partial

from bpcc.estimators.observer.step.observer import Observer
from bpcc.safe_sets.ellipsoids.step.blend import Blend
from bpcc.safe_sets.ellipsoids.step.union import Union
from bpcc.step import formulas
from bpcc.step.constants import Constants
from bpcc.step.counts import Step
from bpcc.step.form.nodes import WHOLE, Function, Value
from bpcc.step.form.values import NEVER, all_of, any_of, between, counted, rows_of, select, sqrt
from bpcc.step.form.writing import Body
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.parts import Outlook, Sample, Trial
from bpcc.step.slew import Slew


class Ellipsoids:
    def __init__(self, layout: Layout, constants: Constants, slew: Slew, observer: Observer) -> None:
        self._layout, self._constants, self._slew, self._observer = layout, constants, slew, observer
        self.union, blends = Union(layout, constants, observer), layout.plant.switch.blend
        self._blend = Blend(layout, constants, slew, observer, self.union) if blends else None
        self._is_patient, self._is_wary = constants.is_patient(blends), constants.is_wary(blends)
        if self._is_patient:
            layout.keep("waited", WHOLE, 0, "samples for which commands have been held back")
        if self._is_wary:
            layout.keep("wary", WHOLE, 0, "counts down from the last time that the filter stepped in")

    def reported(self, s: Value) -> Value:
        root = sqrt(s.bound_squared)
        bound = root if self._constants.is_plain else root + s.fallback[self.union.kept.gap]
        return counted(Step.REPORT, self._constants.switching.report_gain * bound)

    def wake(self, body: Body, s: Value, innovation: Value) -> None:
        wake = self._constants.wake
        assert wake
        pair = self.union.pairs[wake.pair]
        r, centres = body.let("r", pair.centre_in(s.fallback)), pair.pair.centres
        first = rows_of(formulas.first_centre(wake), innovation=innovation, one=[None])
        body.set_each(r, map(between, first, centres.low, centres.high))
        body.call(self.union.offset_of(s, self._observer.met(body, s), s.fallback))

    def _was_held(self, s: Value) -> Value:
        return s.status & self._layout.flags(Status.INTERVENING)

    def threshold(self, s: Value) -> Value:
        return (
            self.union.engage
            if self._blend
            else select(self._was_held(s), self.union.release, self.union.engage)
        )

    def _count_waiting(self, sample: Sample) -> None:
        body, s, patience = sample.body, sample.s, self.union.patience
        pushes = zip(self._layout.about_centre(sample.u), self._constants.switching.gentle, strict=True)
        is_rough = [abs(push) > gentle for push, gentle in pushes if self._blend]
        body.paragraph("A command that has waited long is tried whole, and at times about the last centre.")
        with body.when(any_of([~self._was_held(s), *is_rough])):
            body.set(s.waited, 0)
        with body.otherwise():
            body.set(s.waited, select(s.waited > patience, patience, s.waited + 1))

    def _keeps_to_first_pair(self, body: Body, s: Value, share: Value, found: Value) -> Value:
        union = self.union
        body.paragraph("Leaning on a limit could swing the plant round a wider set, so keep to this one.")
        body.set(s.wary, select(self._was_held(s), union.patience, select(s.wary, s.wary - 1, 0)))
        is_close = body.let("is_close", all_of([s.wary, union.is_near_a_limit(found)]))
        stays = body.let("stays", all_of([is_close, share < 1, *union.is_kept(s, union.pairs[0])]))
        return stays | (found.total <= select(is_close, union.engage, union.comfortable))

    def propose(self, sample: Sample, outlook: Outlook, usable: Value, prediction: Value) -> Trial:
        layout, union, blend, body, s = self._layout, self.union, self._blend, sample.body, sample.s
        if self._is_patient:
            self._count_waiting(sample)
        self._slew.limit(body, s, sample.u)
        aims, is_enough = [each(s) for each in union.fallback_inputs], None
        if blend:
            body.paragraph()
            anchor = body.declare(
                "anchor", layout.per_input(), [self._slew.glided(s, *each) for each in enumerate(aims)]
            )
            aims = aims if self._constants.slews else list(anchor)
            share = blend.propose(sample, outlook.coasting, usable, anchor)
            is_enough = partial(self._keeps_to_first_pair, body, s, share) if self._is_wary else None
        body.paragraph()
        self._observer.predict(body, outlook.coasting, sample.u, prediction)
        stays = s.waited.equals(union.patience) if self._is_patient else NEVER
        placed = union.place(body, s, prediction, stays, is_enough)
        excess = body.let("excess", placed.local - union.dot(placed.kept, placed.kept))

        def accept() -> None:
            if blend:
                body.call(blend.remember_test(s, share, excess, placed.total))
            union.settle(body, s, placed)

        def refuse(was_usable: Value) -> None:
            if blend:
                with body.when(was_usable):
                    blend.remember_refusal(body, s, share, excess)
            self._fall_back(sample, outlook, was_usable, aims)

        return Trial(placed.total <= self.threshold(s), accept, refuse)

    @cached_property
    def _within_range(self) -> Function:
        layout, body, tests = self._layout, Body("within_range"), []
        (u,) = body.takes(u=layout.per_input())
        for own, low, high in zip(u, layout.input_low, layout.input_high, strict=True):
            tests += (
                [abs(own) <= high] if low.detail.value == -high.detail.value else [own >= low, own <= high]
            )
        return body.function(all_of(tests))

    def _fall_back(self, sample: Sample, outlook: Outlook, usable: Value, aims: list[Value]) -> None:
        layout, union, body, s, u = self._layout, self.union, sample.body, sample.s, sample.u
        body.set_each(u, aims)
        union.for_kept(body, s, lambda pair: body.call(pair.advance_fallback(s, outlook.reading)))
        with body.when(~self._within_range(u)):
            body.note("The model rules this out. Restart the fallback, so that it cannot wind up.")
            layout.raise_flags(body, sample.status, Status.MODEL_VIOLATED)
            body.set_each(u, (layout.clamped(*each) for each in enumerate(u)))
            self._observer.mark_estimate(body, outlook.coasting.estimate)
            body.call(union.offset_of(s, outlook.coasting.estimate, s.fallback))
        for index, own in enumerate(u):
            body.set(own, self._slew.glided(s, index, own))
        for pair in union.pairs:
            if pair.pair.centres.retreat:
                with body.when(all_of([usable, s.waited >= union.patience, *union.is_kept(s, pair)])):
                    body.call(pair.retreat(s))
