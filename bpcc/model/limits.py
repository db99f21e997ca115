"""Limit statements as signals with constant bounds."""

from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model import forms
from bpcc.model.forms import ONE, Form
from bpcc.model.param_space import show
from bpcc.model.plant import Limit
from bpcc.model.scope import NONLINEAR, Scope
from bpcc.model.state_space import StateSpace, refuse_laplace


@dataclass(frozen=True)
class LimitedSignal:
    limit: Limit
    parts: tuple[Form, ...]  # one, unless the limit is round
    span: Span


@dataclass(frozen=True)
class _Side:
    text: str
    form: Form
    is_sum: bool = False

    @property
    def as_term(self) -> str:
        return f"({self.text})" if self.is_sum or self.text.startswith("-") else self.text


def read_limit(scope: Scope, statement: syntax.Limit) -> list[LimitedSignal]:
    """One signal, or one for each bound that is not a known constant."""
    try:
        return (
            _round(scope, statement)
            if isinstance(statement.sides[0], syntax.Norm)
            else _flat(scope, statement)
        )
    except Refusal as refusal:
        if (
            refusal.message.startswith(NONLINEAR)
            and sum(isinstance(n, syntax.Power) for n in statement.walk()) > 1
        ):
            refusal.fix = "for a disc or a ball, write `limit norm(a, b) <= r`"
        raise


def _round(scope: Scope, statement: syntax.Limit) -> list[LimitedSignal]:
    """A radius that holds params counts at its least."""
    norm, *bounds = statement.sides
    assert isinstance(norm, syntax.Norm)
    if len(bounds) > 1:
        raise Refusal("a norm takes one bound", "write `limit norm(a, b) <= r`")
    radius = scope.space.range(scope.scalar(bounds[0]))[0]
    if radius <= 0:
        raise Refusal(
            f"this limit leaves no room: its radius is {show(radius)}",
            "give a radius above 0",
            bounds[0].span,
        )
    parts, names = tuple(map(scope.value, norm.parts)), tuple(part.span.text for part in norm.parts)
    return [
        LimitedSignal(Limit(norm.span.text, None, radius, statement.span.line, names), parts, statement.span)
    ]


def _flat(scope: Scope, statement: syntax.Limit) -> list[LimitedSignal]:
    first = statement.sides[0]
    nodes = [first.operand, *statement.sides[1:]] if isinstance(first, syntax.Magnitude) else statement.sides
    sides = [_Side(node.span.text, scope.value(node), isinstance(node, syntax.Sum)) for node in nodes]
    for side in sides:
        refuse_laplace(side.form)
    if isinstance(first, syntax.Magnitude):
        if len(sides) > 2:
            raise Refusal("a magnitude takes one bound", "write two limits")
        signal, high = sides
        return _bounded(scope, statement, _Side(f"-{high.as_term}", forms.negated(high.form)), signal, high)
    if len(sides) == 3:
        return _bounded(scope, statement, *sides)
    if forms.signals_of(sides[0].form):
        return _bounded(scope, statement, None, *sides)
    return _bounded(scope, statement, sides[0], sides[1], None)


def _bounded(
    scope: Scope, statement: syntax.Limit, low: _Side | None, signal: _Side, high: _Side | None
) -> list[LimitedSignal]:
    space, span, zero = scope.space, statement.span, scope.algebra.zero
    if low and high:
        width = forms.total([high.form, forms.negated(low.form)])
        if not forms.signals_of(width) and (most := space.range(width.get(ONE, zero))[1]) <= 0:
            fix = "put the lower bound first, and keep a magnitude's bound positive"
            raise Refusal(f"this limit leaves no room: its width is {show(most)}", fix)
    fixed: dict[str, Fraction] = {}
    moved = []
    for end, bound in (("low", low), ("high", high)):
        if bound is None:
            continue
        value = bound.form.get(ONE, zero)
        if not forms.signals_of(bound.form) and not space.is_uncertain(value):
            space.check_size(value)
            fixed[end] = space.range(value)[end == "low"]
            continue
        name = f"{signal.text} - {bound.as_term}"
        if end == "low" and bound.text.startswith("-") and not bound.is_sum:
            name = f"{signal.text} + {bound.text[1:]}"
        at_zero = {end: Fraction(0)}
        form = forms.total([signal.form, forms.negated(bound.form)])
        moved.append(
            LimitedSignal(Limit(name, at_zero.get("low"), at_zero.get("high"), span.line), (form,), span)
        )
    if fixed:
        limit = Limit(signal.text, fixed.get("low"), fixed.get("high"), span.line)
        moved.insert(0, LimitedSignal(limit, (signal.form,), span))
    return moved


def in_states(system: StateSpace, limited: LimitedSignal) -> LimitedSignal:
    parts = tuple(map(system.in_states, limited.parts))
    if not any(signal.kind == "input" or signal in system.rates for form in parts for signal in form):
        raise Refusal("this limit holds no state", "limit a state, an output, an input, or a sum of them")
    return replace(limited, parts=parts)
