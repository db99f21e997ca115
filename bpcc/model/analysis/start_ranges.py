"""The start as ranges, over all the params, for people to read."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.model.plant import Plant
from bpcc.model.symbolic.ranges import Range, UnboundedError, plain_range, value_range
from bpcc.model.system import Declarations

_LARGEST_SEARCHED = 60  # operations in an expression


def row_range(declared: Declarations, row: Sequence[sympy.Expr]) -> Range:
    """`row` is over [σ, 1]."""
    spreads = [sympy.Dummy() for _ in declared.start_ranges]
    box = {p.symbol: (p.low, p.high) for p in declared.parameters}
    box |= dict.fromkeys(spreads, (Fraction(-1), Fraction(1)))
    expression = sympy.Add(*(gain * spread for gain, spread in zip(row, [*spreads, 1], strict=True)))
    if sympy.count_ops(expression) > _LARGEST_SEARCHED:
        try:
            return plain_range(expression, box)
        except UnboundedError:
            pass
    return value_range(expression, box)


def start_ranges(plant: Plant) -> dict[str, Range]:
    own = plant.realisation
    return {state: row_range(plant, own.start[index, :]) for index, state in enumerate(own.states)}


def stated_sides(plant: Plant) -> Array:
    return sides_within(plant, plant.realisation.signals, plant.columns)


def sides_within(declared: Declarations, signals: sympy.ImmutableMatrix, xi: Blocks) -> Array:
    """For each state, the least and the most that a limit on it alone allows."""
    ends, one = np.tile([-np.inf, np.inf], (xi.count("state"), 1)), xi.one.start
    for limit, rows in zip(declared.limits, declared.limit_rows, strict=True):
        for row in signals[rows, :].tolist() if not limit.keeps_out else ():
            held = [index for index, gain in enumerate(row) if gain != 0 and index != one]
            if len(held) == 1 and held[0] < len(ends) and row[held[0]].is_Rational and row[one].is_Rational:
                low, high = limit.sides_of(Fraction(str(row[held[0]])), Fraction(str(row[one])))
                ends[held[0]] = max(ends[held[0], 0], low), min(ends[held[0], 1], high)
    return ends
