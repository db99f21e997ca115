"""One point of the search, and all that follows from it in floats."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.horizon import horizon_of
from bpcc.estimators.observer.proof.wake import first_reading, looking_ahead
from bpcc.estimators.observer.search.forecast import Forecast, Tuning
from bpcc.estimators.observer.search.timing_constants import held_inputs
from bpcc.proof.sampling.envelope import Frame, slab_for, waking
from bpcc.proof.sampling.hull import Hull, Piece, centre_sizes, pair_pieces
from bpcc.proof.sampling.remainders import Remainders, bound_remainders
from bpcc.proof.sampling.sampled import within_patch
from bpcc.proof.sampling.timed import sample_in_time
from bpcc.proof.witness import Multipliers
from bpcc.safe_sets.ellipsoids.proof.barrier import (
    ClosedLoop,
    barrier_matrix,
    close_loop,
    fallback_sizes,
    start_value,
    with_foresight,
)
from bpcc.safe_sets.ellipsoids.proof.funnel import held_push, jitter_part, under_fallback
from bpcc.safe_sets.ellipsoids.proof.limits import Room, between_samples, input_rooms, limit_rooms
from bpcc.safe_sets.ellipsoids.search.levels import laid_out, with_aim, with_least_level, with_walls
from bpcc.safe_sets.ellipsoids.search.task import Task
from bpcc.safe_sets.ellipsoids.search.waking import first_bound, wake_gain, wake_into
from bpcc.step.constants import Centres, ErrorSet, Fallback, Pair, Ports

_FIRST_LOAD, _FIRST_EFFORT = (
    0.05,
    0.5,
)  # guesses, until there is a fallback: of the budget, and of the input's room
_FORESIGHT_ROOM, _STRIDE_ROOM = 1.05, 1.0005


@dataclass(frozen=True)
class Terrain:
    """A pair's centres are its frame's, plus lines · r, with r in a box. Each line is a steady [state, u]."""

    lines: Array
    low: Array
    high: Array
    aim: Array  # the lean and the allowance

    def centres(self, to_pair: Array, sensor: Array, offset: Array, held: Array) -> Centres:
        """`sensor` is over the pair's coordinates, and `offset` is its centre from the estimator's."""
        states, inputs = np.split(self.lines, [len(to_pair)])
        state = to_pair @ np.column_stack([states, offset])
        return laid_out(state, np.column_stack([inputs, held]), sensor @ state, self.low, self.high, self.aim)


@dataclass(frozen=True)
class Iterate:
    frame: Frame
    terrain: Terrain
    weights: Array
    rate: float  # at which B² falls under the fallback, per second
    channel_scales: Array  # the expected multipliers, per period: one for each p of `Feedback`
    fallback: Fallback | None = None
    multipliers: Multipliers | None = None
    tuning: Tuning | None = None
    metric: Array | None = None
    foresight: Array = None  # with a queue: see `ErrorAnalysis.foresight`

    def pair(self, centres: Centres) -> Pair:
        """With no error sets yet, and before the first solve with a fallback that does nothing."""
        idle = Fallback(
            np.zeros((0, 0)), np.zeros((0, len(centres.reading))), np.zeros((len(centres.input), 0))
        )
        return Pair(None, self.weights, ErrorSet(0.0, 0.0), None, self.fallback or idle, centres, 0.0, 0.0)

    def shrunk(self, factor: float) -> "Iterate":
        """The same controller and estimator with a smaller safe set."""
        assert self.fallback and self.multipliers
        fallback = self.fallback
        return replace(
            self,
            frame=replace(self.frame, basis=self.frame.basis * factor),
            fallback=Fallback(fallback.step, fallback.gain / factor, fallback.output * factor),
            multipliers=self.multipliers.scaled(factor**-2),
            tuning=self.tuning and self.tuning.in_coordinates(factor * np.eye(len(self.weights))),
        )


def room_at_centre(room: Room) -> float:
    return float(room.flat[-1] - np.linalg.norm(room.ring[:, -1]))


def level_loads(loop: ClosedLoop, matrix: Array, multipliers: Multipliers) -> Array:
    of_centre = multipliers.sources[-1 - loop.columns.count("centre") : -1]
    return np.append(of_centre, loop.within(0).total_load(matrix, multipliers)) / (1 - multipliers.decay)


def _seen_from(frame: Frame, other: Frame | None) -> list[Piece]:
    """The other frame's hull, in this one's coordinates."""
    if other is None:
        return []
    to_z, unit = np.linalg.inv(frame.basis), np.eye(len(frame.basis))
    change, shift = to_z @ other.basis, to_z @ (other.centre - frame.centre)
    return [
        Piece(change @ each.middle + shift, change @ each.edges, each.level, change @ each.shape)
        for each in other.hull.pieces or [Piece(0 * shift, unit[:, :0], 1.0, unit)]
    ]


class Survey:
    """The checker's bounds for an iterate, previewed in floats."""

    def __init__(self, task: Task, iterate: Iterate) -> None:
        self.task, self.iterate = task, iterate
        period, frame, model = task.period, iterate.frame, task.period.model
        self.input_rooms = np.array(
            [model.input_high - frame.centre_input, frame.centre_input - model.input_low]
        )
        self._to_z, nowhere = np.linalg.inv(frame.basis), 0 * frame.centre
        self._open = iterate.terrain.centres(
            self._to_z, np.zeros((0, len(nowhere))), nowhere, frame.centre_input
        )
        self._effort = _FIRST_EFFORT * self.input_rooms.min(axis=0) * task.style.looks
        if iterate.fallback:
            self._effort = np.linalg.norm(
                iterate.fallback.output * fallback_sizes(iterate.pair(self._open)), axis=1
            )

        # The rooms shrink once the motion between samples is known, so this hull holds the final one.
        rough = self._open
        if task.style.roams:
            rough = with_walls(
                rough, list(itertools.chain(*self._rooms([0.0] * len(task.limits), 0 * self._effort)))
            )
        self._pieces = pair_pieces(rough, np.eye(len(nowhere)), 0 * rough.walls[:, -1])
        pieces = (*self._pieces, *_seen_from(frame, task.beside)) if task.style.roams else ()
        frame = replace(frame, hull=Hull(pieces), wakes=False)
        self.frame = frame = waking(frame, period) if task.wakes else frame
        self.remainders = bound_remainders(period, frame)
        sampled = sample_in_time(period, frame, self.remainders, task.gauge)
        self.sampled = sampled = within_patch(sampled, period, task.patch.shares) if task.patch else sampled
        self.horizon = None
        if queued := model.timing.route.queued:
            self.horizon = horizon_of(sampled, queued, held_inputs(task.plant), frame.centre_input)
            guess = sampled.sensor_error + self.horizon.departure(sampled.sensor, sampled.channel_sizes / 3)
            self.sampled = sampled = with_foresight(
                sampled, guess if iterate.foresight is None else iterate.foresight
            )
        self._ports = Ports(0, 0, frame.centre_input, sampled.sensor_offset, 0)
        self._open = replace(self._open, reading=sampled.sensor @ self._open.state)
        between = [between_samples(period, self.remainders, limit) for limit in task.limits]
        slack = 4 * task.arithmetic.unit * (abs(frame.centre_input) + self.input_rooms.min(axis=0))
        self.rooms = self._rooms(between, self.loop.aim_error + slack if iterate.fallback else slack)
        self.centres = self.centres_for(self.rooms, self.level_loads)

    def _rooms(self, between: list[Array], input_errors: Array) -> list[list[Room]]:
        """Of each of the task's limits, then of each input that the fallback or the centre moves."""
        model, frame, centres = self.task.period.model, self.iterate.frame, self._open
        resting = np.column_stack([frame.basis @ centres.state[:, :-1], frame.centre])
        rooms = [
            limit_rooms(model, limit, resting, frame.basis, centre_sizes(centres), passed)
            for limit, passed in zip(self.task.limits, between, strict=True)
        ]
        inputs = input_rooms(model.input_low, model.input_high, centres.input, self._effort, input_errors)
        is_moved = self.task.style.looks or self.task.style.roams
        return rooms + [inputs[first : first + 2] for first in range(0, len(inputs), 2) if is_moved]

    def centres_for(self, rooms: list[list[Room]], loads: Array) -> Centres:
        if not self.task.style.roams:
            return self._open
        return with_least_level(with_walls(self._open, list(itertools.chain(*rooms))), loads)

    def aim_at(self, aim: Array) -> None:
        self.iterate = replace(self.iterate, terrain=replace(self.iterate.terrain, aim=aim))
        self._open, self.centres = (with_aim(centres, aim) for centres in (self._open, self.centres))

    @cached_property
    def loop(self) -> ClosedLoop:
        assert self.iterate.fallback
        pair, slews = self.iterate.pair(self._open), self.task.slews
        return close_loop(self.sampled, self._ports, pair, self.task.arithmetic, slews and slews.glide)

    @cached_property
    def _first(self) -> tuple[Array, float, Array]:
        sampled, pair, arithmetic = self.sampled, self.iterate.pair(self.centres), self.task.arithmetic
        if not self.task.wakes:
            return (
                sampled.start_spread,
                float(start_value(sampled, pair.weights, sampled.start)),
                sampled.start_spread,
            )
        first = first_reading(sampled, self._ports, sampled, gain := wake_gain(sampled), arithmetic)
        met = looking_ahead(first, self.horizon, sampled, 0 * sampled.start) if self.horizon else first
        found = wake_into(met, self.horizon.leap @ gain if self.horizon else gain, pair, 0, arithmetic)[1]
        return met.error, first_bound(found, pair) ** 2, first.error

    @property
    def start_error(self) -> Array:
        """Its edges, once the first reading is in."""
        return self._first[0]

    def foresight_needed(self, forecast: Forecast) -> Array:
        assert self.horizon
        rows = self.sampled.sensor
        return _FORESIGHT_ROOM * (
            forecast.largest_deviation(rows @ self.horizon.leap, self._first[2])
            + self.horizon.departure(rows, self.sampled.channel_sizes)
        )

    @property
    def start_value(self) -> float:
        return self._first[1]

    @property
    def start_to_hold(self) -> float:
        """The same, or 0 where another pair holds the start."""
        return self.start_value if self.task.holds_start else 0.0

    def fit(self) -> float:
        """The factor by which the set about the frame's centre could grow within the limits and slews."""
        rooms = (room for room in itertools.chain(*self.rooms) if room.reach > 0 and not room.keeps_out)
        factors = [(room_at_centre(room) - room.between) / room.reach for room in rooms]
        if (slews := self.task.slews) and self.iterate.fallback:
            strides = self.loop.longest_strides(barrier_matrix(self.iterate.pair(self._open)))
            factors += [*(slews.stride / strides / _STRIDE_ROOM)[self.task.plant.slow_inputs]]
        return min(factors, default=np.inf)

    @cached_property
    def level_loads(self) -> Array:
        """The level's square must be at least this · [r², 1]."""
        multipliers = self.iterate.multipliers
        if multipliers is None:
            return np.full(self._open.axes + 1, _FIRST_LOAD)
        return level_loads(self.loop, barrier_matrix(self.iterate.pair(self._open)), multipliers)

    def loads(self) -> tuple[float, float]:
        """The shares of the invariance budget that the sources and that rounding take, at r = 0."""
        multipliers = self.iterate.multipliers
        assert multipliers
        budget, matrix = (
            (1 - multipliers.decay) * self.task.level,
            barrier_matrix(self.iterate.pair(self._open)),
        )
        return self.loop.within(0).load(multipliers) / budget, self.loop.jitter_load(matrix) / budget

    def remainder_loads(self, remainders: Remainders) -> Array:
        """The shares of the budget that sampling's remainders take, for each channel and then each state."""
        multipliers, left = self.iterate.multipliers, remainders.as_sources
        sizes = np.append(left.mean_force[self.task.period.forces.gap], left.rest)
        if multipliers is None:
            return 0 * sizes
        loads = multipliers.sources[self.sampled.sources.span("gap", "rest")] * sizes**2
        return loads / (1 - multipliers.decay) / self.task.level

    def load_gradient(self) -> Array:
        """How the sampling remainders' share of the budget grows with Y, by finite differences."""
        n, frame = self.sampled.order, self.frame
        if len(self.task.gauge) or self.task.style.roams:
            return np.zeros((n, n))

        def slope(direction: Array) -> float:
            basis = frame.basis @ np.linalg.cholesky(np.eye(n) + 0.02 * np.outer(direction, direction))
            return (
                self.remainder_loads(bound_remainders(self.task.period, replace(frame, basis=basis))).sum()
                - here
            ) / 0.02

        here, axes = self.remainder_loads(self.remainders).sum(), np.eye(n)
        if here < 0.05:
            return np.zeros((n, n))
        gradient = np.diag([slope(axis) for axis in axes])
        for i, j in itertools.combinations(range(n), 2):
            gradient[i, j] = gradient[j, i] = (slope(axes[i] + axes[j]) - gradient[i, i] - gradient[j, j]) / 2
        values, vectors = np.linalg.eigh(gradient)
        return vectors * np.maximum(values, 0) @ vectors.T / max(1.0, sum(self.loads()))

    def funnel_needed(self, forecast: Forecast) -> float:
        """The width that the funnel must have, or 0 if it would not tighten the envelope."""
        task = self.task
        slab = (
            None if any(task.plant.timing.route) else slab_for(task.period, replace(self.frame, funnel=1.0))
        )
        if slab is None:
            return 0.0
        needed = self.frame.hull.largest_norm(slab.headings) + forecast.largest_surprise(
            slab.headings, self.start_error
        )
        if self.iterate.fallback:
            pair = self.iterate.pair(self._open)
            needed = max(needed, under_fallback(self.sampled, self.loop, pair, self._pieces, slab.headings))
        needed += held_push(self.sampled, slab.headings) + jitter_part(task.period, self.frame, slab.headings)
        useful = self.remainders.envelope.extent_without_slab(slab.rows).max() > 1.3 * needed
        return float(needed) if useful else 0.0

    def dissipates(self) -> bool:
        assert self.iterate.multipliers
        return self.loop.dissipates(barrier_matrix(self.iterate.pair(self._open)), self.iterate.multipliers)
