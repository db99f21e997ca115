"""The `plant` form in the paper's canonical states.

For y = (β_1 s^(n-1) + ... + β_n) / (s^n + α_1 s^(n-1) + ... + α_n) u, the output is x_n and
x_i' = x_(i-1) - α_(n+1-i) y + β_(n+1-i) u. Each disturbance enters as u does, with its own numerator.
"""

from fractions import Fraction

import sympy

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.model import forms
from bpcc.model.algebra import Polynomial, Ratio, common_factor, degree_in_s, powers_of_s
from bpcc.model.forms import ONE, Form, Signal
from bpcc.model.param_space import ParamSpace
from bpcc.model.scope import Scope
from bpcc.model.state_space import StateSpace


def from_transfer_function(
    scope: Scope, plant: syntax.Plant, actuator: Signal, measured: Form | None
) -> StateSpace:
    algebra = scope.algebra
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
            raise _improper(signal, path)
        bottom = algebra.ratio(algebra.times(bottom, path.bottom / bottom.gcd(path.bottom))).top
    tops = {
        signal: algebra.ratio(algebra.times(path.top, bottom / path.bottom)).top
        for signal, path in paths.items()
    }
    hidden = common_factor([bottom, *tops.values()])
    # Directions and state[i] count the states as written, so then every mode is kept.
    counted = any(
        isinstance(node, syntax.CanonicalState | syntax.Direction)
        for statement in scope.spec.statements
        for node in statement.walk()
    )
    if degree_in_s(hidden) and not counted:
        _check_cancellation(scope.space, hidden)
        tops, bottom = {signal: top / hidden for signal, top in tops.items()}, bottom / hidden
    if degree_in_s(bottom) > MAX_ORDER:
        raise Refusal(
            f"the plant has order {degree_in_s(bottom)}: the limit is {MAX_ORDER}",
            "leave out the fastest modes",
        )
    return tops, bottom


def _improper(signal: Signal, path: Ratio) -> Refusal:
    if signal == ONE:
        return Refusal(
            "the plant is not strictly proper: it adds a constant to its output",
            "put the offset in `measure` and the limits",
        )
    degrees = f"numerator degree {degree_in_s(path.top)} and denominator degree {degree_in_s(path.bottom)}"
    fix = "add the lag of the actuator or the sensor, as in `/ (0.001*s + 1)`"
    if signal.kind == "disturbance":
        fix = f"if `{signal}` only corrupts the reading, add it in `measure`; otherwise give it a lag"
    return Refusal(f"the plant is not strictly proper: the path from `{signal}` has {degrees}", fix)


def _check_cancellation(space: ParamSpace, hidden: Polynomial) -> None:
    for factor, _ in hidden.factor()[1]:
        *lower, leading = powers_of_s(factor)
        monic = [space.algebra.ratio(coefficient, leading) for coefficient in (leading, *reversed(lower))]
        if not _is_stable(space, monic):
            s = sympy.Symbol("s")
            shown = sympy.Add(
                *(space.algebra.expression(c) * s**power for power, c in enumerate(reversed(monic)))
            )
            text = str(shown).replace("**", "^")[:60]
            raise Refusal(
                f"the factor `{text}` cancels between numerator and denominator, "
                "which hides a mode that may be unstable or marginal",
                "if the plant has that mode, write state equations; if not, remove the factor from both",
            )


def _is_stable(space: ParamSpace, monic: list[Ratio]) -> bool:
    """Routh's test, proved over all the params. The coefficients run from the highest power."""
    upper, lower = monic[::2], monic[1::2]
    while lower:
        if space.sign(lower[0]) <= 0:
            return False
        step = upper[0] / lower[0]
        padded = [*lower[1:], space.algebra.zero]
        upper, lower = lower, [above - step * below for above, below in zip(upper[1:], padded, strict=False)]
    return True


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
