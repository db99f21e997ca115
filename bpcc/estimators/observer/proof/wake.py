"""The first step: the reading corrects the estimate, and an affine rule places the first centre.

Every quantity is a zonotope, a matrix [middle, edges] over the same unknowns in [-1, 1]: the start's
ranges, what the readings may be off by, and rounding.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, like, norm, root, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.horizon import Horizon
from bpcc.estimators.observer.proof.rounding import reading_error, ring_error, wall_errors
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.hull import centre_sizes
from bpcc.proof.sampling.sampled import Sampled
from bpcc.step import formulas
from bpcc.step.constants import Centres, Filters, Pair, Ports, Wake

_NEAREST_POINT_STEPS = 60


@dataclass(frozen=True)
class FirstReading:
    innovation: Array
    estimate: Array
    error: Array  # of that estimate

    @property
    def span(self) -> Array:
        return upper(abs(self.innovation).sum(axis=1))


def first_reading(
    sampled: Sampled, ports: Ports, filters: Filters | Sampled, gain: Array, arithmetic: Arithmetic
) -> FirstReading:
    """`filters` gives the start and the sensor's rows, as emitted or before rounding."""
    over = Blocks(one=1, start=sampled.start_spread.shape[1], misread=len(sampled.sensor), rounding=len(gain))
    offset = over.join(one=(sampled.start - filters.start)[:, None], start=sampled.start_spread)
    reading = reading_error(sampled, ports, arithmetic)
    sizes = {"estimate": abs(filters.start), "reading": sampled.sensor_size + reading}
    misread = arithmetic.error(
        formulas.innovation(filters.sensor), formulas.innovation(sampled.sensor), sizes
    )
    innovation = sampled.sensor @ offset + over.join(
        misread=np.diag(sampled.lags.first_error + reading + misread)
    )
    rule, sizes["innovation"] = formulas.woken_estimate(gain), abs(innovation).sum(axis=1)
    change = gain @ innovation + over.join(rounding=np.diag(arithmetic.error(rule, rule, sizes)))
    return FirstReading(innovation, change + over.join(one=filters.start[:, None]), offset - change)


def looking_ahead(first: FirstReading, horizon: Horizon, sampled: Sampled, rounding: Array) -> FirstReading:
    """The same, at the end of the queue, which holds only the held input."""
    n, exact, leap = len(horizon.leap), horizon.exact, horizon.leap[:, : len(horizon.leap)]
    over = Blocks(earlier=first.innovation.shape[1], rounding=n, departure=n)
    estimate = leap @ first.estimate[:n]
    estimate[:, 0] += exact.start[:n] + exact.offset[:n, 0]
    departure = horizon.departure(like(np.eye(n), estimate), sampled.lags.start_sizes)
    return FirstReading(
        over.join(earlier=first.innovation),
        over.join(earlier=estimate, rounding=np.diag(rounding)),
        over.join(earlier=leap @ first.error[:n], rounding=-np.diag(rounding), departure=np.diag(departure)),
    )


@dataclass(frozen=True)
class FirstPlace:
    """Bounds over all starts and readings."""

    low: Array  # of the centre, before it is clamped
    high: Array
    gap: Array
    bound_squared: Array  # without the gap


def first_place(first: FirstReading, wake: Wake, pair: Pair, arithmetic: Arithmetic) -> FirstPlace:
    centres, n, rule = pair.centres, len(pair.weights), formulas.first_centre(wake)
    over = Blocks(earlier=first.innovation.shape[1], centre=centres.axes, offset=n)
    one = like(np.eye(over.size)[:1], first.innovation)
    rounding = arithmetic.error(rule, rule, {"innovation": first.span, "one": one[0, :1]})
    centre = rule.change({"innovation": over.join(earlier=first.innovation), "one": one})
    centre = np.vstack([centre + over.join(centre=np.diag(rounding)), one])

    about, estimate = formulas.about_centre(pair), over.join(earlier=first.estimate[:n])
    sizes = {"estimate": abs(estimate).sum(axis=1), "centre": centre_sizes(centres)}
    rounded = over.join(offset=np.diag(arithmetic.error(about, about, sizes)))
    offset = about.change({"estimate": estimate, "centre": centre}) + rounded
    error = formulas.turned(pair).change({"estimate": over.join(earlier=first.error[:n])}) - rounded
    # With f the offset, B² = |f + e|² + Σ (w - 1) e².
    true = offset + error
    squared = abs(true.T @ true + error.T * (pair.weights - 1) @ error).sum()
    radius = abs(centre[:-1, 1:]).sum(axis=1)
    return FirstPlace(
        centre[:-1, 0] - radius,
        centre[:-1, 0] + radius,
        largest_gap(centres, centre, arithmetic),
        upper(squared),
    )


def _largest_square(zonotope: Array) -> Array:
    return upper(abs(zonotope.T @ zonotope).sum())


def largest_gap(centres: Centres, centre: Array, arithmetic: Arithmetic) -> Array:
    """A bound on the gap that the C computes, for [r, 1] in this zonotope."""
    walls = centres.walls @ centre
    gaps = [
        centres.least_gap,
        *(walls[:, 0] + abs(walls[:, 1:]).sum(axis=1) + wall_errors(centres, arithmetic)),
    ]
    for ring in centres.rings:
        parts = ring.rows @ centre
        distance = -least_norm(parts) if ring.keeps_out else root(_largest_square(parts))
        gaps.append(ring.offset + distance + ring_error(centres, ring, arithmetic))
    return max(map(upper, gaps))


def least_norm(zonotope: Array) -> Array:
    """A lower bound, along any one heading. The nearest point gives the best."""
    middle, edges = approximate(zonotope[:, 0]), approximate(zonotope[:, 1:])
    picks, lengths = np.zeros(edges.shape[1]), (edges**2).sum(axis=0)
    telling = np.flatnonzero(lengths > 1e-12 * lengths.max(initial=0))
    for index in np.tile(telling, _NEAREST_POINT_STEPS // max(len(telling), 1) + 1):
        picks[index] = np.clip(
            picks[index] - edges[:, index] @ (middle + edges @ picks) / lengths[index], -1, 1
        )
    heading = like(middle + edges @ picks + 1e-30, zonotope)
    seen = heading @ zonotope
    return (
        -upper((abs(seen[1:]).sum() - seen[0]) / norm(heading))
        if seen[0] > abs(seen[1:]).sum()
        else 0 * seen[0]
    )
