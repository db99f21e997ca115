"""Whether two expressions are the same function, wherever both are defined."""

import operator
from functools import reduce

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.model.symbolic.algebra import Algebra, Ratio
from bpcc.model.symbolic.ranges import PositivePart

_POWERS = range(1, 9)
_ODD, _EVEN = (sympy.sin, sympy.tanh, sympy.atan, sympy.sign), (sympy.cos, sympy.Abs)


def are_same(one: sympy.Expr, other: sympy.Expr) -> bool:
    """As ratios of polynomials, in which calls of one function on the same arguments are one symbol."""
    lift = _Lifting()
    try:
        # Only the second time are all the exponents known, of which others may be multiples.
        return any(not lift(one) - lift(other) for _ in range(1 + one.has(sympy.exp)))
    except (Refusal, ZeroDivisionError):
        return False


def simplified(expression: sympy.Expr) -> sympy.Expr:
    """With what cancels gone, and in factors, which suits interval arithmetic."""
    algebra = Algebra()
    try:
        return algebra.expression(algebra.lift(expression))
    except Refusal:
        return expression


class _Lifting:
    def __init__(self) -> None:
        self._algebra, self._calls = Algebra(), dict[object, sympy.Dummy]()
        self._exponents = list[Ratio]()

    def __call__(self, expression: sympy.Expr) -> Ratio:
        if not expression.args:
            return self._algebra.lift(expression)
        if expression.is_Add or expression.is_Mul:
            return reduce(operator.add if expression.is_Add else operator.mul, map(self, expression.args))
        # The symbol of a positive part stands for its root, since sympy multiplies two of those out.
        base, power = expression.as_base_exp()
        if isinstance(base, PositivePart) and (2 * power).is_Integer:
            return self._call(PositivePart, self(base.args[0])) ** int(2 * power)
        if expression.is_Pow and expression.exp.is_Rational and expression.exp.q <= 2:
            whole = self(expression.base)
            return (whole if expression.exp.q == 1 else self._call(sympy.sqrt, whole)) ** expression.exp.p
        parts = [self(part) for part in expression.args]
        if expression.func is sympy.exp and parts[0]:
            return self._power_of_e(parts[0])
        if expression.func in (*_ODD, *_EVEN) and parts[0] and parts[0].top.leading_coefficient() < 0:
            mirrored = self._call(expression.func, -parts[0])
            return -mirrored if expression.func in _ODD else mirrored
        return self._call(expression.func, *parts)

    def _power_of_e(self, exponent: Ratio) -> Ratio:
        """sympy makes exp(2 a) of exp(a) · exp(a)."""
        self._exponents.append(exponent)
        times = ((each, (exponent / each).rational) for each in self._exponents)
        whole = ((each, int(count)) for each, count in times if count and count in _POWERS)
        base, count = max(whole, key=lambda pair: pair[1])
        return self._call(sympy.exp, base) ** count

    def _call(self, function: object, *parts: Ratio) -> Ratio:
        key = function, *(f"{part.top} over {part.bottom}" for part in parts)
        return self._algebra.lift(self._calls.setdefault(key, sympy.Dummy()))
