"""Constants of a given shape that have every part that a search may add, and no term that is 0 or 1."""

from dataclasses import dataclass, field

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.step import constants as parts


@dataclass(frozen=True)
class Shape:
    order: int
    inputs: int
    dropouts: tuple[int, ...]
    owners: tuple[int, ...]  # of the channels whose δ is constant
    mismatches: int
    ring_parts: int
    is_queued: bool
    slow_inputs: tuple[int, ...]
    reading: int
    plant: Plant = field(compare=False)  # any of this shape

    @staticmethod
    def of(plant: Plant, owners: tuple[int, ...]) -> "Shape":
        order, inputs, dropouts = (
            plant.memory.size,
            len(plant.inputs),
            tuple(y.dropout for y in plant.sensors),
        )
        from_timing = order * inputs * bool(plant.timing.jitter)
        from_timing += 3 * len(dropouts) * bool(plant.timing.prelude or plant.has_dropouts)
        return Shape(
            order,
            inputs,
            dropouts,
            tuple(owner for owner in owners if owner >= 0),
            len(owners) + from_timing,
            max([1, *(len(limit.parts) for limit in plant.limits)]),
            bool(plant.timing.route.queued),
            tuple(plant.slow_inputs),
            plant.reading,
            plant,
        )


def _full(*size: int) -> Array:
    return np.full(size, 0.5)


def _pair(shape: Shape) -> parts.Pair:
    n, m, p = shape.order, shape.inputs, len(shape.dropouts)
    centres = parts.Centres(
        state=_full(n, m + 1),
        input=_full(m, m + 1),
        reading=_full(p, m + 1),
        low=-_full(m),
        high=_full(m),
        walls=_full(1, m + 1),
        rings=(parts.Ring(_full(shape.ring_parts, m + 1), 0.5, keeps_out=False),),
        least_gap=0.25,
        most_gap=0.5,
        aim=parts.Aim(_full(m, n + 1), 0.5, 0.5, 0.5),
        retreat=parts.Retreat(0.5, 0.5, -_full(m), _full(m)),
    )
    error, fallback = parts.ErrorSet(_full(n, n), 0.5), parts.Fallback(_full(n, n), _full(n, p), _full(m, n))
    return parts.Pair(_full(n, n), 1 + _full(n), error, error, fallback, centres, 0.5, 0.5)


def fullest_constants(shape: Shape) -> parts.Constants:
    n, m, p, c = shape.order, shape.inputs, len(shape.dropouts), len(shape.owners)
    e, k, g = n + 1, len(set(shape.owners)), max(shape.mismatches, 1)
    filters = parts.Filters(
        start=_full(e),
        sensor=_full(p, e),
        step=_full(e, e),
        gain=_full(e, p),
        input=_full(e, m),
        channel_state=_full(c, e),
        channel_innovation=_full(c, p),
        channel_offset=_full(c, 1),
        channel_owners=shape.owners,
        spread_step=_full(e, e),
        spread_channel=_full(e, c),
        spread_input=_full(k, e, m),
    )
    missed = _full(g, p) if any(shape.dropouts) else None
    guesses = parts.Guesses(tuple(range(g)), _full(g, e), _full(g, p), _full(g, 1), _full(g, m), missed)
    w = n * (k + 1)
    return parts.Constants(
        ports=parts.Ports(-_full(m), 4 * _full(m), _full(m), _full(p), _full(p)),
        filters=filters,
        innovation=_full(p),
        # Any channel may be one that is guessed at, or one that is not.
        transient=parts.Transient(
            _full(p), 0.5, 0.5, 0.5, _full(2 * g, e), _full(2 * g), _full(2 * g), guesses
        ),
        drift=parts.Drift(0.5, _full(p)),
        pairs=(_pair(shape),),
        wake=parts.Wake(_full(e, p), _full(p), 0, _full(m, p + 1), 0.5),
        switching=parts.Switching(0.75, 0.5, 0.5, 1.5, 2, _full(m)),
        lookahead=parts.Lookahead(
            _full(m), _full(w), _full(w, w), _full(w, m), _full(w, w), _full(w, 1), _full(n, 1)
        )
        if shape.is_queued
        else None,
        slews=parts.Slews(_full(m), _full(m), _full(m)) if shape.slow_inputs else None,
        dropouts=parts.Dropouts(_full(p), _full(p)) if any(shape.dropouts) else None,
    )
