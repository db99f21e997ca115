"""Give a pair its centres: the walls that its rooms leave, and the least level that its loads allow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.proof.sampling.hull import box_extremes
from bpcc.safe_sets.ellipsoids.proof.levels import mixed
from bpcc.safe_sets.ellipsoids.proof.limits import Room
from bpcc.step.constants import Aim, Centres, Ring

_SLIGHT = 0.004  # of the level: given up to save the C a wall, or a term of one
_LEAST_LEVEL, _TOP_LEVEL = 0.04, 0.98
ROOM_TO_RETREAT = 0.01  # of the level, above what invariance needs
_CLEARANCE = 0.002  # between the gap that the C aims for and the most that it accepts
_STEEPEST = 1e3  # a wall whose signal the set hardly moves is taken to reach this much less than its room


def laid_out(state: Array, inputs: Array, reading: Array, low: Array, high: Array, aim: Array) -> Centres:
    """Centres with no walls yet. `aim` is the lean and the allowance."""
    nearest = np.linalg.pinv(state[:, :-1]) @ np.column_stack([np.eye(len(state)), -state[:, -1]])
    walls = np.zeros((0, len(low) + 1))
    return Centres(state, inputs, reading, low, high, walls, (), 0.0, 0.0, Aim(nearest, aim[0], aim[1], 0.0))


def with_walls(centres: Centres, rooms: Sequence[Room], spare: float = 0.0) -> Centres:
    """`spare` is for rounding, as a share of each wall's size."""
    box, sizes = (centres.low, centres.high), np.append(np.maximum(-centres.low, centres.high), 1)
    one, walls, rings, least = np.eye(len(sizes))[-1], list[Array](), [], 0.0
    for room in rooms:
        reach = max(room.reach, (abs(room.flat) @ sizes) / _STEEPEST, 1e-300)
        wall, rows = one * (1 + room.between / reach) - room.flat / reach, room.ring / reach
        wall = wall + one * spare * (abs(wall) @ sizes + (abs(rows) @ sizes).sum() + 1)
        ring = Ring(rows, wall[-1], room.keeps_out)
        moves = np.linalg.norm(abs(rows[:, :-1]) @ sizes[:-1])
        if moves > _SLIGHT:
            rings.append(ring)
            continue
        slight = (abs(wall) * sizes <= _SLIGHT / len(sizes)) & (one == 0)
        added = abs(wall * slight) @ sizes + ring.sign * np.linalg.norm(rows[:, -1]) + moves
        walls.append(wall * ~slight + one * added)

    kept = [one * least]
    for wall in sorted(walls, key=lambda wall: -box_extremes(wall, *box)[1]):
        excesses = box_extremes(wall - np.array(kept), *box)[1]
        if box_extremes(wall - mixed(np.array(kept), kept[0], wall), *box)[1].min() <= 0:
            continue
        if excesses.min() <= _SLIGHT or not wall[:-1].any():
            nearest = excesses.argmin() if wall[:-1].any() else 0
            kept[nearest] = kept[nearest] + one * max(excesses[nearest], 0)
        else:
            kept.append(wall)
    # The C retreats from each in turn, and one along an axis undoes the least of what went before.
    ordered = sorted(kept[1:], key=lambda wall: (-np.count_nonzero(wall[:-1]), *np.sign(wall[:-1])))
    return replace(
        centres, walls=np.reshape(ordered, (-1, len(one))), rings=tuple(rings), least_gap=kept[0][-1]
    )


def axis_ends(centres: Centres, gaps: Array) -> tuple[Array, Array]:
    """For each gap, the box that the walls along the axes leave. It always holds r = 0."""
    low, high = (np.tile(end, (len(gaps), 1)) for end in (centres.low, centres.high))
    for wall in centres.walls[np.count_nonzero(centres.walls[:, :-1], axis=1) == 1]:
        axis = abs(wall[:-1]).argmax()
        ends, limit = (high, np.minimum) if wall[axis] > 0 else (low, np.maximum)
        ends[:, axis] = limit(ends[:, axis], (gaps - wall[-1]) / wall[axis])
    return np.minimum(low, 0), np.maximum(high, 0)


def with_least_level(centres: Centres, loads: Array) -> Centres:
    """The square of a level must be at least loads · [r², 1], throughout the box that this level leaves."""

    def needed(low: Array, high: Array) -> Array:
        return np.sqrt(np.maximum(-low, high) ** 2 @ loads[:-1] + loads[-1]) + ROOM_TO_RETREAT

    top = (1 - centres.least_gap) * _TOP_LEVEL
    levels = np.linspace(min(_LEAST_LEVEL, top), top, 49)
    level = np.interp(0, levels - needed(*axis_ends(centres, 1 - levels)), levels)
    (low,), (high,) = axis_ends(centres, np.array([1 - level]))
    if needed(low, high) > top:
        allowed, wanted = ((each - ROOM_TO_RETREAT) ** 2 - loads[-1] for each in (top, needed(low, high)))
        share = np.sqrt(max(allowed, 0) / (wanted + 1e-300))
        low, high = share * low, share * high
    return with_most_gap(replace(centres, low=low, high=high), 1 - max(level, needed(low, high)))


def with_most_gap(centres: Centres, gap: float) -> Centres:
    widest = max(gap - _CLEARANCE, centres.least_gap)
    return replace(centres, most_gap=gap, aim=replace(centres.aim, widest_gap=widest))


def with_aim(centres: Centres, aim: Array) -> Centres:
    return replace(centres, aim=replace(centres.aim, lean=aim[0], allowance=aim[1]))
