"""A part of the region that one pair stays in, and where the nonlinear terms are milder."""

from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array, approximate, ball, size
from bpcc.language.diagnostics import SpecError
from bpcc.model.passes.lowering import lower
from bpcc.model.plant import Plant
from bpcc.model.region import Region
from bpcc.model.symbolic.ranges import value_range
from bpcc.model.uncertainty.enclosure import Directions, LimitRows, region_rows
from bpcc.model.uncertainty.varying import varying_channels


@dataclass(frozen=True)
class Patch:
    """While x is between `low` and `high`, each varying channel has |δ| <= its share."""

    low: Array
    high: Array
    shares: Array


def _narrowed(plant: Plant, low: Array, high: Array) -> Region:
    assert plant.region
    return replace(plant.region, low=approximate(low), high=approximate(high))


def patch_rows(plant: Plant, patch: Patch) -> tuple[LimitRows, ...]:
    return tuple(region_rows(plant, _narrowed(plant, patch.low, patch.high)))


def least_shares(plant: Plant, directions: Directions, low: Array, high: Array) -> Array:
    """In balls. Raises ArithmeticError unless the plant's own terms can be enclosed there."""
    try:
        terms = lower(plant.system, _narrowed(plant, low, high), plant.timing.route).terms
    except (SpecError, ValueError) as error:
        raise ArithmeticError("the terms cannot be enclosed over a patch") from error
    if [(t.symbol, t.meaning, t.per) for t in terms] != [(t.symbol, t.meaning, t.per) for t in plant.terms]:
        raise ArithmeticError("a patch has other terms than the region")
    box = {**plant.box, **{term.symbol: term.proved for term in terms}}
    ends = ball(np.array([value_range(channel.factor, box) for channel in varying_channels(plant)], object))
    middles, radii = ball(directions.varying).T
    return size((ends - middles[:, None]) / radii[:, None]).max(axis=1)
