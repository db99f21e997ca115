"""Run the filter's estimator along an unbroken stretch of a log, and judge each reading."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.logs.replay.doubt import ErrorDynamics, GapDoubt, start_response
from bpcc.logs.replay.start_fit import StartFit
from bpcc.model.numeric import input_ends

_START_REACH = 3  # an unknown first state may be this many times further out than the log suggests
_SETTLED_STATE = 0.02  # of the safe set
_FORGOTTEN = 1e-3  # of an error
_PROGRESS_EVERY = 20_000


@dataclass(frozen=True)
class Findings:
    """One entry a sample."""

    sensor: Array  # the one that is furthest out, which the next two are about
    innovation: Array  # the reading less the filter's estimate of it
    allowed: Array  # the most of that which the spec explains
    bound: Array  # NaN while the first state is in doubt
    steps_in: Array
    bad_reading: Array  # so far out that the filter sets BAD_MEASUREMENT, and steps in
    contradicts: Array
    judged: Array  # False where a reading is missing, or gaps or the first state double the allowance
    state: Array  # the estimate of x before that reading, one column a state
    state_doubt: Array  # how far off it may be; NaN where that is not known

    @staticmethod
    def none(samples: int, order: int) -> "Findings":
        """Where there is no filter to judge them."""
        unknown, states = np.full((3, samples), np.nan), np.full((2, samples, order), np.nan)
        return Findings(np.zeros(samples, int), *unknown, *np.zeros((4, samples), bool), *states)


@dataclass(frozen=True)
class _Trace:
    innovation: Array
    explainable: Array
    from_params: Array  # the part of `explainable` that already grows with the state
    from_gaps: Array
    reach: Array  # how far out the state may be; the safe set ends at 1
    bound: Array
    overruled: Array
    state: Array
    state_doubt: Array


def judge_stretch(
    design: Design,
    y: Array,
    u: Array,
    may_start: bool,
    must_start: bool,
    model_fails: bool,
    progress: Callable[[int], None],
    waiting: Array | None = None,
) -> tuple[Findings, bool]:
    """Also returns whether the stretch is taken to begin at the spec's start.

    `u` holds commands. `model_fails` says that no start state explains the log as a whole. `waiting` is what
    a queue holds at first, if that is not the spec's held input.
    """
    dynamics = ErrorDynamics(design.constants)
    trace = _observe(design, dynamics, y, u, progress, waiting)
    seen = ~np.isnan(trace.innovation[:, 0])
    absurd, ports = ~seen & ~np.isnan(y[:, 0]), design.constants.ports
    innovation = np.where(absurd[:, None], y - ports.sensor_centre, trace.innovation)
    sharp, gaps, growth = _allowance(design, trace, u)
    is_enclosed = _is_enclosed(design, trace.state)

    def findings(start_reading: Array, start_state: Array) -> Findings:
        allowed, settled = sharp + gaps + start_reading, start_state < _SETTLED_STATE
        contradicts = absurd | ((abs(trace.innovation) > allowed).any(axis=1) & is_enclosed)
        is_known = settled & is_enclosed & (gaps <= sharp / 10).all(axis=1)
        shares = np.nan_to_num(abs(innovation) / np.where(absurd[:, None], ports.sensor_span, allowed))
        worst = np.arange(len(y)), shares.argmax(axis=1)
        return Findings(
            sensor=worst[1],
            innovation=innovation[worst],
            allowed=allowed[worst],
            bound=np.where(settled, trace.bound, np.nan),
            steps_in=trace.overruled & settled,
            bad_reading=absurd,
            contradicts=contradicts,
            judged=contradicts | (seen & is_enclosed & (allowed <= 2 * sharp).all(axis=1)),
            state=trace.state,
            state_doubt=np.where(is_known[:, None], trace.state_doubt * growth, np.nan),
        )

    as_specified, usual = findings(0.0, np.zeros(len(y))), sharp + gaps
    mismatches = np.flatnonzero(as_specified.contradicts & seen)
    if may_start and (must_start or not len(mismatches)):
        return as_specified, True

    first_reading_fits = may_start and mismatches[0] > seen.argmax()
    if first_reading_fits and model_fails:
        return as_specified, True

    rows, slack, sizes = start_response(dynamics, seen)
    reach = _start_reach(design, y[seen])
    start_reading, start_state = (
        np.concatenate([reach * part, np.zeros((len(y) - len(rows), *part.shape[1:]))])
        for part in (np.linalg.norm(rows, axis=2) + slack, sizes)
    )
    window = 1 + np.flatnonzero((start_reading > 0.1 * usual).any(axis=1)).max(initial=0)
    if may_start and mismatches[0] >= window:
        return as_specified, True
    free = findings(start_reading, start_state)
    fit = StartFit(trace.innovation[:window], usual[:window], rows[:window], slack[:window], reach)
    unexplained = fit.first_unexplained()
    if unexplained is not None:
        if first_reading_fits:
            return as_specified, True
        free.contradicts[unexplained] = free.judged[unexplained] = True
    return free, False


def _observe(
    design: Design,
    dynamics: ErrorDynamics,
    y: Array,
    u: Array,
    progress: Callable[[int], None],
    waiting: Array | None,
) -> _Trace:
    observer, doubt, ports = design.reference_filter(), GapDoubt(dynamics), design.constants.ports
    pair, order = design.constants.own_pair, design.constants.order
    steady_reach, transient_reach = (
        np.linalg.norm(error.shape, 2) if error else 0.0 for error in (pair.steady, pair.transient)
    )
    (innovation, explainable, from_params, from_gaps), (reaches, bound, overruled) = (
        np.empty((4, *y.shape)),
        np.empty((3, len(y))),
    )
    # One absurd reading counts against its whole sample, as a missing one does.
    is_usable = (abs(y - ports.sensor_centre) <= ports.sensor_span).all(axis=1)
    to_state, (states, doubts) = (
        design.witness.basis[: design.plant.order],
        np.empty((2, len(y), design.plant.order)),
    )
    steady, passing = (
        np.linalg.norm(to_state @ e.shape.T, axis=1) if e else 0.0 for e in (pair.steady, pair.transient)
    )
    command, readings = ports.input_centre, np.where(is_usable[:, None], y, np.nan)
    # What is not known of an input counts from when it lands.
    unknown = deque([0 * command] * design.plant.timing.route.queued)
    if waiting is not None:
        observer.queue_up(np.where(np.isnan(waiting), command, waiting))
        unknown = deque(np.isnan(waiting) * np.maximum(ports.input_high - command, command - ports.input_low))
    for index, (reading, logged, is_lost) in enumerate(zip(readings, u, np.isnan(u), strict=True)):
        if index and index % _PROGRESS_EVERY == 0:
            progress(index)
        unknown.append(np.maximum(ports.input_high - command, command - ports.input_low) * is_lost)
        command = np.where(is_lost, command, logged)
        seen = observer.observe(reading, command)
        now = seen.prediction
        reach = np.linalg.norm(now.estimate[:order]) + np.linalg.norm(now.spread[:, :order], axis=1).sum()
        innovation[index], explainable[index] = seen.innovation, seen.explainable
        from_params[index], from_gaps[index] = (
            abs(now.spread @ dynamics.sensor.T).sum(axis=0),
            doubt.in_readings(),
        )
        reaches[index] = reach + steady_reach + transient_reach * now.transient
        states[index] = to_state @ now.estimate[:order]
        doubts[index] = abs(now.spread[:, :order] @ to_state.T).sum(axis=0) + steady + passing * now.transient
        bound[index], overruled[index] = seen.bound, seen.overruled
        doubt.advance(seen.explainable * (not is_usable[index]), unknown.popleft())
    reaches = np.minimum(
        reaches, np.append([1, *[np.inf] * design.plant.timing.route.queued], bound)[: len(bound)]
    )
    return _Trace(
        innovation,
        explainable,
        from_params,
        from_gaps,
        reaches,
        bound,
        overruled > 0,
        states + design.witness.centre[: design.plant.order],
        doubts,
    )


def _is_enclosed(design: Design, states: Array) -> Array:
    """The filter knows nothing of a nonlinear plant outside its region, nor for a while after it returns."""
    region, confined, places = design.plant.region, list(design.plant.confined), np.arange(len(states))
    if region is None:
        return places >= 0
    is_outside = ~((region.low <= states) & (states <= region.high))[:, confined].all(axis=1)
    since = places - np.maximum.accumulate(np.where(is_outside, places, -np.inf))
    return since * np.log(float(design.witness.error.decay)) / 2 < np.log(_FORGOTTEN)


def _allowance(design: Design, trace: _Trace, u: Array) -> tuple[Array, Array, Array]:
    """What the spec explains, what the gaps add, and by what factor the filter's error terms grow.

    The filter's error terms are sized for the safe set and the input's range, which a run without the
    filter may leave. The plant is linear, so beyond them the terms grow at most in proportion.
    """
    (low, high), noise = input_ends(design.plant), [float(sensor.noise) for sensor in design.plant.sensors]
    drive = np.nan_to_num(abs(2 * u - low - high) / (high - low)).max(axis=1)
    excess = np.maximum(np.maximum(trace.reach, np.append(0, drive[:-1])) - 1, 1e-12)
    fading = np.arange(len(u)) * np.log(float(design.witness.error.decay)) / 2
    remembered = np.exp(np.maximum.accumulate(np.log(excess) - fading) + fading)[:, None]
    growing = np.maximum(trace.explainable - trace.from_params - noise, 0)
    return trace.explainable + remembered * growing, trace.from_gaps * (1 + remembered), 1 + remembered


def _start_reach(design: Design, readings: Array) -> float:
    """How far the first state may be from the spec's, in radii of the safe set."""
    constants, order = design.constants, design.plant.order
    out = abs(readings[:1] - constants.ports.sensor_centre) / (
        np.linalg.norm(constants.filters.sensor, axis=1) + 1e-300
    )
    radii = design.plant.memory.under(
        np.append(np.zeros(order), [float(u.radius) for u in design.plant.inputs])
    )
    furthest = max(
        1.0, out.max(initial=0), np.linalg.norm(np.linalg.inv(design.witness.basis), axis=0) @ radii
    )
    return float(_START_REACH * furthest + np.linalg.norm(constants.filters.start))
