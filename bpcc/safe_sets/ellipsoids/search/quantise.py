"""Finish a draft: size each constant that allows for an error, as the checker will."""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array, approximate, ball, in_balls, in_floats, upper
from bpcc.estimators.observer.proof.monitor import MonitorAnalysis
from bpcc.estimators.observer.proof.rounding import bound_errors
from bpcc.estimators.observer.proof.wake import first_place
from bpcc.estimators.observer.search.timing_constants import dropouts_for
from bpcc.proof.ellipsoids import support, weighted_radius
from bpcc.proof.rounder import SPARE, Rounder
from bpcc.proof.shapes import MOST_PATIENCE
from bpcc.safe_sets.ellipsoids.proof.barrier import start_value
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds, PairBounds
from bpcc.safe_sets.ellipsoids.proof.obligations import kept_share
from bpcc.safe_sets.ellipsoids.search.task import Task
from bpcc.safe_sets.ellipsoids.search.waking import first_bound, wake_into
from bpcc.step import formulas
from bpcc.step.constants import Constants, Drift, ErrorSet, Guesses, Pair, Switching, Transient

_DRIFT_SAMPLES = (8, 64)  # the least and most that the monitor sums over
_WORTH_SUMMING = 0.5
_LEAST_PATIENCE = 32
_GENTLE = 0.025  # of an input's range


def quantise(task: Task, draft: Constants, bounds: Bounds) -> Constants:
    """`bounds` are the draft's, in balls. Call within `high_precision`."""
    rounder, analysis, unit = Rounder(task.arithmetic), bounds.analysis, task.arithmetic.unit
    monitor = MonitorAnalysis(analysis, bounds.constants.filters.sensor)
    transient = None if analysis.start_is_steady else _transient(bounds, monitor, rounder)
    scale, innovation = (
        analysis.largest_scale(in_balls(transient)),
        rounder.up(monitor.steady_innovation(bounds.steady_parts)),
    )
    pairs = tuple(
        _pair(pair, own, bounds, scale, rounder) for pair, own in zip(draft.pairs, bounds.pairs, strict=True)
    )

    keep = 1 - float(1 - kept_share(bounds.constants, scale, task.arithmetic)) * SPARE - 8 * unit
    engage, release = (rounder.nearest(min(threshold**2, keep)) for threshold in task.thresholds)
    turn, ports = task.probes.frequency * float(task.plant.period), draft.ports
    switching = Switching(
        engage=engage,
        release=release,
        start=0.0,
        report_gain=rounder.up(keep**-0.5, 1 + 4 * unit),
        patience=int(np.clip(2 * np.pi / turn, _LEAST_PATIENCE, MOST_PATIENCE)),
        gentle=rounder.nearest(_GENTLE * (ports.input_high - ports.input_low)),
    )
    drift = _drift(monitor, turn, innovation, transient.innovation * scale if transient else 0, rounder)
    constants = replace(
        draft,
        innovation=innovation,
        transient=transient,
        drift=drift,
        pairs=pairs,
        switching=switching,
        dropouts=dropouts_for(task.plant, bounds.sampled),
    )
    return with_start(constants, bounds)


def with_start(constants: Constants, bounds: Bounds) -> Constants:
    """The bound at init, and the rule that places the first centre."""
    rounder, first, wake = Rounder(bounds.arithmetic), bounds.analysis.first_ahead, constants.wake
    if wake is None or first is None:
        exact = bounds.constants
        start = start_value(bounds.sampled, exact.pairs[0].weights, exact.filters.start[: exact.order])
        return replace(constants, switching=replace(constants.switching, start=rounder.up(start)))
    horizon, own_gain = bounds.analysis.horizon, wake.gain
    gain = (
        approximate(horizon.leap)[:, : constants.order] @ wake.gain[: constants.order]
        if horizon
        else wake.gain
    )
    options = [
        wake_into(in_floats(first), gain, pair, index, bounds.arithmetic)
        for index, pair in enumerate(constants.pairs)
    ]
    # The earlier pairs are preferred, for as long as a first command would pass.
    passing = np.sqrt(constants.switching.release)
    wake, _ = min(options, key=lambda each: max(first_bound(each[1], constants.pairs[each[0].pair]), passing))
    wake = replace(
        wake,
        gain=own_gain,
        span=rounder.up(first.span),
        centre=rounder.nearest(wake.centre, rounder.arithmetic.unit / 16 / np.append(wake.span, 1)),
    )
    found = first_place(first, in_balls(wake), in_balls(constants.pairs[wake.pair]), bounds.arithmetic)
    gap = (
        found.gap
        if constants.pairs[wake.pair].centres.least_gap == found.gap
        else rounder.up(found.gap, 1 + 1e-6)
    )
    switching = replace(constants.switching, start=rounder.up(found.bound_squared))
    return replace(constants, wake=replace(wake, gap=rounder.nearest(gap)), switching=switching)


def _pair(pair: Pair, own: PairBounds, bounds: Bounds, scale: Array, rounder: Rounder) -> Pair:
    weights, analysis, unit = own.pair.weights, bounds.analysis, rounder.arithmetic.unit

    def allowing(ellipsoid: Array, underflow: Array) -> ErrorSet:
        return ErrorSet(
            rounder.shape(ellipsoid), rounder.up(weighted_radius(ellipsoid, weights) + underflow, SPARE**2)
        )

    errors = bound_errors(weights, bounds.sampled.directions, scale, rounder.arithmetic)
    return replace(
        pair,
        steady=allowing(own.steady_set, errors.absolute),
        transient=None
        if analysis.start_is_steady
        else allowing(analysis.in_pair(bounds.transient_set, own.pair), 0),
        decay=rounder.up(own.witness.invariance.decay, 1 + 4 * unit),
        floor=rounder.up(own.load),
    )


def _drift(
    monitor: MonitorAnalysis, turn: float, innovation: Array, passing: Array, rounder: Rounder
) -> Drift | None:
    """Left out where it would see little that the test of single samples does not."""
    decay = rounder.nearest(1 - 1 / np.clip(0.5 / turn, *_DRIFT_SAMPLES))
    floor = rounder.up(monitor.steady_drift(ball(decay), ball(innovation), passing))
    return Drift(decay, floor) if np.any(floor * (1 - decay) < _WORTH_SUMMING * innovation) else None


def _transient(bounds: Bounds, monitor: MonitorAnalysis, rounder: Rounder) -> Transient:
    analysis, ellipsoid = bounds.analysis, bounds.transient_set
    rows = rounder.nearest(analysis.ideal_mismatch_rows)
    guesses = ideal = analysis.ideal_guesses
    if ideal:
        guesses = Guesses(
            ideal.places,
            *(rounder.nearest(part, 2.0**-80) for part in formulas.guessed(ideal).terms.values()),
        )
    return Transient(
        innovation=rounder.up(monitor.transient_innovation(ellipsoid)),
        start=rounder.up(max(float(analysis.start_scale(ellipsoid)), 1e-12)),
        decay=rounder.up(upper(analysis.witness.decay / (1 - analysis.scale_rounding)), 1),
        floor=rounder.nearest(2.0**-100),
        mismatch_rows=rows,
        mismatch_floor=rounder.up(
            analysis.mismatch_floor(in_balls(rows), in_balls(guesses), bounds.steady_parts)
        ),
        mismatch_feedback=rounder.up(support(analysis.ideal_mismatch_rows, ellipsoid)),
        guesses=guesses,
    )
