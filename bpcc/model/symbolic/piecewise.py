"""Functions with corners, which sympy leaves as they are."""

from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise

import sympy


class Larger(sympy.Function):
    """max(a, b)."""

    is_real = True

    @classmethod
    def eval(cls, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return max(a, b) if a.is_Number and b.is_Number else None

    def fdiff(self, index: int = 1) -> sympy.Expr:
        return (1 + sympy.sign(self.args[index - 1] - self.args[2 - index])) / 2


class Points(sympy.AtomicExpr):
    """Those of a table, as one leaf of an expression."""

    __slots__ = ("xs", "ys")
    is_commutative = True
    xs: tuple[Fraction, ...]
    ys: tuple[Fraction, ...]

    def __new__(cls, xs: Iterable[Fraction], ys: Iterable[Fraction]) -> "Points":
        points = super().__new__(cls)
        points.xs, points.ys = tuple(xs), tuple(ys)
        return points

    def _hashable_content(self) -> tuple[tuple[Fraction, ...], ...]:
        return self.xs, self.ys

    __getnewargs__ = _hashable_content

    def _sympystr(self, _printer: object) -> str:
        return "..."

    @property
    def slopes(self) -> list[Fraction]:
        """Before the first point, between each two, and after the last."""
        inner = ((d - b) / (c - a) for (a, b), (c, d) in pairwise(zip(self.xs, self.ys, strict=True)))
        return [Fraction(0), *inner, Fraction(0)]

    def at(self, x: Fraction) -> Fraction:
        piece = bisect_right(self.xs, x)
        start = max(piece - 1, 0)
        return self.ys[start] + self.slopes[piece] * (x - self.xs[start])

    def values_over(self, low: Fraction, high: Fraction) -> list[Fraction]:
        """The extremes are among these."""
        return [self.at(x) for x in (low, high, *(x for x in self.xs if low < x < high))]


class Table(sympy.Function):
    """Of x and `Points`: straight lines between them, and the end values beyond."""

    is_real = True

    @classmethod
    def eval(cls, x: sympy.Expr, points: sympy.Expr) -> sympy.Expr | None:
        return sympy.Rational(points.at(Fraction(x.p, x.q))) if x.is_Rational else None

    def fdiff(self, _index: int = 1) -> sympy.Expr:
        return TableSlope(*self.args)


class TableSlope(sympy.Function):
    """The derivative of a `Table`. At a point it is that of either side."""

    def fdiff(self, _index: int = 1) -> sympy.Expr:
        return sympy.DiracDelta(self.args[0])
