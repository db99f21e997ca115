"""Where the steady range goes: how far a plant at rest can be held as each allowance is added.

The allowances are added in a fixed order, and each figure is for the worst corner of the params and
the worse end of the range, with disturbances at their middle. This is a forecast, not a proof.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.model.motions import Motions
from bpcc.model.numeric import corners, matrices_at
from bpcc.runtime.constants import Constants
from bpcc.runtime.reference import Prediction, ReferenceFilter

_HALVINGS = 11
_SHORTEST_LEG = 0.1  # of the range: an end that the plant starts at is no test of reach

_CAUSES = (
    (
        "shape of the safe set",
        "One ellipsoid must fit every limit, and the actuator must be able to hold it.",
    ),
    ("switch threshold", "The filter steps in before the bound reaches 1."),
    ("spread of the params", "The bound covers the state of every plant that the ranges allow."),
    ("unmeasured uncertainty", "Some params act through signals that the sensor does not show."),
    ("error radius", "Noise, disturbances, sampling and rounding can hide part of the state."),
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


def open_end(design: Design) -> OpenEnd | None:
    matrices = matrices_at(design.plant, design.realisation, {})
    motions = Motions(design.plant, matrices)
    if motions.primary is None:
        return None
    use, slopes = design.limit_use()[motions.primary], motions.signals @ motions.line
    for end in (motions.low, motions.high):
        values = motions.signals @ (motions.rest + end * motions.line)
        gaps = abs(motions.bounds - values[:, None]).min(axis=1)
        if (gaps > 1e-6 * abs(slopes) * (motions.high - motions.low)).all():
            reached = float(values[motions.primary] + matrices.signals[motions.primary, -1])
            if end * slopes[motions.primary] > 0:
                return OpenEnd(use.name, "above", reached, use.reached_high)
            return OpenEnd(use.name, "below", reached, use.reached_low)
    return None


def settled_prediction(constants: Constants, y: float, u: float) -> Prediction:
    """What the estimator settles to under a constant reading and input."""
    f, transient = constants.filters, constants.transient
    reading, push = y - constants.ports.sensor_centre, u - constants.ports.input_centre
    estimate = np.linalg.solve(f.gain @ f.sensor - f.step, f.gain[:, 0] * reading + f.input[:, 0] * push)
    innovation = reading - f.sensor[0] @ estimate
    signals = f.channel_state @ estimate + f.channel_innovation[:, 0] * innovation + f.channel_offset[:, 0]
    ownership = np.equal.outer(range(len(f.spread_input)), f.channel_owners)
    forcing = (ownership * signals) @ f.spread_channel.T + f.spread_input * push
    spread = np.linalg.solve(-f.spread_step, forcing.T).T
    if transient is None:
        return Prediction(estimate, spread, 0.0)
    # The scale s solves s² = floor + decay s² + |mismatch + feedback s|².
    mismatch = abs(spread @ transient.mismatch_rows.T).sum(axis=0) + transient.mismatch_floor
    feedback = transient.mismatch_feedback
    room, cross = 1 - transient.decay - feedback @ feedback, mismatch @ feedback
    scale = (cross + np.sqrt(cross**2 + room * (transient.floor + mismatch @ mismatch))) / room
    return Prediction(estimate, spread, float(scale))


def _furthest(passes: Callable[[float], bool], low: float, high: float) -> float:
    if not passes(low):
        return 0.0
    if passes(high):
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if passes(middle) else (low, middle)
    return low


def _reaches(design: Design, motions: Motions, end: float) -> list[float]:
    """The share of the way to `end` that is left after each cause in turn."""
    plant, constants = design.plant, design.constants
    threshold = constants.switching.release if plant.switch.blend else constants.switching.engage
    certain = replace(constants.steady, shape=0 * constants.steady.shape, radius=0.0)
    errorless = ReferenceFilter(replace(constants, steady=certain), plant.precision, plant.switch.blend)
    whole = design.reference_filter()

    def position(share: float) -> Array:
        motion = motions.rest + share * end * motions.line
        state = np.append(motion[:-1], [motion[-1]] * plant.delay)
        return np.linalg.solve(design.witness.basis, state - design.witness.centre)

    def settled(share: float) -> Prediction:
        motion = motions.rest + share * end * motions.line
        return settled_prediction(constants, motions.sensor @ motion + motions.bias, motion[-1])

    stages: list[Callable[[float], bool]] = [
        lambda share: (position(share) ** 2).sum() <= 1,
        lambda share: (position(share) ** 2).sum() <= threshold,
        lambda share: errorless.bound_squared(replace(settled(share), transient=0.0)) <= threshold,
        lambda share: errorless.bound_squared(settled(share)) <= threshold,
        lambda share: whole.bound_squared(settled(share)) <= threshold,
    ]
    # The start may lie near the edge of the safe set, so search outwards from its deepest point.
    heading = position(1) - position(0)
    deepest = float(np.clip(-(position(0) @ heading) / (heading @ heading), 0, 1))
    return [_furthest(passes, deepest, 1.0) for passes in stages]


def range_budget(design: Design) -> RangeBudget | None:
    """None where no limit restricts the plant at rest."""
    reaches = []
    for values in corners(design.plant):
        motions = Motions(design.plant, matrices_at(design.plant, design.realisation, values))
        if motions.primary is None:
            return None
        ends = [
            end
            for end in (motions.low, motions.high)
            if abs(end) > _SHORTEST_LEG * (motions.high - motions.low)
        ]
        reaches += [_reaches(design, motions, end) for end in ends]
    left = np.minimum.accumulate([1.0, *np.min(reaches, axis=0)])
    losses = (Loss(*cause, float(share)) for cause, share in zip(_CAUSES, -np.diff(left) + 0.0, strict=True))
    return RangeBudget(float(left[-1]), tuple(losses))
