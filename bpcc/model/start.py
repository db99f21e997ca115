"""The state at init, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal, Report
from bpcc.language.spans import Span
from bpcc.model import forms
from bpcc.model.algebra import Ratio, leaf_count
from bpcc.model.amounts import centre_and_radius
from bpcc.model.forms import ONE, Form, Signal
from bpcc.model.limits import LimitedSignal
from bpcc.model.param_space import ParamSpace, show
from bpcc.model.plant import Disturbance, Input
from bpcc.model.ranges import Box, UnboundedError, plain_range
from bpcc.model.rest import over_box, settled_start
from bpcc.model.scope import Scope
from bpcc.model.state_space import StateSpace
from bpcc.model.unnamed import at_rest


@dataclass(frozen=True)
class StartValue:
    signal: Signal
    centre: Ratio
    radius: Ratio
    span: Span


@dataclass(frozen=True)
class StartSet:
    """Each state as a form over ONE and the spreads, which lie in [-1, 1]."""

    states: dict[Signal, Form]
    spreads: tuple[Signal, ...]
    unnamed: tuple[Signal, ...] = ()
    is_rest: bool = True  # whether those are at rest, and not at 0 for want of one

    def value_of(self, form: Form) -> Form:
        """`form` holds only states and a constant."""
        varying = {signal: gain for signal, gain in form.items() if signal != ONE}
        offset = {signal: gain for signal, gain in form.items() if signal == ONE}
        return forms.total([forms.substituted(varying, self.states.__getitem__), offset])


def read_start_value(scope: Scope, initial: syntax.Initial) -> StartValue:
    target = initial.target
    root = target.operand if isinstance(target, syntax.Derivative) else target
    declaration = scope.declarations.get(root.name) if isinstance(root, syntax.Name) else None
    form = scope.value(target)
    order = target.order if isinstance(target, syntax.Derivative) else 0
    is_state = isinstance(declaration, syntax.Equation) and order < declaration.order
    is_state |= isinstance(declaration, syntax.Input) and not order
    if not (is_state or isinstance(declaration, syntax.Plant) or isinstance(target, syntax.CanonicalState)):
        states = [
            e.name + "'" * primes for e in scope.spec.every(syntax.Equation) for primes in range(e.order)
        ]
        fix = f"name one of {', '.join(states) or 'the output, its derivatives and state[i]'}"
        raise Refusal(f"`{target.span.excerpt}` is not a state, so it has no start value", fix, target.span)
    (signal,) = form
    return StartValue(signal, *centre_and_radius(scope.space, initial.amount, scope.scalar), initial.span)


def start_set(
    scope: Scope,
    system: StateSpace,
    values: list[StartValue],
    inputs: Sequence[Input],
    disturbances: Sequence[Disturbance],
) -> StartSet:
    given: dict[Signal, StartValue] = {}
    for value in values:
        try:
            state = _state_fixed_by(system, value.signal)
        except Refusal as refusal:
            refusal.span = value.span
            raise
        if earlier := given.get(state):
            message = f"this already has its start from `{earlier.span.excerpt}` on line {earlier.span.line}"
            raise Refusal(message, "remove one of the two", value.span)
        given[state] = value
    given = {state: value for state, value in given.items() if state.kind != "input"}
    spreads = tuple(
        state for state in dict.fromkeys([*system.rates, *given]) if state in given and given[state].radius
    )
    named = {state: forms.total([{ONE: value.centre, state: value.radius}]) for state, value in given.items()}
    kinds = {value.signal.kind for value in given.values()}
    if system.kind == "written":
        unnamed = tuple(state for state in system.rates if state not in named)
        rests = bool(named and unnamed and scope.spec.reading >= 3)
        others = at_rest(scope.space, system, named, inputs, disturbances) if rests else {}
        states = {state: (named | (others or {})).get(state, {}) for state in system.rates}
        spreads += tuple(state for state in unnamed if state in states[state])
        return StartSet(
            states, _with_loads(spreads, states, disturbances), unnamed * rests, others is not None
        )
    settles = scope.spec.reading >= 2 and kinds == {"output"}
    if system.kind == "canonical" and not settles:
        return _with_inner_states_at_zero(system, given, StartSet({}, spreads), named)
    try:
        outputs = {value.signal: named[state] for state, value in given.items()}
        states = settled_start(scope.space, system, outputs, inputs, disturbances)
    except Refusal as refusal:
        if not any(named.values()) and _can_rest_at_zero(system, inputs, disturbances):
            return StartSet({state: {} for state in system.rates}, ())
        refusal.span = next((value.span for value in given.values()), None)
        refusal.fix += "; or name a `state[i]`, and the others start at 0" * (system.kind == "canonical")
        raise
    return StartSet(states, _with_loads(spreads, states, disturbances))


def _with_loads(
    spreads: tuple[Signal, ...], states: dict[Signal, Form], disturbances: Sequence[Disturbance]
) -> tuple[Signal, ...]:
    loads = [Signal("disturbance", load.name) for load in disturbances]
    return (*spreads, *(load for load in loads if any(load in form for form in states.values())))


def _can_rest_at_zero(system: StateSpace, inputs: Sequence[Input], loads: Sequence[Disturbance]) -> bool:
    ranges = [*(u.held for u in inputs if u.hold_is_stated), *((load.low, load.high) for load in loads)]
    return all(low <= 0 <= high for low, high in ranges) and not any(ONE in r for r in system.rates.values())


def _state_fixed_by(system: StateSpace, signal: Signal) -> Signal:
    """In canonical states each derivative of the output fixes one more, from the last back."""
    if signal.kind == "output" and signal.order >= system.relative_degree(signal.name):
        raise system.beyond_relative_degree(signal)
    system.in_states({signal: system.algebra.one})
    return (
        list(system.rates)[-1 - signal.order]
        if (signal.kind, system.kind) == ("output", "canonical")
        else signal
    )


def _with_inner_states_at_zero(
    system: StateSpace, given: dict[Signal, StartValue], start: StartSet, named: dict[Signal, Form]
) -> StartSet:
    (output,) = system.outputs
    degree = system.relative_degree(output)
    names_canonical = any(value.signal.kind == "canonical" for value in given.values())
    for order, state in enumerate(reversed(system.rates)):
        form = named.get(state, {})
        is_still = not any(start.states.values()) and not any(ONE in system.rates[s] for s in start.states)
        of_output = given[state].signal.kind == "output" if state in given else not names_canonical
        if order < degree and of_output and not is_still:
            derivative = system.in_states({Signal("output", output, order): system.algebra.one})
            others = {signal: gain for signal, gain in derivative.items() if signal != state}
            form = forms.total([form, forms.negated(start.value_of(others))])
        start.states[state] = form
    return start


def check_within_limit(
    report: Report, space: ParamSpace, start: StartSet, limited: LimitedSignal, values: list[StartValue]
) -> None:
    """Refuse only a start that is shown to be outside; synthesis judges the close cases."""
    limit = limited.limit
    for index, form in enumerate(limited.parts if not limit.keeps_out else ()):
        if not any(signal.is_external for signal in form):
            part = replace(limit, name=limit.parts[index], low=limit.row_low) if limit.parts else limit
            _check_part(report, space, start, LimitedSignal(part, (form,), limited.span), values)


def _check_part(
    report: Report, space: ParamSpace, start: StartSet, limited: LimitedSignal, values: list[StartValue]
) -> None:
    limit, (form,) = limited.limit, limited.parts
    expression, box = over_box(space, start.value_of(form))
    for sign, bound in ((-1, limit.low), (1, limit.high)):
        if bound is None:
            continue
        reached = _value_beyond(space, sign * expression, box, sign * bound)
        if reached is not None:
            verb = "can start" if expression.free_symbols else "starts"
            message = (
                f"the start is outside the limit on line {limit.line}: `{limit.name[:60]}` {verb} at "
                f"{show(sign * reached)}, {'above' if sign > 0 else 'below'} {show(bound)}"
            )
            culprits = [value for value in values if value.signal in form or value.signal.kind == "output"]
            if culprits:
                report.add(culprits[0].span, message, "move the start inside the limit, or widen the limit")
            elif start.unnamed and start.is_rest:
                report.add(limited.span, message, "states that `start` does not name are at rest: name them")
            else:
                fix = "states start at 0 unless a `start` statement gives their values"
                report.add(limited.span, message, fix)
            return


def _value_beyond(space: ParamSpace, expression: sympy.Expr, box: Box, bound: Fraction) -> Fraction | None:
    """A value above `bound` that the expression takes, sought by moving one symbol at a time to an end."""

    def at(point: Box) -> Fraction:
        space.algebra.spend(leaf_count(expression))
        return plain_range(expression, point)[0]

    point = {symbol: (sum(ends) / Fraction(2),) * 2 for symbol, ends in box.items()}
    try:
        for symbol in [symbol for symbol in box if expression.has(symbol)]:
            point = max((point | {symbol: (end, end)} for end in box[symbol]), key=at)
        reached = at(point)
    except UnboundedError:
        return None
    return reached if reached > bound else None
