"""The rests and the motions that a safe set should leave, from which it also takes its first size."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.proof.exact.start import Start
from bpcc.safe_sets.walls.search.box import Box, Points
from bpcc.safe_sets.walls.search.outline import Motions
from bpcc.search.walls.rests import Rests

_LEVELS = np.array([0.3, 0.55, 0.7, 0.8, 0.87, 0.93, 0.97, 0.995])
_NUDGE, _WIDEST_NUDGE = 0.1, 0.15  # of an input's range, and of a state's
_PUSHES = (1, 0.3, 0.1)  # a hard one may meet a quick limit before a slow state has moved
_OTHERS = 300


def motions_of(rests: Rests, box: Box, start: Start, lead: float) -> Motions:
    batch, order, rng, first = rests.batch, rests.order, np.random.default_rng(0), rests.axes[0]
    held = [axis.state for axis in rests.axes]
    levels = np.r_[0, _LEVELS, -_LEVELS]
    # The middle of the params comes first.
    unknowns = np.repeat(rests.unknowns[:, ::-1], len(levels), axis=1)
    points = np.hstack(
        [
            rests.at(
                own.state, (own.middle[::-1, None] + np.outer(own.radius[::-1], levels)).ravel(), unknowns
            )
            for own in rests.axes
        ]
    )
    unknowns = np.tile(unknowns, len(rests.axes))
    is_rest = rests.are_allowed(points, unknowns)
    is_inner = is_rest & np.resize(abs(levels) <= _LEVELS[0], len(is_rest))
    middle = rests.at(first.state, first.middle[-1:], rests.unknowns[:, -1:])
    ends, reached = box.ends.copy(), _pushed(rests, middle, _PUSHES, lead * 1.25 ** np.arange(-6, 16))
    for index, end in (key for key in box.open_ends - box.harmless_ends if key[0] not in held):
        side = 2 * end - 1
        if (way := (side * (reached[index] - middle[index])).max()) > 0:
            ends[index, end] = middle[index, 0] + 1.5 * side * way
    most = _WIDEST_NUDGE * np.ptp(ends, axis=1)[:, None]
    nudges = _pushed(rests, middle, [_NUDGE / 20], np.array([2 * lead])) - middle[:order]
    nudges = np.c_[0 * most, nudges * min(20, (most / (abs(nudges) + 1e-300)).min()), most / 30]
    chosen = rng.choice(np.flatnonzero(is_rest), 8 * _OTHERS)
    anywhere = rng.uniform(ends[:, :1], ends[:, 1:], (order, len(chosen)))
    others = points[:, chosen]
    others[:order] += rng.random(len(chosen)) ** 2 * (anywhere - others[:order])
    kept = np.flatnonzero(rests.are_allowed(others, unknowns[:, chosen]))[:_OTHERS]
    return Motions(
        (points[:order, is_rest], points[order:, is_rest], unknowns[:, is_rest]),
        (points[:order, is_inner], points[order:, is_inner], unknowns[:, is_inner]),
        _starts(batch, start),
        middle[:order] + nudges,
        (others[:order, kept], others[order:, kept], unknowns[:, chosen[kept]]),
        ends,
        held,
        lead,
    )


def _starts(batch: Batch, start: Start) -> Points:
    rng = np.random.default_rng(0)
    unknowns = at_corners(rng, batch.unknown_ends, _OTHERS)
    x, u = batch.starts(rng, unknowns), batch.input_ends[:, :1]
    is_start = (batch.rows(start.premises)(x, u, unknowns) <= 0).all(axis=0)
    return x[:, is_start], u, unknowns[:, is_start]


def _pushed(rests: Rests, middle: Array, shares: Sequence[float], stretches: Array) -> Array:
    """From a rest, with each input each share of the way to an end, until a limit is met."""
    batch = rests.batch
    x, u = np.split(middle, [rests.order])
    u = u + np.hstack([share * (np.array(list(product(*batch.input_ends))).T - u) for share in shares])
    x, unknowns = np.tile(x, u.shape[1]), np.tile(rests.unknowns[:, -1:], u.shape[1])
    found = [x]
    for stretch in stretches:
        step = batch.stepper(unknowns, stretch / 4)
        for _ in range(4):
            is_inside = rests.are_allowed(np.vstack([x, middle[rests.order :] + 0 * u]), unknowns)
            moved = step(x, u)
            found.append(x := np.where(is_inside & np.isfinite(moved).all(axis=0), moved, x))
    return np.hstack(found)
