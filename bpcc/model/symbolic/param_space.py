"""The uncertain params of a spec, and what can be proved over their ranges in bounded time."""

from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from math import ceil

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_DECADES
from bpcc.model.signals import Parameter
from bpcc.model.symbolic.algebra import Algebra, Ratio, leaf_count
from bpcc.model.symbolic.ranges import Box, Range, UnboundedError, plain_range, value_range

_LARGEST = Fraction(10**MAX_DECADES)
# Bisection costs about the size of an expression times its params. These cap one search, and all.
_LARGEST_SEARCH = 400
_SEARCH_BUDGET = 1200
_KEPT_BITS = 80


class ParamSpace:
    def __init__(self, algebra: Algebra, parameters: Iterable[Parameter] = ()) -> None:
        self.algebra = algebra
        self.parameters = list(parameters)
        self.box = {parameter.symbol: (parameter.low, parameter.high) for parameter in self.parameters}
        self._searches_left = _SEARCH_BUDGET
        self._searched: dict[sympy.Expr, Range] = {}

    def add(self, name: str, ends: Range, line: int, slew: Fraction | None = Fraction(0)) -> Ratio:
        parameter = Parameter(name, *ends, line, sympy.Symbol(name), slew)
        value = self.add_symbol(parameter.symbol, ends, parameter.varies)
        self.parameters.append(parameter)
        return value

    def add_symbol(self, symbol: sympy.Symbol, ends: Range, varies: bool) -> Ratio:
        value = self.algebra.lift(symbol)
        self.box[symbol] = ends
        self.algebra.varying |= {symbol} if varies else set()
        return value

    def tight_range(self, expression: sympy.Expr, box: Box | None = None) -> Range:
        """A sound range, searched for while the budget lasts. Raises UnboundedError."""
        box = self.box if box is None else box
        if expression in self._searched:
            return self._searched[expression]
        symbols = len(expression.free_symbols)
        cost = leaf_count(expression) * (symbols + 3)
        if symbols and cost <= min(_LARGEST_SEARCH, self._searches_left):
            if leaf_count(expression, numbers=False) > symbols:
                self._searches_left -= cost
        elif not expression.is_Rational:
            return plain_range(expression, box)
        self._searched[expression] = value_range(expression, box)
        return self._searched[expression]

    def range(self, value: Ratio) -> Range:
        if (number := value.rational) is not None:
            return number, number
        expression = self.algebra.expression(value)
        try:
            low, high = self.tight_range(expression)
        except UnboundedError:
            raise Refusal(
                "this cannot be shown to stay finite over the ranges of the params",
                "narrow the ranges, or give the coefficient its own `param` with a range",
            ) from None
        return (low, high) if low == high else (-_rounded_up(-low), _rounded_up(high))

    def sign(self, value: Ratio) -> int:
        """1 or -1 where that sign is proved throughout, and otherwise 0."""
        low, high = self._rough_range(value)
        if low <= 0 <= high:
            low, high = self.range(value)
        return (low > 0) - (high < 0)

    def check_size(self, value: Ratio) -> None:
        size = max(map(abs, self._rough_range(value)))
        if size > _LARGEST:
            size = max(map(abs, self.range(value)))
        if size and not 1 / _LARGEST <= size <= _LARGEST:
            raise out_of_range()

    def _rough_range(self, value: Ratio) -> Range:
        if value.rational is None:
            with suppress(UnboundedError):
                return plain_range(self.algebra.expression(value), self.box)
        return self.range(value)

    def is_uncertain(self, value: Ratio) -> bool:
        return value.rational is None and bool(self.algebra.expression(value).free_symbols)

    def describe(self, value: Ratio) -> str:
        """The params behind a value, for a message."""
        symbols = self.algebra.expression(value).free_symbols
        return ", ".join(f"`{p.name}` (line {p.line})" for p in self.parameters if p.symbol in symbols)


def _rounded_up(end: Fraction) -> Fraction:
    """A certificate stores such ends, so they must not depend on the last bits of a ball."""
    unit = Fraction(2) ** (end.numerator.bit_length() - end.denominator.bit_length() - _KEPT_BITS)
    return ceil(end / unit) * unit


def out_of_range() -> Refusal:
    return Refusal(
        f"a value here is out of range: the limits are 1e-{MAX_DECADES} and 1e{MAX_DECADES}",
        "check the exponents, or choose other units",
    )


def show(number: Fraction) -> str:
    return f"{float(max(-(_LARGEST**3), min(number, _LARGEST**3))):.6g}"
