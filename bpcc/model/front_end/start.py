"""The state at init, as the spec states it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model.front_end.amounts import centre_and_radius, outer_range
from bpcc.model.front_end.inner_start import settled_start
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.signals import Disturbance, Input
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Ratio
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace, show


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
    unnamed: tuple[Signal, ...] = ()  # at rest, which a pass works out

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
        states = {state: named.get(state, {}) for state in system.rates}
        return StartSet(states, spreads, unnamed if named and scope.spec.reading >= 3 else ())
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
    loads = [Signal("disturbance", load.name) for load in disturbances]
    return StartSet(states, (*spreads, *(d for d in loads if any(d in form for form in states.values()))))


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


def with_stated_hold(space: ParamSpace, actuator: Input, values: Sequence[StartValue]) -> Input:
    for value in values:
        if value.signal == Signal("input", actuator.name):
            low, high = outer_range(space, value.centre, value.radius)
            if low < actuator.low or high > actuator.high:
                raise Refusal(
                    f"`{actuator.name}` cannot start outside [{show(actuator.low)}, {show(actuator.high)}]",
                    f"hold it within that range before init, or widen the range on line {actuator.line}",
                    value.span,
                )
            return replace(actuator, held=(low, high), hold_is_stated=True)
    return actuator
