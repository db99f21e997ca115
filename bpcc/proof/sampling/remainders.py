"""Bounds on what the sampled model leaves out of a period that starts in the envelope."""

from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, approximate, inverse, norm, size, upper
from bpcc.proof.sampling.envelope import Envelope, Frame, first_envelope, nominal_step
from bpcc.proof.sampling.flow import Flow
from bpcc.proof.sampling.period import Cell, Period
from bpcc.proof.sampling.small_gain import small_gain

_REFINEMENTS = 3


@dataclass(frozen=True)
class Remainders:
    """x⁺ = E(T) ξ + mean_response · [m_ν, δ q̂ + m_Δ] + r, with |m| <= mean_force, |r| <= rest."""

    envelope: Envelope
    peak_force: Array
    mean_force: Array
    rest: Array
    cells: tuple["Remainders", ...] = ()
    past_trends: "Remainders | None" = None  # what is left beside the channels of `trends.py`

    @property
    def as_sources(self) -> "Remainders":
        return self.past_trends or self


def bound_remainders(period: Period, frame: Frame) -> Remainders:
    """The ellipsoid can be very long in a fast state, so one step of the plant tightens the box."""
    model, state, envelope = period.model, period.model.xi.state, first_envelope(period, frame)
    at_start = upper(abs(model.start_middle - frame.centre) + model.start_radius)[state]
    if period.prelude:
        at_start = np.maximum(at_start, period.prelude.reach_from(frame.centre[state]))
    step, late = nominal_step(period, frame), period.jitter.stray if period.jitter else 0
    found = _remainders_within(period, envelope)
    for _ in range(_REFINEMENTS):
        force = found.mean_force + period.forces.join(gap=envelope.extent(period.mean_signals))
        reached = upper(envelope.extent(step) + abs(period.mean_response) @ force + found.rest + late)
        radius = envelope.radius.copy()
        radius[state] = np.minimum(radius[state], np.maximum(reached, at_start))
        if np.array_equal(approximate(radius), approximate(envelope.radius)):
            break
        envelope = replace(envelope, radius=radius)
        found = _remainders_within(period, envelope)
    return found


def split_remainders(period: Period, gauge: Array) -> tuple[Remainders, Remainders]:
    """What the disturbances alone leave, and what ξ alone leaves for each unit of |gauge · ξ|.

    For given params the plant is linear, so the two add up.
    """
    shape = inverse(gauge)
    nothing, unit = 0 * shape[0], norm(shape)
    return (
        _remainders_within(period, Envelope(nothing, nothing, 0 * shape)),
        _remainders_within(_calm(period), Envelope(nothing, unit, shape)),
    )


def _calm(period: Period) -> Period:
    cells = tuple(replace(cell, period=_calm(cell.period)) for cell in period.cells)
    return replace(period, peak_drift=0 * period.peak_drift, mean_drift=0 * period.mean_drift, cells=cells)


def _remainders_within(period: Period, envelope: Envelope) -> Remainders:
    if not period.cells:
        return _remainders_of_one(period, envelope)
    found = tuple(_remainders_of_one(cell.period, envelope) for cell in period.cells)
    rest = np.max([_misfit(period, cell, own) for cell, own in zip(period.cells, found, strict=True)], axis=0)
    forces = period.forces
    return Remainders(
        envelope, forces.join(drift=period.peak_drift), forces.join(drift=period.mean_drift), rest, found
    )


def _misfit(period: Period, cell: Cell, own: Remainders) -> Array:
    """How far any plant of the cell can end from the fitted model."""
    forces, extent, exact = period.forces, own.envelope.extent, cell.period
    columns = period.mean_response[:, forces.gap]
    misfit = extent(exact.step - period.step - (columns * cell.centres) @ period.mean_signals)
    for sensitivity, column, row, width in zip(
        exact.sensitivities, columns.T, period.mean_signals, cell.widths, strict=True
    ):
        misfit = misfit + extent(sensitivity.values[-1] - np.outer(column, row) * width)
    unmatched = exact.mean_response - forces.join(drift=period.mean_response[:, forces.drift])
    return upper(misfit + abs(unmatched) @ own.mean_force + exact.ripple_response @ own.peak_force)


