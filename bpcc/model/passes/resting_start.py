"""The pass that completes the start: states that it does not name are at rest, given those that it does.

Where the start also says what an input holds, the plant may have rested under that input, or under the one
that keeps the named states still. The start then covers both.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bpcc.language.diagnostics import Refusal, Report
from bpcc.model.plant import Plant
from bpcc.model.signals import Disturbance, Input
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.matrix_forms import PlantForms, matrix_of
from bpcc.model.symbolic.param_space import ParamSpace
from bpcc.model.symbolic.ranges import UnboundedError
from bpcc.model.symbolic.spreads import between, load_spreads, nominal_range, over_box

States = dict[Signal, Form]


def settled(plant: Plant) -> Plant:
    """Accepts any plant, once. Where there is no one rest, the unnamed states stay at 0."""
    if not plant.unnamed:
        return plant
    own, exact, others = plant.realisation, PlantForms(plant, plant.system.states, plant.terms), None
    with suppress(Refusal):
        start = exact.start(own.start)
        named = {state: form for state, form in start.items() if state.name not in plant.unnamed}
        others = _at_rest(exact.space, exact.rates(own.dynamics), named, plant.inputs, plant.disturbances)
    if others is None:
        return replace(plant, has_rest=False)
    spreads = [*exact.spreads, *(state for state, form in others.items() if state in form)]
    spreads += [load for load in exact.loads if any(load in form for form in others.values())]
    rows, report = zip(plant.system.places.dynamics, (start | others).values(), strict=True), Report()
    own = replace(own, start=matrix_of(report, exact.space, rows, [*spreads, ONE]))
    report.raise_if_any()
    return replace(plant, realisation=own, start_ranges=tuple(map(str, spreads)))


def _at_rest(
    space: ParamSpace,
    dynamics: States,
    named: Mapping[Signal, Form],
    inputs: Sequence[Input],
    disturbances: Sequence[Disturbance],
) -> States | None:
    """Each unnamed state over ONE and the spreads, its own among them, if there is one rest."""
    known = {**named, **load_spreads(space, disturbances)}
    stated = {Signal("input", u.name): u.held for u in inputs if u.hold_is_stated}
    held = {signal: between(space, signal, *ends) for signal, ends in stated.items()}
    rests = list[States]()
    for more in ({}, held) if held else ({},):
        with suppress(Refusal, UnboundedError):
            rests += filter(None, [_solved(space, dynamics, known | more, inputs)])
    with suppress(Refusal, UnboundedError):
        return {s: _covering(space, s, rests[0][s], rests[-1][s]) for s in rests[0]} if rests else None
    return None


def _covering(space: ParamSpace, state: Signal, first: Form, second: Form) -> Form:
    """One form that reaches both. What varies or comes from an input goes into a plain range of its own."""
    shared = {
        signal: gain
        for signal, gain in first.items()
        if signal.kind != "input" and not gain.varies and signal in second and not gain - second[signal]
    }
    others = (forms.total([form, forms.negated(shared)]) for form in (first, second))
    ends = [end for form in others for end in space.tight_range(*over_box(space, form))]
    return forms.total([shared, between(space, state, min(ends), max(ends))])


def _solved(
    space: ParamSpace, dynamics: States, known: Mapping[Signal, Form], inputs: Sequence[Input]
) -> States | None:
    """Speeds are 0. Further rates are taken as 0 only while a state is open, and the named states' last."""
    one, equations = space.algebra.one, Elimination(space, lambda signal: signal.kind == "unknown")
    unnamed = [state for state in dynamics if state not in known]
    speeds = {signal for rate in dynamics.values() if len(rate) == 1 for signal in rate} & {*unnamed}
    pushes = {u: Signal("input", u.name) for u in inputs if Signal("input", u.name) not in known}
    meanings: dict[Signal, Form] = {s: {Signal("unknown", str(s)): one} for s in (*unnamed, *pushes.values())}
    meanings |= {**known, **{speed: {} for speed in speeds}}
    rates = {state: forms.substituted(rate, meanings.__getitem__) for state, rate in dynamics.items()}

    def states() -> States:
        return {state: equations.reduced(meanings[state]) for state in unnamed}

    settling = {*unnamed} - speeds
    for is_own in (True, False):
        stage = [rate for state, rate in rates.items() if (state in settling) is is_own]
        for zero in _linked(equations, stage, list(states().values())):
            if not equations.add(zero) and equations.reduced(zero):
                return None
    if any(map(equations.unknowns, states().values())) or not equations.always_holds:
        return None
    for u, signal in pushes.items():
        if not equations.unknowns(needed := equations.reduced(meanings[signal])):
            low, high = nominal_range(space, needed)
            if high < u.low or low > u.high:
                return None
    return states()


def _linked(equations: Elimination, stage: Sequence[Form], wanted: Sequence[Form]) -> list[Form]:
    """The equations of the stage that share an unknown with what is wanted, or with one that does."""
    reached, linked = {signal for form in wanted for signal in equations.unknowns(form)}, list[Form]()
    while more := [zero for zero in stage if zero not in linked and reached & {*equations.unknowns(zero)}]:
        linked += more
        reached |= {signal for zero in more for signal in equations.unknowns(zero)}
    return linked
