"""A symbolic matrix as a sum of monomials in the params, each times a constant matrix."""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array, approximate, ball, between
from bpcc.model.symbolic.ranges import Box, Range, value_range

_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Terms:
    """matrix(θ) = constant + Σ monomials[i](θ) · coefficients[i], in balls."""

    constant: Array
    monomials: tuple[sympy.Expr, ...]
    coefficients: Array
    ranges: tuple[Range, ...]

    @property
    def rank(self) -> int:
        """How many independent patterns of entries the monomials move."""
        patterns = approximate(self.coefficients).reshape(len(self.monomials), self.constant.size)
        patterns = patterns / (abs(patterns).max(axis=1, keepdims=True, initial=0) + 1e-300)
        return (
            int(np.linalg.matrix_rank(patterns / (abs(patterns).sum(axis=0) + 1e-300), 1e-10))
            if len(patterns)
            else 0
        )

    @property
    def values(self) -> Array:
        """One ball a monomial, holding all its values."""
        return np.array([between(*ends) for ends in self.ranges], dtype=object)

    def hull(self) -> Array:
        return self.constant + combine(self.values, self.coefficients)


def combine(weights: Array, matrices: Array) -> Array:
    """Σ weights[i] · matrices[i]."""
    return (weights[:, None, None] * matrices).sum(axis=0)


def divided_out(entry: sympy.Expr) -> sympy.Expr:
    """M/(M + 2) as 1 - 2/(M + 2), so that entries over one denominator share their monomials."""
    top, bottom = sympy.fraction(sympy.together(entry))
    symbols = sorted(entry.free_symbols, key=str)
    if not (bottom.has(sympy.Add) and bottom.free_symbols and entry.is_rational_function(*symbols)):
        return entry
    (whole,), rest = sympy.reduced(top, [bottom], *symbols) if top.free_symbols else ((0,), top)
    return whole + rest / bottom


def _merged(factors: list[sympy.Expr]) -> list[sympy.Expr]:
    """Factors that share a param, as one: k²/(k² + 1) varies far less than its parts."""
    merged: list[sympy.Expr] = []
    for factor in factors:
        linked = [other for other in merged if other.free_symbols & factor.free_symbols]
        merged = [other for other in merged if other not in linked] + [sympy.Mul(factor, *linked)]
    return merged


def vertices(terms: Terms, box: Box, most: int) -> Array | None:
    """Matrices whose convex hull holds the matrix for all params, or None if it takes more than `most`.

    Each monomial is a product of distinct factors, so the matrix is affine in each factor. Taking the
    factors as independent can only add to the set.
    """
    written = [sympy.Mul.make_args(monomial) for monomial in terms.monomials]
    common = [factor for factor in written[0] if all(factor in product for product in written)]
    products = [common + _merged([f for f in product if f not in common]) for product in written]
    factors = list(dict.fromkeys(factor for product in products for factor in product))
    if 2 ** len(factors) > most:
        return None
    found = []
    for ends in itertools.product(*(value_range(factor, box) for factor in factors)):
        values = [math.prod(ends[factors.index(factor)] for factor in product) for product in products]
        found.append(terms.constant + combine(ball(values), terms.coefficients))
    return np.array(found)


def split(matrix: sympy.MatrixBase, box: Box) -> Terms:
    found: dict[sympy.Expr, Array] = {sympy.S.One: ball(np.zeros(matrix.shape))}
    for place in np.ndindex(*matrix.shape):
        expanded = sympy.expand(matrix[place], power_base=False, power_exp=False, log=False)
        for term in sympy.Add.make_args(expanded):
            factor, monomial = (
                sympy.factor_terms(term).as_independent(*box, as_Add=False) if box else (term, sympy.S.One)
            )
            if monomial not in found:
                found[monomial] = ball(np.zeros(matrix.shape))
            if factor != 0:
                found[monomial][place] += between(*value_range(factor, {}))
    found.pop(sympy.S.Zero, None)
    constant = found.pop(sympy.S.One)
    monomials = tuple(sorted(found, key=lambda monomial: (len(monomial.free_symbols), str(monomial))))
    coefficients = np.array([found[monomial] for monomial in monomials], dtype=object)
    ranges = tuple(value_range(monomial, box) for monomial in monomials)
    return Terms(constant, monomials, coefficients.reshape(-1, *matrix.shape), ranges)


def weighted_range(terms: Terms, weights: Array, box: Box) -> tuple[Array, Array]:
    """Balls below and above Σ weights[i] · monomials[i] over the box."""
    values = terms.values
    shares = approximate(abs(weights)) * [float(max(-low, high)) for low, high in terms.ranges]
    rounded = np.where(shares > _NEGLIGIBLE * shares.max(initial=0), approximate(weights), 0.0)
    main = sympy.Add(
        *(sympy.Rational(Fraction(w)) * m for w, m in zip(rounded, terms.monomials, strict=True))
    )
    rest = ((weights - ball(rounded)) * values).sum()
    low, high = ball(value_range(main, box))
    return low + rest, high + rest