def nominal_bends(period: Period, flow: Flow, envelope: Envelope) -> Array:
    """How far rows · E(t) ξ can leave each chord. Its second derivative is rows · E(t) · M² ξ.

    That suits a long axis, whose states are large but at rest. The flow's own bound suits a stiff plant.
    """
    ends = size(flow.values)
    curved = (np.maximum(ends[1:], ends[:-1]) + flow.bends) @ envelope.extent(period.curving)
    return np.minimum(upper(flow.bends @ envelope.sizes), upper(curved * flow.widths[:, 0] ** 2 / 8))


def _peak(at_grid: Array, bends: Array) -> Array:
    return upper(np.maximum(at_grid[1:], at_grid[:-1]) + bends).max(axis=0)


def _mean(period: Period, at_grid: Array, bends: Array) -> Array:
    widths = np.diff(period.signals.times)[:, None] / period.model.period
    return (((at_grid[1:] + at_grid[:-1]) / 2 + bends) * widths).sum(axis=0)


def _remainders_of_one(period: Period, envelope: Envelope) -> Remainders:
    forces, drift, signals = period.forces, period.peak_drift, period.signals
    at_grid, bends = envelope.extent(signals.values), nominal_bends(period, signals, envelope)
    peak_signal, mean_signal = _peak(at_grid, bends), _mean(period, at_grid, bends)

    loop, mean_loop = period.peak_gain[:, forces.gap], period.mean_gain[:, forces.gap]
    peak_gap = small_gain(
        loop, (period.peak_gain[:, forces.drift] + period.direct_gain) @ drift + loop @ peak_signal
    )
    from_drift = period.mean_gain[:, forces.drift] @ drift + period.direct_gain @ period.mean_drift
    # The second bound is Young's inequality; it wins when q is a brief spike.
    mean_gap = np.minimum(
        upper(from_drift + mean_loop @ (peak_signal + peak_gap)),
        small_gain(loop, from_drift + loop @ mean_signal),
    )
    misfit = sum(
        envelope.extent(sensitivity.values[-1] - np.outer(column, row))
        for sensitivity, column, row in zip(
            period.sensitivities, period.mean_response[:, forces.gap].T, period.mean_signals, strict=False
        )
    )

    def remainders(peak: Array, mean: Array, more: Array = 0) -> Remainders:
        peak_force, mean_force = (
            forces.join(drift=drift, gap=peak),
            forces.join(drift=period.mean_drift, gap=mean),
        )
        return Remainders(
            envelope, peak_force, mean_force, size(period.ripple_response @ peak_force + misfit + more)
        )

    if not (varies := (np.arange(len(loop)) >= len(period.sensitivities)).astype(int)).any():
        return remainders(peak_gap, mean_gap)
    # The mean of δ q is the mean of δ times q̂, give or take how far q is from q̂ on average.
    moved = envelope.extent(signals.values - period.mean_signals)
    peak, mean = (
        upper(peak_gap + varies * peak_signal),
        upper(mean_gap + varies * _mean(period, moved, bends)),
    )
    whole = remainders(peak, mean)
    if not (trends := period.trends):
        return whole
    chosen, is_own = list(trends.channels), np.eye(len(loop), dtype=bool)
    own_peak = _peak(moved, bends) + peak_gap
    fed = from_drift + (mean_loop * np.where(is_own, own_peak, peak_signal + peak_gap)).sum(axis=1)
    curved = _mean(period, envelope.extent(trends.curved_signals), bends[:, chosen])
    peak[chosen], mean[chosen] = upper(own_peak[chosen]), upper(fed[chosen] + curved)
    left = remainders(peak, mean, trends.ripple @ envelope.extent(period.mean_signals[chosen]))
    return replace(whole, past_trends=left)
