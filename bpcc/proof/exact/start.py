"""The start set: a cell of params and spreads, less what limits that are set at run time rule out."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import sympy

from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.margins import is_negative
from bpcc.proof.exact.ranges import Ends, Ranges, cell_of, fraction
from bpcc.proof.exact.signs import stays_below

# One side of a limit, and how far within it the plant starts; or two sides, and the least room between them.
Margins = Sequence[tuple[tuple[int, ...], Fraction]]


def set_sides(equations: Equations) -> list[int]:
    """The sides of limits that are set at run time, and that hold only states and constants."""
    return [
        index
        for index, (_, excess) in enumerate(equations.sides)
        if excess.has(*equations.settings) and not excess.has(*equations.inputs, *equations.varying)
    ]


def excess_of(equations: Equations, sides: Sequence[int]) -> sympy.Expr:
    return simplified(sympy.Add(*(equations.sides[side].excess for side in sides)))


def set_pairs(equations: Equations) -> list[tuple[int, int]]:
    """Of sides with a room between them that is set at run time."""
    rooms = (
        {pair: excess_of(equations, pair) for pair in combinations(range(len(equations.sides)), 2)}
        if equations.settings
        else {}
    )
    return [
        pair for pair, room in rooms.items() if room.free_symbols and room.free_symbols <= equations.settings
    ]


def margin_lines(plant: Plant, margins: Margins) -> list[str]:
    """In the words of the header, which the audit holds it to."""
    names = plant.side_names
    return [
        f"{names[sides[0]]} is at least {float(size):.9g} within its limit"
        if len(sides) == 1
        else f"the limits on {names[sides[0]]} and {names[sides[1]]} are at least {float(size):.9g} apart"
        for sides, size in margins
    ]


class Start:
    """Raises ValueError for margins that would take anything else from the spec's start."""

    def __init__(self, equations: Equations, margins: Margins = ()) -> None:
        alone = [(side,) for side in set_sides(equations) if equations.plant.wakes_anywhere]
        if not dict(margins).keys() <= {*alone, *set_pairs(equations)}:
            raise ValueError("the start is narrower than the spec's")
        self._states, self.cell = equations.start, cell_of(equations.unknowns | equations.spreads)
        # Each of these is at most 0: at the start, and the second ones for ever.
        self.premises = [excess_of(equations, sides) + sympy.Rational(size) for sides, size in margins]
        if any(Ranges(self.cell)(self.at(each))[0] >= 0 for each in self.premises):
            raise ValueError("a margin leaves no start")
        self.lasting = [each for each in self.premises if not each.has(*equations.states)]

    def at(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(self._states)

    def stays_below(self, expression: sympy.Expr) -> bool:
        first, premises = self.at(expression), list(map(self.at, self.premises))
        if any(stays_below(first - each, self.cell, most_cells=1) for each in premises):
            return True
        return stays_below(first, self.cell) or bool(
            premises and (is_negative(first, self.cell, premises) or stays_below(first, self.cell, premises))
        )

    def is_within(self, expression: sympy.Expr, ends: Ends) -> bool:
        low, high = (sympy.Rational(fraction(end)) for end in ends)
        return self.stays_below(low - expression) and self.stays_below(expression - high)
