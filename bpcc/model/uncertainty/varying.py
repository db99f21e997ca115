"""What varying params and nonlinear terms add to the plant that has each of them at its middle.

That difference is split exactly, in symbols, into channels of one row each. A remainder in the radius of a
ball would not do, as it does for constant params, since the rest of the proof takes a ball to be constant.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy

from bpcc.balls import Array, ball, between, high_precision
from bpcc.model.plant import Plant
from bpcc.model.symbolic.algebra import Algebra, Ratio
from bpcc.model.symbolic.ranges import Range, value_range

_Part = tuple[Ratio, list[Ratio]]


@dataclass(frozen=True)
class Channel:
    """It adds factor(t) · row · [x, u, d, 1] to one row of the dynamics stacked on the measurement."""

    output: int
    row: Array  # in balls
    factor: sympy.Expr
    ends: Range  # of the factor


def at_middle(plant: Plant, matrix: sympy.ImmutableMatrix) -> sympy.ImmutableMatrix:
    return matrix.xreplace({each.symbol: sympy.Rational(each.middle) for each in plant.varying})


def varying_channels(plant: Plant) -> tuple[Channel, ...]:
    """In the plant's own states, the only ones on offer once anything varies."""
    if not plant.varying:
        return ()
    whole = plant.realisation.dynamics.col_join(plant.realisation.measurement)
    point = [*(plant.region.point if plant.region else ())]
    return _channels(whole, at_middle(plant, whole), tuple(plant.box.items()), tuple(point))


@lru_cache(maxsize=16)
@high_precision()
def _channels(
    whole: sympy.ImmutableMatrix,
    middle: sympy.ImmutableMatrix,
    box: tuple[tuple[sympy.Symbol, Range], ...],
    point: tuple[float, ...],
) -> tuple[Channel, ...]:
    algebra, found = Algebra(), []
    centre = [algebra.lift(sympy.Rational(f"{value:.6g}")) for value in point]
    for output in range(whole.rows):
        entries = [
            algebra.lift(a) - algebra.lift(b)
            for a, b in zip(whole.row(output), middle.row(output), strict=True)
        ]
        # A term multiplies a signal less its operating value, which then cancels in the constant.
        parts = min(_parts(algebra, entries, centre), _parts(algebra, entries, []), key=len)
        for factor, row in parts:
            gains = [between(*value_range(algebra.expression(gain), {})) for gain in row]
            written = algebra.expression(factor)
            found.append(Channel(output, ball(gains), written, value_range(written, dict(box))))
    return tuple(found)


def _parts(algebra: Algebra, entries: list[Ratio], centre: list[Ratio]) -> list[_Part]:
    """Entries that are constant multiples of one another share a part."""
    constant = sum((entry * value for entry, value in zip(entries, centre, strict=False)), entries[-1])
    parts: list[_Part] = []
    for column, entry in enumerate([*entries[:-1], constant]):
        if entry:
            if all(algebra.symbols(entry / factor) for factor, _ in parts):
                parts.append((entry, [algebra.zero] * len(entries)))
            factor, row = next(part for part in parts if not algebra.symbols(entry / part[0]))
            row[column] += entry / factor
            row[-1] -= entry / factor * centre[column] if column < len(centre) else algebra.zero
    return parts


def stacked(plant: Plant, channels: tuple[Channel, ...]) -> tuple[Array, Array]:
    """Their columns and their rows."""
    columns = np.eye(plant.order + len(plant.sensors))[:, [channel.output for channel in channels]]
    return ball(columns), ball(np.reshape([channel.row for channel in channels], (-1, plant.columns.size)))
