"""A reading that is taken a little off its sample errs by the integral of its signal's rate."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, sqrt

import numpy as np

from bpcc.balls import Array, approximate, like, size, upper
from bpcc.proof.sampling.period import Period
from bpcc.proof.sampling.remainders import Remainders


class Pace:
    """Bounds that hold at every instant of a period that starts in the envelope, and of the prelude."""

    def __init__(self, period: Period, remainders: Remainders) -> None:
        self._period, self._envelope = period, remainders.envelope
        cells = [(cell.period, own) for cell, own in zip(period.cells, remainders.cells, strict=True)]
        self._paths = [
            (each.path.values, self._forced(each, own)) for each, own in cells or [(period, remainders)]
        ]

    def _forced(self, period: Period, remainders: Remainders) -> Array:
        """How far x can be from the nominal path at the nearest times of its grid."""
        forced = (abs(period.mean_response) + period.ripple_response) @ remainders.peak_force
        for flow in (period.path, *period.sensitivities):
            forced = forced + upper(flow.bends @ self._envelope.sizes).max(axis=0)
        for flow in period.sensitivities:
            forced = forced + self._envelope.extent_without_slab(flow.values).max(axis=0)
        return forced + (self._period.jitter.stray if self._period.jitter else 0)

    def peak(self, rows: Array) -> Array:
        """Of each |row · ξ(t)|. The input and the disturbances need not be those of the period's start."""
        xi, envelope = self._period.model.xi, self._envelope
        outside, own = xi.span("input", "load"), rows[:, xi.state]
        middle = xi.join(one=rows[:, xi.input] @ envelope.middle[xi.input, None] + rows[:, xi.one])
        found = [
            upper(envelope.extent_without_slab(own @ path + middle).max(axis=0) + abs(own) @ forced)
            for path, forced in self._paths
        ]
        return upper(np.max(found, axis=0) + abs(rows[:, outside]) @ envelope.radius[outside])

    def unforeseen(self, rows: Array) -> Array:
        """What the disturbances and the channels add to the rate of each row · x."""
        model = self._period.model
        loads = abs(rows @ model.dynamics[:, model.xi.load]).sum(axis=1)
        return upper(loads + abs(rows @ model.columns[model.outputs.state]) @ self.peak(model.rows))

    def nominal_rate(self, rows: Array) -> Array:
        """The rest of that rate, over ξ."""
        model = self._period.model
        return rows @ model.dynamics * model.xi.join(state=1, input=1, one=1).astype(int)

    def fastest(self, rows: Array) -> Array:
        return upper(self.peak(self.nominal_rate(rows)) + self.unforeseen(rows))


@dataclass(frozen=True)
class Blur:
    """Each reading gains lead · ξ + p, give or take `fixed`, where |p| <= |row · ξ|.

    For a sensor with a window, p comes from the ξ of that many samples, and is bounded only in sum: for any
    weights that grow by at most a factor g over the window, Σ weight · p² <= g Σ weight · (row · ξ)².
    """

    lead: Array
    rows: Array
    windows: Array
    sizes: Array  # of each p and each row · ξ
    most: Array  # of each p alone
    fixed: Array


def blur_of(period: Period, remainders: Remainders) -> Blur:
    model, pace = period.model, Pace(period, remainders)
    xi, timing, sensors = model.xi, model.timing, model.nominal[model.outputs.sensor]
    early, late, span, piece = like([*timing.offsets, timing.span, timing.period + timing.jitter], sensors)
    rates, by_params = pace.nominal_rate(sensors[:, xi.state]), abs(model.columns[model.outputs.sensor])
    fixed = span * (pace.unforeseen(sensors[:, xi.state]) + by_params @ pace.fastest(model.rows[:, xi.state]))
    fixed = fixed + _direct(period, upper(abs(sensors) + by_params @ abs(model.rows)))
    bends, peaks, no_window = pace.fastest(rates[:, xi.state]), pace.peak(rates), np.zeros(len(rates), int)
    if timing.is_blind:
        states = xi.join(state=sensors[:, xi.state])
        centred = states - xi.join(one=states @ remainders.envelope.middle[:, None])
        apart = 2 * (pace.peak(centred) + by_params @ pace.peak(xi.join(state=model.rows[:, xi.state])))
        direct = _direct(period, upper(abs(sensors) + by_params @ abs(model.rows)))
        fixed = np.minimum(upper(fixed + span * peaks), upper(apart + direct))
        return Blur(0 * rates, 0 * rates, no_window, 0 * peaks, 0 * peaks, fixed)

    # Where no input moves the signal at once, its rate at the sample serves for the whole short offset.
    is_smooth = (~approximate(rates[:, xi.input]).any(axis=1) & (timing.span <= timing.period)).astype(int)
    steady = rates * xi.join(state=1, one=1).astype(int) * is_smooth[:, None]
    pushed = size(rates[:, xi.input]) @ remainders.envelope.sizes[xi.input]
    fixed = fixed + span * (is_smooth * (span / 2 * bends + pushed) + (1 - is_smooth) * piece * bends)
    factor, half = like(_window_factor(period), sensors), (late - early) / 2
    return Blur(
        lead=steady * (early + late) / 2,
        rows=steady * half + rates * (1 - is_smooth)[:, None] * factor,
        windows=(1 - is_smooth) * timing.window,
        sizes=upper(is_smooth * half * pace.peak(steady) + (1 - is_smooth) * factor * peaks),
        most=upper((1 - is_smooth) * span * peaks),
        fixed=upper(fixed),
    )


def _direct(period: Period, gains: Array) -> Array:
    """A reading that holds an input may see another one, and a disturbance has moved on from h.

    Where no h drives the plant, h stands for whatever value the first reading of it sees.
    """
    model, timing = period.model, period.model.timing
    drifts = [2 if each is None else each * timing.span / timing.period for each in model.drift_per_period]
    moved = [min(drift, 2) * int(is_held) for drift, is_held in zip(drifts, period.held, strict=True)]
    is_shared = (approximate(gains[:, model.xi.load]) > 0).sum(axis=0) > 1
    for load in np.flatnonzero(is_shared * timing.reads_apart * bool(timing.jitter) * (1 - period.held)):
        drift = model.drift_per_period[load]
        apart = Fraction(2) if drift is None else drift * timing.jitter / timing.period
        moved[load] = min(apart, Fraction(2))
    swings = (model.input_high - model.input_low) * bool(timing.most)
    return gains @ model.xi.join(input=swings, load=like(moved, gains))


def _window_factor(period: Period) -> float:
    """Its square is the longest offset, times the most that all offsets overlap one input's piece."""
    timing = period.model.timing
    width, piece = max(timing.offsets[1], Fraction(0)) - timing.offsets[0], timing.period + timing.jitter
    shared = min(width * ceil(piece / timing.period), piece * ceil(width / timing.period))
    return sqrt(timing.span * shared) * (1 + 1e-12)
