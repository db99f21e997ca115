"""Faces on one side of the box that hold together, though no rate has a bounded slope there.

Tanks that are joined by a pipe need this: neither level can be the first to pass a bound that they share.
docs/walls.md has the argument.
"""

from collections.abc import Mapping

import sympy

from bpcc.model.symbolic.piecewise import TableSlope
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.symbolic.signed_powers import with_sides_apart
from bpcc.proof.exact.ranges import ZERO, Cell, Ranges, fraction
from bpcc.proof.exact.signs import derivative, range_or_none, stays_below

_BEYOND = sympy.Dummy(real=True)


class Front:
    """The faces of these states on one side, -1 or 1. The spans reach strictly beyond the box."""

    def __init__(self, side: int, rates: Mapping[sympy.Symbol, sympy.Expr], box: Cell, spans: Cell) -> None:
        self.side, self.rates, self._box, self._spans = side, rates, box, spans

    def holds(self, state: sympy.Symbol, inputs: Cell) -> bool:
        """The state does not move outwards while it is a little beyond its face, and none is further."""
        end, side = self.side > 0, self.side
        most = min(abs(self._spans[x][end] - self._box[x][end]) for x in self.rates)
        cell = {**self._spans, **inputs, _BEYOND: (ZERO, most)}
        for x in self.rates:
            face = self._box[x][end]
            far = face if x == state else self._spans[x][not end] - side * most
            cell[x] = min(face, far), max(face, far)
        moved = {x: x + side * _BEYOND for x in self.rates}
        rate = side * with_sides_apart(self.rates[state]).xreplace(moved)
        # At their worst the levels are equal, and only as numbers do their roots cancel.
        for x in self.rates if not rate.has(sympy.sign, TableSlope) else ():
            if (way := 1 if x == state else _direction(rate, x, Ranges(cell))) is not None:
                rate = rate.xreplace({x: sympy.Rational(fraction(cell[x][way > 0]))})
        return stays_below(rate, cell, most_cells=30)

    def largest(self, inputs: Mapping[sympy.Symbol, Cell]) -> "Front":
        """Without each face that does not hold under its inputs, until all the others do."""
        kept = {x: rate for x, rate in self.rates.items() if self.holds(x, inputs[x])}
        return (
            self
            if len(kept) == len(self.rates)
            else Front(self.side, kept, self._box, self._spans).largest(inputs)
        )


def _direction(expression: sympy.Expr, x: sympy.Symbol, ranges: Ranges) -> int | None:
    """1 if it never falls as x rises, -1 if it never rises, and None if neither is shown. It has no jump."""
    factor, own = expression.as_independent(x, as_Add=False)
    base, power = own.as_base_exp()
    if (slope := range_or_none(ranges, derivative(expression, x))) and slope[0] * slope[1] >= 0:
        return 1 if slope[0] >= 0 else -1
    if not (scale := range_or_none(ranges, factor)) or scale[0] * scale[1] < 0:
        return None
    if isinstance(base, PositivePart) and power.is_Rational and power > 0:
        ways = {_direction(base.args[0], x, ranges)}
    else:
        ways = {_direction(term, x, ranges) for term in own.args if term.has(x)} if own.is_Add else {None}
    way = ways.pop() if len(ways) == 1 else None
    return way and way * (1 if scale[0] >= 0 else -1)
