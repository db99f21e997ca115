"""Exact ratios of polynomials in s, the uncertain params, and opaque values such as sqrt(k).

The arithmetic is FLINT's, with the size of each result checked, so no spec can make it hang. Sympy
only receives finished coefficients.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import Any

import flint
import sympy

from bpcc.language import size_limits
from bpcc.language.diagnostics import Oversize

Polynomial = Any  # flint.fmpq_mpoly, which has no type information

_FIXED_GENERATORS = 2
_RING = flint.fmpq_mpoly_ctx.get(("g", _FIXED_GENERATORS + size_limits.MAX_SYMBOLS), "lex")
_GENERATORS = _RING.gens()
S, IMAGINARY = _GENERATORS[:_FIXED_GENERATORS]
_ONE = _RING.constant(1)
_LARGEST_FACTORED = 100  # terms
_SIMPLIFY = "simplify the model, or give a complicated coefficient its own `param` with a range"


class TooLarge(Oversize):
    def __init__(self, limit: str) -> None:
        super().__init__(f"this expression is too large when multiplied out: the limit is {limit}", _SIMPLIFY)


def powers_of_s(polynomial: Polynomial) -> list[Polynomial]:
    """The coefficients, from s^0 up."""
    coefficients = []
    while not polynomial.is_zero():
        polynomial, remainder = divmod(polynomial, S)
        coefficients.append(remainder)
    return coefficients


def degree_in_s(polynomial: Polynomial) -> int:
    return 0 if polynomial.is_constant() else int(polynomial.degrees()[0])


def common_factor(polynomials: Iterable[Polynomial]) -> Polynomial:
    return reduce(lambda left, right: left.gcd(right), polynomials)


@dataclass(frozen=True, eq=False)
class Ratio:
    """top / bottom. Common factors that hold s are kept, since they are modes of the plant."""

    top: Polynomial
    bottom: Polynomial
    algebra: Algebra = field(repr=False)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom, self.algebra)

    def __add__(self, other: Ratio) -> Ratio:
        if not self or not other:
            return self or other
        shared, times = self.bottom.gcd(other.bottom), self.algebra.times
        mine, theirs = self.bottom / shared, other.bottom / shared
        return self.algebra.ratio(
            times(self.top, theirs) + times(other.top, mine), times(self.bottom, theirs)
        )

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        if not self or not other:
            return self.algebra.zero
        times = self.algebra.times
        return self.algebra.ratio(times(self.top, other.top), times(self.bottom, other.bottom))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * Ratio(other.bottom, other.top, self.algebra)

    def __pow__(self, exponent: int) -> Ratio:
        if exponent < 0:
            return self.algebra.one / self**-exponent
        if exponent < 2:
            return self if exponent else self.algebra.one
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def over_shared_poles(self, other: Ratio) -> Ratio:
        """self / other, where the poles of both are the same modes, as in G / (1 + G)."""
        shared = self.bottom.gcd(other.bottom)
        return Ratio(self.top, self.bottom / shared, self.algebra) / Ratio(
            other.top, other.bottom / shared, self.algebra
        )

    @property
    def holds_s(self) -> bool:
        return degree_in_s(self.top) > 0 or degree_in_s(self.bottom) > 0

    @property
    def varies(self) -> bool:
        return bool(self.algebra.varying and self.algebra.varying & self.algebra.symbols(self))

    @property
    def is_imaginary(self) -> bool:
        return self.top.degrees()[1] > 0 or self.bottom.degrees()[1] > 0

    @property
    def rational(self) -> Fraction | None:
        if not (self.top.is_constant() and self.bottom.is_constant()):
            return None
        value = self.top.leading_coefficient() / self.bottom.leading_coefficient() if self else flint.fmpq(0)
        return Fraction(int(value.p), int(value.q))


class Algebra:
    """The symbols of one spec, and the work that is left for it."""

    def __init__(self, work: int = size_limits.MAX_WORK) -> None:
        self._work = self._work_left = work
        self._meanings: list[sympy.Expr] = [sympy.Dummy("s"), sympy.I]
        self._sizes = [1] * _FIXED_GENERATORS
        self._expressions: dict[str, sympy.Expr] = {}
        self.varying: set[sympy.Symbol] = set()  # the symbols that may change with time
        self.zero = Ratio(_RING.constant(0), _ONE, self)
        self.one = Ratio(_ONE, _ONE, self)
        self.s = Ratio(S, _ONE, self)
        self.imaginary_unit = Ratio(IMAGINARY, _ONE, self)

    def spend(self, work: int) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise TooLarge(f"{self._work:,} terms for the whole spec")

    def number(self, value: Fraction | int) -> Ratio:
        return self.ratio(_RING.constant(flint.fmpq(value.numerator, value.denominator)))

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) * len(right) > 50 * size_limits.MAX_TERMS:
            raise TooLarge(f"{size_limits.MAX_TERMS} terms")
        self.spend(len(left) * len(right) // 20)
        return left * right

    def ratio(self, top: Polynomial, bottom: Polynomial = _ONE) -> Ratio:
        if top.is_zero():
            return self.zero
        self._check(top)
        if not bottom.is_one():
            self._check(bottom)
            common = top.gcd(bottom)
            if degree_in_s(common):
                common = common_factor(powers_of_s(common))
            common *= (bottom / common).leading_coefficient()
            top, bottom = self._check(top / common), self._check(bottom / common)
        return Ratio(top, bottom, self)

    def _check(self, polynomial: Polynomial) -> Polynomial:
        if len(polynomial) > size_limits.MAX_TERMS:
            raise TooLarge(f"{size_limits.MAX_TERMS} terms")
        if polynomial.total_degree() > size_limits.MAX_DEGREE:
            raise TooLarge(f"degree {size_limits.MAX_DEGREE}")
        if max(number.height_bits() for number in polynomial.coeffs()) > size_limits.MAX_COEFFICIENT_BITS:
            raise TooLarge(f"{size_limits.MAX_COEFFICIENT_BITS} bits for an exact number")
        self.spend(len(polynomial))
        return polynomial

    def lift(self, expression: sympy.Expr) -> Ratio:
        """A sympy expression as a ratio. Whatever is not rational becomes a symbol of its own."""
        if expression.is_Rational:
            return self.number(Fraction(int(expression.p), int(expression.q)))
        if expression.is_Add:
            return sum(map(self.lift, expression.args), self.zero)
        if expression.is_Mul:
            return reduce(mul, map(self.lift, expression.args))
        if expression.is_Pow and expression.exp.is_Integer:
            return self.lift(expression.base) ** int(expression.exp)
        if expression not in self._meanings:
            if len(self._meanings) == len(_GENERATORS):
                message = f"too many uncertain params and functions: the limit is {size_limits.MAX_SYMBOLS}"
                raise Oversize(message, _SIMPLIFY)
            self._meanings.append(expression)
            self._sizes.append(leaf_count(expression))
        return Ratio(_GENERATORS[self._meanings.index(expression)], _ONE, self)

    def symbols(self, ratio: Ratio) -> set[sympy.Symbol]:
        degrees = zip(self._meanings, ratio.top.degrees(), ratio.bottom.degrees(), strict=False)
        return {s for meaning, top, bottom in degrees if max(top, bottom) > 0 for s in meaning.free_symbols}

    def holds_roots(self, ratio: Ratio) -> bool:
        degrees = zip(self._meanings, ratio.top.degrees(), ratio.bottom.degrees(), strict=False)
        return any(meaning.is_Pow and max(top, bottom) > 0 for meaning, top, bottom in degrees)

    def expression(self, ratio: Ratio) -> sympy.Expr:
        """A ratio without s, in the form that repeats symbols least, which suits interval arithmetic."""
        if (value := ratio.rational) is not None:
            return sympy.Rational(value.numerator, value.denominator)
        key = f"{ratio.top}/{ratio.bottom}"
        if key not in self._expressions:
            bottom = self._factored(ratio.bottom)
            forms = [self._factored(ratio.top) / bottom]
            if len(ratio.bottom) == 1 < len(ratio.top):
                forms.append(sympy.Add(*(term / bottom for term in self._terms(ratio.top))))
            self._expressions[key] = min(forms, key=lambda form: leaf_count(form, numbers=False))
        return self._expressions[key]

    def _factored(self, polynomial: Polynomial) -> sympy.Expr:
        if not 1 < len(polynomial) <= _LARGEST_FACTORED:
            return sympy.Add(*self._terms(polynomial))
        factors = [
            sympy.Add(*self._terms(factor / factor.leading_coefficient())) ** int(power)
            for factor, power in polynomial.factor()[1]
        ]
        return sympy.Mul(_rational(polynomial.leading_coefficient()), *factors)

    def _terms(self, polynomial: Polynomial) -> list[sympy.Expr]:
        terms = []
        for exponents, coefficient in polynomial.terms():
            used = [index for index in range(len(self._meanings)) if exponents[index]]
            self.spend(8 * (1 + sum(self._sizes[index] for index in used)))
            terms.append(
                sympy.Mul(_rational(coefficient), *(self._meanings[i] ** int(exponents[i]) for i in used))
            )
        return terms


def leaf_count(expression: sympy.Expr, numbers: bool = True) -> int:
    if not expression.args:
        return int(numbers or expression.is_Symbol)
    return sum(leaf_count(part, numbers) for part in expression.args)


def _rational(number: Any) -> sympy.Rational:
    return sympy.Rational(int(number.p), int(number.q))
