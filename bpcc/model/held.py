"""What each actuator holds from before init until the first command lands."""

from collections.abc import Sequence
from dataclasses import replace

from bpcc.language.diagnostics import Refusal
from bpcc.model import forms
from bpcc.model.amounts import outer_range
from bpcc.model.elimination import Elimination
from bpcc.model.forms import ONE, Form, Signal
from bpcc.model.param_space import ParamSpace, show
from bpcc.model.plant import Disturbance, Input
from bpcc.model.ranges import Range, UnboundedError
from bpcc.model.rest import over_box
from bpcc.model.start import StartSet, StartValue
from bpcc.model.state_space import StateSpace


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


def with_steady_holds(
    space: ParamSpace,
    system: StateSpace,
    start: StartSet,
    inputs: Sequence[Input],
    disturbances: Sequence[Disturbance],
) -> list[Input]:
    """An input with no stated start holds the u that minimises the start's rate |f + B u|, clipped."""
    algebra, signals = space.algebra, [Signal("input", actuator.name) for actuator in inputs]
    meanings = start.states | {ONE: {ONE: algebra.one}}
    meanings |= {
        Signal("disturbance", d.name): forms.constant(algebra.number(d.middle)) for d in disturbances
    }
    free = [signal for signal, actuator in zip(signals, inputs, strict=True) if not actuator.hold_is_stated]
    for signal, actuator in zip(signals, inputs, strict=True):
        stated = forms.constant(algebra.number(actuator.held_middle))
        meanings[signal] = {signal: algebra.one} if signal in free else stated
    rates = list(system.rates.values())

    def clipped_range(form: Form, actuator: Input) -> Range:
        low, high = (
            min(max(end, actuator.low), actuator.high) for end in space.tight_range(*over_box(space, form))
        )
        return low, high

    equations = Elimination(space, free.__contains__)
    try:
        for signal in free:
            slopes = (
                forms.scaled(forms.substituted(r, meanings.__getitem__), r[signal])
                for r in rates
                if signal in r
            )
            equations.add(forms.total(slopes))
        alone = len(free) == 1 and any(space.sign(rate[free[0]]) for rate in rates if free[0] in rate)
        if len(equations.solved) == len(free) and (alone or equations.always_holds):
            return [
                replace(actuator, held=clipped_range(equations.solved[signal], actuator))
                if signal in free
                else actuator
                for signal, actuator in zip(signals, inputs, strict=True)
            ]
    except (Refusal, UnboundedError):
        pass
    # Where B can lose rank, no one input is the steadiest, so each may be anywhere in its range.
    return list(inputs)
