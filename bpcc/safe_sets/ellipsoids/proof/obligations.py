"""The ellipsoids' obligations: they keep the limits, the fallback keeps them, and the test is sound."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

import numpy as np

from bpcc.balls import Array, ball, in_balls, norm
from bpcc.estimators.observer.proof.obligations import ESTIMATOR_ERROR, ROUNDING
from bpcc.estimators.observer.proof.rounding import BoundErrors, bound_errors
from bpcc.estimators.observer.proof.wake import first_place
from bpcc.model.plant import Plant
from bpcc.model.uncertainty.enclosure import REGION
from bpcc.model.uncertainty.patches import least_shares
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.checks import Check, Obligation, at_most, definite, fact, obligation
from bpcc.proof.ellipsoids import weighted_radius
from bpcc.proof.sampling.hull import centre_sizes
from bpcc.proof.witness import Multipliers, Witness
from bpcc.safe_sets.ellipsoids.proof.barrier import ClosedLoop, barrier_matrix, start_value
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds, PairBounds
from bpcc.safe_sets.ellipsoids.proof.hand_back import Settled, widest_gap_within
from bpcc.safe_sets.ellipsoids.proof.levels import shortfall
from bpcc.safe_sets.ellipsoids.proof.limits import Room
from bpcc.safe_sets.ellipsoids.proof.retreat import goes_on, largest_stride
from bpcc.safe_sets.ellipsoids.proof.timing_obligations import dead_time, slew
from bpcc.step.constants import RETREAT_LEVEL, Constants, ErrorSet
from bpcc.step.counts import Step


def kept_share(constants: Constants, largest_scale: Array, arithmetic: Arithmetic) -> Array:
    """The least share of its formula that a computed B² can be."""
    weights, directions = constants.pairs[0].weights, len(constants.filters.spread_input)
    totalling = 0 if constants.is_plain else arithmetic.relative(arithmetic.depth(Step.TOTAL), weights)
    return (1 - bound_errors(weights, directions, largest_scale, arithmetic).relative) * (1 - totalling)


class EllipsoidsProof:
    """`bounds` must be those of these constants. Raises ArithmeticError if a further one cannot be formed."""

    def __init__(self, plant: Plant, bounds: Bounds, constants: Constants, witness: Witness) -> None:
        self.plant, self.bounds, self.arithmetic = plant, bounds, bounds.arithmetic
        self.constants, self.witness = in_balls(constants), in_balls(witness)
        self.sampled, self.analysis = bounds.sampled, bounds.analysis
        self.largest_scale = self.analysis.largest_scale(self.constants.transient)
        self.keep = kept_share(self.constants, self.largest_scale, self.arithmetic)

    def _for_each_pair(self, tests: Callable[[int, PairBounds], Iterable[Check]]) -> list[Check]:
        return [test for index, own in enumerate(self.bounds.pairs) for test in tests(index, own)]

    def errors(self, index: int) -> BoundErrors:
        weights = self.constants.pairs[index].weights
        return bound_errors(weights, self.sampled.directions, self.largest_scale, self.arithmetic)

    def obligations(self) -> Iterator[Obligation]:
        yield self.enclosure()
        if self.plant.terms:
            yield self.region()
        yield self.start()
        if self.bounds.period.prelude:
            yield dead_time(self.plant, self.bounds, self.constants)
        yield self.invariance()
        yield from self.limits()
        yield self.input_range()
        if self.constants.slews:
            yield slew(self.plant, self.bounds, self.constants)
        if self.witness.funnel > 0 and not self.plant.memory.delay:
            yield self.funnel()
        yield self.estimator_error()
        yield self.rounding()
        if self.plant.switch.engage or self.plant.switch.release:
            yield self.thresholds()
        if any(pair.hand_back for pair in self.witness.pairs):
            yield self.hand_back()

    def enclosure(self) -> Obligation:
        statement = "the linear model holds the plant for every value of the params"
        return obligation("enclosure", statement, at_most(self.bounds.period.model.largest_delta, 1))

    def region(self) -> Obligation:
        plant, model, pairs = self.plant, self.bounds.period.model, enumerate(self.bounds.pairs)
        assert plant.region
        tests = [test for index, own in pairs for test in self._fits(index, own.limit_rooms.get(REGION, []))]
        for state in plant.confined:
            (low, high), middle = ball(plant.region.ends(state)), model.start_middle[state]
            tests.append(
                fact(low <= middle - model.start_radius[state] and middle + model.start_radius[state] <= high)
            )
        for patch in filter(None, (pair.patch for pair in self.witness.pairs)):
            tests.append(
                at_most(least_shares(plant, self.witness.directions, patch.low, patch.high), patch.shares)
            )
        statement = "the nonlinear terms are enclosed over a region that the plant never leaves"
        return obligation("region", statement, fact(all(term.is_enclosed for term in plant.terms)), *tests)

    def start(self) -> Obligation:
        constants, wake, first = self.constants, self.constants.wake, self.analysis.first_ahead
        if wake and first:
            pair = constants.pairs[wake.pair]
            found = first_place(first, wake, pair, self.arithmetic)
            value, within = (
                found.bound_squared,
                [pair.centres.low <= found.low, found.high <= pair.centres.high],
            )
            is_kept = found.gap <= wake.gap and wake.gap <= pair.centres.most_gap and np.all(within)
            tests = [at_most(np.sqrt(value) + wake.gap, 1), fact(is_kept)]
        else:
            value = start_value(
                self.sampled, constants.pairs[0].weights, constants.filters.start[: constants.order]
            )
            tests = [at_most(value, 1), fact(constants.is_plain)]
        tests.append(fact(value <= constants.switching.start))
        return obligation("start state", "every allowed start is inside the safe set", *tests)

    def _decreases(
        self, loop: ClosedLoop, matrix: Array, multipliers: Multipliers, level: Array
    ) -> list[Check]:
        return [
            definite(matrix),
            definite(loop.dissipation(matrix, multipliers)),
            at_most(loop.total_load(matrix, multipliers), (1 - multipliers.decay) * level * level),
            fact(np.all(multipliers.channels >= 0) and 0 <= multipliers.decay < 1),
        ]

    def invariance(self) -> Obligation:
        def tests(index: int, own: PairBounds) -> Iterator[Check]:
            pair, multipliers = self.constants.pairs[index], self.witness.pairs[index].invariance
            least, most = pair.centres.least_gap, pair.centres.most_gap
            yield fact(
                0 <= least <= most < 1 and np.all(pair.centres.low <= 0) and np.all(pair.centres.high >= 0)
            )
            level = ball(min(1 - Fraction(float(most)), self.plant.residual or 1))
            yield from self._decreases(own.loop, barrier_matrix(pair), multipliers, level)

        statement = "the fallback keeps the state in the safe set"
        return obligation("invariance", statement, *self._for_each_pair(tests))

    def _fits(self, index: int, rooms: Iterable[Room]) -> Iterator[Check]:
        centres = self.constants.pairs[index].centres
        for room in rooms:
            short = shortfall(room, centres, self.arithmetic)
            whole = float(abs(room.flat) @ centre_sizes(centres))
            yield Check(bool(short <= 0), -float(short) / max(whole, 1e-300) + 0.0)

    def limits(self) -> Iterator[Obligation]:
        when = "at the samples" if self.plant.is_discrete else "between samples too"
        for owner, limit in enumerate(self.plant.limits):
            pairs = enumerate(self.bounds.pairs)
            tests = [test for index, own in pairs for test in self._fits(index, own.limit_rooms[owner])]
            yield obligation(f"limit {limit.name}", f"holds in the safe set, {when}", *tests)

    def input_range(self) -> Obligation:
        model, ports = self.bounds.period.model, self.constants.ports
        inward = np.all(model.input_low <= ports.input_low) and np.all(ports.input_high <= model.input_high)
        tests = self._for_each_pair(lambda index, own: self._fits(index, own.input_rooms))
        statement = "the fallback never needs more than the actuator has"
        return obligation("input range", statement, *tests, fact(inward))

    def funnel(self) -> Obligation:
        statement = "no applied input moves the state further than the proof assumes"
        return obligation("funnel", statement, at_most(self.bounds.funnel_needed(), self.witness.funnel))

    def _covers(self, emitted: ErrorSet, ellipsoid: Array, weights: Array, underflow: Array) -> list[Check]:
        return [
            definite(emitted.shape.T @ emitted.shape - ellipsoid),
            at_most(weighted_radius(ellipsoid, weights) + underflow, emitted.radius),
            # `bound_errors` relies on this to absorb cancellation in the shape's rows.
            at_most(norm(emitted.shape.ravel()), emitted.radius * len(weights)),
        ]

    def estimator_error(self) -> Obligation:
        analysis, bounds = self.analysis, self.bounds

        def covered(index: int, own: PairBounds) -> Iterator[Check]:
            pair = self.constants.pairs[index]
            yield from self._covers(pair.steady, own.steady_set, pair.weights, self.errors(index).absolute)
            if pair.transient:
                passing = analysis.in_pair(bounds.transient_set, pair)
                yield from self._covers(pair.transient, passing, pair.weights, 0)

        return obligation(*ESTIMATOR_ERROR, *self._for_each_pair(covered))

    def rounding(self) -> Obligation:
        switching, witness, keep = self.constants.switching, self.witness, self.keep
        chain, reported = (
            1 - self.arithmetic.relative(self.arithmetic.depth(step), keep)
            for step in (Step.DECAY, Step.REPORT)
        )

        def decays(index: int, own: PairBounds) -> Iterator[Check]:
            pair = self.constants.pairs[index]
            yield at_most(witness.pairs[index].invariance.decay, pair.decay * chain)
            yield at_most(own.load + self.arithmetic.underflow(Step.DECAY, keep), pair.floor * chain)
            if retreat := pair.centres.retreat:
                yield at_most(largest_stride(pair, retreat.keep, self.arithmetic), retreat.stride)
                yield fact(0.5 <= retreat.keep <= 1 and ball(RETREAT_LEVEL) ** 2 <= keep)

        tests = [
            at_most([switching.engage, switching.release], keep),
            at_most(1, abs(switching.report_gain) * switching.report_gain * reported * reported * keep),
            *self._for_each_pair(decays),
        ]
        return obligation(*ROUNDING, *tests)

    def thresholds(self) -> Obligation:
        """A stated threshold is met to within rounding, or as nearly as the rounding of the bound allows."""
        switch, switching, slack = self.plant.switch, self.constants.switching, 2 * self.arithmetic.unit
        # The search sets it before there is C to count in, so it allows for more rounding than the C has.
        highest = 1 - 16 * (1 - self.keep) - 8 * slack
        tests = []
        for stated, emitted in ((switch.engage, switching.engage), (switch.release, switching.release)):
            if stated is not None:
                wanted = ball(stated**2)
                is_reached = emitted >= wanted * (1 - ball(slack)) or emitted >= highest
                tests.append(fact(is_reached and emitted <= wanted * (1 + ball(slack))))
        return obligation("thresholds", "the C switches where the spec says", *tests)

    def hand_back(self) -> Obligation:
        constants, switching, blends = self.constants, self.constants.switching, self.plant.switch.blend

        def tests(index: int, own: PairBounds) -> Iterator[Check]:
            pair, witness = constants.pairs[index], self.witness.pairs[index].hand_back
            if witness is None:
                yield fact(False)
                return
            symmetric, loop = (witness.matrix + witness.matrix.T) / 2, own.loop.within(witness.share)
            settled = Settled(self.analysis, loop, constants, pair, symmetric).bound(
                witness.band, self.errors(index)
            )
            total = settled + widest_gap_within(pair.centres, witness.share, self.arithmetic)
            rounding = (
                0
                if constants.is_plain
                else self.arithmetic.relative(self.arithmetic.depth(Step.TOTAL), total)
            )
            yield from self._decreases(loop, symmetric, witness.multipliers, ball(1))
            # Strictly below, since the bound is only approached.
            yield at_most(
                total * total * (1 + rounding + ball(1e-9)), switching.engage if blends else switching.release
            )
            # A blended input resets the fallback, so it settles only where the C stops blending.
            is_gentle = switching.patience > 0 and np.all(abs(witness.band) <= switching.gentle)
            yield fact(0 <= witness.share <= 1 and (is_gentle or not blends))
            # The C tries no further pair once one is comfortable, so a comfortable one must pass.
            yield fact(len(constants.pairs) == 1 or switching.release <= switching.engage)
            if retreat := pair.centres.retreat:
                inside = [
                    witness.share * pair.centres.low <= retreat.low,
                    retreat.high <= witness.share * pair.centres.high,
                ]
                yield fact(np.all(inside) and goes_on(pair, retreat, self.arithmetic))

        statement = "the fallback gives control back to a gentle command"
        return obligation("hand-back", statement, *self._for_each_pair(tests))
