"""Choose the region of a nonlinear plant, in floats. Nothing here is trusted."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.language.diagnostics import SpecError
from bpcc.model.analysis.motions import axes_of, axis_turns
from bpcc.model.analysis.numeric import input_ends, matrices_at
from bpcc.model.analysis.start_ranges import stated_sides
from bpcc.model.plant import Plant
from bpcc.model.region import Region

Derive = Callable[[Region], Plant]

_ROUNDS, _SETTLED = 5, 0.002  # the latter of each signal's range
_PACES = np.array([0.5, 1, 2, 4])  # of the sines that a state with no limit gets room for
_MARGIN = 0.1  # of a steady range or of the start's, where no limit ends it
_WORTH_CHANGING = 0.12  # of a side
_SHARES = (1, 0.5, 0.25, 0.1)  # of the room that is tried, until the terms are defined in it


def _start_sides(plant: Plant) -> Array:
    start = matrices_at(plant, plant.realisation, {}).start
    return start[:, -1:] + (1 + _MARGIN) * np.outer(abs(start[:, :-1]).sum(axis=1), [-1, 1])


def _rounded(values: Array, scale: Array) -> Array:
    return np.array([float(f"{value:.4g}") for value in np.where(abs(values) > 1e-9 * scale, values, 0.0)])


def _proposal(plant: Plant) -> Region:
    """About the middle of the steady range of this enclosure's middle plant."""
    axes = axes_of(plant, matrices_at(plant, plant.realisation, {}))
    statics, x = axes[0].statics, axes[0].statics.x
    point = statics.rest + sum(motions.middle - motions.rest for motions in axes)
    steady = sum(abs(motions.line) * (motions.high - motions.low) / 2 for motions in axes)
    turns = axis_turns(axes)
    swung = np.max(
        [abs(m.sines(np.minimum(turn * _PACES, 1))).max(axis=0) for m, turn in zip(axes, turns, strict=True)],
        axis=0,
    )
    reach = np.maximum((1 + _MARGIN) * steady, swung)
    reach = np.where(reach > 0, reach, np.maximum(abs(point), 1))
    point, starts, stated = _rounded(point, reach), _start_sides(plant), stated_sides(plant)
    low, high = np.minimum((point - reach)[x], starts[:, 0]), np.maximum((point + reach)[x], starts[:, 1])
    low, high = np.where(np.isfinite(stated.T), stated.T, [_rounded(end, reach[x]) for end in (low, high)])
    return Region(
        point, _rounded(steady, 1e3 * reach), low, high, bool(plant.region and plant.region.hugs_limits)
    )


def in_chosen_region(first: Plant, derive: Derive) -> Plant:
    """The operating point depends on the enclosure, and the enclosure on it, so the two take turns."""
    plant, tight = first, first.region
    assert tight
    for _ in range(_ROUNDS):
        assert plant.region
        try:
            with np.errstate(all="ignore"):
                region, earlier = _proposal(plant), plant.region
        except (ArithmeticError, np.linalg.LinAlgError):
            break
        sizes = np.append(region.high - region.low, np.subtract(*input_ends(plant)[::-1]))
        moves = np.concatenate(
            [region.point - earlier.point, region.low - earlier.low, region.high - earlier.high]
        )
        if np.allclose(region.travel, earlier.travel, rtol=0.1, atol=0) and np.all(
            abs(moves) <= _SETTLED * np.concatenate([sizes, *[sizes[: plant.order]] * 2])
        ):
            break
        for share in _SHARES:
            low, high = (
                tight.low + share * (region.low - tight.low),
                tight.high + share * (region.high - tight.high),
            )
            with contextlib.suppress(SpecError, ValueError):
                plant = derive(replace(region, low=low, high=high) if share < 1 else region)
                break
    return plant


def rescaled(plant: Plant, factor: float, travelling: bool) -> Region | None:
    """With another room for the confined states that travel, or for the others."""
    region = plant.region
    assert region
    point, chosen = region.point[: plant.order], (region.travel[: plant.order] > 0) == travelling
    return with_sides(
        plant, *(np.where(chosen, point + factor * (end - point), end) for end in (region.low, region.high))
    )


def with_sides(plant: Plant, low: Array, high: Array) -> Region | None:
    """Within the limits, and round the start. None if that changes next to nothing."""
    region = plant.region
    assert region
    stated, starts, width = stated_sides(plant), _start_sides(plant), region.high - region.low
    low = np.maximum(np.minimum(_rounded(low, width), starts[:, 0]), stated[:, 0])
    high = np.minimum(np.maximum(_rounded(high, width), starts[:, 1]), stated[:, 1])
    confined = np.isin(range(plant.order), plant.confined)
    low, high = np.where(confined, low, region.low), np.where(confined, high, region.high)
    is_changed = np.any(abs(high - low - width) > _WORTH_CHANGING * width) and np.all(low < high)
    return replace(region, low=low, high=high, fits=()) if is_changed else None


def refitted(plant: Plant, earlier: Region) -> Region | None:
    """The plant's own region, narrowed to one that an earlier search found better."""
    if (own := plant.region) is None or own.low.shape != earlier.low.shape:
        return None
    stated = stated_sides(plant)
    low, high = np.maximum(earlier.low, stated[:, 0]), np.minimum(earlier.high, stated[:, 1])
    return replace(earlier if earlier.hugs_limits else own, low=low, high=high, fits=())
