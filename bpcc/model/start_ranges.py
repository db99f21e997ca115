"""The start as ranges, over all the params, for people to read."""

from fractions import Fraction

import sympy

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
