"""Interval arithmetic on rationals, so that what is exactly 0 at the end of a range stays so."""

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import sympy
from flint import fmpq

from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.polynomials import about_its_turn
from bpcc.model.symbolic.ranges import PositivePart, UnboundedError, plain_range

Ends = tuple[Any, Any]  # of fmpq
Cell = Mapping[sympy.Symbol, Ends]

ZERO = fmpq(0)
_ARGUMENTS = sympy.Dummy(real=True), sympy.Dummy(real=True)


def rational(value: Any) -> Any:
    """Of a float, a Fraction or a sympy number."""
    if isinstance(value, fmpq | sympy.Rational):
        return fmpq(value.p, value.q)
    return fmpq(*Fraction(value).as_integer_ratio())


def fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def ends_of(pair: Any) -> Ends:
    return rational(pair[0]), rational(pair[1])


def cell_of(box: Mapping[sympy.Symbol, Any]) -> dict[sympy.Symbol, Ends]:
    return {symbol: ends_of(pair) for symbol, pair in box.items()}


def add(a: Ends, b: Ends) -> Ends:
    return a[0] + b[0], a[1] + b[1]


def multiply(a: Ends, b: Ends) -> Ends:
    products = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(products), max(products)


def magnitude(a: Ends) -> Ends:
    return max(a[0], -a[1], ZERO), max(-a[0], a[1])


def contains(outer: Ends, inner: Ends) -> bool:
    return bool(outer[0] <= inner[0] and inner[1] <= outer[1])


_EXACT = {
    PositivePart: lambda a: (max(a[0], ZERO), max(a[1], ZERO)),
    Larger: lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    sympy.Abs: magnitude,
    sympy.sign: lambda a: (fmpq(1 if a[0] > 0 else -1), fmpq(-1 if a[1] < 0 else 1)),
}


class Ranges:
    """Over one cell. Raises UnboundedError where an expression may be undefined."""

    def __init__(self, cell: Cell) -> None:
        self._known: dict[sympy.Expr, Ends] = dict(cell)

    def __call__(self, expression: sympy.Expr) -> Ends:
        if (found := self._known.get(expression)) is None:
            found = self._known[expression] = self._find(expression)
        return found

    def _find(self, expression: sympy.Expr) -> Ends:
        if expression.is_Rational:
            return (rational(expression),) * 2
        if expression.is_Add and (turned := about_its_turn(expression)) is not None:
            return self(turned)
        if expression.is_Add or expression.is_Mul:
            return reduce(add if expression.is_Add else multiply, map(self, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            base, power = self(expression.base), int(expression.exp)
            if power < 0 and base[0] <= 0 <= base[1]:
                raise UnboundedError(expression)
            ends = [end**power for end in (base if power % 2 else magnitude(base))]
            return min(ends), max(ends)
        if rule := _EXACT.get(expression.func):
            return rule(*map(self, expression.args))  # type: ignore[operator]
        if isinstance(expression, sympy.DiracDelta) and magnitude(self(expression.args[0]))[0] > 0:
            return ZERO, ZERO
        if not (isinstance(expression, sympy.Function | sympy.Pow) or expression.is_NumberSymbol):
            raise UnboundedError(expression)
        outer, symbols, inner = outermost(expression)
        box = {
            s: (fraction(low), fraction(high))
            for s, (low, high) in zip(symbols, map(self, inner), strict=True)
        }
        try:
            return ends_of(plain_range(outer, box))
        except UnboundedError:
            raise UnboundedError(expression) from None


@lru_cache(maxsize=1024)
def outermost(expression: sympy.Expr) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...], list[sympy.Expr]]:
    """The outermost function, of plain symbols; those; and what they stand for."""
    inner = [part for part in expression.args if part.free_symbols]
    if not inner:
        return expression, (), []
    parts = (_ARGUMENTS[inner.index(part)] if part in inner else part for part in expression.args)
    return expression.func(*parts, evaluate=False), _ARGUMENTS[: len(inner)], inner
