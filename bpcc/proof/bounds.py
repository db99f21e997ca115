"""What follows from a design's gains and centres. The rest of its constants must allow for these."""

from functools import cached_property

import numpy as np

from bpcc.balls import Array, upper
from bpcc.blocks import Blocks
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.barrier import barrier_matrix, close_loop
from bpcc.proof.envelope import Frame, waking
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.funnel import held_push, under_fallback, when_accepted
from bpcc.proof.hull import Hull, Piece, centre_sizes, from_pair, joined, pair_pieces
from bpcc.proof.limits import Room, between_samples, input_rooms, limit_rooms
from bpcc.proof.period import Period
from bpcc.proof.remainders import bound_remainders
from bpcc.proof.rounding import placing_error, wall_errors
from bpcc.proof.sampled import sample
from bpcc.proof.witness import PairWitness, Witness
from bpcc.runtime.constants import Constants, Pair


class Bounds:
    """In the arithmetic of its arguments, each when it is first needed. Any may raise ArithmeticError."""

    def __init__(self, plant: Plant, period: Period, constants: Constants, witness: Witness) -> None:
        self.period, self.constants, self.witness = period, constants, witness
        self.arithmetic = arithmetic = ARITHMETIC[plant.precision]
        if not all(np.all(p.weights > 1 if p.fallback.looks else p.weights == 1) for p in constants.pairs):
            raise ArithmeticError("the barrier is not positive definite")
        pieces = [
            pair_pieces(p.centres, from_pair(p), wall_errors(p.centres, arithmetic)) for p in constants.pairs
        ]
        hull = Hull() if constants.is_plain else joined(pieces)
        frame = Frame(witness.centre, constants.ports.input_centre, witness.basis, witness.funnel, hull)
        self.frame = frame = waking(frame, period) if constants.wake else frame
        self.remainders = bound_remainders(period, frame)
        self.sampled = sample(period, frame, self.remainders, witness.gauge)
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
        gain = c.wake.gain if c.wake else None
        return ErrorAnalysis(self.sampled, c.ports, c.filters, self.witness.error, self.arithmetic, gain)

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
        return upper(reached + held_push(self.sampled, slab.headings))


class PairBounds:
    def __init__(self, shared: Bounds, pair: Pair, witness: PairWitness, pieces: tuple[Piece, ...]) -> None:
        self._shared, self.pair, self.witness, self.pieces = shared, pair, witness, pieces
        self.loop = close_loop(shared.sampled, shared.constants.ports, pair, shared.arithmetic)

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
        for limit, between in zip(model.limits, shared.between, strict=True):
            found = limit_rooms(model, limit, resting, basis, centre_sizes(centres), between)
            rooms.setdefault(limit.owner, []).extend(found)
        return rooms

    @property
    def input_rooms(self) -> list[Room]:
        ports, loop = self._shared.constants.ports, self.loop
        return input_rooms(
            ports.input_low, ports.input_high, self.pair.centres.input, loop.output_reach, loop.output_error
        )

    @cached_property
    def steady_set(self) -> Array:
        return self._shared.analysis.steady_set(self._shared.steady_parts, self.pair, self.witness.metric)
