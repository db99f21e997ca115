"""Faces on one side of the box that hold together, though no rate has a bounded slope there.

Tanks that are joined by a pipe need this: neither level can be the first to pass a bound that they share.
docs/walls.md has the argument.
"""

from collections.abc import Mapping

import sympy

from bpcc.model.symbolic.signed_powers import with_sides_apart
from bpcc.proof.exact.ranges import ZERO, Cell
from bpcc.proof.exact.signs import stays_below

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
        return stays_below(side * with_sides_apart(self.rates[state]).xreplace(moved), cell, most_cells=30)

    def largest(self, inputs: Mapping[sympy.Symbol, Cell]) -> "Front":
        """Without each face that does not hold under its inputs, until all the others do."""
        kept = {x: rate for x, rate in self.rates.items() if self.holds(x, inputs[x])}
        return (
            self
            if len(kept) == len(self.rates)
            else Front(self.side, kept, self._box, self._spans).largest(inputs)
        )
