"""The `plant` form in the paper's canonical states.

For y = (β_1 s^(n-1) + ... + β_n) / (s^n + α_1 s^(n-1) + ... + α_n) u, the output is x_n and
x_i' = x_(i-1) - α_(n+1-i) y + β_(n+1-i) u. Each disturbance enters as u does, with its own numerator.
"""

from fractions import Fraction

import sympy

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.poles import check_cancellation, improper
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Polynomial, common_factor, degree_in_s, powers_of_s
from bpcc.model.symbolic.forms import ONE, Form, Signal


def from_transfer_function(
    scope: Scope, plant: syntax.Plant, actuator: Signal, measured: Form | None
) -> StateSpace:
    algebra = scope.algebra
    if scope.spec.is_discrete:
        refuse_counted_states(scope, "a `plant` in continuous time")
    try:
        tops, bottom = _over_one_denominator(scope, plant, actuator)
    except Refusal as refusal:
        refusal.span = refusal.span or plant.value.span
        raise
    *lower, leading = powers_of_s(bottom)
    states = [forms.canonical_state(number + 1) for number in range(len(lower))]
    terms: list[list[Form]] = [[{earlier: algebra.one}] for earlier in states[:-1]]
    terms.insert(0, [])
    for signal, coefficients in [
        (states[-1], [-c for c in lower]),
        *((s, powers_of_s(t)) for s, t in tops.items()),
    ]:
        for rate, coefficient in zip(terms, coefficients, strict=False):
            rate.append({signal: algebra.ratio(coefficient, leading)})
    output = _direction_output(scope, plant, states[-1], measured)
    for direction in scope.spec.every(syntax.Direction):
        for rate, term in zip(
            terms, _direction_terms(scope, direction, output, actuator, len(states)), strict=True
        ):
            rate.append(term)
    rates = {state: forms.total(rate) for state, rate in zip(states, terms, strict=True)}
    return StateSpace(
        "canonical",
        (*map(str, states[:-1]), plant.name),
        rates,
        algebra,
        {plant.name: {states[-1]: algebra.one}},
    )


def _counts_states(scope: Scope) -> syntax.Node | None:
    nodes = (node for statement in scope.spec.statements for node in statement.walk())
    return next((node for node in nodes if isinstance(node, syntax.CanonicalState | syntax.Direction)), None)


def refuse_counted_states(scope: Scope, owner: str) -> None:
    if node := _counts_states(scope):
        fix = "use the outputs, and put uncertain params in the plant; or write state equations"
        raise Refusal(f"canonical states belong to {owner}", fix, node.span)


def _over_one_denominator(
    scope: Scope, plant: syntax.Plant, actuator: Signal
) -> tuple[dict[Signal, Polynomial], Polynomial]:
    algebra, paths = scope.algebra, scope.definition(plant.name)
    for signal in paths:
        if signal != ONE and not signal.is_external:
            raise Refusal(
                f"the plant cannot depend on its own `{signal}`",
                "solve for the output, as in `G / (1 + G) * u`",
            )
    if actuator not in paths and ONE in paths:
        fix = f"multiply by it: `plant {plant.name} = (...) * {actuator}`"
        raise Refusal(f"the plant does not depend on the input `{actuator}`", fix)
    if not paths:
        raise Refusal("the plant is zero", f"give `{actuator}` a gain that is not zero")
    bottom = algebra.one.top
    for signal, path in paths.items():
        if degree_in_s(path.top) >= degree_in_s(path.bottom):
            raise improper(signal, path)
        bottom = algebra.ratio(algebra.times(bottom, path.bottom / bottom.gcd(path.bottom))).top
    tops = {
        signal: algebra.ratio(algebra.times(path.top, bottom / path.bottom)).top
        for signal, path in paths.items()
    }
    hidden = common_factor([bottom, *tops.values()])
    # Directions and state[i] count the states as written, so then every mode is kept.
    if degree_in_s(hidden) and not _counts_states(scope):
        check_cancellation(scope, hidden)
        tops, bottom = {signal: top / hidden for signal, top in tops.items()}, bottom / hidden
    if degree_in_s(bottom) > MAX_ORDER:
        raise Refusal(
            f"the plant has order {degree_in_s(bottom)}: the limit is {MAX_ORDER}",
            "leave out the fastest modes",
        )
    return tops, bottom


def _direction_output(scope: Scope, plant: syntax.Plant, last_state: Signal, measured: Form | None) -> Form:
    """The paper's y, which holds the disturbances that are added to the output in `measure`."""
    output: Form = {last_state: scope.algebra.one}
    disturbances = {signal: gain for signal, gain in (measured or {}).items() if signal.kind == "disturbance"}
    rest = [
        (signal, gain.rational) for signal, gain in (measured or {}).items() if signal not in disturbances
    ]
    is_output = rest in ([(Signal("output", plant.name), 1)], [(last_state, 1)])
    return (
        output | disturbances if is_output and not any(g.holds_s for g in disturbances.values()) else output
    )


def _direction_terms(
    scope: Scope, direction: syntax.Direction, output: Form, actuator: Signal, order: int
) -> list[Form]:
    if len(direction.b.items) != order:
        message = f"`b` has {len(direction.b.items)} entries, but the plant has order {order}"
        raise Refusal(message, "give one entry for each state, from `state[1]` on", direction.b.span)
    theta_y, theta_u = (
        scope.scalar(theta) if theta else scope.algebra.zero
        for theta in (direction.theta_y, direction.theta_u)
    )
    name = direction.word.text
    if sympy.Symbol(name) in scope.space.box:
        name = scope.unused_name(f"{name}_direction")
    delta = scope.space.add(name, (Fraction(-1), Fraction(1)), direction.span.line)
    driver = forms.total([forms.scaled(output, theta_y), {actuator: theta_u}])
    return [forms.scaled(driver, delta * scope.scalar(entry)) for entry in direction.b.items]
