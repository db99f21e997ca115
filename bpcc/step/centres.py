"""Choose a centre for a state, and find its gap. Arrays may have any leading axes.

The nearest centre keeps the fallback from moving the machine. Near a limit it would leave too small a set,
so it is moved inwards until the set is large enough for the state's distance from the line of centres.
"""

import numpy as np

from bpcc.balls import Array
from bpcc.step.constants import Centres, Ring

NO_CENTRE = 4.0  # the B² of a centre that has too large a gap
LEAST_DISTANCE = 2.0**-40  # keeps the middle of a ring from dividing by zero


def affine(matrix: Array, values: Array) -> Array:
    """matrix · [values, 1]."""
    return values @ matrix[:, :-1].T + matrix[:, -1]


def wall_retreats(centres: Centres) -> Array:
    """For each wall, the change in r that raises it by 1."""
    slopes = centres.walls[:, :-1]
    return slopes / ((slopes**2).sum(axis=1, keepdims=True) + 1e-300)


def ring_retreats(ring: Ring) -> Array:
    """Takes a change in the ring's parts to the nearest change in r.

    It has few digits, so that no library's last bits reach the C.
    """
    exact = np.linalg.pinv(ring.rows[:, :-1], rcond=1e-3)
    scale = 2.0 ** (np.frexp(abs(exact).max(initial=0))[1] - 12)
    return np.round(exact / scale) * scale


def choose_centre(centres: Centres, x: Array) -> Array:
    aim, r = centres.aim, affine(centres.aim.nearest, x)
    if not centres.axes:
        return r
    across = np.linalg.norm(x - affine(centres.state, r), axis=-1, keepdims=True)
    gap = np.clip(1 - aim.allowance - aim.lean * across, centres.least_gap, aim.widest_gap)
    for ring in centres.rings:
        parts = affine(ring.rows, r)
        distance = np.linalg.norm(parts, axis=-1, keepdims=True)
        excess = np.maximum(ring.offset + ring.sign * distance - gap, 0)
        r = r - ring.sign * excess / (distance + LEAST_DISTANCE) * parts @ ring_retreats(ring).T
    for wall, retreat in zip(centres.walls, wall_retreats(centres), strict=True):
        r = r - np.maximum(affine(wall[None], r) - gap, 0) * retreat
    return clamped_centre(centres, r)


def clamped_centre(centres: Centres, r: Array) -> Array:
    """NaN gives the low end."""
    return np.fmin(np.fmax(r, centres.low), centres.high)


def gap_at(centres: Centres, r: Array) -> Array:
    gap = affine(centres.walls, r).max(axis=-1, initial=centres.least_gap)
    for ring in centres.rings:
        gap = np.maximum(gap, ring.offset + ring.sign * np.linalg.norm(affine(ring.rows, r), axis=-1))
    return gap
