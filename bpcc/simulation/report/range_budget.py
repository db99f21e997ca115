"""Where the steady range goes: how far a plant at rest can be held as each allowance is added.

The allowances are added in a fixed order, and each figure is for the worst corner of the params and
the worst end of any axis, with disturbances at their middle. This is a forecast, not a proof.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from bpcc.balls import Array, powers_applied
from bpcc.building.design import EllipsoidDesign
from bpcc.design.batches import Batches, Prediction
from bpcc.model.analysis.motions import Motions, axes_of
from bpcc.model.analysis.numeric import corners, matrices_at
from bpcc.step.constants import ErrorSet
from bpcc.step.formulas import entering
from bpcc.step.response import settled_response

_HALVINGS = 11
_FAR_ABOVE = 1e12  # times the transient's first step, which it settles well below

_CAUSES = (
    (
        "shape of the safe set",
        "Each of its ellipsoids must fit every limit, and the fallback must be able to hold it.",
    ),
    ("switch threshold", "The filter steps in before the bound reaches 1."),
    ("spread of the params", "The bound covers the state of every plant that the ranges allow."),
    ("unmeasured uncertainty", "Some params act through signals that the sensor does not show."),
    ("error radius", "Noise, disturbances, sampling, timing and rounding can hide part of the state."),
)


@dataclass(frozen=True)
class Loss:
    cause: str
    explanation: str
    share: float


@dataclass(frozen=True)
class RangeBudget:
    """The shares add up to 1, which is the way from the start to the end of the steady range."""

    usable: float
    losses: tuple[Loss, ...]


@dataclass(frozen=True)
class OpenEnd:
    """A side on which neither a limit nor the actuator ends the steady range, at the nominal params."""

    signal: str
    side: str  # "above" or "below"
    counted_to: float  # where the forecast takes the range to end
    closed_at: float  # by the safe set


def open_end(design: EllipsoidDesign) -> OpenEnd | None:
    for motions in axes_of(design.plant, matrices_at(design.plant, design.realisation, {})):
        if motions.primary is None:
            continue
        use = design.limit_use()[motions.statics.limit_of[motions.primary]]
        slopes = motions.signals @ motions.line
        for end in (motions.low, motions.high):
            values = motions.signals @ (motions.rest + end * motions.line)
            gaps = abs(motions.bounds - values[:, None]).min(axis=1)
            if (gaps > 1e-6 * abs(slopes) * (motions.high - motions.low)).all():
                reached = float(values[motions.primary] + motions.statics.offsets[motions.primary])
                if end * slopes[motions.primary] > 0:
                    return OpenEnd(use.name, "above", reached, use.reached_high)
                return OpenEnd(use.name, "below", reached, use.reached_low)
    return None


def settled_predictions(design: EllipsoidDesign) -> Callable[[Array], Prediction]:
    """What the estimator settles to under a constant [u, y]."""
    constants = design.constants
    queued = design.plant.timing.route.queued
    batches = Batches(design.constants, design.plant)
    ports, response = constants.ports, settled_response(constants.filters, np.ones(1))
    if ahead := constants.lookahead:
        step = np.eye(len(ahead.step)) + ahead.step
        queue = powers_applied(step, entering(constants.filters, constants.order), queued).sum(axis=0)

    def settled(signals: Array) -> Prediction:
        about_centre = np.append(signals - np.append(ports.input_centre, ports.sensor_centre), 1)
        now = Prediction(response.estimate[0] @ about_centre, response.spreads[0] @ about_centre, 0.0)

        u, y = np.split(signals, [len(ports.input_centre)])
        innovation = y - ports.sensor_centre - constants.filters.sensor @ now.estimate

        def rise(scale: float) -> float:
            return batches.following(replace(now, transient=scale), innovation, u).transient - scale

        if rise(0):
            now = replace(now, transient=brentq(rise, 0, _FAR_ABOVE * rise(0), xtol=1e-30, rtol=1e-9))
        return batches.at_the_end(now, queue @ (u - ports.input_centre)) if constants.lookahead else now

    return settled


def _furthest(passes: Callable[[float], bool], low: float, high: float) -> float:
    if not passes(low):
        return 0.0
    if passes(high):
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


def _reaches(design: EllipsoidDesign, certain: Batches, motions: Motions, end: float) -> list[float]:
    """The share of the way to `end` that is left after each cause in turn."""
    plant, constants = design.plant, design.constants
    threshold = constants.switching.release if plant.switch.blend else constants.switching.engage
    settle, real = settled_predictions(design), Batches(constants, plant)

    def exactly(share: float) -> float:
        state = plant.memory.under(motions.rest + share * end * motions.line)
        z = np.linalg.solve(design.witness.basis, state - design.witness.centre)
        return certain.least_bound(Prediction(z, np.zeros((design.directions, len(z))), 0.0))

    def settled(share: float) -> Prediction:
        return settle(motions.steady_ports(motions.rest + share * end * motions.line))

    stages: list[Callable[[float], bool]] = [
        lambda share: exactly(share) <= 1,
        lambda share: exactly(share) <= threshold,
        lambda share: certain.least_bound(replace(settled(share), transient=0.0)) <= threshold,
        lambda share: certain.least_bound(settled(share)) <= threshold,
        lambda share: real.least_bound(settled(share)) <= threshold,
    ]
    # The start may lie near the edge of the safe set, so search outwards from its deepest point.
    deepest = float(min(np.linspace(0, 1, 9), key=lambda share: round(exactly(share), 2)))
    return [_furthest(passes, deepest, 1.0) for passes in stages]


def range_budget(design: EllipsoidDesign) -> RangeBudget | None:
    """None where no limit restricts the plant at rest."""
    pairs = (replace(pair, steady=ErrorSet(0 * pair.steady.shape, 0.0)) for pair in design.constants.pairs)
    reaches, certain = [], Batches(replace(design.constants, pairs=tuple(pairs)), design.plant)
    for values in corners(design.plant):
        for motions in axes_of(design.plant, matrices_at(design.plant, design.realisation, values)):
            reaches += [
                _reaches(design, certain, motions, end)
                for end in motions.far_ends()
                if motions.primary is not None
            ]
    if not reaches:
        return None
    left = np.minimum.accumulate([1.0, *np.min(reaches, axis=0)])
    losses = (Loss(*cause, float(share)) for cause, share in zip(_CAUSES, -np.diff(left) + 0.0, strict=True))
    return RangeBudget(float(left[-1]), tuple(losses))
