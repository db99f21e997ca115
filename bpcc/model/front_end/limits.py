"""Limit statements as signals with constant bounds."""

from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.state_space import StateSpace, refuse_laplace
from bpcc.model.signals import Limit
from bpcc.model.symbolic import forms, refusals
from bpcc.model.symbolic.forms import ONE, Form
from bpcc.model.symbolic.param_space import show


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
    others = [side for side in statement.sides if not isinstance(side, syntax.Norm)]
    if len(others) == len(statement.sides) - 1 and not any(map(scope.exact.holds_signals, others)):
        return _round(scope, statement)
    sides = (
        syntax.Call(s.span, "norm", s.parts) if isinstance(s, syntax.Norm) else s for s in statement.sides
    )
    return _flat(scope, replace(statement, sides=tuple(sides)))


def _round(scope: Scope, statement: syntax.Limit) -> list[LimitedSignal]:
    """A ring is two limits. A radius that holds params counts at its tightest."""
    sides = statement.sides
    place, norm = next((i, side) for i, side in enumerate(sides) if isinstance(side, syntax.Norm))
    bounds = (*sides[:place], *sides[place + 1 :])
    if (len(sides) == 3 and place != 1) or any(isinstance(b, syntax.Magnitude) for b in bounds):
        fix = "write `limit norm(a, b) <= r` to stay inside, or `limit norm(a, b) >= r` to keep out"
        raise Refusal("a norm takes at most one radius on each side", fix)
    parts, names = tuple(map(scope.value, norm.parts)), tuple(part.span.text for part in norm.parts)
    limits = []
    for bound in bounds:
        keeps_out = bound is sides[0]
        radius = scope.space.range(scope.scalar(bound))[keeps_out]
        if radius <= 0:
            fault = "keeps out of nothing" if keeps_out else "leaves no room"
            raise Refusal(
                f"this limit {fault}: its radius is {show(radius)}", "give a radius above 0", bound.span
            )
        low, high = (radius, None) if keeps_out else (None, radius)
        limits.append(Limit(norm.span.text, low, high, statement.span.line, names))
    if len(limits) == 2 and (limits[0].low or 0) >= (limits[1].high or 0):
        raise Refusal("this limit leaves no room between its radii", "put the smaller radius first")
    return [LimitedSignal(limit, parts, statement.span) for limit in limits]


def _flat(scope: Scope, statement: syntax.Limit) -> list[LimitedSignal]:
    first = statement.sides[0]
    nodes = [first.operand, *statement.sides[1:]] if isinstance(first, syntax.Magnitude) else statement.sides
    sides = [_Side(node.span.text, scope.value(node), isinstance(node, syntax.Sum)) for node in nodes]
    for side in sides:
        refuse_laplace(side.form)
    if isinstance(first, syntax.Magnitude):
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


def in_states(scope: Scope, equations: StateSpace, limited: LimitedSignal) -> LimitedSignal:
    parts = tuple(map(equations.in_states, limited.parts))
    if not any(
        s.kind in ("input", "state", "canonical") for form in parts for s in scope.exact.reached(form)
    ):
        raise refusals.stateless_limit()
    return replace(limited, parts=parts)
