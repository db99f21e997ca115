"""How far the true state can be from the estimate x̄ + Σ δ_i x̃_i.

The error obeys e⁺ = A_z e + Σ_j G_j δ m_j + noise, loads and rounding, where m_j is the gap
between a channel's signal and the filters' guess at it. Inputs with a fixed bound keep their
share of e in the steady ellipsoid. The start error and the tracked mismatches keep theirs in the
transient ellipsoid times a scale, which the C updates each period.

A channel whose δ varies has no spread, so its m_j is the whole signal: the guess, plus that gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpcc.balls import Array, approximate, is_zero, like, norm, root, upper
from bpcc.estimators.observer.proof.horizon import Horizon, ahead_errors
from bpcc.estimators.observer.proof.rounding import FilterErrors, filter_errors, ideal_filters, placing_error
from bpcc.estimators.observer.proof.wake import FirstReading, first_reading, looking_ahead
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.ellipsoids import Reach, box_cover, cover, covering_scale, sum_support, support
from bpcc.proof.sampling.sampled import Sampled, with_bias
from bpcc.proof.witness import ErrorWitness
from bpcc.step import formulas
from bpcc.step.constants import Filters, Guesses, Lookahead, Pair, Ports, Transient
from bpcc.step.counts import Step


def _turned(ellipsoid: Array, pair: Pair) -> Array:
    return ellipsoid if pair.turn is None else pair.turn @ ellipsoid @ pair.turn.T


@dataclass(frozen=True)
class Excursion:
    """What the filters' states can do while |q| stays within given sizes."""

    deviation: Array  # an ellipsoid for x - x̄, once the start has decayed
    spreads: tuple[Array, ...]  # an ellipsoid for each x̃_i
    guesses: Array  # bounds on the filters' guess at each channel's signal


