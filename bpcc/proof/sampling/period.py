"""What the plant can do within one period, before any design is chosen.

Over a period ξ = [x, u, h, 1] is known at the start, where h is the disturbance at that instant.
A slow disturbance that the sensor sees is h plus a small drift ν; any other is all ν. Then

    x(t) = E(t) ξ + Σ_j δ_j S_j(t) ξ + ∫ exp(A (t - s)) · forces · [ν(s), δ Δq(s)] ds,

where S_j is the exact first-order effect of channel j, and Δq_j is the gap between the channel's
signal and its value along the nominal path. A channel whose δ varies has no S_j: all of δ q is its force.
"""

from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, ball, is_zero, size, upper
from bpcc.blocks import Blocks
from bpcc.model.uncertainty.enclosure import UncertainModel
from bpcc.proof.sampling.flow import Flow, exponential_flow
from bpcc.proof.sampling.jitter import JitterPush, jitter_push
from bpcc.proof.sampling.prelude import Prelude, prelude_of, with_late_start


@dataclass(frozen=True)
class Period:
    model: UncertainModel
    forces: Blocks  # drift, gap: ν, then δ Δq
    path: Flow  # E
    step: Array  # E(T)
    curving: Array  # M², so that the nominal path has ξ″ = M² ξ
    sensitivities: tuple[Flow, ...]  # S_j, of the first channels
    signals: Flow  # each q_j along the nominal path
    mean_signals: Array
    mean_response: Array  # of x to a constant force
    ripple_response: Array  # bounds the rest of the response to a force within ±1
    peak_gain: Array  # from the peak of each force to the peak of each Δq
    mean_gain: Array  # from the peak of each force to the mean of each |Δq|
    direct_gain: Array  # from ν straight into Δq
    held: Array  # 1 for each disturbance whose h drives the plant, and so is tied to the period's start
    peak_drift: Array  # of ν
    mean_drift: Array
    response: Flow | None = None  # of x to an impulse of each force, in continuous time
    trends: "Trends | None" = None
    cells: tuple["Cell", ...] = ()  # with any, `step` and the channels' means are a fit: see `cells.py`
    prelude: Prelude | None = None
    jitter: JitterPush | None = None


@dataclass(frozen=True)
class Trends:
    """Of some varying channels: see `trends.py`."""

    channels: tuple[int, ...]
    rows: Array  # q₁/2
    columns: Array  # R₁ T/2
    curved_signals: Array  # e, on the grid
    ripple: Array  # bounds the integral of |ε|


@dataclass(frozen=True)
class Cell:
    """The plants whose δ is centres + widths · δ' for each channel, with |δ'| <= 1."""

    period: Period
    centres: Array
    widths: Array


def analyse_period(model: UncertainModel, halvings: int) -> Period:
    """With a dead time, its model has the start of the shifted plant."""
    period = _one_step(model) if model.is_discrete else on_time(model, halvings)
    return restarted(replace(period, jitter=jitter_push(model) if model.timing.jitter else None), model)


def restarted(period: Period, model: UncertainModel) -> Period:
    """For a model that differs from the period's only in its start."""
    length = model.timing.prelude
    return replace(
        period, model=with_late_start(model), prelude=prelude_of(model, length) if length else None
    )


def on_time(model: UncertainModel, halvings: int) -> Period:
    xi, length = model.xi, model.period
    held, peak_drift, mean_drift = _split_disturbances(model)
    mask = xi.join(state=1, input=1, load=held, one=1).astype(int).astype(object)
    generator = xi.stack(state=model.dynamics * mask)
    columns, rows = model.columns[model.outputs.state], model.rows * mask

    whole, paired = exponential_flow(generator, length, halvings), Blocks(xi=xi.size, effect=model.order)
    sensitivities = []
    for column, row in zip(columns.T[~model.is_varying], rows[~model.is_varying], strict=True):
        extended = paired.stack(
            xi=paired.join(xi=generator),
            effect=paired.join(xi=np.outer(column, row), effect=generator[xi.state, xi.state]),
        )
        sensitivities.append(exponential_flow(extended, length, halvings).part(paired.effect, paired.xi))

    forces = Blocks(drift=xi.count("load"), gap=len(rows))
    response = whole.part(xi.state, xi.state).driven_by(
        forces.join(drift=model.dynamics[:, xi.load], gap=columns)
    )
    mean_response = response.trapezoid()
    gains = response.seen_by(rows[:, xi.state]).absolute_integrals().cumsum(axis=0)
    signals = whole.seen_by(rows)
    return Period(
        model=model,
        forces=forces,
        path=whole.part(xi.state, slice(None)),
        step=whole.values[-1, xi.state],
        curving=generator @ generator,
        sensitivities=tuple(sensitivities),
        signals=signals,
        mean_signals=signals.trapezoid() / length,
        mean_response=mean_response,
        ripple_response=upper(response.minus(mean_response / length).absolute_integrals().sum(axis=0)),
        peak_gain=upper(gains[-1]),
        mean_gain=upper((gains * whole.widths).sum(axis=0) / length),
        direct_gain=size(model.rows[:, xi.load]),
        held=held,
        peak_drift=peak_drift,
        mean_drift=mean_drift,
        response=response,
    )


def _one_step(model: UncertainModel) -> Period:
    """A discrete plant is exact from sample to sample: every disturbance is h, and no force acts."""
    xi, length = model.xi, model.period
    forces, columns = (
        Blocks(drift=xi.count("load"), gap=len(model.rows)),
        model.columns[model.outputs.state] * length,
    )

    def flow(before: Array, after: Array) -> Flow:
        return Flow(
            np.array([0 * length, length]), np.array([before, after]), ball(np.zeros((1, *before.shape)))
        )

    state, effects = ball(np.eye(xi.size)[xi.state]), map(np.outer, columns.T, model.rows)
    step = state + model.dynamics * length
    no_gain, no_drift = ball(np.zeros((len(model.rows), forces.size))), ball(np.zeros(xi.count("load")))
    return Period(
        model=model,
        forces=forces,
        path=flow(state, step),
        step=step,
        curving=ball(np.zeros((xi.size, xi.size))),
        sensitivities=tuple(flow(0 * state, effect) for effect in effects),
        signals=flow(model.rows, model.rows),
        mean_signals=model.rows,
        mean_response=forces.join(gap=columns),
        ripple_response=ball(np.zeros((model.order, forces.size))),
        peak_gain=no_gain,
        mean_gain=no_gain,
        direct_gain=no_gain[:, forces.drift],
        held=np.ones(xi.count("load"), int),
        peak_drift=no_drift,
        mean_drift=no_drift,
    )


def sensed_channels(model: UncertainModel) -> Array:
    return np.flatnonzero(~is_zero(model.columns[model.outputs.sensor]).all(axis=0))


def _split_disturbances(model: UncertainModel) -> tuple[Array, Array, Array]:
    """Which disturbances are held at h, and the peak and mean size of each ν."""
    sensed_rows = np.vstack([model.nominal[model.outputs.sensor], model.rows[sensed_channels(model)]])
    sensed = ~is_zero(sensed_rows[:, model.xi.load]).all(axis=0)
    drifts = [
        drift if seen and drift is not None and drift < 1 else None
        for drift, seen in zip(model.drift_per_period, sensed, strict=True)
    ]
    return (
        np.array([drift is not None for drift in drifts], int),
        ball([1 if drift is None else drift for drift in drifts]),
        ball([1 if drift is None else drift / 2 for drift in drifts]),
    )
