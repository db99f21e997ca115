"""Show that an expression is at most 0 on a box, by monotonicity, the mean value theorem and bisection.

Each function answers True only with a proof. False may also mean that none was found in time.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy

from bpcc.model.symbolic.piecewise import Larger, TableSlope
from bpcc.model.symbolic.ranges import PositivePart, UnboundedError
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import ZERO, Cell, Ends, Ranges, add, fraction, magnitude, multiply, rational

_simplified = lru_cache(maxsize=256)(simplified)
_DEEPEST = 80
Slopes = dict[sympy.Symbol, Ends | None]  # None where there is no bound


@lru_cache(maxsize=4096)
def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """It has no range over a cell that holds a jump."""
    if any(jump.has(symbol) for jump in expression.atoms(TableSlope)):
        return sympy.nan
    return expression.diff(symbol)


def as_bound(wall: sympy.Expr, states: Sequence[sympy.Symbol]) -> tuple[sympy.Symbol, int, sympy.Expr] | None:
    """The state, the side and the value, if the wall only bounds one state by a number."""
    if len(wall.free_symbols) != 1 or not wall.free_symbols <= {*states}:
        return None
    (state,) = wall.free_symbols
    slope, offset = derivative(wall, state), wall.xreplace({state: sympy.S.Zero})
    # Anything else may jump between 0 and the state's span, though its derivative is a number.
    if not (wall.is_polynomial(state) and slope.is_Rational and offset.is_Rational and slope):
        return None
    return state, 1 if slope > 0 else -1, -offset / slope


def range_or_none(ranges: Ranges, expression: sympy.Expr) -> Ends | None:
    try:
        return ranges(expression)
    except UnboundedError:
        return None


def enclosure(expression: sympy.Expr, cell: Cell) -> Ends:
    """A range for which `is_within` holds. Raises UnboundedError."""
    ranges = Ranges(cell)
    # Multiplied out, a denominator such as 1 + (x + 2)^2 may seem to hold 0.
    below, above = (
        range_or_none(ranges, _at_worst_ends(side * expression, cell)) or ranges(side * expression)
        for side in (-1, 1)
    )
    plain = range_or_none(ranges, expression) or (-below[1], above[1])
    return max(-below[1], plain[0]), min(above[1], plain[1])


def is_within(expression: sympy.Expr, cell: Cell, ends: Ends) -> bool:
    low, high = (sympy.Rational(fraction(end)) for end in ends)
    return stays_below(low - expression, cell) and stays_below(expression - high, cell)


def stays_below(
    expression: sympy.Expr,
    cell: Cell,
    where: Sequence[sympy.Expr] = (),
    on: sympy.Expr | None = None,
    is_strict: bool = False,
    most_cells: int = 400,
) -> bool:
    """At each point of the cell at which every one of `where` is at most 0, and `on` is 0."""

    def passes(found: Ends | None) -> bool:
        return found is not None and (found[1] < 0 if is_strict else found[1] <= 0)

    if passes(range_or_none(Ranges(cell), expression)):
        return True
    worst = _at_worst_ends(expression, cell)
    if passes(range_or_none(Ranges(cell), worst)):
        return True
    where = [*where, *([] if on is None else [on, -on])]
    expression = simplified(expression) if where else worst
    symbols = sorted(expression.free_symbols.union(*(each.free_symbols for each in where)), key=str)
    pending = [({symbol: cell[symbol] for symbol in symbols}, 0)]
    for _ in range(most_cells):
        part, depth = pending.pop()
        examined = _Part(part)
        if not examined.is_outside(where) and not passes(
            examined.bound(examined.without_corners(expression), on)
        ):
            symbol = examined.widest(cell)
            if symbol is None or depth > _DEEPEST or (on is None and examined.is_refuted(expression, where)):
                return False
            low, high = part[symbol]
            middle = (low + high) / 2
            pending += [(part | {symbol: half}, depth + 1) for half in ((low, middle), (middle, high))]
        if not pending:
            return True
    return False


def _at_worst_ends(expression: sympy.Expr, cell: Cell) -> sympy.Expr:
    """With each symbol in which it is monotone at the end that makes it largest."""
    ranges, expression = Ranges(cell), simplified(expression)
    for symbol in sorted(expression.free_symbols, key=str) if range_or_none(ranges, expression) else ():
        slope = range_or_none(ranges, simplified(derivative(expression, symbol)))
        if slope and (slope[0] >= 0 or slope[1] <= 0):
            end = sympy.Rational(fraction(cell[symbol][bool(slope[0] >= 0)]))
            return _at_worst_ends(expression.xreplace({symbol: end}), cell)
    return expression


class _Part:
    def __init__(self, cell: dict[sympy.Symbol, Ends]) -> None:
        self._cell, self._ranges = cell, Ranges(cell)
        self._free = [symbol for symbol, (low, high) in cell.items() if low < high]
        self._middle = Ranges({symbol: ((low + high) / 2,) * 2 for symbol, (low, high) in cell.items()})
        self._blame = dict.fromkeys(self._free, 0.0)

    def _slopes(self, expression: sympy.Expr) -> Slopes:
        return {symbol: range_or_none(self._ranges, derivative(expression, symbol)) for symbol in self._free}

    def _radius(self, symbol: sympy.Symbol) -> Any:
        return (self._cell[symbol][1] - self._cell[symbol][0]) / 2

    def _note(self, slopes: Slopes) -> Any | None:
        """How far a function can be from its value in the middle. Each symbol is blamed for its share."""
        if unbounded := [symbol for symbol, slope in slopes.items() if slope is None]:
            for symbol in unbounded:
                self._blame[symbol] += 1 / len(unbounded)
            return None
        reaches = {
            symbol: magnitude(slope)[1] * self._radius(symbol) for symbol, slope in slopes.items() if slope
        }
        total = sum(reaches.values(), ZERO)
        for symbol in reaches if total else ():
            self._blame[symbol] += float(reaches[symbol] / total)
        return total

    def is_outside(self, where: Sequence[sympy.Expr]) -> bool:
        """Whether one of them is above 0 all over it."""
        for each in where:
            if (found := range_or_none(self._ranges, each)) and found[0] > 0:
                return True
            if found and (middle := self._middle(each)[0]) > 0:
                reach = self._note(self._slopes(each))
                if reach is not None and middle > reach:
                    return True
        return False

    def without_corners(self, expression: sympy.Expr) -> sympy.Expr:
        """With each larger of two in its place, where that is settled here, so that more can cancel."""

        def settled(part: sympy.Expr) -> sympy.Expr:
            a, b = (*part.args, sympy.S.Zero)[:2]
            gap = range_or_none(self._ranges, a - b)
            return a if gap and gap[0] >= 0 else b if gap and gap[1] <= 0 else part

        found = expression.replace(lambda part: isinstance(part, Larger | PositivePart), settled)
        return expression if found == expression else _simplified(found)

    def bound(self, expression: sympy.Expr, on: sympy.Expr | None) -> Ends | None:
        """Only its high end means anything."""
        if (plain := range_or_none(self._ranges, expression)) is None or plain[1] < 0:
            return plain
        slopes = self._slopes(expression)
        ends = {s: (self._cell[s][bool(g[0] >= 0)],) * 2 for s, g in slopes.items() if g and g[0] * g[1] >= 0}
        highs, middle = [plain[1], Ranges(self._cell | ends)(expression)[1]], self._middle(expression)
        if on is not None and range_or_none(self._ranges, on) and (found := self._along(slopes, on)):
            slopes, middle = found[0], add(middle, multiply(found[1], self._middle(on)))
        if (reach := self._note(slopes)) is not None:
            highs.append(middle[1] + reach)
        return plain[0], min(highs)

    def _along(self, slopes: Slopes, on: sympy.Expr) -> tuple[Slopes, Ends] | None:
        """Any multiple of `on` may be added. This one leaves the least slope."""
        pairs = {s: (g, h) for s, h in self._slopes(on).items() if (g := slopes[s]) and h}
        if len(pairs) < len(slopes):
            return None
        sized = [[float(sum(each, ZERO) * self._radius(s)) for each in pair] for s, pair in pairs.items()]
        weight = (rational(-sum(g * h for g, h in sized) / (sum(h * h for _, h in sized) or 1)),) * 2
        return {s: add(g, multiply(weight, h)) for s, (g, h) in pairs.items()}, weight

    def is_refuted(self, expression: sympy.Expr, where: Sequence[sympy.Expr]) -> bool:
        found = [range_or_none(self._middle, each) for each in (expression, *where)]
        return found[0] is None or (found[0][0] > 0 and all(each and each[1] <= 0 for each in found[1:]))

    def widest(self, whole: Cell) -> sympy.Symbol | None:
        """The most blamed, but none is left whole for ever."""

        def merit(symbol: sympy.Symbol) -> float:
            share = float(2 * self._radius(symbol) / (whole[symbol][1] - whole[symbol][0]))
            return (self._blame[symbol] + 0.01) * share**0.25

        return max(self._free, key=merit, default=None)
