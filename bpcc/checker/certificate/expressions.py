"""Exact expressions as JSON trees. Nothing that is stored is ever parsed or run as code."""

import json
import math
import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_DEGREE, MAX_EXPONENT
from bpcc.model.symbolic.algebra import Algebra
from bpcc.model.symbolic.piecewise import Larger, Points, Table, TableSlope
from bpcc.model.symbolic.polynomials import Polynomial
from bpcc.model.symbolic.ranges import PositivePart

_OPERATORS = {sympy.Add: "+", sympy.Mul: "*", sympy.Pow: "^", PositivePart: "positive_part"}
_FUNCTIONS = {"positive_part": PositivePart, "^": sympy.Pow, "abs": sympy.Abs} | {
    own.__name__.lower(): own
    for own in (
        Larger,
        Polynomial,
        Table,
        TableSlope,
        sympy.exp,
        sympy.log,
        sympy.sin,
        sympy.cos,
        sympy.tanh,
        sympy.atan,
        sympy.sign,
    )
}
_MOST_TERMS, _MOST_BITS = 20_000, 1 << 16  # of an expression that no spec states
_MOST_GROWTH = 16  # of an expression's terms, beside the stated one's


def tree_of(expression: sympy.Expr) -> Any:
    if expression.is_Rational or expression.is_Symbol:
        return str(expression)
    if isinstance(expression, Points):
        return ["points", *map(str, (*expression.xs, *expression.ys))]
    parts = [tree_of(part) for part in expression.args]
    is_unordered = expression.is_Add or expression.is_Mul
    return [_operator(expression), *(sorted(parts, key=json.dumps) if is_unordered else parts)]


def _operator(expression: sympy.Expr) -> str:
    if expression.is_NumberSymbol:
        return str(expression).lower()
    return _OPERATORS.get(expression.func) or expression.func.__name__.lower()


def equal_to(stated: sympy.Expr, tree: Any) -> sympy.Expr | None:
    """The tree's expression, if it is the stated one, however its sums and products are arranged."""
    try:
        found, algebra = _built(tree, stated), Algebra()
        if found == stated:
            return found
        is_modest = _terms(found) <= _MOST_GROWTH * _terms(stated)
        return found if is_modest and not algebra.lift(found) - algebra.lift(stated) else None
    except (Refusal, LookupError, TypeError, ValueError, ArithmeticError):
        return None


def expression_of(tree: Any, symbols: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """Of a witness. Sympy works out no function of it. Raises LookupError, TypeError or ValueError."""
    if isinstance(tree, str):
        number = re.fullmatch(r"(-?[0-9]{1,1300})(?:/([1-9][0-9]{0,1300}))?", tree)
        return sympy.Rational(int(number[1]), int(number[2] or 1)) if number else symbols[tree]
    if not isinstance(tree, list):
        raise TypeError("expected an expression")
    operator, *given = tree
    parts = [expression_of(part, symbols) for part in given]
    if operator in ("pi", "e") and not parts:
        return sympy.pi if operator == "pi" else sympy.E
    if operator == "points":
        values, half = [Fraction(part.p, part.q) for part in parts], len(parts) // 2
        if len(values) != 2 * half or half < 2 or any(a >= b for a, b in pairwise(values[:half])):
            raise ValueError("a table is malformed")
        return Points(values[:half], values[half:])
    if operator in ("+", "*"):
        found = (sympy.Add if operator == "+" else sympy.Mul)(*parts)
    elif operator == "^" and abs(parts[1].p if parts[1].is_Integer else 0) > MAX_DEGREE:
        raise ValueError("a power is too high")
    elif (operator in ("polynomial", "table", "tableslope")) != isinstance(parts[-1], Points):
        raise ValueError("a table is malformed")
    else:
        found = _FUNCTIONS[operator](*parts, evaluate=False)
    if _terms(found) > _MOST_TERMS or _size(found) > _MOST_BITS:
        raise ValueError("an expression is too large")
    return found


def _size(expression: sympy.Expr) -> int:
    """Roughly the bits of its value at a point."""
    if expression.is_Rational:
        return expression.p.bit_length() + expression.q.bit_length()
    power = abs(expression.exp.p) if expression.is_Pow and expression.exp.is_Integer else 1
    if isinstance(expression, Polynomial):
        power = len(expression.args[1].ys)
    return power * sum(map(_size, expression.args)) or 16


def _terms(expression: sympy.Expr) -> float:
    """When it is multiplied out and nothing cancels, as sympy may do with what is 0 to the algebra."""
    if expression.is_Add or expression.is_Mul:
        parts = map(_terms, expression.args)
        return sum(parts) if expression.is_Add else math.prod(parts)
    if expression.is_Pow and expression.exp.is_Integer:
        count = _terms(expression.base)
        return math.prod((count + k) / (k + 1) for k in range(abs(int(expression.exp))))
    return 1.0


def _built(tree: Any, stated: sympy.Expr) -> sympy.Expr:
    """Symbols, roots and functions can only be the stated expression's, so no tree can make sympy hang."""
    if isinstance(tree, str):
        if number := re.fullmatch(r"(-?[0-9]+)(?:/([1-9][0-9]*))?", tree):
            return sympy.Rational(int(number[1]), int(number[2] or 1))
        return {symbol.name: symbol for symbol in stated.free_symbols}[tree]
    if not isinstance(tree, list):
        raise TypeError
    operator, *parts = tree
    if operator in ("+", "*"):
        return (sympy.Add if operator == "+" else sympy.Mul)(*(_built(part, stated) for part in parts))
    if operator == "^" and re.fullmatch(r"-?[0-9]+", str(parts[-1])):
        base, exponent = (_built(part, stated) for part in parts)
        if base.is_Number or base.is_Mul or base.is_Pow or abs(exponent) > MAX_EXPONENT:
            raise ValueError
        return base**exponent
    for own in sympy.preorder_traversal(stated):
        if isinstance(own, Points):
            if tree_of(own) == tree:
                return own
            continue
        is_alike = not (own.is_Rational or own.is_Symbol) and _operator(own) == operator
        if is_alike and all(equal_to(*pair) is not None for pair in zip(own.args, parts, strict=True)):
            return own
    raise LookupError
