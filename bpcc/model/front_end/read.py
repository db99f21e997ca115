"""From the text of a spec to the system that it states."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal, Report
from bpcc.language.overrides import apply_overrides
from bpcc.language.parser import parse_into
from bpcc.language.spans import Span
from bpcc.language.structure import check_structure
from bpcc.model.front_end import limits, settings, start
from bpcc.model.front_end.canonical import from_transfer_function
from bpcc.model.front_end.cascade import from_transfer_matrix
from bpcc.model.front_end.dead_time import read_timing
from bpcc.model.front_end.equations import from_equations
from bpcc.model.front_end.failsafe import with_failsafes
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.spelling import respelt
from bpcc.model.front_end.state_space import StateSpace
from bpcc.model.signals import Quantity, Switch
from bpcc.model.symbolic import forms, refusals
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.matrix_forms import matrix_of
from bpcc.model.system import Places, System
from bpcc.version import READING

Result = TypeVar("Result")
Rows = list[tuple[Span, Form]]
_DYNAMICS_KEYWORDS = frozenset({"plant", "equation", "direction", "input", "unknown"})


def read_system(
    text: str, filename: str, overrides: Mapping[str, str] = MappingProxyType({}), reading: int = READING
) -> System:
    """Raises a SpecError that lists what is wrong with the spec."""
    report, overrides = Report(), {name: str(value) for name, value in overrides.items()}
    spec = check_structure(
        report, apply_overrides(report, parse_into(report, text, filename, reading), overrides)
    )
    scope, whole = Scope(spec, report), Span(spec.source, 0, 0)
    scope.define_all()

    def each(kind: type[syntax.Kind], read: Callable[..., Result], *more: object) -> list[Result]:
        return _present(report.attempt(s.span, read, scope, s, *more) for s in spec.every(kind))

    name = report.attempt(whole, settings.controller_name, spec)
    inputs = each(syntax.Input, settings.actuator)
    disturbances = each(syntax.Disturbance, settings.disturbance)
    sensors = each(syntax.Measure, settings.sensor)
    periods = each(syntax.Sample, settings.period)
    residual = next(iter(each(syntax.Residual, settings.residual)), None)
    switches = each(syntax.Switch, settings.switch, residual)
    read = each(syntax.Measure, lambda _, s: (s, _reading(scope, s.signal)))
    written = [signal for signals in each(syntax.Limit, limits.read_limit) for signal in signals]
    initials = [initial for statement in spec.every(syntax.Start) for initial in statement.values]
    values = _present(report.attempt(i.span, start.read_start_value, scope, i) for i in initials)
    inputs = [report.attempt(whole, start.with_stated_hold, scope.space, u, values) or u for u in inputs]
    if len(inputs) == len(spec.every(syntax.Input)):
        inputs = with_failsafes(report, scope, inputs)

    first = spec.first(syntax.Plant) or spec.first(syntax.Equation)
    equations = first and report.attempt(
        first.span, _dynamics, scope, [form for _, form in read if _holds_state(scope, form)]
    )
    if not (first and equations):
        report.raise_if_any()
    assert first and equations
    timing = report.attempt(first.span, read_timing, scope, periods[0]) if periods else None
    measured = _present(report.attempt(s.signal.span, _measured, scope, equations, s, y) for s, y in read)
    limited = _present(report.attempt(s.span, limits.in_states, scope, equations, s) for s in written)
    start_set = None
    if len(values) == len(initials) and "start" not in spec.faulty_keywords:
        start_set = report.attempt(
            first.span, start.start_set, scope, equations, values, inputs, disturbances
        )
    report.raise_if_any()

    assert name and timing and start_set
    states, names = list(equations.rates), dict(zip(equations.rates, equations.names, strict=True))
    sources = [(spec.first(syntax.Plant) or scope.declarations[state.name]).span for state in states]
    rows = {
        "dynamics": list(zip(sources, equations.rates.values(), strict=True)),
        "constraints": equations.constraints,
        "measurement": measured,
        "signals": [(signal.span, form) for signal in limited for form in signal.parts],
    }
    algebraic, rows["constraints"] = _algebraic(report, scope, equations, rows.values())
    columns = [
        *states,
        *(Signal("input", u.name) for u in inputs),
        *(Signal("disturbance", d.name) for d in disturbances),
        ONE,
        *algebraic,
        *scope.exact.found,
    ]
    starts = zip(sources, (start_set.states[state] for state in states), strict=True)
    system = System(
        name=name,
        filename=filename,
        text=spec.source.text,
        overrides=tuple(overrides.items()),
        reading=reading,
        lines=_first_lines(spec),
        parameters=tuple(sorted(scope.space.parameters, key=lambda parameter: parameter.line)),
        inputs=tuple(inputs),
        disturbances=tuple(disturbances),
        sensors=tuple(
            replace(sensor, is_known=not _holds_state(scope, form))
            for sensor, (_, form) in zip(sensors, measured, strict=True)
        ),
        limits=tuple(signal.limit for signal in limited),
        period=periods[0],
        is_discrete=spec.is_discrete,
        timing=timing,
        start_ranges=tuple(names.get(spread, str(spread)) for spread in start_set.spreads),
        stated_starts=_stated_starts(initials, values),
        unnamed=tuple(map(str, start_set.unnamed)),
        wakes_anywhere=reading >= 3 and not residual and all(v.signal.kind == "input" for v in values),
        residual=residual,
        # A residual asks for the paper's switch.
        switch=switches[0] if switches else Switch(blend=reading >= 3 and residual is None),
        leaves_switch_open=reading == 2 and not switches,
        precision="double" if any(s.double for s in spec.every(syntax.Precision)) else "float",
        form=equations.kind,
        states=equations.names,
        algebraic=tuple(map(str, algebraic)),
        nonlinearities=tuple(found.expression for found in scope.exact.found.values()),
        **{part: matrix_of(report, scope.space, rows[part], columns) for part in rows},
        start=matrix_of(report, scope.space, starts, [*start_set.spreads, ONE]),
        places=Places(
            inputs=tuple(statement.span for statement in spec.every(syntax.Input)),
            nonlinearities=tuple(found.span for found in scope.exact.found.values()),
            **{part: tuple(span for span, _ in rows[part]) for part in rows},
            nonlinear_limits=tuple(
                s.span for s in written if any(form.keys() & scope.exact.found.keys() for form in s.parts)
            ),
            starts=tuple(
                (value.span, states.index(value.signal) if value.signal in states else None)
                for value in values
                if value.signal.kind != "input"
            ),
        ),
    )
    report.raise_if_any()
    return respelt(system) if reading >= 4 and system.nonlinearities else system


def _present(results: Iterable[Result | None]) -> list[Result]:
    return [result for result in results if result is not None]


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
    rows = (*system.rates.values(), *(zero for _, zero in system.constraints))
    for statement in inputs:
        if not any(Signal("input", statement.name) in scope.exact.reached(row) for row in rows):
            raise refusals.idle_input(statement.name, statement.span)
    return system


def _reading(scope: Scope, signal: syntax.Expression) -> Form:
    form = scope.value(signal)
    for node in scope.reached_from(signal):
        if isinstance(node, syntax.Indexed) and (
            node.order or any(part.kind == "input" for part in scope.exact.reached(scope.value(node.operand)))
        ):
            raise Refusal(
                f"a reading cannot hold `{node.span.excerpt}`, which is not known until after the call",
                "measure the present state; an input without an index is the one of the sample before",
                signal.span,
            )
    return form


def _measured(scope: Scope, equations: StateSpace, statement: syntax.Measure, y: Form) -> tuple[Span, Form]:
    form = equations.in_states(y)
    if not _holds_state(scope, form):
        names = (node.name for node in scope.reached_from(statement.signal) if isinstance(node, syntax.Name))
        kinds = {type(scope.declarations.get(name)) for name in names}
        if not kinds & {syntax.Param, syntax.Disturbance} or kinds & {
            syntax.Input,
            syntax.Equation,
            syntax.Plant,
        }:
            raise refusals.stateless_reading(equations.names[-1])
    return statement.span, form


def _holds_state(scope: Scope, form: Form) -> bool:
    return any(signal.kind in ("state", "canonical", "output") for signal in scope.exact.reached(form))


def _algebraic(
    report: Report, scope: Scope, equations: StateSpace, parts: Iterable[Rows]
) -> tuple[list[Signal], Rows]:
    """The derivatives that are left unsolved or that a nonlinearity holds, and the equations for them."""
    signals, constraints = equations.unsolved, list(equations.constraints)
    for span, form in (row for rows in parts for row in rows):
        for inner in (inner for signal in form for inner in scope.exact.within(signal)):
            if inner.kind == "state" and inner not in (*equations.rates, *signals):
                own = {inner: scope.algebra.one}
                signals.append(inner)
                meaning = report.attempt(span, equations.in_states, own) or {}
                constraints.append((span, forms.total([meaning, forms.negated(own)])))
    return signals, constraints


def _stated_starts(
    initials: Sequence[syntax.Initial], values: Sequence[start.StartValue]
) -> tuple[Quantity, ...]:
    return tuple(
        Quantity(initial.target.span.text, centre - radius, centre + radius, initial.span.line)
        for initial, value in zip(initials, values, strict=True)
        if (centre := value.centre.rational) is not None
        and (radius := value.radius.rational) is not None
        and value.signal.kind != "input"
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
