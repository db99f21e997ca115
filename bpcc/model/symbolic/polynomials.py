"""A polynomial in one signal, kept whole, since its terms can be far larger than their sum."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, reduce

import sympy
from flint import arb, fmpq, fmpq_poly

from bpcc.model.symbolic import intervals
from bpcc.model.symbolic.intervals import Interval
from bpcc.model.symbolic.piecewise import Points


class Polynomial(sympy.Function):
    """Of x and `Points`, which pair each power from 0 up with its coefficient."""

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, points: sympy.Expr) -> sympy.Expr | None:
        is_plain = isinstance(points, Points) and (x.is_Number or len(points.ys) < 3)
        return _written_out(points.ys, x) if is_plain else None

    @classmethod
    def of(cls, x: sympy.Expr, coefficients: Sequence[Fraction]) -> sympy.Expr:
        return cls(x, Points(map(Fraction, range(len(coefficients))), coefficients))

    def fdiff(self, _index: int = 1) -> sympy.Expr:
        x, points = self.args
        return self.of(x, [power * each for power, each in enumerate(points.ys)][1:])


def _written_out(coefficients: Sequence[Fraction], x: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(sympy.Rational(each) * x**power for power, each in enumerate(coefficients)))


@lru_cache(maxsize=4096)
def about_its_turn(total: sympy.Expr) -> sympy.Expr | None:
    """A quadratic in one symbol as a (x - b)² + c, which holds the symbol once. None for any other sum."""
    if len(symbols := total.free_symbols) != 1 or not total.is_polynomial(*symbols):
        return None
    coefficients = sympy.poly(total, *symbols).all_coeffs()
    if len(coefficients) != 3 or not coefficients[1] or not all(each.is_Rational for each in coefficients):
        return None
    (x,), (a, b, c) = symbols, coefficients
    turned = a * (x + b / a / 2) ** 2 + c - b * b / a / 4
    return None if turned == total else turned


@lru_cache(maxsize=64)
def _turns(points: Points) -> tuple[list[fmpq], list[arb]]:
    """The coefficients, and balls that hold each place where the slope is 0."""
    coefficients = [fmpq(*each.as_integer_ratio()) for each in points.ys]
    roots = fmpq_poly(coefficients).derivative().complex_roots()
    return coefficients, [root.real for root, _ in roots if root.imag.contains(0)]


def values_over(points: Points, x: Interval) -> Interval:
    """The extremes are at the ends, or at a turn."""
    coefficients, turns = _turns(points)
    places = (x.low, x.high, *(each for each in turns if not (each < x.low or each > x.high)))
    return intervals.hull(*(_at(coefficients, each) for each in places))


def _at(coefficients: Sequence[fmpq], x: arb) -> arb:
    return reduce(lambda rest, own: rest * x + own, coefficients[::-1], arb(0))
