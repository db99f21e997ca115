"""`--set NAME=VALUE`: replace one declaration or setting of a spec."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from bpcc.language import syntax
from bpcc.language.diagnostics import AlreadyReported, Refusal, Report, did_you_mean
from bpcc.language.parser import parse_statement
from bpcc.language.size_limits import MAX_CHARACTERS
from bpcc.language.spans import Source, Span
from bpcc.language.tokens import Token, canonical_name, scan
from bpcc.language.vocabulary import PERIOD_UNITS

Sensor = TypeVar("Sensor")
_SETTINGS = ("sample", "delay", "jitter", "precision", "switch", "residual")
_SETTABLE = (syntax.Param, syntax.Input, syntax.Disturbance)


def apply_overrides(report: Report, spec: syntax.Spec, overrides: Mapping[str, str]) -> syntax.Spec:
    """A replaced statement keeps its line, while its new value points into the override."""
    for name, value in overrides.items():
        span = Span(Source(f"--set {name}", value.replace("\n", " "), is_override=True), 0, len(value))
        spec = report.attempt(span, _apply, spec, canonical_name(name.strip()), span) or spec
    return spec


def noise_settings(sensors: Sequence[Sensor], name: str = "noise") -> dict[str, Sensor | None]:
    """`noise`, or with several sensors `noise1`, `noise2` and so on. `dropout` is numbered alike."""
    if len(sensors) < 2:
        return {name: next(iter(sensors), None)}
    return {f"{name}{number}": sensor for number, sensor in enumerate(sensors, 1)}


def _with_start(spec: syntax.Spec, name: str, given: syntax.Statement) -> syntax.Spec:
    """The start of one state, which the spec must already name."""
    assert isinstance(given, syntax.Start)
    stated = [value for start in spec.every(syntax.Start) for value in start.values]
    names = [canonical_name(value.target.span.text).replace(" ", "") for value in stated]
    if len(given.values) > 1 or (target := name.removeprefix("start").replace(" ", "")) not in names:
        choices = ", ".join(f"`start {other}`" for other in names) or "none: add a `start` line"
        raise Refusal(f"the spec has no `{name}` to set", f"it has {choices}")
    old = stated[names.index(target)]
    new = replace(old, amount=given.values[0].amount)
    return replace(
        spec,
        statements=tuple(
            replace(s, values=tuple(new if v is old else v for v in s.values))
            if isinstance(s, syntax.Start)
            else s
            for s in spec.statements
        ),
    )


def _apply(spec: syntax.Spec, name: str, span: Span) -> syntax.Spec:
    if name in spec.faulty_names:
        raise AlreadyReported
    if span.end > MAX_CHARACTERS:
        raise Refusal(f"the value is too long: the limit is {MAX_CHARACTERS:,} characters", "shorten it")
    declarations = {statement.name: statement for statement in reversed(spec.every(syntax.Declaration))}
    old: syntax.Statement | None = declarations.get(name)
    # A param may be called `delay` too, but takes no unit.
    if name == "delay" and span.excerpt.split()[-1:] in (
        [unit] for unit in PERIOD_UNITS if unit not in declarations
    ):
        old = None
    measures = spec.every(syntax.Measure)
    sensors = noise_settings(measures) | noise_settings(measures, "dropout")
    is_start = name.startswith("start ")
    if old is None and name not in (*_SETTINGS, *sensors) and not is_start:
        choices = [other for other, statement in declarations.items() if isinstance(statement, _SETTABLE)]
        choices = [*reversed(choices), *_SETTINGS, *sensors]
        fix = did_you_mean(name, choices, f"choose from {', '.join(choices)}")
        if name in ("noise", "dropout"):
            names = ", ".join(noise_settings(measures, name))
            fix = f"name one sensor, in the order of the `measure` lines: {names}"
            raise Refusal("the spec has several sensors", fix)
        raise Refusal(f"the spec declares no `{name}`", fix)
    if old is not None and not isinstance(old, _SETTABLE):
        message = f"`{name}` is not a param, an input or a disturbance, so it cannot be set"
        raise Refusal(message, f"edit line {old.span.line}, or move the figure into a `param`")
    value = [token for line in scan(span.source) for token in line]
    if value and value[-1].kind == "SEMICOLON":
        value.pop()
    if not value:
        raise Refusal("the value is missing", f"write `--set {name}=VALUE`")

    def parsed(*tokens: Token) -> syntax.Statement:
        return parse_statement(
            list(tokens), span, declarations.keys() | spec.faulty_names, frozenset(), spec.reading
        )

    def implied(text: str, kind: str = "NAME") -> Token:
        return Token(kind, text, Span(span.source, 0, 0))

    if (old or is_start) and value[0].kind not in ("IN", "EQUALS") and value[0].text.lower() != "in":
        value.insert(0, implied("in", "IN"))
    if is_start:
        target = [token for line in scan(Source(span.source.label, name, is_override=True)) for token in line]
        return _with_start(spec, name, parsed(*target, *value))
    if old is not None:
        new = parsed(implied(old.keyword), implied(name), *value)
        if isinstance(new, syntax.Disturbance) and isinstance(old, syntax.Disturbance):
            new = replace(new, slew=new.slew or old.slew)
        if isinstance(new, syntax.Input) and isinstance(old, syntax.Input):
            new = replace(new, slew=new.slew or old.slew)
        if isinstance(new, syntax.Param) and isinstance(old, syntax.Param) and not new.varies:
            keeps = old.varies and not isinstance(new.amount, syntax.Exact)
            new = replace(new, varies=keeps, slew=old.slew if keeps else None)
    elif name in sensors:
        old = sensors[name]
        if old is None:
            return spec  # the missing statement is reported in its own right
        bound = value[1:] if value[0].kind == "PLUS_MINUS" else value
        lead = implied("+-", "PLUS_MINUS") if name.startswith("noise") else implied("dropout", "DROPOUT")
        new = parsed(implied("measure"), implied("y"), lead, *bound)
        assert isinstance(new, syntax.Measure)
        new = replace(old, noise=new.noise or old.noise, dropout=new.dropout or old.dropout)
    else:
        is_none = name == "jitter" and [token.text for token in value] == ["0"]
        if is_none or (name == "delay" and value[-1].kind == "NUMBER"):
            value.append(implied("samples"))
        new = parsed(implied(name), *value)
        old = spec.first(type(new))
    if old is None:
        return replace(spec, statements=(*spec.statements, new))
    new = replace(new, span=old.span)
    return replace(
        spec, statements=tuple(new if statement is old else statement for statement in spec.statements)
    )
