"""The estimator's update, and the prediction that is tested: steps 5 and 11 of the proof."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.contract.sensing import Sensing
from bpcc.proof.contract.sample import Prediction, Sample
from bpcc.proof.contract.terms import Sum, Term, either, fabs, linear, sqrt, square, total
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.refusal import insist
from bpcc.proof.reader.wholes import Whole, choose_whole, combine, is_equal
from bpcc.step.counts import Step


class Estimator:
    """An input `u` of no entries stands for the centre input."""

    def __init__(self, sample: Sample, sensing: Sensing) -> None:
        self._sample, self._now, self._innovations = sample, sensing.now, sensing.innovations()
        self._constants = c = sample.constants
        f, n = c.filters, c.order
        self._signals = linear(
            Step.SIGNAL,
            (f.channel_state, self._now.estimate),
            (f.channel_innovation, self._innovations),
            constant=f.channel_offset[:, 0],
        )
        self._entering = np.vstack([f.input[:n], *f.spread_input[:, :n]])
        self._slid = self._window(sample.before["window"], sample.before["queue"], []) if c.lookahead else []

    def check_update(self) -> None:
        """On every path the estimator takes the input that lands, and a queue takes the result."""
        sample, run, before, after = self._sample, self._sample.run, self._sample.before, self._sample.after
        wanted = self._next(before["queue"] if self._slid else sample.result)
        run.expect(Step.ESTIMATE.value, after["estimate"], wanted.estimate)
        if wanted.spreads:
            run.expect(
                Step.SPREAD.value, after["spread"], [entry for each in wanted.spreads for entry in each]
            )
        if wanted.transient:
            run.expect(Step.TRANSIENT.value, after["transient"], wanted.transient)
        if not self._slid:
            return
        (oldest,), queued = before["oldest"], sample.plant.timing.route.queued
        wraps, following = is_equal(oldest, Whole(queued - 1)), combine("+", oldest, Whole(1), run.assumed)
        run.expect_whole(
            "the place in the queue", after["oldest"][0], choose_whole(wraps, Whole(0), following)
        )
        run.expect("the newest input in the queue", after["queue"], sample.result)
        moved = self._window(before["window"], before["queue"], sample.result)
        fresh = self._window(before["new_window"], [], sample.result)
        run.expect(
            Step.WINDOW.value,
            after["window"],
            [either(wraps, *pair) for pair in zip(fresh, moved, strict=True)],
        )
        run.expect(
            "the queue's new window", after["new_window"], [either(wraps, total(), each) for each in fresh]
        )

    def tested(self, u: Sequence[Term]) -> Prediction:
        """For the sample after u lands."""
        if not self._slid:
            return self._next(u)
        landed, n = self._sample.prediction_in(self._sample.after), self._constants.order
        stacked = self._ahead(landed, self._slid, u, with_biases=True)
        estimate, *spreads = (stacked[start : start + n] for start in range(0, len(stacked), n))
        return Prediction(estimate, spreads, landed.transient)

    def met(self) -> list[Term]:
        """The estimate of the state that this step's result will meet."""
        if not self._slid:
            return self._now.estimate
        return self._ahead(self._now, self._sample.before["window"], [], with_biases=False)[
            : self._constants.order
        ]

    def _pushes(self, u: Sequence[Term]) -> list[Term]:
        """The proof takes the rounding of u - centre to be in proportion to the largest such difference.

        A u that is fused into it errs in proportion to itself. With 0 in range, that is at most double.
        """
        ports, pushes = self._constants.ports, list[Term]()
        for each, centre, low, high in zip(
            u, ports.input_centre, ports.input_low, ports.input_high, strict=False
        ):
            is_fused = isinstance(each, Real) and each.may_fuse and centre != 0
            insist(not is_fused or low <= 0 <= high, "a result may be fused into the estimator's sums")
            pushes.append(replace(total(each, constant=-centre), surcharge=int(is_fused)))
        return pushes

    def _next(self, u: Sequence[Term]) -> Prediction:
        f, now, pushes = self._constants.filters, self._now, self._pushes(u)
        estimate = linear(
            Step.ESTIMATE,
            (f.step, now.estimate),
            (f.gain, self._innovations),
            (f.input, pushes),
            base=now.estimate,
        )
        spreads = [
            linear(
                Step.SPREAD,
                (f.spread_step, own),
                (f.spread_channel * owned, self._signals),
                (entry, pushes),
                base=own,
            )
            for own, owned, entry in zip(now.spreads, f.ownership, f.spread_input, strict=True)
        ]
        return Prediction([*estimate], [[*each] for each in spreads], self._transient(pushes))

    def _transient(self, pushes: Sequence[Term]) -> list[Term]:
        if not (t := self._constants.transient):
            return []
        (scale,), g = self._now.transient, t.guesses
        seen = [linear(Step.SEEN, (t.mismatch_rows, spread)) for spread in self._now.spreads]
        mismatches = [
            total((feedback, scale), *(fabs(each[row]) for each in seen), constant=floor)
            for row, (floor, feedback) in enumerate(zip(t.mismatch_floor, t.mismatch_feedback, strict=True))
        ]
        fixed = [each for row, each in enumerate(mismatches) if not (g and row in g.places)]
        found = sqrt(total((t.decay, square(scale)), *map(square, fixed), constant=t.floor))
        if g:
            parts: list[tuple[Array, Sequence[Term]]] = [(g.state, self._now.estimate), (g.input, pushes)]
            parts += [(g.innovation, self._innovations)]
            parts += [] if g.missed is None else [(g.missed, self._sample.after["missed"])]
            guesses = zip(g.places, linear(Step.GUESS, *parts, constant=g.offset[:, 0]), strict=True)
            found = sqrt(
                total(square(found), *(square(total(mismatches[row], fabs(each))) for row, each in guesses))
            )
        return [total(found, step=Step.TRANSIENT)]

    def _window(self, window: Sequence[Term], leaving: Sequence[Term], entering: Sequence[Term]) -> list[Sum]:
        ahead = self._constants.lookahead
        assert ahead
        inputs = (-ahead.leaving, self._pushes(leaving)), (self._entering, self._pushes(entering))
        return linear(Step.WINDOW, (ahead.step, window), *inputs, base=window)

    def _ahead(
        self, now: Prediction, window: Sequence[Term], u: Sequence[Term], with_biases: bool
    ) -> list[Term]:
        ahead, n, parts = self._constants.lookahead, self._constants.order, [now.estimate, *now.spreads]
        assert ahead
        states = [entry for part in parts for entry in part[:n]]
        biases = (
            np.kron(np.eye(len(parts)), ahead.bias),
            [entry for part in parts for entry in part[n:]] * with_biases,
        )
        pushed = self._entering, self._pushes(u)
        return [
            *linear(
                Step.AHEAD, (ahead.leap, states), biases, pushed, constant=ahead.offset[:, 0], base=window
            )
        ]