class ErrorAnalysis:
    """The error sets that the emitted filters are entitled to. The C must allow at least these."""

    def __init__(
        self,
        sampled: Sampled,
        ports: Ports,
        filters: Filters,
        witness: ErrorWitness,
        arithmetic: Arithmetic,
        wake_gain: Array | None = None,
        ahead: tuple[Horizon, Lookahead] | None = None,
    ) -> None:
        self.order, self.witness, self.arithmetic = sampled.order, witness, arithmetic
        self.sampled = sampled = with_bias(sampled, witness.bias)
        ideal = ideal_filters(sampled, filters.gain, filters.channel_innovation)
        self.errors: FilterErrors = filter_errors(sampled, ports, filters, witness, arithmetic)
        self.horizon, self.ahead_errors = None, None
        if ahead:
            sizes = np.vstack([witness.estimate_sizes, witness.spread_sizes])
            self.horizon = ahead[0]
            self.ahead_errors = ahead_errors(*ahead, filters, sizes, sampled.input_size, arithmetic)
        self.reach = Reach(sampled.transition - filters.gain @ sampled.sensor, witness.decay, witness.metric)
        self.channel_gains = ideal.spread_channel
        self.unseen = sampled.state_to_channel - filters.channel_innovation @ sampled.sensor
        self.tracked = approximate(witness.mismatch_scales) > 0

        self._correction = correction = filters.channel_innovation
        sizes = sampled.source_sizes
        self.sensed_channels = abs(sampled.channel_to_sensor) @ sampled.channel_sizes + self.errors.innovation
        self.fixed_mismatch = (
            abs(sampled.source_to_channel - correction @ sampled.source_to_sensor) @ sizes
            + abs(correction) @ self.sensed_channels
            + self.errors.channels
        )
        self.outside_inputs = np.hstack([
            (sampled.source_to_state - filters.gain @ sampled.source_to_sensor) * sizes,
            filters.gain * self.errors.innovation,
            np.diag(self.errors.estimate),
        ])  # fmt: skip

        self.first = (
            None if wake_gain is None else first_reading(sampled, ports, filters, wake_gain, arithmetic)
        )
        unsure = np.column_stack([sampled.start - filters.start, sampled.start_spread])
        self.start_error = box_cover(self.first.error if self.first else unsure)
        self.from_start = self.reach.shrinking_from(self.start_error)
        self.worst = self.excursion(sampled.channel_sizes, self.from_start)

    def excursion(self, channel_sizes: Array, from_start: Array) -> Excursion:
        deviation = self.reach.invariant(np.hstack([self.outside_inputs, self.channel_gains * channel_sizes]))
        guesses = (
            channel_sizes
            + self.fixed_mismatch
            + support(self.unseen, deviation)
            + support(self.unseen, from_start)
        )
        spreads = tuple(
            self.reach.invariant(np.hstack([self.channel_gains * (guesses * owned), np.diag(rounding)]))
            for owned, rounding in zip(self.sampled.ownership, self.errors.spreads, strict=True)
        )
        return Excursion(deviation, spreads, guesses)

    def largest_deviation(self, rows: Array) -> Array:
        """Bounds on |row · (x - x̄)| at all times."""
        return support(rows, self.worst.deviation) + support(rows, self.from_start)

    def state_sizes(self) -> tuple[Array, Array]:
        """Bounds on each entry of x̄ and of the x̃_i, since x is in the hull and a true bias is 0."""
        axes = self.reach.identity
        spreads = np.array([support(axes, spread) for spread in self.worst.spreads]).reshape(-1, len(axes))
        return self.sampled.extents + self.largest_deviation(axes), spreads

    @property
    def start_is_steady(self) -> bool:
        """Whether there is no transient, so that the steady set must hold the start error too."""
        return not (self.tracked.any() or self.witness.start_columns.size)

    @cached_property
    def steady_inputs(self) -> Array:
        """The columns through which inputs within ±1 drive the steady error. The sources come first."""
        untracked = np.where(self.tracked, 0, self.largest_deviation(self.unseen))
        sizes = np.where(
            self.sampled.is_varying & ~self.tracked,
            self.sampled.channel_sizes,
            self.fixed_mismatch + untracked,
        )
        mismatch = self.channel_gains * sizes
        return np.hstack([self.outside_inputs, mismatch, np.diag(self.errors.spreads.sum(axis=0))])

    def steady_parts(self) -> Array:
        """A stack of ellipsoids whose sum holds the steady error."""
        parts = self.reach.peak_to_peak(self.steady_inputs)
        return np.array([*parts, self.from_start] if self.start_is_steady else parts)

    def of_plant(self, ellipsoids: Array) -> Array:
        """Without the bias state, which the barrier does not see."""
        return ellipsoids[..., : self.order, : self.order]

    def ahead(self, ellipsoids: Array) -> Array:
        """Of the plant, at the end of any queue."""
        return (
            self.horizon.leap @ ellipsoids @ self.horizon.leap.T
            if self.horizon
            else self.of_plant(ellipsoids)
        )

    def in_pair(self, ellipsoid: Array, pair: Pair) -> Array:
        return _turned(self.ahead(ellipsoid), pair)

    def _largest_plant_deviation(self, rows: Array) -> Array:
        return sum(support(rows, self.of_plant(part)) for part in (self.worst.deviation, self.from_start))

    @cached_property
    def _leftovers(self) -> Array:
        """Columns for what looking ahead adds to the error."""
        assert self.horizon and self.ahead_errors
        columns = self.horizon.leftovers(self._largest_plant_deviation(self.horizon.seen))
        return np.hstack([columns, np.diag(self.ahead_errors.rounding.sum(axis=0))])

    def foresight(self, emitted_sensor: Array) -> Array:
        """How far the nominal estimate's reading at the end of the queue can be from the plant's."""
        assert self.horizon and self.ahead_errors
        sensor, (rounding, *_), (sizes, *_) = (
            self.sampled.sensor[:, : self.order],
            *vars(self.ahead_errors).values(),
        )
        return upper(
            self._largest_plant_deviation(sensor @ self.horizon.leap[:, : self.order])
            + self.horizon.departure(sensor, self.sampled.channel_sizes)
            + abs(sensor) @ rounding
            + self.arithmetic.sum_error(Step.SEEN, emitted_sensor[:, : self.order], sensor, sizes)
        )

    @cached_property
    def first_ahead(self) -> FirstReading | None:
        """`first`, for the state that the barrier is about."""
        if not (self.first and self.horizon and self.ahead_errors):
            return self.first
        return looking_ahead(self.first, self.horizon, self.sampled, self.ahead_errors.rounding[0])

    @property
    def tried(self) -> Array:
        """Bounds on the entries of a prediction that the C tests."""
        return self.ahead_errors.sizes if self.ahead_errors else self.errors.tried

    def steady_set(self, parts: Array, pair: Pair, metric: Array) -> Array:
        """In the pair's coordinates, with the rounding of the way there."""
        parts = self.ahead(parts)
        if self.horizon:
            rough = approximate(self._leftovers)
            costs = np.einsum("il,ij,jl->l", rough, approximate(metric), rough)
            parts = np.concatenate([parts, [box_cover(self._leftovers, costs)]])
        found = _turned(cover(parts, metric), pair)
        placing = placing_error(pair, self.tried, self.arithmetic)
        if is_zero(placing).all():
            return found
        return cover(np.array([found, box_cover(np.diag(placing))]), np.diag(pair.weights))

    @property
    def scale_rounding(self) -> Array:
        """The relative error in the square of the transient scale, and in the monitor's sum."""
        depth = self.arithmetic.depth
        deepest = max(2 * depth(Step.TRANSIENT), depth(Step.EXPLAINED) + depth(Step.ALLOWED))
        return self.arithmetic.relative(deepest, self.unseen)

    def transient_set(self) -> Array:
        columns = self.channel_gains[:, self.tracked] / self.witness.mismatch_scales[self.tracked]
        if (windows := self.sampled.lags.windows[self.tracked]).any():
            # The C adds such a channel's q before its p comes, and that has decayed by then.
            columns = columns * np.array([root(self.witness.decay ** -int(count)) for count in windows])
        start = self.witness.start_columns @ self.witness.start_columns.T
        return self.reach.accumulate(columns @ columns.T / (1 - self.scale_rounding) + start)

    def start_scale(self, ellipsoid: Array) -> Array:
        """The first readings are blurred by the prelude's motion, for which no q is added."""
        scale, lags = covering_scale(self.start_error, ellipsoid), self.sampled.lags
        early = lags.windows * (self.witness.mismatch_scales * lags.start_sizes) ** 2
        return root(scale * scale + early.sum()) if lags.windows.any() else scale

    @property
    def ideal_mismatch_rows(self) -> Array:
        return (self.unseen * self.witness.mismatch_scales[:, None])[self.tracked]

    def spread_reading_error(self, emitted: Array, ideal: Array) -> Array:
        errors = [
            self.arithmetic.sum_error(Step.SEEN, emitted, ideal, sizes) for sizes in self.witness.spread_sizes
        ]
        summing = sum(
            self.arithmetic.underflow(step, ideal) for step in (Step.TRANSIENT, Step.EXPLAINED, Step.ALLOWED)
        )
        return sum(errors, summing + like(np.zeros(len(ideal)), ideal))

    @cached_property
    def ideal_guesses(self) -> Guesses | None:
        s, chosen = self.sampled, self.tracked & self.sampled.is_varying
        parts = (s.state_to_channel, self._correction, s.channel_offset[:, None], s.input_to_channel)
        parts += (s.lags.missed,) * bool(s.lags.missed.any())
        places = tuple(np.flatnonzero(chosen[self.tracked]).tolist())
        scaled = ((part * self.witness.mismatch_scales[:, None])[chosen] for part in parts)
        return Guesses(places, *scaled) if places else None

    def _guess_errors(self, emitted: Guesses | None) -> Array:
        """For each tracked mismatch."""
        found, ideal = like(np.zeros(self.tracked.sum()), self.unseen), self.ideal_guesses
        if len({each and (each.places, each.missed is None) for each in (emitted, ideal)}) > 1:
            raise ArithmeticError("the C does not follow the channels that vary")
        if emitted and ideal:
            rules = formulas.guessed(emitted), formulas.guessed(ideal)
            found[list(ideal.places)] = self.arithmetic.error(*rules, self.errors.sizes)
        return found

    def mismatch_floor(self, emitted_rows: Array, guesses: Guesses | None, steady_parts: Array) -> Array:
        ideal = self.ideal_mismatch_rows
        floor = sum_support(ideal, steady_parts) + self.spread_reading_error(emitted_rows, ideal)
        return floor + self._guess_errors(guesses)

    def largest_scale(self, emitted: Transient | None) -> Array:
        if emitted is None:
            return like(0, self.unseen)
        # A command that is only tested may be further out than any that is applied.
        tested = norm(abs(emitted.guesses.input) @ (2 * self.sampled.input_size)) if emitted.guesses else 0
        return abs(emitted.start) + self.settled_scale(emitted, self.worst) + tested

    def settled_scale(self, emitted: Transient, excursion: Excursion) -> Array:
        """A value that the transient scale falls towards, and never rises above."""
        rows, keep = emitted.mismatch_rows, 1 - self.scale_rounding
        forcing = sum((support(rows, spread) for spread in excursion.spreads), emitted.mismatch_floor)
        if emitted.guesses:
            guesses = (
                excursion.guesses * abs(self.witness.mismatch_scales) * self.sampled.is_varying.astype(int)
            )
            forcing = forcing + guesses[self.tracked] + self._guess_errors(emitted.guesses)
        forcing = forcing + self.spread_reading_error(rows, rows)
        room = keep - emitted.decay
        feedback = norm(np.append(emitted.mismatch_feedback, 0 * room))
        if not (room > 0 and np.sqrt(room) > feedback):
            raise ArithmeticError("the estimator's error feeds back on itself too strongly")
        return upper(norm(np.append(forcing, 2 * root(emitted.floor))) / (np.sqrt(room) - feedback))
