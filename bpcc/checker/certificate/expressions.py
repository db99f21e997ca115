"""Exact expressions as JSON trees. Nothing that is stored is ever parsed or run as code."""

import json
import math
import re
from typing import Any

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_EXPONENT
from bpcc.model.symbolic.algebra import Algebra
from bpcc.model.symbolic.ranges import PositivePart

_OPERATORS = {sympy.Add: "+", sympy.Mul: "*", sympy.Pow: "^", PositivePart: "positive_part"}
_MOST_GROWTH = 16  # of an expression's terms, beside the stated one's


def tree_of(expression: sympy.Expr) -> Any:
    if expression.is_Rational or expression.is_Symbol:
        return str(expression)
    parts = [tree_of(part) for part in expression.args]
    return [_operator(expression), *(parts if expression.is_Pow else sorted(parts, key=json.dumps))]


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
        is_alike = not (own.is_Rational or own.is_Symbol) and _operator(own) == operator
        if is_alike and all(equal_to(*pair) is not None for pair in zip(own.args, parts, strict=True)):
            return own
    raise LookupError
