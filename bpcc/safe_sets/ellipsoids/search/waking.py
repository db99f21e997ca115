"""Choose how the first reading corrects the estimate, and where it places the first centre."""

from collections.abc import Iterator

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.wake import FirstPlace, FirstReading, first_place
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.sampled import Sampled
from bpcc.safe_sets.ellipsoids.search.levels import axis_ends
from bpcc.step import formulas
from bpcc.step.centres import affine, choose_centre
from bpcc.step.constants import Pair, Wake

_INSIDE = 1 - 1e-4  # keeps a rounded centre within its box
_GAPS = 7


def wake_gain(sampled: Sampled) -> Array:
    """By least squares, with each unknown at the size of its bound."""
    seen, errors = (
        sampled.sensor @ sampled.start_spread,
        sampled.lags.first_error + 1e-6 * sampled.sensor_size,
    )
    scaled = seen / errors[:, None]
    return sampled.start_spread @ np.linalg.solve(np.eye(len(seen)) + scaled @ scaled.T, scaled).T / errors


def first_bound(found: FirstPlace, pair: Pair) -> float:
    """On B, with a penalty for a gap that the pair does not allow."""
    return float(np.sqrt(found.bound_squared) + found.gap + 10 * max(found.gap - pair.centres.most_gap, 0))


def wake_into(
    first: FirstReading, gain: Array, pair: Pair, index: int, arithmetic: Arithmetic
) -> tuple[Wake, FirstPlace]:
    """The rule that leaves the lowest bound."""
    wakes = [Wake(gain, first.span, index, rule, 0.0) for rule in _rules(first, gain, pair)]
    return min(
        ((wake, first_place(first, wake, pair, arithmetic)) for wake in wakes),
        key=lambda option: round(first_bound(option[1], pair), 3),
    )


def _rules(first: FirstReading, gain: Array, pair: Pair) -> Iterator[Array]:
    """The nearest centre, squeezed into ever smaller boxes. Last come rules that read less."""
    centres, turn = pair.centres, formulas.turned(pair).terms["estimate"]
    slopes = centres.aim.nearest[:, :-1] @ turn @ gain[: len(turn)]
    usual, radius = turn @ first.estimate[: len(turn), 0], abs(slopes @ first.innovation[:, 1:]).sum(axis=1)
    middle = affine(centres.aim.nearest, usual)

    def squeezed(low: Array, high: Array) -> Array:
        scaled = slopes * ((high - low) / (2 * radius + 1e-300))[:, None]
        return np.column_stack([scaled, (low + high) / 2 - scaled @ first.innovation[:, 0]])

    gaps = np.linspace(centres.aim.widest_gap, centres.least_gap, _GAPS if centres.axes else 1)
    boxes = [(_INSIDE * low, _INSIDE * high) for low, high in zip(*axis_ends(centres, gaps), strict=True)]
    for box in boxes:
        yield squeezed(np.clip(middle - radius, *box), np.clip(middle + radius, *box))
    if centres.rings or np.count_nonzero(centres.walls[:, :-1], axis=1).max(initial=0) > 1:
        chosen = choose_centre(centres, usual)
        for share in (0.95, 0.8, 0.5, 0):
            yield squeezed(*(np.clip(chosen + side * share * radius, *boxes[0]) for side in (-1, 1)))
