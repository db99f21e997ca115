"""The start as ranges, over all the params, for people to read."""

from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.model.ranges import Range, UnboundedError, plain_range, value_range

_LARGEST_SEARCHED = 60  # operations in an expression


def _range(plant: Plant, row: sympy.MatrixBase) -> Range:
    """`row` is over [σ, 1]."""
    spreads = [sympy.Dummy() for _ in plant.start_ranges]
    box = plant.box | dict.fromkeys(spreads, (Fraction(-1), Fraction(1)))
    expression = sympy.Add(*(gain * spread for gain, spread in zip(row, [*spreads, 1], strict=True)))
    if sympy.count_ops(expression) > _LARGEST_SEARCHED:
        try:
            return plain_range(expression, box)
        except UnboundedError:
            pass
    return value_range(expression, box)


def start_ranges(plant: Plant) -> dict[str, Range]:
    own = plant.realisation
    return {state: _range(plant, own.start[index, :]) for index, state in enumerate(own.states)}


def stated_sides(plant: Plant) -> Array:
    """For each state, the least and the most that a limit on it alone allows."""
    xi, ends = plant.columns, np.tile([-np.inf, np.inf], (plant.order, 1))
    for limit, rows in zip(plant.limits, plant.limit_rows, strict=True):
        for row in plant.realisation.signals[rows, :].tolist() if not limit.keeps_out else ():
            held = [index for index, gain in enumerate(row[: xi.one.start]) if gain != 0]
            if len(held) == 1 and held[0] < plant.order and row[held[0]].is_Rational and row[-1].is_Rational:
                low, high = limit.sides_of(Fraction(str(row[held[0]])), Fraction(str(row[-1])))
                ends[held[0]] = max(ends[held[0], 0], low), min(ends[held[0], 1], high)
    return ends
