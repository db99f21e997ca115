"""How far each unknown may be from the estimate before the records speak against it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from bpcc.balls import Array
from bpcc.logs.identification.likelihood import Trial
from bpcc.logs.identification.search import Estimate, descend

LOOSE = 0.25  # of a value: an unknown that may be further off is not settled by the records
_FAR = 30  # stands for no limit at all, in the units of a point
_FREEDOM = 3  # how far the log of a size in the random part may move
_LINKED = 0.3  # a correlation
_FURTHER, _PROBES = 1.6, 6


@dataclass(frozen=True)
class Reach:
    low: Array  # of each unknown, as in a point
    high: Array
    load_shifts: Array  # how far each load's least and greatest value may move, down and up
    information: Array  # δ · information · δ is about 1 at the edge of what the records allow


def load_ends(found: Estimate, trial: Trial) -> Array:
    loads = np.vstack(trial.paths)[:, found.likelihood.stepper.z.load]
    return np.array([loads.min(axis=0), loads.max(axis=0)])


def information_at(found: Estimate) -> tuple[Array, Array]:
    """And the slopes of `load_ends`, by unknown. Raises FloatingPointError."""
    space, free = found.space, found.free()
    here, nudged = found.nudged(free)
    ends = load_ends(found, here)
    slopes = np.zeros((len(here.residuals), space.blocks.size))
    moves = np.zeros((space.blocks.size, *ends.shape))
    for index, (step, trial) in zip(free, nudged, strict=True):
        slopes[:, index] = (trial.residuals - here.residuals) / step
        moves[index] = (load_ends(found, trial) - ends) / step
    slopes *= np.sqrt(here.readings / found.threshold) / (np.linalg.norm(here.residuals) + 1e-300)
    # With the random part first, the last corner of R is what is left once that part has adapted.
    rest = space.blocks.size - space.count
    stacked = np.vstack([np.roll(slopes, rest, axis=1), np.eye(rest, space.blocks.size) / _FREEDOM])
    corner = np.asarray(np.linalg.qr(stacked, mode="r"))[rest:, rest:]
    return corner.T @ corner, moves[: space.count]


def _covariance(information: Array) -> Array:
    sizes, axes = np.linalg.eigh(information)
    return axes / (sizes.clip(0) + _FAR**-2) @ axes.T


def looseness(found: Estimate, information: Array) -> Array:
    """How far each unknown may be off if no range holds it, as a share of its value.

    For one whose range reaches 0, and for a load, the share is of no less than a part of that range.
    """
    space, spread = found.space, np.sqrt(np.diag(_covariance(information)))
    sizes = [
        1 if own.is_log else 2 if own.is_load else max(abs(place), 0.5)
        for own, place in zip(space.unknowns, found.trial.point, strict=False)
    ]
    return spread / sizes * (space.low < space.high)[: space.count]


def tangles(found: Estimate, information: Array) -> list[list[int]]:
    """The loose unknowns, in groups that trade off against each other. Loads alone make no group."""
    loose, covariance = np.flatnonzero(looseness(found, information) > LOOSE), _covariance(information)
    are_linked = [
        abs(m) > _LINKED * np.sqrt(np.outer(np.diag(m), np.diag(m)))
        for m in (covariance, information + np.eye(len(covariance)))
    ]
    count, labels = connected_components(np.any(are_linked, axis=0)[np.ix_(loose, loose)])
    groups = [loose[labels == label].tolist() for label in range(count)]
    return [group for group in groups if not all(found.space.unknowns[index].is_load for index in group)]


def reach_of(found: Estimate) -> Reach:
    """From the curvature of the likelihood. A loose param is then pushed outward until the records object."""
    if found.loads_are_held:
        found = _with_sway_known(found)
    space, count, centre = found.space, found.space.count, found.trial.point[: found.space.count]
    information, moves = information_at(found)
    (sizes, axes), covariance = np.linalg.eigh(information), _covariance(information)
    walls = (axes * np.sqrt(sizes.clip(0))).T
    room = np.column_stack([space.low[:count] - centre, space.high[:count] - centre])

    def furthest(direction: Array) -> Array:
        """Within the ellipsoid, or within the ranges and a box round the ellipsoid, whichever is nearer."""
        if not direction.any():
            return 0 * direction
        step = covariance @ direction / np.sqrt(direction @ covariance @ direction)
        boxed = linprog(-direction, np.vstack([walls, -walls]), np.ones(2 * count), bounds=room)
        return boxed.x if boxed.success and direction @ boxed.x < direction @ step else step

    ends, own = np.array([centre, centre]), load_ends(found, found.trial)
    shifts = np.zeros_like(own)
    for (end, load), _ in np.ndenumerate(own):
        slope = moves[:, end, load]
        shifts[end, load] = slope @ furthest((2 * end - 1) * slope)
    is_loose = looseness(found, information) > LOOSE / 2
    for (end, index), _ in np.ndenumerate(ends):
        step = furthest((2 * end - 1.0) * (np.arange(count) == index))
        if is_loose[index] and not space.unknowns[index].is_load and information[index, index] > _FAR**-2:
            step, allowed = _pushed(found, index, step)
            for other in allowed:
                moved = load_ends(other, other.trial) - own
                shifts = np.array([np.minimum(shifts[0], moved[0]), np.maximum(shifts[1], moved[1])])
        ends[end, index] += step[index]
    low, high = ends.clip(space.low[:count], space.high[:count])
    return Reach(low, high, shifts, information)


def _with_sway_known(found: Estimate) -> Estimate:
    """A load that stands in for faults of the equations is not random, and its own range covers it."""
    loads = [path[:, found.likelihood.stepper.z.load] for path in found.trial.paths]
    level = np.vstack(loads).mean(axis=0)
    records = [replace(r, sway=own - level) for r, own in zip(found.likelihood.records, loads, strict=True)]
    return replace(found, likelihood=found.likelihood.of(records)).at(found.trial.point)


def _pushed(found: Estimate, index: int, step: Array) -> tuple[Array, list[Estimate]]:
    """The first step that the other unknowns cannot make up for, and the estimates that came before it."""
    space, allowed, limit = found.space, list[Estimate](), found.trial.misfit + found.threshold
    step, reached, rise = 1.1 * step, 0 * step, 0.0
    for _ in range(_PROBES):
        point = (found.trial.point + np.pad(step, (0, space.blocks.size - space.count))).clip(
            space.low, space.high
        )
        try:
            start = replace(found, space=space.pinned(index, point[index])).at(point)
        except FloatingPointError:
            break
        other = descend(start, 12, enough=limit)
        step = (point - found.trial.point)[: space.count]
        if other.trial.misfit > limit:
            # Halfway between where a steady rise would cross the limit, and this point beyond it.
            share = (1 - rise) / (np.sqrt((other.trial.misfit - found.trial.misfit) / found.threshold) - rise)
            return reached + (1 + share) / 2 * (step - reached), allowed
        reached, rise = step, np.sqrt(max(other.trial.misfit - found.trial.misfit, 0) / found.threshold)
        allowed.append(other)
        if point[index] in (space.low[index], space.high[index]):
            return step, allowed
        step = _FURTHER * step
    return step * _FAR, allowed
