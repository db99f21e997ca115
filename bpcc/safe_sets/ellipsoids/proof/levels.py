"""The gap that the C gives a centre leaves a set that fits in a room."""

from collections.abc import Iterator

import numpy as np

from bpcc.balls import Array, approximate, like, norm, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.rounding import ring_error, wall_errors
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.hull import box_extremes, centre_sizes
from bpcc.safe_sets.ellipsoids.proof.limits import Room
from bpcc.step.constants import Centres


def shortfall(room: Room, centres: Centres, arithmetic: Arithmetic) -> Array:
    """At most 0 if, throughout the box of centres, one term of the gap is enough for this room."""
    return min(map(upper, _shortfalls(room, centres, arithmetic)))


def _shortfalls(room: Room, centres: Centres, arithmetic: Arithmetic) -> Iterator[Array]:
    over, box = Blocks(centre=centres.axes, one=1), (centres.low, centres.high)
    gaps = [over.join(one=centres.least_gap)]
    gaps += [
        wall - over.join(one=e)
        for wall, e in zip(centres.walls, wall_errors(centres, arithmetic), strict=True)
    ]
    # The gap is the largest of its terms, so it is also at least any mean of them.
    needed = approximate(-room.flat) / (float(room.reach) or 1.0)
    gaps += [mixed(wall, gaps[0], needed) for wall in gaps[1:]]
    ring = _ring_at_worst(room, centres) if len(room.ring) else 0
    for gap in gaps:
        yield room.reach + room.between + ring + box_extremes(-room.flat - room.reach * gap, *box)[1]
    # The level is positive, so any larger reach will do too. That lets a wall serve a room that has no reach.
    for wall in gaps[1 : len(centres.walls) + 1]:
        slope = approximate(wall[:-1])
        reach = like(slope @ approximate(-room.flat[:-1]) / (slope @ slope + 1e-300), wall)
        if reach > room.reach:
            yield reach + room.between + ring + box_extremes(-room.flat - reach * wall, *box)[1]
    for each in centres.rings:
        if each.keeps_out == room.keeps_out and each.rows.shape == room.ring.shape:
            unlike = norm(abs(room.ring - room.reach * each.rows) @ centre_sizes(centres))
            level = 1 - each.offset + ring_error(centres, each, arithmetic)
            yield room.reach * level + room.between + unlike + box_extremes(-room.flat, *box)[1]


def mixed(walls: Array, level: Array, needed: Array) -> Array:
    """For a wall, or each of several, its mean with a constant whose slope is nearest to that of `needed`."""
    slopes = approximate(walls[..., :-1])
    shares = np.clip(slopes @ needed[:-1] / ((slopes**2).sum(axis=-1) + 1e-300), 0, 1)
    shares = like(shares[..., None], walls)
    return shares * walls + (1 - shares) * level


def _ring_at_worst(room: Room, centres: Centres) -> Array:
    low, high = box_extremes(room.ring, centres.low, centres.high)
    middle, radius = (low + high) / 2, (high - low) / 2
    if not room.keeps_out:
        return norm(abs(middle) + radius)
    nearest = np.where(approximate(abs(middle) - radius) > 0, abs(middle) - radius, 0 * radius)
    squared = (nearest * nearest).sum()
    return -np.sqrt(squared) if np.all(nearest >= 0) and squared > 0 else 0 * squared
