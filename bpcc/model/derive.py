"""From the text of a spec to the plant that it states."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
from bpcc.model.forms import ONE, Form, Signal
from bpcc.model.plant import Plant, Realisation, Switch
from bpcc.model.scope import Scope
from bpcc.model.state_space import StateSpace, from_equations
from bpcc.version import READING

Result = TypeVar("Result")
_DYNAMICS_KEYWORDS = frozenset({"plant", "equation", "direction", "input", "unknown"})


def derive(
    text: str, filename: str, overrides: Mapping[str, str] = MappingProxyType({}), reading: int = READING
) -> Plant:
    """The exact model of a spec, or a SpecError that lists what is wrong with it."""
    report = Report()
    overrides = {name: str(value) for name, value in overrides.items()}
    spec = check_structure(
        report, apply_overrides(report, parse_into(report, text, filename, reading), overrides)
    )
    scope = Scope(spec, report)
    scope.define_all()

    def each(kind: type[syntax.Kind], read: Callable[..., Result], *more: object) -> list[Result]:
        return _present(report.attempt(s.span, read, scope, s, *more) for s in spec.every(kind))

    name = report.attempt(Span(spec.source, 0, 0), settings.controller_name, spec)
    actuators = each(syntax.Input, settings.actuator)
    disturbances = each(syntax.Disturbance, settings.disturbance)
    sensors = each(syntax.Measure, settings.sensor)
    periods = each(syntax.Sample, settings.period)
    delay = sum(each(syntax.Delay, settings.delay))
    residual = next(iter(each(syntax.Residual, settings.residual)), None)
    switch = next(iter(each(syntax.Switch, settings.switch, residual)), Switch())
    measured = next(iter(each(syntax.Measure, lambda _, statement: scope.value(statement.signal))), None)
    limited = [signal for signals in each(syntax.Limit, limits.read_limit) for signal in signals]
    initials = [initial for statement in spec.every(syntax.Start) for initial in statement.values]
    start_values = _present(report.attempt(i.span, start.read_start_value, scope, i) for i in initials)

    actuators = (
        [
            report.attempt(initials[0].span, held.with_stated_hold, scope.space, a, start_values) or a
            for a in actuators
        ]
        if initials
        else actuators
    )

    dynamics = spec.first(syntax.Plant) or spec.first(syntax.Equation)
    measure, start_states = spec.first(syntax.Measure), None
    system = report.attempt(dynamics.span, _dynamics, scope, measured) if dynamics else None
    if dynamics and system:
        for statement in spec.every(syntax.Delay):
            report.attempt(statement.span, settings.check_order, len(system.names), delay, statement)
        if measure and measured is not None:
            measured = report.attempt(measure.signal.span, _measurement, system, measured)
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

    assert name and dynamics and measure and system and measured and start_states
    realisation = _realisation(report, scope, system, measured, limited, start_states)
    if delay:
        actuators = held.with_steady_holds(scope.space, system, start_states, actuators, disturbances)
    report.raise_if_any()
    return Plant(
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
        delay=delay,
        start_ranges=tuple(
            dict(zip(system.rates, system.names, strict=True)).get(s, str(s)) for s in start_states.spreads
        ),
        residual=residual,
        switch=switch,
        precision="double"
        if any(statement.double for statement in spec.every(syntax.Precision))
        else "float",
        realisation=realisation,
    )


def _present(results: Iterable[Result | None]) -> list[Result]:
    return [result for result in results if result is not None]


def _dynamics(scope: Scope, measured: Form | None) -> StateSpace | None:
    """None where a statement that the dynamics need has already been reported."""
    statement, plant = scope.spec.first(syntax.Input), scope.spec.first(syntax.Plant)
    if statement is None or scope.spec.faulty_keywords & _DYNAMICS_KEYWORDS:
        return None
    actuator = Signal("input", statement.name)
    system = from_transfer_function(scope, plant, actuator, measured) if plant else from_equations(scope)
    if not any(actuator in rate for rate in system.rates.values()):
        message = f"the plant does not depend on the input `{actuator}`"
        raise Refusal(
            message, f"use `{actuator}` in the dynamics, with a gain that is not zero", statement.span
        )
    return system


def _measurement(system: StateSpace, measured: Form) -> Form:
    form = system.in_states(measured)
    for signal in form:
        if signal.kind == "input":
            fix = "add the sensor's lag to the plant, or subtract the input's share before the filter"
            raise Refusal(f"the measurement cannot depend directly on the input `{signal}`", fix)
    if not any(signal in system.rates for signal in form):
        raise Refusal(
            "the measurement holds no state", f"measure a signal of the plant, such as `{system.names[-1]}`"
        )
    return form


def _realisation(
    report: Report,
    scope: Scope,
    system: StateSpace,
    measured: Form,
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
        measurement=matrix(((statement.span, measured) for statement in spec.every(syntax.Measure)), columns),
        signals=matrix(((signal.span, signal.form) for signal in limited), [*states, ONE]),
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
