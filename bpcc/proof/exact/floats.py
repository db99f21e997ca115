"""Interval arithmetic on many cells at once, in floats that are rounded outwards. NaN stands for no bound."""

from collections.abc import Mapping
from functools import lru_cache, reduce
from math import inf, nan, nextafter
from typing import Any

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart, UnboundedError
from bpcc.proof.exact.ranges import Ends, Ranges, ends_of, fraction, outermost

Bounds = tuple[Any, Any]  # the low ends and the high ends
_GRAINS = 16  # into which a function's argument is rounded, so that many cells share one exact range


def outside(low: Array, high: Array) -> Bounds:
    """Of the results of one correctly rounded operation each. Each moves by a float or more.

    `nextafter` is far slower, and so is arithmetic on the subnormal numbers that it makes of 0.
    """
    return low - (abs(low) * 2.0**-52 + 2.0**-500), high + (abs(high) * 2.0**-52 + 2.0**-500)


def in_floats(ends: Ends) -> tuple[float, float]:
    low, high = map(fraction, ends)
    below, above = float(low), float(high)
    return below if below <= low else nextafter(below, -inf), above if above >= high else nextafter(
        above, inf
    )


def plus(a: Bounds, b: Bounds) -> Bounds:
    return outside(a[0] + b[0], a[1] + b[1])


def times(a: Bounds, b: Bounds) -> Bounds:
    products = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return outside(reduce(np.minimum, products), reduce(np.maximum, products))


def inverse(a: Bounds) -> Bounds:
    unless_zero = np.where((a[0] > 0) | (a[1] < 0), 1, nan)
    return outside(unless_zero / a[1], unless_zero / a[0])


def _magnitude(a: Bounds) -> Bounds:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(base: Bounds, exponent: int) -> Bounds:
    count = abs(exponent)
    found = reduce(times, [_magnitude(base)] * (count - count % 2) + [base] * (count % 2))
    return inverse(found) if exponent < 0 else found


def _root(a: Bounds) -> Bounds:
    unless_negative = np.where(a[0] >= 0, 1, nan)
    low, high = outside(unless_negative * np.sqrt(a[0]), unless_negative * np.sqrt(a[1]))
    return np.maximum(low, 0), high


_RULES: dict[object, Any] = {
    PositivePart: lambda a: (np.maximum(a[0], 0), np.maximum(a[1], 0)),
    Larger: lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    sympy.Abs: _magnitude,
    sympy.sign: lambda a: (np.where(a[0] > 0, 1.0, -1.0), np.where(a[1] < 0, -1.0, 1.0)),
}


@lru_cache(maxsize=2**16)
def _exactly(
    function: sympy.Expr, symbols: tuple[sympy.Symbol, ...], ends: tuple[float, ...]
) -> tuple[float, float]:
    try:
        return in_floats(
            Ranges({symbol: ends_of(ends[2 * at :]) for at, symbol in enumerate(symbols)})(function)
        )
    except (UnboundedError, OverflowError, ValueError):
        return nan, nan


def _coarse(a: Bounds) -> Bounds:
    """A grain is a power of 2, so that nothing here is rounded."""
    grain = (
        np.ldexp(1.0, np.frexp(np.maximum(a[1] - a[0], 2.0**-20 * _magnitude(a)[1] + 2.0**-500))[1]) / _GRAINS
    )
    return np.minimum(np.floor(a[0] / grain) * grain, a[0]), np.maximum(np.ceil(a[1] / grain) * grain, a[1])


class Intervals:
    def __init__(self, cells: Mapping[sympy.Symbol, Bounds]) -> None:
        self._known: dict[sympy.Expr, Bounds] = dict(cells)

    def __call__(self, expression: sympy.Expr) -> Bounds:
        if (found := self._known.get(expression)) is None:
            found = self._known[expression] = self._find(expression)
        return found

    def _find(self, expression: sympy.Expr) -> Bounds:
        if not expression.free_symbols:
            return _exactly(expression, (), ())
        if expression.is_Add or expression.is_Mul:
            return reduce(plus if expression.is_Add else times, map(self, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return _power(self(expression.base), int(expression.exp))
        if expression.is_Pow and expression.exp.is_Rational and expression.exp.q == 2:
            return _power(_root(self(expression.base)), expression.exp.p)
        if rule := _RULES.get(expression.func):
            return rule(*map(self, expression.args))
        function, symbols, parts = outermost(expression)
        ends = np.array(np.broadcast_arrays(*(end for part in parts for end in _coarse(self(part))))).reshape(
            2 * len(parts), -1
        )
        distinct, places = np.unique(ends, axis=1, return_inverse=True)
        found_ends = np.array([_exactly(function, symbols, tuple(each)) for each in distinct.T.tolist()])
        return found_ends[places.ravel(), 0], found_ends[places.ravel(), 1]
