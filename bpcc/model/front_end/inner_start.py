"""The start of a plant that is given by transfer functions, whose inner states have no names.

The outputs and their derivatives are as stated, and otherwise 0. States that those leave open are
settled: they are where constant disturbances and a smooth input keep them on that motion.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import groupby

from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.signals import Disturbance, Quantity
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace, show
from bpcc.model.symbolic.spreads import load_spreads, nominal_gains

_NAME_THEM = "write state equations, and give each state its start"


def _unknown(signal: Signal, order: int = 0) -> Signal:
    """The derivative of that order of a state or an input, at init."""
    return Signal("unknown", str(signal), order)


def settled_start(
    space: ParamSpace,
    system: StateSpace,
    named: Mapping[Signal, Form],
    inputs: Sequence[Quantity],
    disturbances: Sequence[Disturbance],
) -> dict[Signal, Form]:
    """Each state over ONE, the spreads of `named`, and a spread for each disturbance that matters."""
    algebra, equations = space.algebra, Elimination(space, lambda signal: signal.kind == "unknown")
    constants = load_spreads(space, disturbances)

    def at_init(form: Form, order: int = 0) -> Form:
        def meaning(signal: Signal) -> Form:
            if signal in constants:
                return {} if order else constants[signal]
            return {_unknown(signal, order): algebra.one}

        return forms.substituted(form, meaning)

    def equate(left: Form, right: Form) -> bool:
        """False if that contradicts what is known."""
        zero = forms.total([left, forms.negated(right)])
        return equations.add(zero) or not equations.reduced(zero)

    def states() -> dict[Signal, Form]:
        return {state: equations.reduced({_unknown(state): algebra.one}) for state in system.rates}

    for signal, value in named.items():
        if not equate(at_init(system.in_states({signal: algebra.one})), value):
            raise Refusal(f"the other start values already fix `{signal}`", "remove it from `start`")
    all_named = all(Signal("output", name) in named for name in system.outputs)
    for _, group in groupby(system.smooth_outputs(), lambda signal: signal.order):
        values = {signal: at_init(system.in_states({signal: algebra.one})) for signal in group}
        follow = [signal for signal in values if not equations.unknowns(equations.reduced(values[signal]))]
        for signal, value in values.items():
            if not equate(value, named.get(signal, {})) and not (all_named and signal in follow):
                message = f"`{signal}` shares its states with the other outputs, so it cannot start at 0 here"
                raise Refusal(message, f"give each output and its rate a start, or {_NAME_THEM}")
    is_open = any(map(equations.unknowns, states().values()))
    if is_open and not named:
        for state in system.rates:
            equations.add({_unknown(state): algebra.one})
    elif is_open:
        highest = max((signal.order for signal, value in named.items() if value), default=0)
        pairs = [
            (at_init(rate, order), {_unknown(state, order + 1): algebra.one} if order < highest else {})
            for order in range(highest + 1)
            for state, rate in system.rates.items()
        ]
        if not all(equate(*pair) for pair in pairs) or any(map(equations.unknowns, states().values())):
            raise Refusal(
                "the plant has inner states, and this start gives them no one state of rest", _NAME_THEM
            )
        for actuator in inputs:
            needed = equations.reduced({_unknown(Signal("input", actuator.name)): algebra.one})
            if not equations.unknowns(needed):
                _check_reachable(space, needed, actuator)
    if not equations.always_holds:
        raise Refusal(
            "this start does not fix the plant's inner states for every value of the params", _NAME_THEM
        )
    return states()


def _check_reachable(space: ParamSpace, needed: Form, actuator: Quantity) -> None:
    """At the nominal params, each start must be at rest for some value of the disturbances."""
    gains = nominal_gains(space, needed)
    centre = gains.pop(ONE, Fraction(0))
    reach = sum(abs(gain) * (-1 if signal.kind == "disturbance" else 1) for signal, gain in gains.items())
    if abs(centre - actuator.middle) + reach > actuator.radius * (1 + Fraction(1, 10**9)):
        value = centre + reach * (1 if centre > actuator.middle else -1)
        raise Refusal(
            f"the plant's inner states start at rest, and that would take `{actuator.name}` = {show(value)}, "
            "which is outside its range",
            _NAME_THEM,
        )
