"""The dynamics of either form, as the rate of each state."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Algebra
from bpcc.model.symbolic.forms import Form, Signal


@dataclass(frozen=True)
class StateSpace:
    kind: str
    names: tuple[str, ...]
    rates: dict[Signal, Form]  # in the order of the states
    algebra: Algebra
    outputs: dict[str, Form] = field(default_factory=dict)  # of the `plant` form
    highest: dict[Signal, Form] = field(default_factory=dict)  # itself, where it is left to these:
    constraints: list[tuple[Span, Form]] = field(default_factory=list)  # each is 0

    @property
    def unsolved(self) -> list[Signal]:
        return [top for top, form in self.highest.items() if top in form]

    def derivatives(self, output: str) -> Iterator[Form]:
        """From the output itself up to the first that can jump. High orders are large, so none is kept."""
        form = self.outputs[output]
        for _ in range(len(self.rates) + 1):
            yield form
            if any(signal.is_external for signal in form):
                return
            form = forms.substituted(form, lambda signal: self.rates.get(signal, {}))

    def relative_degree(self, output: str) -> int:
        """The order of the first derivative that may hold an input or a disturbance."""
        reached, degree = set(self.outputs[output]), 0
        while degree < len(self.rates) and not any(signal.is_external for signal in reached):
            reached, degree = (
                {other for signal in reached for other in self.rates.get(signal, ())},
                degree + 1,
            )
        return degree

    def smooth_outputs(self) -> list[Signal]:
        """Each output and its derivatives below the relative degree, the lowest orders first."""
        signals = [
            Signal("output", name, k) for name in self.outputs for k in range(self.relative_degree(name))
        ]
        return sorted(signals, key=lambda signal: signal.order)

    def in_states(self, form: Form) -> Form:
        """The same signal, with the plant's outputs and their derivatives written out."""
        refuse_laplace(form)
        return forms.substituted(form, self._meaning)

    def _meaning(self, signal: Signal) -> Form:
        if signal.kind == "output":
            if signal.order > self.relative_degree(signal.name):
                raise self.beyond_relative_degree(signal)
            return next(islice(self.derivatives(signal.name), signal.order, None))
        if signal.kind == "state" and signal not in self.rates:
            (top,) = (known for known in self.highest if known.name == signal.name)
            form = self.highest[top]
            if top in form and signal != top:
                raise forms.not_smooth()
            for _ in range(signal.order - top.order):
                form = forms.substituted(forms.raised(form, 1), self._meaning)
            return form
        if signal.kind == "canonical" and signal not in self.rates:
            order = len(self.rates)
            raise Refusal(f"there is no `{signal}`: the plant has order {order}", f"count from 1 to {order}")
        return {signal: self.algebra.one}

    def beyond_relative_degree(self, signal: Signal) -> Refusal:
        degree, (*_, last) = self.relative_degree(signal.name), self.derivatives(signal.name)
        causes = sorted((other for other in last if other.is_external), key=lambda other: other.kind)
        return Refusal(
            f"`{signal}` can jump with `{next(iter(causes), 'the input')}`: the relative degree is {degree}",
            f"use derivatives up to `{signal._replace(order=degree - 1)}`"
            + ", or `state[i]`" * (self.kind == "canonical"),
        )


def refuse_laplace(form: Form) -> None:
    if any(coefficient.holds_s for coefficient in form.values()):
        raise Refusal("`s` can only be used in the plant", "write a derivative with a prime, as in `y'`")
