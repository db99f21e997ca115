"""Affine combinations of signals, the values that expressions take."""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

from bpcc.language.diagnostics import Refusal
from bpcc.model.algebra import Algebra, Ratio


class Signal(NamedTuple):
    """`order` counts primes, or for a canonical state is its number from 1."""

    kind: Literal["one", "input", "disturbance", "state", "output", "canonical", "unknown"]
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


def raised(form: Form, primes: int) -> Form:
    """The derivative, as signals of a higher order."""
    if primes and any(gain.varies for gain in form.values()):
        raise Refusal(
            "this needs the derivative, or the next value, of a nonlinear term or a param that varies",
            "write it out in the states, or use a lower derivative",
        )
    for signal in form if primes else ():
        if signal.is_external:
            message = f"this needs the derivative of the {signal.kind} `{signal}`, which may jump"
            raise Refusal(message, "use a lower derivative, or give the signal a lag of its own")
        if signal.kind == "canonical":
            raise Refusal("`state[i]` takes no prime", "use a derivative of the plant's output")
    return {s._replace(order=s.order + primes): gain for s, gain in form.items() if s != ONE or not primes}
