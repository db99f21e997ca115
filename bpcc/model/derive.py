"""From the text of a spec to the plant that it states."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

import sympy

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal, Report
from bpcc.language.overrides import apply_overrides
from bpcc.language.parser import parse_into
from bpcc.language.spans import Span
from bpcc.language.structure import check_structure
from bpcc.model import forms, held, limits, settings, start
from bpcc.model.canonical import from_transfer_function
from bpcc.model.cascade import from_transfer_matrix
from bpcc.model.dead_time import read_timing
from bpcc.model.default_switch import default_switch
from bpcc.model.equations import from_equations
from bpcc.model.failsafe import with_failsafes
from bpcc.model.first_region import setting_for
from bpcc.model.forms import ONE, Form, Signal
from bpcc.model.memory import Memory
from bpcc.model.plant import Input, Plant, Quantity, Realisation, Switch
from bpcc.model.recall import Recall
from bpcc.model.region import Region, signal_symbol
from bpcc.model.scope import Scope
from bpcc.model.state_space import StateSpace
from bpcc.model.timing import Route
from bpcc.version import READING

Result = TypeVar("Result")
_DYNAMICS_KEYWORDS = frozenset({"plant", "equation", "direction", "input", "unknown"})


def derive(
    text: str,
    filename: str,
    overrides: Mapping[str, str] = MappingProxyType({}),
    reading: int = READING,
    region: Region | None = None,
    route: Route | None = None,
) -> Plant:
    """The exact model of a spec, or a SpecError that lists what is wrong with it.

    Nonlinear terms are enclosed over `region`, or over one that is chosen here. So is the dead time's route.
    """
    texts = {name: str(value) for name, value in overrides.items()}
    plant = _derive(text, filename, texts, reading, region, route)
    if region or not plant.terms:
        return plant
    # Imported here, since the checker is given its region and has no use for scipy.
    from bpcc.model.region_choice import in_chosen_region

    return in_chosen_region(plant, lambda other: in_region(plant, other))


def in_region(plant: Plant, region: Region | None) -> Plant:
    """Raises ValueError if the region is for another plant."""
    if region is None or not plant.terms:
        return plant
    return _derive(
        plant.text, plant.filename, dict(plant.overrides), plant.reading, region, plant.timing.route
    )


def without_rests(plant: Plant) -> Plant:
    """As the spec alone gives it."""
    spec = plant.text, plant.filename, dict(plant.overrides), plant.reading
    return _derive(*spec, plant.region, plant.timing.route) if plant.rests else plant


def by_route(plant: Plant, route: Route) -> Plant:
    """Raises ValueError if the dead time cannot go that way."""
    if route == plant.timing.route:
        return plant
    return _derive(plant.text, plant.filename, dict(plant.overrides), plant.reading, plant.region, route)


def _derive(
    text: str,
    filename: str,
    overrides: dict[str, str],
    reading: int,
    region: Region | None,
    route: Route | None,
) -> Plant:
    report = Report()
    spec = check_structure(
        report, apply_overrides(report, parse_into(report, text, filename, reading), overrides)
    )
    scope = Scope(spec, report, lambda: setting_for(spec, region))
    scope.define_all()

    def each(kind: type[syntax.Kind], read: Callable[..., Result], *more: object) -> list[Result]:
        return _present(report.attempt(s.span, read, scope, s, *more) for s in spec.every(kind))

    name = report.attempt(Span(spec.source, 0, 0), settings.controller_name, spec)
    actuators = each(syntax.Input, settings.actuator)
    disturbances = each(syntax.Disturbance, settings.disturbance)
    sensors = each(syntax.Measure, settings.sensor)
    periods = each(syntax.Sample, settings.period)
    residual = next(iter(each(syntax.Residual, settings.residual)), None)
    switch = next(iter(each(syntax.Switch, settings.switch, residual)), Switch())
    measures, read = (
        spec.every(syntax.Measure),
        each(syntax.Measure, lambda _, s: (s, _reading(scope, s.signal))),
    )
    limited = [signal for signals in each(syntax.Limit, limits.read_limit) for signal in signals]
    initials = [initial for statement in spec.every(syntax.Start) for initial in statement.values]
    start_values = _present(report.attempt(i.span, start.read_start_value, scope, i) for i in initials)
    whole = Span(spec.source, 0, 0)
    actuators = [
        report.attempt(whole, held.with_stated_hold, scope.space, u, start_values) or u for u in actuators
    ]

    if len(actuators) == len(spec.every(syntax.Input)):
        actuators = with_failsafes(report, scope, actuators)

    dynamics = spec.first(syntax.Plant) or spec.first(syntax.Equation)
    measured, start_states = [form for _, form in read], None
    system = report.attempt(dynamics.span, _dynamics, scope, measured) if dynamics else None
    timing = (
        report.attempt(dynamics.span, read_timing, scope, periods[0])
        if dynamics and system and periods
        else None
    )
    if dynamics and system:
        measured = _present(report.attempt(s.signal.span, _measurement, system, form) for s, form in read)
        limited = _present(report.attempt(s.span, limits.in_states, system, s) for s in limited)
        if len(start_values) == len(initials) and "start" not in spec.faulty_keywords:
            start_states = report.attempt(
                dynamics.span, start.start_set, scope, system, start_values, actuators, disturbances
            )
        for signal in limited if start_states else ():
            report.attempt(
                signal.span, start.check_within_limit, report, scope.space, start_states, signal, start_values
            )
    report.raise_if_any()

    assert name and dynamics and system and timing and start_states
    in_limits = _inputs_in((form for signal in limited for form in signal.parts), actuators)
    recall = Recall(actuators, _inputs_in(measured, actuators), in_limits)
    timing = recall.routed(timing, len(system.names), reading, route)
    memory = Memory(len(system.names), len(actuators), timing.route.states, recall.remembered(timing))
    report.attempt(dynamics.span, settings.check_size, memory)
    rows = [(statement.span, form) for statement, form in zip(measures, measured, strict=True)]
    realisation = _realisation(report, scope, system, rows, limited, start_states)
    report.raise_if_any()
    # No one input is steadiest for the enclosure of a term that holds an input, so each may then be anywhere.
    in_terms = {symbol for term in scope.scheduling.terms for symbol in term.meaning.free_symbols}
    if (memory.size > memory.order or timing.most) and not any(
        signal_symbol(u.name) in in_terms for u in actuators
    ):
        actuators = held.with_steady_holds(scope.space, system, start_states, actuators, disturbances)
    actuators = [
        report.attempt(statement.span, recall.as_held, index, actuator, timing) or actuator
        for index, (statement, actuator) in enumerate(zip(spec.every(syntax.Input), actuators, strict=True))
    ]
    report.raise_if_any()
    plant = Plant(
        name=name,
        filename=filename,
        text=spec.source.text,
        overrides=tuple(overrides.items()),
        reading=reading,
        lines=_first_lines(spec),
        parameters=tuple(sorted(scope.space.parameters, key=lambda parameter: parameter.line)),
        inputs=tuple(actuators),
        disturbances=tuple(disturbances),
        sensors=tuple(sensors),
        limits=tuple(signal.limit for signal in limited),
        period=periods[0],
        is_discrete=spec.is_discrete,
        timing=timing,
        remembered=memory.remembered,
        start_ranges=tuple(
            dict(zip(system.rates, system.names, strict=True)).get(s, str(s)) for s in start_states.spreads
        ),
        stated_starts=tuple(
            Quantity(initial.target.span.text, centre - radius, centre + radius, initial.span.line)
            for initial, value in zip(initials, start_values, strict=True)
            if (centre := value.centre.rational) is not None
            and (radius := value.radius.rational) is not None
            and value.signal.kind != "input"
        ),
        residual=residual,
        switch=switch,
        precision="double"
        if any(statement.double for statement in spec.every(syntax.Precision))
        else "float",
        realisation=realisation,
        wakes_anywhere=reading >= 3 and not residual and all(v.signal.kind == "input" for v in start_values),
        unnamed=tuple(map(str, start_states.unnamed)),
        has_rest=start_states.is_rest,
    )
    plant = _with_terms(plant, scope)
    return plant if spec.first(syntax.Switch) else replace(plant, switch=default_switch(plant))


def _with_terms(plant: Plant, scope: Scope) -> Plant:
    """Only those that the equations and the sensors hold. A `let` may have made others."""
    own, scheduling, equations = plant.realisation, scope.scheduling, scope.spec.every(syntax.Equation)
    held = {term.symbol for equation in equations for term in scope.terms_in(scope.definition(equation.name))}
    held |= own.dynamics.free_symbols | own.measurement.free_symbols | own.signals.free_symbols
    if not (terms := tuple(term for term in scheduling.terms if term.symbol in held)):
        return plant
    needed = {symbol for term in terms for symbol in term.meaning.free_symbols | term.per.free_symbols}
    return replace(
        plant,
        terms=terms,
        region=replace(scheduling.setting.region, fits=tuple(scheduling.fits)),
        confined=tuple(index for index, name in enumerate(own.states) if signal_symbol(name) in needed),
    )


def _present(results: Iterable[Result | None]) -> list[Result]:
    return [result for result in results if result is not None]


def _inputs_in(signals: Iterable[Form], inputs: Sequence[Input]) -> set[int]:
    used = {signal for form in signals for signal in form}
    return {index for index, actuator in enumerate(inputs) if Signal("input", actuator.name) in used}


def _dynamics(scope: Scope, measured: list[Form]) -> StateSpace | None:
    """None where a statement that the dynamics need has already been reported."""
    inputs, plants = scope.spec.every(syntax.Input), scope.spec.every(syntax.Plant)
    if not inputs or scope.spec.faulty_keywords & _DYNAMICS_KEYWORDS:
        return None
    for statement in (*plants, *scope.spec.every(syntax.Direction)):
        for name in (node for node in scope.reached_from(statement) if isinstance(node, syntax.Name)):
            if isinstance(param := scope.declarations.get(name.name), syntax.Param) and param.varies:
                raise Refusal(
                    f"`{param.name}` varies, and a transfer function does not say where it acts",
                    "write state equations, as in `y' = (V*u - y)/T`",
                    statement.span,
                )
    if len(plants) == len(inputs) == 1:
        system = from_transfer_function(
            scope, plants[0], Signal("input", inputs[0].name), next(iter(measured), None)
        )
    else:
        system = from_transfer_matrix(scope) if plants else from_equations(scope)
    for statement in inputs:
        if not any(Signal("input", statement.name) in rate for rate in system.rates.values()):
            message = f"the plant does not depend on the input `{statement.name}`"
            fix = f"use `{statement.name}` in the dynamics, with a gain that is not zero"
            raise Refusal(message, fix, statement.span)
    return system


def _reading(scope: Scope, signal: syntax.Expression) -> Form:
    form = scope.value(signal)
    for node in scope.reached_from(signal):
        if isinstance(node, syntax.Indexed) and (
            node.order or any(part.kind == "input" for part in scope.value(node.operand))
        ):
            raise Refusal(
                f"a reading cannot hold `{node.span.excerpt}`, which is not known until after the call",
                "measure the present state; an input without an index is the one of the sample before",
                signal.span,
            )
    return form


def _measurement(system: StateSpace, measured: Form) -> Form:
    form = system.in_states(measured)
    if not any(signal in system.rates for signal in form):
        raise Refusal(
            "the measurement holds no state", f"measure a signal of the plant, such as `{system.names[-1]}`"
        )
    return form


def _realisation(
    report: Report,
    scope: Scope,
    system: StateSpace,
    measured: list[tuple[Span, Form]],
    limited: list[limits.LimitedSignal],
    start_states: start.StartSet,
) -> Realisation:
    spec, states = scope.spec, list(system.rates)
    columns = [
        *states,
        *(Signal("input", statement.name) for statement in spec.every(syntax.Input)),
        *(Signal("disturbance", statement.name) for statement in spec.every(syntax.Disturbance)),
        ONE,
    ]

    def entries(form: Form, over: Sequence[Signal]) -> list[sympy.Expr]:
        for coefficient in form.values():
            scope.space.check_size(coefficient)
        return [scope.algebra.expression(coefficient) for coefficient in forms.row(form, over, scope.algebra)]

    def matrix(rows: Iterable[tuple[Span, Form]], over: Sequence[Signal]) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(
            _present(report.attempt(span, entries, form, over) for span, form in rows)
        )

    def source_of(state: Signal) -> Span:
        return (spec.first(syntax.Plant) or scope.declarations[state.name]).span

    return Realisation(
        kind=system.kind,
        states=system.names,
        dynamics=matrix(((source_of(state), system.rates[state]) for state in states), columns),
        measurement=matrix(measured, columns),
        signals=matrix(((signal.span, form) for signal in limited for form in signal.parts), columns),
        start=matrix(((source_of(s), start_states.states[s]) for s in states), [*start_states.spreads, ONE]),
    )


def _first_lines(spec: syntax.Spec) -> dict[str, int]:
    """State equations count as "plant". A setting that only an override gives has no line."""
    lines: dict[str, int] = {}
    for statement in spec.statements:
        if not statement.span.source.is_override:
            lines.setdefault(
                "plant" if statement.keyword == "equation" else statement.keyword, statement.span.line
            )
    return lines
