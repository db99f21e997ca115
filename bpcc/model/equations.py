"""State equations, solved together for their highest derivatives or next values."""

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.model import forms
from bpcc.model.elimination import Elimination
from bpcc.model.forms import Form, Signal
from bpcc.model.scope import Scope
from bpcc.model.state_space import StateSpace


def from_equations(scope: Scope) -> StateSpace:
    equations, one = {e.name: e for e in scope.spec.every(syntax.Equation)}, scope.algebra.one
    tops = [Signal("state", name, equation.order) for name, equation in equations.items()]

    def shown(signal: Signal) -> str:
        return f"{signal.name}[k+1]" if scope.spec.is_discrete else str(signal)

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

    system = Elimination(scope.space, set(tops).__contains__)
    for name, equation in equations.items():
        try:
            if not system.add(lowered(scope.definition(name))):
                raise Refusal(
                    "this equation tells nothing new about " + ", ".join(f"`{shown(top)}`" for top in tops),
                    "together the equations must determine them: look for one that repeats another",
                )
        except Refusal as refusal:
            refusal.span = refusal.span or equation.span
            raise
    if not system.always_holds:
        raise Refusal(
            "these equations may not determine "
            + ", ".join(f"`{shown(top)}`" for top in tops)
            + ": the determinant of their factors can reach zero",
            "check the masses and inertias, and narrow the ranges of the params in them",
            next((e.span for e in equations.values() if not e.is_solved), None),
        )

    rates: dict[Signal, Form] = {}
    for top in tops:
        for order in range(top.order):
            rates[top._replace(order=order)] = system.reduced({top._replace(order=order + 1): one})
    if scope.spec.is_discrete:
        rates = {
            x: forms.scaled(forms.total([rate, {x: -one}]), one / scope.period()) for x, rate in rates.items()
        }
    return StateSpace("written", tuple(map(str, rates)), rates, scope.algebra, highest=system.solved)
