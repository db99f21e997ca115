"""How much of a command `switch blend` proposes. The proposal is then tested, so none of this needs proof.

The bound is modelled as the estimate's squared offset from the fallback's centre, plus the `excess` that the
last few tests found. That costs far less than the bound itself, which a step then works out only once.
"""

from functools import cached_property

from bpcc.estimators.observer.step.observer import Observer
from bpcc.safe_sets.ellipsoids.step.union import Union
from bpcc.step.constants import Constants
from bpcc.step.form.nodes import REAL, WHOLE, Function, Value
from bpcc.step.form.values import all_of, rows_of, select, sqrt, to_real, weighted
from bpcc.step.form.writing import Body
from bpcc.step.formulas import Sum
from bpcc.step.interface import Status
from bpcc.step.layout import Layout
from bpcc.step.parts import Sample
from bpcc.step.slew import Slew

_STRIDE = 2.0**-7  # how fast a held-back command is let in
_RETRY = 0.75  # of a share that was refused
_LEAST_WEIGHT = 2.0**-4  # of a test, in the model of the bound
_LEAST_BAND = 2.0**-8  # in terms of B², so that rounding cannot cross it
_EASED = 2.0**-3  # of a lean: a command that asks for less than this beyond what it got is tried whole
_TRIES = 3  # refusals of such commands, after which they are blended again


