"""What follows from a design's gains and centres. The rest of its constants must allow for these."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bpcc.balls import Array, holds_balls, in_floats, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.estimators.observer.proof.horizon import Horizon, horizon_of
from bpcc.estimators.observer.proof.rounding import placing_error, wall_errors
from bpcc.model.plant import Plant
from bpcc.model.uncertainty.patches import patch_rows
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.sampling.envelope import Frame, waking
from bpcc.proof.sampling.hull import Hull, Piece, centre_sizes, from_pair, joined, pair_pieces
from bpcc.proof.sampling.period import Period
from bpcc.proof.sampling.remainders import bound_remainders
from bpcc.proof.sampling.sampled import Sampled, within_patch
from bpcc.proof.sampling.timed import sample_in_time
from bpcc.proof.witness import PairWitness, Witness
from bpcc.safe_sets.ellipsoids.proof.barrier import ClosedLoop, barrier_matrix, close_loop, with_foresight
from bpcc.safe_sets.ellipsoids.proof.funnel import held_push, jitter_part, under_fallback, when_accepted
from bpcc.safe_sets.ellipsoids.proof.limits import Room, between_samples, input_rooms, limit_rooms
from bpcc.step.constants import Constants, Pair
from bpcc.step.counts import Counts


class Bounds:
    """In the arithmetic of its arguments, each when it is first needed. Any may raise ArithmeticError."""

    def __init__(
        self, plant: Plant, period: Period, constants: Constants, witness: Witness, counts: Counts
    ) -> None:
        self.plant, self.period, self.constants, self.witness = plant, period, constants, witness
        self.arithmetic = arithmetic = replace(ARITHMETIC[plant.precision], counts=counts)
        if not all(np.all(p.weights > 1 if p.fallback.looks else p.weights == 1) for p in constants.pairs):
            raise ArithmeticError("the barrier is not positive definite")
        pieces = [
            pair_pieces(p.centres, from_pair(p), wall_errors(p.centres, arithmetic)) for p in constants.pairs
        ]
        hull = Hull() if constants.is_plain else joined(pieces)
        frame = Frame(witness.centre, constants.ports.input_centre, witness.basis, witness.funnel, hull)
        self.frame = frame = waking(frame, period) if constants.wake else frame
        self.remainders = bound_remainders(period, frame)
        self.sampled = sample_in_time(period, frame, self.remainders, witness.gauge)
        self.pairs = [
            PairBounds(self, *each) for each in zip(constants.pairs, witness.pairs, pieces, strict=True)
        ]

    @cached_property
    def between(self) -> list[Array]:
        """For each of the model's limits."""
        limits, one_set = self.period.model.limits, self.constants.is_plain
        return [between_samples(self.period, self.remainders, limit, one_set) for limit in limits]

    @cached_property
    def analysis(self) -> ErrorAnalysis:
        c = self.constants
        if self.sampled.owners != c.filters.channel_owners:
            raise ArithmeticError("the filters do not have the model's channels")
        gain, ahead = c.wake.gain if c.wake else None, (self.horizon, c.lookahead) if c.lookahead else None
        return ErrorAnalysis(
            self.sampled, c.ports, c.filters, self.witness.error, self.arithmetic, gain, ahead
        )

    @cached_property
    def horizon(self) -> Horizon:
        samples, c = self.period.model.timing.route.queued, self.constants
        assert c.lookahead
        return horizon_of(self.sampled, samples, c.lookahead.held, c.ports.input_centre).with_bias(
            c.lookahead.bias
        )

    def as_fed_back(self, pair: Pair) -> Sampled:
        if not (self.constants.lookahead and pair.fallback.looks):
            return self.sampled
        return with_foresight(self.sampled, self.analysis.foresight(self.constants.filters.sensor))

    @cached_property
    def steady_parts(self) -> Array:
        return self.analysis.steady_parts()

    @cached_property
    def transient_set(self) -> Array:
        return self.analysis.transient_set()

    def funnel_needed(self) -> Array:
        slab, analysis = self.remainders.envelope.slab, self.analysis
        if slab is None:
            raise ArithmeticError("the inputs do not move the plant")
        placing = sum(
            abs(from_pair(pair)) @ placing_error(pair, analysis.errors.tried, self.arithmetic)
            for pair in self.constants.pairs
        )
        reached = max(
            when_accepted(analysis, self.constants.filters.gain, self.frame.hull, slab.headings, placing),
            *(
                under_fallback(self.sampled, own.loop, own.pair, own.pieces, slab.headings)
                for own in self.pairs
            ),
        )
        return upper(
            reached
            + held_push(self.sampled, slab.headings)
            + jitter_part(self.period, self.frame, slab.headings)
        )


class PairBounds:
    def __init__(self, shared: Bounds, pair: Pair, witness: PairWitness, pieces: tuple[Piece, ...]) -> None:
        self._shared, self.pair, self.witness, self.pieces = shared, pair, witness, pieces

    @cached_property
    def loop(self) -> ClosedLoop:
        shared, c = self._shared, self._shared.constants
        sampled = shared.as_fed_back(self.pair)
        if patch := self.witness.patch:
            sampled = within_patch(sampled, shared.period, patch.shares)
        return close_loop(sampled, c.ports, self.pair, shared.arithmetic, c.slews and c.slews.glide)

    @cached_property
    def load(self) -> Array:
        return self.loop.total_load(barrier_matrix(self.pair), self.witness.invariance)

    @cached_property
    def limit_rooms(self) -> dict[int, list[Room]]:
        """By the spec's limit."""
        shared, centres, rooms = self._shared, self.pair.centres, dict[int, list[Room]]()
        model, basis = shared.period.model, shared.frame.basis @ from_pair(self.pair)
        resting = basis @ centres.state + Blocks(centre=centres.axes, one=1).join(
            one=shared.frame.centre[:, None]
        )
        limits = list(zip(model.limits, shared.between, strict=True))
        for limit in patch_rows(shared.plant, self.witness.patch) if self.witness.patch else ():
            limit = limit if holds_balls(basis) else in_floats(limit)
            limits.append((limit, between_samples(shared.period, shared.remainders, limit)))
        for limit, between in limits:
            found = limit_rooms(model, limit, resting, basis, centre_sizes(centres), between)
            rooms.setdefault(limit.owner, []).extend(found)
        return rooms

    @property
    def input_rooms(self) -> list[Room]:
        ports, loop = self._shared.constants.ports, self.loop
        return input_rooms(
            ports.input_low, ports.input_high, self.pair.centres.input, loop.output_reach, loop.aim_error
        )

    @cached_property
    def steady_set(self) -> Array:
        return self._shared.analysis.steady_set(self._shared.steady_parts, self.pair, self.witness.metric)
