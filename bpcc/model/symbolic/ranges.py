"""Sound ranges of expressions over a box of params, by interval arithmetic."""

import heapq
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache, reduce

import sympy
from flint import arb

from bpcc.balls import high_precision
from bpcc.model.symbolic import intervals
from bpcc.model.symbolic.intervals import Interval
from bpcc.model.symbolic.piecewise import Larger, Table, TableSlope
from bpcc.model.symbolic.polynomials import Polynomial, values_over

Range = tuple[Fraction, Fraction]
Box = Mapping[sympy.Symbol, Range]


class PositivePart(sympy.Function):
    """max(x, 0), which sympy leaves as it is."""

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return max(x, sympy.S.Zero) if x.is_Number else None

    def fdiff(self, _index: int = 1) -> sympy.Expr:
        return (1 + sympy.sign(self.args[0])) / 2


_FUNCTIONS: dict[object, Callable[..., Interval]] = {
    PositivePart: intervals.positive_part,
    sympy.Abs: intervals.magnitude,
    sympy.sign: intervals.sign,
    sympy.tanh: intervals.tanh,
    sympy.exp: intervals.exp,
    sympy.log: intervals.log,
    sympy.sin: intervals.sin,
    sympy.cos: intervals.cos,
    sympy.atan: intervals.atan,
    Larger: intervals.larger,
}
_SPLITS = 120
_CLOSE_ENOUGH = Fraction(1, 1000)
_LARGEST_EXPONENT = 4000


class UnboundedError(ArithmeticError):
    """`part` may divide by zero or leave the domain of its function."""

    def __init__(self, part: sympy.Expr) -> None:
        super().__init__(f"{part} may be undefined within the ranges of the params")
        self.part = part


@high_precision()
def plain_range(expression: sympy.Expr, box: Box) -> Range:
    """One interval evaluation: always sound, and tight when no param occurs twice."""
    return _evaluate(expression, box).fractions()


def value_range(expression: sympy.Expr, box: Box) -> Range:
    """A sound range, tightened by monotonicity and bisection."""
    if expression.is_Rational:
        return (Fraction(int(expression.p), int(expression.q)),) * 2
    used = {symbol: box[symbol] for symbol in sorted(expression.free_symbols, key=str)}
    if all(expression.count(symbol) == 1 for symbol in used):
        return plain_range(expression, used)
    return -_maximum(-expression, used), _maximum(expression, used)


def _maximum(expression: sympy.Expr, box: Box) -> Fraction:
    """Best-first branch and bound. Cells where the expression may be undefined are split first."""
    cells: list[tuple[bool, Fraction, int, Box]] = []
    samples: list[Fraction] = []

    def add(cell: Box) -> None:
        try:
            plain_range(expression, cell)
            cell, bound = _cell_maximum(expression, cell)
            defined = True
        except UnboundedError:
            defined, bound = False, Fraction(0)
        samples.append(plain_range(expression, _middle(cell))[0])
        heapq.heappush(cells, (defined, -bound, len(samples), cell))

    add(box)
    scale = None
    for _ in range(_SPLITS):
        defined, bound, _, cell = cells[0]
        if defined:
            scale = scale or -bound - plain_range(expression, _middle(box))[0]
            if -bound - max(samples) <= _CLOSE_ENOUGH * scale:
                break
        widest = max(cell, key=lambda s: (cell[s][1] - cell[s][0]) / (box[s][1] - box[s][0] or 1))
        low, high = cell[widest]
        if low == high:
            break
        heapq.heappop(cells)
        add({**cell, widest: (low, (low + high) / 2)})
        add({**cell, widest: ((low + high) / 2, high)})
    defined, bound, _, cell = cells[0]
    return -bound if defined else plain_range(expression, cell)[1]


def _cell_maximum(expression: sympy.Expr, cell: Box) -> tuple[Box, Fraction]:
    """Pin each monotone param at its better end; bound the rest by the mean value theorem."""
    pinned, rise = dict(cell), Fraction(0)
    for symbol, (low, high) in cell.items():
        if low == high:
            continue
        try:
            least, most = plain_range(_derivative(expression, symbol), pinned)
        except UnboundedError:
            return pinned, plain_range(expression, pinned)[1]
        if least >= 0 or most <= 0:
            pinned[symbol] = (high, high) if least >= 0 else (low, low)
        else:
            rise += max(-least, most) * (high - low) / 2
    centred = plain_range(expression, _middle(pinned))[1] + rise
    return pinned, min(centred, plain_range(expression, pinned)[1])


def _middle(cell: Box) -> Box:
    return {symbol: ((low + high) / 2,) * 2 for symbol, (low, high) in cell.items()}


@lru_cache(maxsize=4096)
def _derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    return sympy.factor_terms(expression.diff(symbol))


_between = lru_cache(maxsize=4096)(intervals.between)


def _evaluate(expression: sympy.Expr, box: Box) -> Interval:
    if expression.is_Rational:
        return _between(*[Fraction(int(expression.p), int(expression.q))] * 2)
    if expression.is_Symbol:
        return _between(*box[expression])
    if expression is sympy.pi or expression is sympy.E:
        return intervals.hull(arb.pi() if expression is sympy.pi else arb.const_e())
    if isinstance(expression, Polynomial):
        return values_over(expression.args[1], _evaluate(expression.args[0], box))
    if isinstance(expression, Table | TableSlope):
        return _tabled(expression, *_evaluate(expression.args[0], box).fractions())
    if not (expression.is_Add or expression.is_Mul or expression.is_Pow or expression.func in _FUNCTIONS):
        raise UnboundedError(expression)
    parts = [_evaluate(part, box) for part in expression.args]
    if expression.is_Add or expression.is_Mul:
        return reduce(intervals.add if expression.is_Add else intervals.multiply, parts)
    if expression.is_Pow:
        return _power(expression, *parts)
    if expression.func is sympy.log and parts[0].low <= 0:
        raise UnboundedError(expression)
    if expression.func is sympy.exp and parts[0].size > _LARGEST_EXPONENT:
        raise UnboundedError(expression)
    return _FUNCTIONS[expression.func](*parts)


def _tabled(expression: sympy.Expr, low: Fraction, high: Fraction) -> Interval:
    points = expression.args[1]
    if isinstance(expression, Table):
        values = points.values_over(low, high)
    else:
        values = points.slopes[bisect_left(points.xs, low) : bisect_right(points.xs, high) + 1]
    return intervals.between(min(values), max(values))


def _power(expression: sympy.Expr, base: Interval, exponent: Interval) -> Interval:
    if exponent.size > _LARGEST_EXPONENT:
        raise UnboundedError(expression)
    if expression.exp.is_Integer:
        if expression.exp < 0 and base.holds_zero:
            raise UnboundedError(expression)
        return intervals.whole_power(base, int(expression.exp))
    if base.low > 0:
        return intervals.exp(intervals.multiply(exponent, intervals.log(base)))
    if base.low == 0 and exponent.low > 0:
        top = _power(expression, Interval(base.high, base.high), exponent) if base.high > 0 else base
        return Interval(base.low, top.high)
    raise UnboundedError(expression)
