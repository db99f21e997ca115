"""What a formula gives in the C, whatever its operands are within their spans."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy
from flint import fmpq

from bpcc.estimators.ranges.formulas import LEAVES, OPERATIONS, Curve, Formula, leaf
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.model.symbolic.piecewise import Table, TableSlope
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.exact.ranges import Cell, Ends, Ranges, contains, ends_of, magnitude, rational
from bpcc.proof.exact.signs import is_within

WRAPPED = (fmpq(-5), fmpq(5))  # the library's `wrapped` gives a range within this
_OPERANDS = sympy.Dummy(real=True), sympy.Dummy(real=True)


class UnprovedError(ArithmeticError):
    """Its text says what could not be shown."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise UnprovedError(fault)


def padding(arithmetic: Arithmetic) -> tuple[float, float]:
    """A share of a result, and an amount. Together they are more than the library widens it by."""
    return 32 * arithmetic.unit, arithmetic.tiny * 2**28


def padded(ends: Ends, arithmetic: Arithmetic) -> Ends:
    """Raises if that might overflow."""
    share, least = map(rational, padding(arithmetic))
    require(magnitude(ends)[1] < rational(arithmetic.huge), "a signal is too large for the precision")
    return ends[0] - share * abs(ends[0]) - least, ends[1] + share * abs(ends[1]) + least


def reach(formula: Formula, leaves: Cell, arithmetic: Arithmetic) -> Ends:
    """Holds each range that the C can get for it, so the C divides by no 0 and stays within each curve."""
    if formula.kind in LEAVES:
        return leaves[leaf(formula.kind, formula.detail)]
    if formula.kind == "known":
        return ends_of(formula.detail.ends)
    parts = [reach(part, leaves, arithmetic) for part in formula.parts]
    if formula.kind == "curve":
        return padded(_curve_reach(formula.detail, parts[0], arithmetic), arithmetic)
    if formula.kind == "scaled":
        require(parts[0][0] >= 0, "a scale may be negative")
    found = Ranges(dict(zip(_OPERANDS, parts, strict=False)))(_operation(formula.kind, len(parts)))
    return padded(found, arithmetic)


@lru_cache
def _operation(kind: str, count: int) -> sympy.Expr:
    return OPERATIONS[kind](*_OPERANDS[:count])


def _curve_reach(curve: Curve, argument: Ends, arithmetic: Arithmetic) -> Ends:
    covered = ends_of((curve.knots[0], curve.knots[-1]))
    require(contains(covered, WRAPPED if curve.is_wrapped else argument), "a curve has too few pieces")
    ends = []
    for start, end, value, slope, slack in (map(rational, each) for each in curve.pieces(arithmetic.dtype)):
        ends += [value + slope * run + side * 2 * slack for run in (0, end - start) for side in (-1, 1)]
    return min(ends), max(ends)


def check_constants(formula: Formula, unknowns: Cell, arithmetic: Arithmetic) -> None:
    """Each known holds its meaning, and each curve its function."""
    for meaning, ends in _constants(formula, Fraction(arithmetic.unit)):
        holds = meaning.free_symbols <= unknowns.keys() and _known_holds(
            meaning, ends, _own(meaning, unknowns)
        )
        require(holds, "a constant does not hold all that it stands for")
    for curve in formula.uses("curve"):
        _check_curve(curve, arithmetic.dtype, arithmetic.unit)


def _constants(node: Formula, unit: Fraction, is_scale: bool = False) -> Iterator[tuple[sympy.Expr, Ends]]:
    """A scale may be off by one unit of rounding, since `scaled` makes up for two."""
    if node.kind == "known":
        low, high = map(Fraction, node.detail.ends)
        require(low <= high, "a constant's range is empty")
        yield node.detail.meaning, ends_of((low * (1 - unit * is_scale), high * (1 + unit * is_scale)))
    for place, part in enumerate(node.parts):
        yield from _constants(part, unit, node.kind == "scaled" and place == 0)


def _own(meaning: sympy.Expr, unknowns: Mapping[sympy.Symbol, Ends]) -> tuple[tuple[sympy.Symbol, Ends], ...]:
    return tuple((symbol, ends) for symbol, ends in unknowns.items() if meaning.has(symbol))


@lru_cache(maxsize=1024)
def _known_holds(meaning: sympy.Expr, ends: Ends, cell: tuple[tuple[sympy.Symbol, Ends], ...]) -> bool:
    return is_within(meaning, dict(cell), ends)


@lru_cache(maxsize=64)
def _check_curve(curve: Curve, dtype: type[np.floating], unit: float) -> None:
    function, knots = curve.function, curve.knots
    is_periodic = function in (sympy.sin(VARIABLE), sympy.cos(VARIABLE))
    require(
        function.free_symbols == {VARIABLE} and (is_periodic or not curve.is_wrapped), "a curve is malformed"
    )
    for low, high, piece in zip(knots[:-1], knots[1:], curve.pieces(dtype), strict=True):
        start, end, value, slope, slack = map(Fraction, piece)
        rounding = 8 * Fraction(unit) * (abs(value) + abs(slope) * (end - start) + slack)
        allowed = slack - rounding - 8 * Fraction(float(np.finfo(dtype).tiny)) * (1 + abs(slope))
        require(low < high and allowed >= 0, "a curve is malformed")
        if isinstance(function, Table | TableSlope) and function.args[0] == VARIABLE:
            # At a point of a table either slope will do, so a piece answers only for its inside.
            points = function.args[1]
            inner = points.slopes[sum(x <= low for x in points.xs)]
            exact = [(x, points.at(x) if isinstance(function, Table) else inner) for x in (low, high)]
            holds = not any(low < x < high for x in points.xs)
            holds &= all(abs(y - value - slope * (x - start)) <= allowed for x, y in exact)
        else:
            line = sympy.Rational(value - slope * start) + sympy.Rational(slope) * VARIABLE
            holds = is_within(function - line, {VARIABLE: ends_of((low, high))}, ends_of((-allowed, allowed)))
        require(holds, "a curve strays from its function")
