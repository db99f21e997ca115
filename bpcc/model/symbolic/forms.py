"""Affine combinations of signals, the values that expressions take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.model.symbolic.algebra import Algebra, Ratio


class Signal(NamedTuple):
    """`order` counts primes, or for a canonical state is its number from 1."""

    kind: Literal["one", "input", "disturbance", "state", "output", "canonical", "nonlinearity", "unknown"]
    name: str
    order: int = 0

    def __str__(self) -> str:
        return f"state[{self.order}]" if self.kind == "canonical" else self.name + "'" * self.order

    @property
    def is_external(self) -> bool:
        return self.kind in ("input", "disturbance")


ONE = Signal("one", "1")
Form = dict[Signal, Ratio]  # without zero coefficients


def canonical_state(number: int) -> Signal:
    return Signal("canonical", "state", number)


def constant(value: Ratio) -> Form:
    return {ONE: value} if value else {}


def signals_of(form: Form) -> list[Signal]:
    return [signal for signal in form if signal != ONE]


def total(forms: Iterable[Form]) -> Form:
    result: Form = {}
    for form in forms:
        for signal, coefficient in form.items():
            result[signal] = result[signal] + coefficient if signal in result else coefficient
    return {signal: coefficient for signal, coefficient in result.items() if coefficient}


def scaled(form: Form, factor: Ratio) -> Form:
    return {signal: coefficient * factor for signal, coefficient in form.items()} if factor else {}


def negated(form: Form) -> Form:
    return {signal: -coefficient for signal, coefficient in form.items()}


def substituted(form: Form, meaning: Callable[[Signal], Form]) -> Form:
    return total(scaled(meaning(signal), coefficient) for signal, coefficient in form.items())


def row(form: Form, columns: Sequence[Signal], algebra: Algebra) -> list[Ratio]:
    assert set(form) <= set(columns), "a term would be dropped"
    return [form.get(column, algebra.zero) for column in columns]


def affine(
    expression: sympy.Expr,
    signals: Mapping[sympy.Symbol, Signal],
    algebra: Algebra,
    nonlinear: Callable[[sympy.Expr], Form],
) -> Form:
    """`nonlinear` gives the form of each part that is no signal, sum or constant multiple."""
    if not (held := sorted(expression.free_symbols & signals.keys(), key=str)):
        return constant(algebra.lift(expression))
    if expression.is_Symbol:
        return {signals[expression]: algebra.one}
    if expression.is_Add:
        return total(affine(part, signals, algebra, nonlinear) for part in sorted(expression.args, key=str))
    gain, rest = expression.as_independent(*held, as_Add=False)
    if gain == 1:
        return nonlinear(expression)
    return scaled(affine(rest, signals, algebra, nonlinear), algebra.lift(gain))


def not_smooth() -> Refusal:
    return Refusal(
        "this needs the derivative, or the next value, of a nonlinear term or a param that varies",
        "write it out in the states, or use a lower derivative",
    )


def raised(form: Form, primes: int) -> Form:
    """The derivative, as signals of a higher order."""
    if primes and any(gain.varies or signal.kind == "nonlinearity" for signal, gain in form.items()):
        raise not_smooth()
    for signal in form if primes else ():
        if signal.is_external:
            message = f"this needs the derivative of the {signal.kind} `{signal}`, which may jump"
            raise Refusal(message, "use a lower derivative, or give the signal a lag of its own")
        if signal.kind == "canonical":
            raise Refusal("`state[i]` takes no prime", "use a derivative of the plant's output")
    return {s._replace(order=s.order + primes): gain for s, gain in form.items() if s != ONE or not primes}
