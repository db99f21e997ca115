"""The grammar's rules for expressions, as syntax nodes."""

from collections.abc import Set
from dataclasses import replace
from fractions import Fraction
from typing import Any

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_DECADES, MAX_DIGITS
from bpcc.language.syntax import Expression
from bpcc.language.tokens import Token


class ExpressionBuilder:
    """One method for each rule, taking the rule's parts."""

    def __init__(self, signals: Set[str]) -> None:
        self._signals = signals

    def number(self, token: Token) -> Expression:
        mantissa, _, exponent = token.text.lower().partition("e")
        if len(token.text) > MAX_DIGITS:
            raise Refusal(
                f"this number is too long: the limit is {MAX_DIGITS} characters", "round it", token.span
            )
        value = Fraction(mantissa)
        if value:
            # Clipped first, so that 1e999999999 is never computed.
            reach = 2 * (MAX_DECADES + MAX_DIGITS)
            value *= Fraction(10) ** max(-reach, min(int(exponent or 0), reach))
            if not Fraction(1, 10**MAX_DECADES) <= abs(value) <= 10**MAX_DECADES:
                raise Refusal(
                    f"`{token.text}` is out of range: the limits are 1e-{MAX_DECADES} and 1e{MAX_DECADES}",
                    "check the exponent, or choose other units",
                    token.span,
                )
        return syntax.Number(token.span, value)

    def name(self, token: Token) -> Expression:
        return syntax.Name(token.span, token.text)

    def group(self, opener: Token, inner: Expression, closer: Token) -> Expression:
        return replace(inner, span=opener.span.through(closer.span))

    def call(self, function: Token, *parts: Any) -> Expression:
        return syntax.Call(function.span.through(parts[-1].span), function.text, parts[1:-1])

    def state(self, word: Token, _opener: Token, index: Expression, closer: Token) -> Expression:
        return syntax.CanonicalState(word.span.through(closer.span), index)

    def vector(self, *parts: Any) -> Expression:
        return syntax.Vector(parts[0].span.through(parts[-1].span), parts[1:-1])

    def row(self, *items: Expression) -> Expression:
        return syntax.Vector(items[0].span.through(items[-1].span), items)

    def matrix(self, *parts: Any) -> Expression:
        return syntax.Matrix(parts[0].span.through(parts[-1].span), parts[1:-1])

    def magnitude(self, *parts: Any) -> Expression:
        return syntax.Magnitude(parts[0].span.through(parts[-1].span), parts[-2])

    def primed(self, operand: Expression, primes: Token) -> Expression:
        return syntax.Derivative(operand.span.through(primes.span), operand, derivative_order(primes))

    def indexed(self, operand: Expression, index: Token) -> Expression:
        return syntax.Indexed(operand.span.through(index.span), operand, int(index.text))

    def power(self, base: Expression, exponent: Expression) -> Expression:
        return syntax.Power(base.span.through(exponent.span), base, exponent)

    def sign(self, sign: Token, operand: Expression) -> Expression:
        span = sign.span.through(operand.span)
        return syntax.Negation(span, operand) if sign.text == "-" else replace(operand, span=span)

    def sum(self, first: Expression, *rest: Any) -> Expression:
        terms = [
            self.sign(sign, term) if sign.text == "-" else term
            for sign, term in zip(rest[::2], rest[1::2], strict=True)
        ]
        return syntax.Sum(first.span.through(rest[-1].span), (first, *terms))

    def product(self, first: Expression, *rest: Token | Expression) -> Expression:
        factors, divides = [first], [False]
        operator = None
        for part in rest:
            if isinstance(part, Token):
                operator = part
                continue
            if operator is None and divides[-1]:
                top = first.span.through(factors[-2].span).excerpt
                divisor, beside = factors[-1].span.excerpt, part.span.excerpt
                span = first.span.through(part.span)
                fix = f"write `{top}/({divisor}*{beside})` or `({top}/{divisor})*{beside}`"
                if any(isinstance(node, syntax.Name) and node.name in self._signals for node in part.walk()):
                    fix = f"write `{top}/{divisor}*{beside}`, since a signal cannot be a divisor"
                raise Refusal(f"`{span.excerpt}` is ambiguous", fix, span)
            factors.append(part)
            divides.append(operator is not None and operator.kind == "DIVIDE")
            operator = None
        return syntax.Product(first.span.through(rest[-1].span), tuple(factors), tuple(divides))


def derivative_order(primes: Token) -> int:
    if len(primes.text) > MAX_ORDER:
        raise Refusal(
            f"too many primes: the limit on the order is {MAX_ORDER}", "reduce the model", primes.span
        )
    return len(primes.text)
