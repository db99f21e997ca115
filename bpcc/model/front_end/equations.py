"""State equations, solved together for their highest derivatives or next values."""

from collections.abc import Callable

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic import forms, refusals
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import Form, Signal


def from_equations(scope: Scope) -> StateSpace:
    equations, one = {e.name: e for e in scope.spec.every(syntax.Equation)}, scope.algebra.one
    tops = [Signal("state", name, equation.order) for name, equation in equations.items()]

    def lowered(form: Form, path: tuple[Signal, ...] = ()) -> Form:
        """Past its highest derivative, a state follows the derivative of its own equation."""

        def meaning(signal: Signal) -> Form:
            if signal.kind != "state" or signal.order <= (own := equations[signal.name]).order:
                return {signal: one}
            if not own.is_solved:
                raise Refusal(
                    f"`{signal}` needs the equation on line {own.span.line} differentiated",
                    f"put `{signal._replace(order=own.order)}` alone on the left of that equation",
                )
            if any(earlier.name == signal.name for earlier in path):
                ring = " -> ".join(map(str, (*path, signal)))
                raise Refusal(
                    f"`{path[0]}` is defined in a cycle: {ring}", "give each state its highest derivative"
                )
            return lowered(forms.raised(scope.value(own.value), signal.order - own.order), (*path, signal))

        return forms.substituted(form, meaning)

    def is_unknown(signal: Signal) -> bool:
        return signal.kind == "state" and signal.order >= equations[signal.name].order

    def has_mass_terms(form: Form) -> bool:
        return any(is_unknown(inner) for signal in form for inner in scope.exact.within(signal))

    # With a mass that depends on the states, only an equation in one unknown is solved here.
    is_implicit = any(has_mass_terms(scope.definition(name)) for name in equations)
    system, constraints = Elimination(scope.space, is_unknown), list[tuple[Span, Form]]()
    for name, equation in equations.items():
        try:
            zero = lowered(scope.definition(name))
            if is_implicit and (has_mass_terms(zero) or len(system.unknowns(zero)) > 1):
                _require_affine(scope, zero, is_unknown)
                constraints.append((equation.span, zero))
            elif not system.add(zero):
                raise refusals.redundant_equation(map(str, tops), scope.spec.is_discrete)
        except Refusal as refusal:
            refusal.span = refusal.span or equation.span
            raise
    if not system.always_holds:
        unsolved = next((e.span for e in equations.values() if not e.is_solved), None)
        raise refusals.singular_equations(map(str, tops), scope.spec.is_discrete, unsolved)

    rates: dict[Signal, Form] = {}
    for top in tops:
        for order in range(top.order):
            rates[top._replace(order=order)] = system.reduced({top._replace(order=order + 1): one})
    if scope.spec.is_discrete:
        rates = {
            x: forms.scaled(forms.total([rate, {x: -one}]), one / scope.period()) for x, rate in rates.items()
        }
    return StateSpace(
        "written",
        tuple(map(str, rates)),
        rates,
        scope.algebra,
        highest={top: system.reduced({top: one}) for top in tops},
        constraints=[(span, system.reduced(zero)) for span, zero in constraints],
    )


def _require_affine(scope: Scope, zero: Form, is_unknown: Callable[[Signal], bool]) -> None:
    for signal in zero:
        unknowns = [signal_symbol(str(inner)) for inner in scope.exact.within(signal) if is_unknown(inner)]
        for unknown in unknowns:
            expression, span = scope.exact.found[signal]
            if expression.diff(unknown).has(*unknowns):
                raise refusals.nonlinear_in_derivative(expression, unknown.name, span)
