"""What each actuator holds from before init until the first command lands."""

from dataclasses import replace

from bpcc.language.diagnostics import Refusal
from bpcc.model.plant import Plant
from bpcc.model.signals import Input
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.matrix_forms import PlantForms
from bpcc.model.symbolic.ranges import Range, UnboundedError
from bpcc.model.symbolic.spreads import over_box


def with_steady_holds(plant: Plant) -> list[Input]:
    """An input with no stated start holds the u that minimises the start's rate |f + B u|, clipped."""
    exact, inputs = PlantForms(plant, plant.system.states, plant.terms), plant.system.inputs
    space, algebra, signals = exact.space, exact.algebra, exact.inputs
    meanings = {ONE: {ONE: algebra.one}}
    meanings |= {
        Signal("disturbance", d.name): forms.constant(algebra.number(d.middle)) for d in plant.disturbances
    }
    free = [signal for signal, actuator in zip(signals, inputs, strict=True) if not actuator.hold_is_stated]
    for signal, actuator in zip(signals, inputs, strict=True):
        stated = forms.constant(algebra.number(actuator.held_middle))
        meanings[signal] = {signal: algebra.one} if signal in free else stated

    def clipped_range(form: Form, actuator: Input) -> Range:
        low, high = (
            min(max(end, actuator.low), actuator.high) for end in space.tight_range(*over_box(space, form))
        )
        return low, high

    equations = Elimination(space, free.__contains__)
    try:
        meanings |= exact.start(plant.realisation.start)
        rates = list(exact.rates(plant.realisation.dynamics).values())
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
