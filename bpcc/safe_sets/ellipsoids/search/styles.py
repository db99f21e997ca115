"""Where the centres of each style of pair can lie, and which styles a plant can use."""

import contextlib

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.clamp import is_stable
from bpcc.model.analysis.motions import Motions, axes_of, furthest
from bpcc.model.analysis.numeric import matrices_at
from bpcc.model.plant import Plant
from bpcc.safe_sets.ellipsoids.search.task import Style

_FREE_SINES = 3  # an axis that nothing limits at rest is this many slow sines long, each way
_WIDE_START = 0.5  # of an axis
_COSTLY_ORDER = 5  # from here there may be time for only one style


def steady_box(axes: list[Motions], turns: Array) -> tuple[Array, Array, Array, Array]:
    """A steady [x, u] well within the limits, lines from it, and the box of r, within ±1, that spans them."""
    statics, lines = axes[0].statics, np.column_stack([motions.line for motions in axes])
    ends = np.array([(motions.low, motions.high) for motions in axes])
    for axis, motions in enumerate(axes):
        if motions.low == motions.high:
            sine = motions.sines(turns[axis : axis + 1] / 4)[0]
            ends[axis] = (
                np.array([-1, 1]) * _FREE_SINES * abs(motions.gauge @ sine / (motions.gauge @ motions.line))
            )
    points = [np.eye(len(axes))[axis] * end for axis in range(len(axes)) for end in ends[axis]]
    if len(axes) > 1:
        points += furthest(axes, abs(ends).max(axis=1), np.vstack([np.eye(len(axes)), -np.eye(len(axes))]))
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    middle = (low + high) / 2
    if not statics.holds(statics.rest + lines @ middle):
        middle = np.mean(points, axis=0)
    scale = np.maximum(middle - low, high - middle)
    return statics.rest + lines @ middle, lines * scale, (low - middle) / scale, (high - middle) / scale


def styles_for(plant: Plant) -> list[Style]:
    """The first to give a design chooses the coordinates, so the likeliest and cheapest come first."""
    if plant.residual:
        return [Style.CENTRAL if not any(limit.keeps_out for limit in plant.limits) else Style.ROAMING]
    matrices = matrices_at(plant, plant.realisation, {})
    looking, holding = [Style.CENTRAL, Style.ROAMING], list[Style]()
    with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
        axes = axes_of(plant, matrices)
        spans = [abs(m.gauge[m.statics.x] @ matrices.start[:, :-1] / (m.gauge @ m.line)).sum() for m in axes]
        if plant.memory.size >= _COSTLY_ORDER or any(
            2 * span > _WIDE_START * (m.high - m.low) for span, m in zip(spans, axes, strict=True)
        ):
            looking.reverse()
        if is_stable(plant):
            holding = [Style.HOLDING]
    styles = holding + looking if plant.memory.size >= _COSTLY_ORDER else looking + holding
    return [style for style in styles if style.roams or not any(limit.keeps_out for limit in plant.limits)]
