"""Round a candidate to the target's precision, and size its error terms as the checker will."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from bpcc.balls import Array, approximate, ball, in_balls, in_floats, upper
from bpcc.proof.arithmetic import ARITHMETIC, Arithmetic
from bpcc.proof.barrier import barrier_matrix, close_loop, start_value
from bpcc.proof.ellipsoids import covering_scale, support, weighted_radius
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.monitor import MonitorAnalysis
from bpcc.proof.remainders import bound_remainders
from bpcc.proof.rounding import bound_errors, ideal_filters
from bpcc.proof.sampled import Sampled, sample, with_bias
from bpcc.proof.witness import ErrorWitness, Witness
from bpcc.runtime.constants import (
    Constants,
    Drift,
    Fallback,
    Filters,
    Ports,
    SteadyError,
    Switching,
    TransientError,
)
from bpcc.synthesis.search import Candidate
from bpcc.synthesis.start_error import start_columns

_SPARE = 1 + 2e-4  # so that a checker on another machine agrees
_DRIFT_SAMPLES = (8, 64)  # the least and most that the monitor sums over
_WORTH_SUMMING = 0.5
_ABSURD = 1000  # times the furthest reading that the safe set allows


class _Rounder:
    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic

    def nearest(self, values: Array, negligible: Array = 0.0) -> Array:
        values = approximate(values)
        kept = abs(values) > np.maximum(negligible, self.arithmetic.tiny)
        return np.where(kept, values, 0.0).astype(self.arithmetic.dtype).astype(float)[()]

    def up(self, values: Array, spare: float = _SPARE) -> Array:
        values = approximate(values) * spare * (1 + 4 * self.arithmetic.unit)
        return self.nearest(np.maximum(values, 2 * self.arithmetic.tiny))

    def inward(self, end: Fraction, towards: int) -> float:
        value = float(self.nearest(float(end)))
        if (Fraction(value) - end) * towards >= 0:
            return value
        dtype = self.arithmetic.dtype
        return (
            float(np.nextafter(dtype(value), dtype(towards * np.inf)))
            if value
            else towards * self.arithmetic.tiny
        )

    def shape(self, ellipsoid: Array) -> Array:
        rough = approximate(ellipsoid)
        padded = (rough + rough.T) / 2 * _SPARE + np.eye(len(rough)) * 2e-6 * np.trace(rough)
        return self.nearest(np.linalg.cholesky(padded).T)


def quantise(candidate: Candidate) -> tuple[Constants, Witness]:
    """Call within `high_precision`."""
    task, iterate = candidate.task, candidate.iterate
    assert iterate.fallback and iterate.multipliers and iterate.tuning
    arithmetic = ARITHMETIC[task.plant.precision]
    rounder, frame = _Rounder(arithmetic), in_balls(iterate.frame)
    sampled = sample(task.exact_period, frame, bound_remainders(task.exact_period, frame), ball(task.gauge))
    rough = in_floats(sampled)
    ports = Ports(
        input_low=np.array([rounder.inward(u.low, 1) for u in task.plant.inputs]),
        input_high=np.array([rounder.inward(u.high, -1) for u in task.plant.inputs]),
        input_centre=iterate.frame.centre_input,
        sensor_centre=rounder.nearest(rough.sensor_offset, arithmetic.unit * rough.sensor_size / 8),
        sensor_span=rounder.up(_ABSURD * rough.sensor_size),
    )
    filters, weights = (
        _filters(candidate, with_bias(rough, iterate.tuning.bias), rounder),
        rounder.nearest(iterate.weights),
    )
    fallback = Fallback(*(rounder.nearest(part) for part in vars(iterate.fallback).values()))
    error = _error_witness(candidate, rough, ports, filters, arithmetic)

    exact_ports, exact_filters, exact_weights = in_balls((ports, filters, weights))
    analysis = ErrorAnalysis(sampled, exact_ports, exact_filters, in_balls(error), arithmetic)
    monitor = MonitorAnalysis(analysis, exact_filters.sensor)
    steady_parts = analysis.steady_parts()
    steady_set = analysis.steady_set(steady_parts)
    transient = (
        None
        if analysis.start_is_steady
        else _transient(analysis, monitor, steady_parts, exact_weights, rounder)
    )
    scale = analysis.largest_scale(in_balls(transient))
    errors = bound_errors(exact_weights, sampled.directions, scale, arithmetic)
    steady = SteadyError(
        shape=rounder.shape(steady_set),
        radius=rounder.up(weighted_radius(steady_set, exact_weights) + errors.absolute, _SPARE**2),
        innovation=rounder.up(monitor.steady_innovation(steady_parts)),
    )

    loop = close_loop(sampled, exact_ports, in_balls(fallback), exact_weights, arithmetic)
    load = loop.total_load(barrier_matrix(exact_weights), in_balls(iterate.multipliers))
    keep = 1 - float(errors.relative) * _SPARE - 8 * arithmetic.unit
    engage, release = (rounder.nearest(min(threshold**2, keep)) for threshold in task.thresholds)
    switching = Switching(
        engage=engage,
        release=release,
        start=rounder.up(start_value(sampled, exact_weights, exact_filters.start[: len(weights)])),
        decay=rounder.up(iterate.multipliers.decay, 1 + 4 * arithmetic.unit),
        floor=rounder.up(load),
        report_gain=rounder.up(keep**-0.5, 1 + 4 * arithmetic.unit),
    )
    witness = Witness(
        task.directions,
        task.halvings,
        task.fit,
        iterate.frame.centre,
        iterate.frame.basis,
        float(iterate.frame.funnel),
        task.gauge,
        iterate.multipliers,
        error,
        None,
    )
    turn = task.probes.frequency * float(task.plant.period)
    drift = _drift(
        monitor, turn, steady.innovation, transient.innovation * scale if transient else 0, rounder
    )
    return Constants(ports, filters, weights, steady, transient, fallback, switching, drift), witness


def _drift(
    monitor: MonitorAnalysis, turn: float, innovation: Array, passing: Array, rounder: _Rounder
) -> Drift | None:
    """Left out where it would see little that the test of single samples does not."""
    decay = rounder.nearest(1 - 1 / np.clip(0.5 / turn, *_DRIFT_SAMPLES))
    floor = rounder.up(monitor.steady_drift(ball(decay), ball(innovation), passing))
    return Drift(decay, floor) if np.any(floor * (1 - decay) < _WORTH_SUMMING * innovation) else None


def _filters(candidate: Candidate, sampled: Sampled, rounder: _Rounder) -> Filters:
    """Constants too small to matter become zeros, which cost nothing in C."""
    forecast, speck = candidate.forecast, rounder.arithmetic.unit / 16
    ideal = ideal_filters(
        sampled, rounder.nearest(forecast.gains[0]), rounder.nearest(forecast.correction[0])
    )
    channel_speck = speck * sampled.channel_sizes[:, None]
    return replace(
        ideal,
        start=rounder.nearest(ideal.start, speck),
        sensor=rounder.nearest(ideal.sensor, speck * sampled.sensor_size[:, None]),
        step=rounder.nearest(ideal.step, speck),
        input=rounder.nearest(ideal.input, speck / sampled.input_size),
        channel_state=rounder.nearest(ideal.channel_state, channel_speck),
        channel_offset=rounder.nearest(ideal.channel_offset, channel_speck),
        spread_step=rounder.nearest(ideal.spread_step, speck),
        spread_channel=rounder.nearest(ideal.spread_channel),
        spread_input=rounder.nearest(ideal.spread_input, speck / sampled.input_size),
    )


def _error_witness(
    candidate: Candidate, sampled: Sampled, ports: Ports, filters: Filters, arithmetic: Arithmetic
) -> ErrorWitness:
    assert candidate.iterate.tuning
    forecast = candidate.forecast
    decay, metric = float(forecast.decay[0]), forecast.metric
    witness = ErrorWitness(
        bias=candidate.iterate.tuning.bias,
        decay=decay,
        metric=metric,
        mismatch_scales=np.sqrt((1 - decay) * forecast.mixture[0]) * forecast.tracked,
        start_columns=np.zeros((len(metric), 0)),
        estimate_sizes=np.ones(len(metric)),
        spread_sizes=np.zeros((sampled.directions, len(metric))),
    )
    # The states' sizes bound the rounding, which in turn adds a little to the sizes.
    for _ in range(3):
        analysis = ErrorAnalysis(sampled, ports, filters, witness, arithmetic)
        estimate_sizes, spread_sizes = analysis.state_sizes()
        witness = replace(witness, estimate_sizes=1.05 * estimate_sizes, spread_sizes=1.05 * spread_sizes)

    release = candidate.task.thresholds[1]
    room = release - np.linalg.norm(sampled.start) - forecast.steady_radius[0]
    return replace(witness, start_columns=start_columns(analysis, candidate.iterate.weights, room))


def _transient(
    analysis: ErrorAnalysis, monitor: MonitorAnalysis, steady_parts: Array, weights: Array, rounder: _Rounder
) -> TransientError:
    ellipsoid, rows = analysis.transient_set(), rounder.nearest(analysis.ideal_mismatch_rows)
    return TransientError(
        shape=rounder.shape(analysis.of_plant(ellipsoid)),
        radius=rounder.up(weighted_radius(analysis.of_plant(ellipsoid), weights), _SPARE**2),
        innovation=rounder.up(monitor.transient_innovation(ellipsoid)),
        start=rounder.up(max(float(covering_scale(analysis.start_error, ellipsoid)), 1e-12)),
        decay=rounder.up(upper(analysis.witness.decay / (1 - analysis.scale_rounding)), 1),
        floor=rounder.nearest(2.0**-100),
        mismatch_rows=rows,
        mismatch_floor=rounder.up(analysis.mismatch_floor(in_balls(rows), steady_parts)),
        mismatch_feedback=rounder.up(support(analysis.ideal_mismatch_rows, ellipsoid)),
    )