class Blend:
    def __init__(
        self, layout: Layout, constants: Constants, slew: Slew, observer: Observer, union: Union
    ) -> None:
        self._layout, self._constants, self._slew = layout, constants, slew
        self._observer, self._union = observer, union
        layout.keep("most_share", REAL, 1, "of the next command that may be let in")
        layout.keep("excess", REAL, 0, "of the bound over the estimate's own part")
        layout.keep("lean", layout.per_input(), 0, "which way the last held-back command pointed")
        layout.keep("eased", REAL, 1, "at first any command has, so a plant that wakes near a limit may stay")
        layout.keep("leaning", WHOLE, 1, "how many more refusals `lean` outlasts")

    def _room(self, body: Body, s: Value) -> tuple[Value, Value]:
        """The top of the band is short of `engage`, so that a small error in the model costs no refusal."""
        switching = self._constants.switching
        top = switching.engage - (switching.engage - switching.release) / 4
        if self._constants.is_plain:
            return body.let("top", top), body.let("band", top - switching.release)
        gap = s.fallback[self._union.kept.gap]
        high, low = body.let("high", top**0.5 - gap), body.let("low", switching.release**0.5 - gap)
        return (highest := body.let("top", high * high)), body.let("band", highest - low * low)

    @cached_property
    def _allowed_share(self) -> Function:
        layout, union, predictor, dot = self._layout, self._union, self._observer.predictor, self._union.dot
        body = Body(
            "allowed_share",
            "How far to go from the fallback's input towards `wanted`. This takes the bound to be the "
            "estimate's squared offset plus the excess that recent tests found. It may near the engage "
            "threshold at a share of 0, and reach the release threshold at 1, so the plant comes to rest "
            "between the two. The result is then tested.",
        )
        s, coasting, anchor, wanted = body.takes(
            s=layout.state,
            coasting=predictor.prediction,
            anchor=layout.per_input(),
            wanted=layout.per_input(),
        )
        anchored, start = (
            body.declare("anchored", predictor.estimated),
            body.declare("from", predictor.states),
        )
        pulls = body.each("push", (to - held for to, held in zip(wanted, anchor, strict=True)))
        pushed = Sum({"push": self._constants.filters.input[: self._constants.order]})
        change = body.declare("change", predictor.states, rows_of(pushed, push=pulls))
        body.paragraph()
        body.mark(anchor, None)
        body.call(predictor.drive_estimate(coasting, anchor, anchored))
        self._observer.mark_estimate(body, anchored)
        body.call(union.offset_of(s, anchored, start))
        for pair in union.pairs:
            if pair.pair.turn is not None:
                with union.when_kept(body, s, pair):
                    body.call(
                        pair.turn(change, turned := body.declare(f"turned{pair.index}", predictor.states))
                    )
                    body.set_each(change, turned)
        body.paragraph()
        top, band = self._room(body, s)
        room = body.let("room", top - s.excess - dot(start, start))
        bend, slope = body.let("bend", dot(change, change)), body.let("slope", 2 * dot(start, change) + band)
        share = body.let("share", 0)
        body.paragraph()
        with body.when(bend + slope <= room):
            body.note("Only a command that brings the plant further in may jump.")
            body.set(share, select((slope + bend > band) & (s.most_share < 1), s.most_share, 1))
        with body.otherwise(), body.when(room > 0):
            body.set(share, 2 * room / (slope + sqrt(slope * slope + 4 * bend * room)))
            body.set(share, select(share < s.most_share, share, s.most_share))
        return body.function(share)

    @cached_property
    def _remember_lean(self) -> Function:
        layout, ports = self._layout, self._layout.ports
        body = Body(
            "remember_lean",
            "Which way a held-back command points from u, and how far it must ease to be tried whole.",
        )
        s, wanted, u = body.takes(s=layout.state, wanted=layout.per_input(), u=layout.per_input())
        beyond = body.each("push", (asked - got for asked, got in zip(wanted, u, strict=True)))
        body.paragraph("Each input counts by the share of its range.")
        body.set_each(
            s.lean,
            (
                width**-2.0 * each
                for width, each in zip(ports.input_high - ports.input_low, beyond, strict=True)
            ),
        )
        body.paragraph("Where the filter had to push the other way, a command need only ease to about 0.")
        starts = body.each(
            "low", (select(got * asked < 0, 0, got) for got, asked in zip(u, wanted, strict=True))
        )
        ends = (low + _EASED * (asked - low) for low, asked in zip(starts, wanted, strict=True))
        body.set(s.eased, weighted((1, lean * end) for lean, end in zip(s.lean, ends, strict=True)))
        body.set(s.leaning, _TRIES)
        return body.function()

    @cached_property
    def _has_let_go(self) -> Function:
        body = Body(
            "has_let_go",
            "Near a limit a blend would hold back even a command that turns away, so that is tried whole.",
        )
        s, wanted = body.takes(s=self._layout.state, wanted=self._layout.per_input())
        along = weighted((1, lean * asked) for lean, asked in zip(s.lean, wanted, strict=True))
        return body.function(all_of([s.leaning, along < s.eased]))

    def propose(self, sample: Sample, coasting: Value, usable: Value, anchor: Value) -> Value:
        """Returns the share."""
        layout, body, s, u = self._layout, sample.body, sample.s, sample.u
        share = body.let("share", 1)
        with body.when((s.waited < self._union.patience) & ~self._has_let_go(s, u)):
            body.set(share, self._allowed_share(s, coasting, anchor, u))
            with body.when(~(share >= 1)):
                wanted = body.declare("wanted", layout.per_input(), list(u))
                faded = body.let(
                    "faded", share * (1 - 1 / (self._constants.switching.patience or 1) * to_real(s.waited))
                )
                body.paragraph()
                layout.raise_flags(body, sample.status, Status.INTERVENING)
                for index, (own, held) in enumerate(zip(u, anchor, strict=True)):
                    body.set(
                        own, self._slew.limited(s, index, layout.clamped(index, held + faded * (own - held)))
                    )
                with body.when(usable):
                    body.call(self._remember_lean(s, wanted, u))
        return share

    @cached_property
    def remember_test(self) -> Function:
        switching = self._constants.switching
        body = Body(
            "remember_test",
            "A test that passed counts the more the nearer it came to the edge. There the share rises "
            "slowly, so that noise in the estimate does not reach the actuator.",
        )
        s, share, excess, bound = body.takes(s=self._layout.state, share=REAL, excess=REAL, bound=REAL)
        weight = body.let("weight", select(bound < _LEAST_WEIGHT, _LEAST_WEIGHT, bound))
        spare = body.let(
            "spare",
            (self._union.engage - bound) * (1 / max(switching.engage - switching.release, _LEAST_BAND)),
        )
        body.paragraph()
        body.set(s.leaning, select((share < 1) | (bound > self._union.comfortable), s.leaning, 0))
        body.set(s.excess, s.excess + weight * (excess - s.excess))
        body.set(s.most_share, share + _STRIDE * select(spare > 1, spare * spare, 1))
        return body.function()

    def remember_refusal(self, body: Body, s: Value, share: Value, excess: Value) -> None:
        """NaN counts as an excess of 1."""
        body.set(s.excess, select(excess < 1, excess, 1))
        body.set(s.most_share, _RETRY * share + _STRIDE)
        body.set(s.leaning, select(s.leaning, s.leaning - 1, 0))
