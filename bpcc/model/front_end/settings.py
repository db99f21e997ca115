"""The statements that hold plain figures: ranges, timing, thresholds and the name."""

import re
import unicodedata
from fractions import Fraction

from bpcc.capacity import MAX_DROPOUT
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_LEVELS, MAX_NAME_LENGTH
from bpcc.model.front_end import amounts
from bpcc.model.front_end.header_names import HIDDEN_HEADERS
from bpcc.model.front_end.scope import Scope
from bpcc.model.signals import Disturbance, Input, Sensor, Switch
from bpcc.model.symbolic.param_space import show

_NAME_RULE = "ASCII letters, digits and underscores, starting with a letter"


def controller_name(spec: syntax.Spec) -> str:
    name, statement = _stated_name(spec), spec.first(syntax.Controller)
    if name.lower() in HIDDEN_HEADERS and spec.reading >= 2:
        message = f"the header `{name}.h` would hide one of the C library's or Arduino's"
        raise Refusal(
            message, f"write `controller {name}_filter`", statement.word.span if statement else None
        )
    return name


def _stated_name(spec: syntax.Spec) -> str:
    if statement := spec.first(syntax.Controller):
        name = statement.word.text
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
            raise Refusal(
                f"`{name}` cannot be the prefix of C names", f"use {_NAME_RULE}", statement.word.span
            )
        return name
    stem = re.sub(r"(?<=.)\.[^.]*$", "", re.split(r"[/\\]", spec.source.label)[-1])
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", stem) if not unicodedata.combining(c))
    name = re.sub("[^A-Za-z0-9_]+", "_", unaccented).strip("_")
    if name[:1].isdigit():
        name = f"spec_{name}"
    if not 0 < len(name) <= MAX_NAME_LENGTH and "controller" not in spec.faulty_keywords:
        raise Refusal("the file's name does not give a C name", f"add `controller NAME`, using {_NAME_RULE}")
    return name


def actuator(scope: Scope, statement: syntax.Input) -> Input:
    if isinstance(statement.amount, syntax.Levels):
        return _with_levels(scope, statement, statement.amount)
    centre, radius = amounts.centre_and_radius(scope.space, statement.amount, scope.scalar)
    low, high = amounts.inner_range(scope.space, centre, radius)
    if low >= high:
        fix = f"give a range with room in it, as in `input {statement.name} in [-1, 1]`"
        raise Refusal("the input has no range to move in", fix, statement.amount.span)
    slew = scope.space.range(scope.scalar(statement.slew))[0] if statement.slew else None
    if statement.slew and slew is not None and slew <= 0:
        fix = "give the most that the input may change in a second"
        raise Refusal(f"a slew rate must be positive, and this can be {show(slew)}", fix, statement.slew.span)
    return Input(statement.name, low, high, statement.span.line, held=(low, high), slew=slew)


def _with_levels(scope: Scope, statement: syntax.Input, amount: syntax.Levels) -> Input:
    levels = tuple(sorted({exact(scope, item, "a level") for item in amount.items}))
    if not 2 <= len(levels) <= MAX_LEVELS:
        fix = f"list them, as in `{{0, 1}}`, or give a range, as in `input {statement.name} in [0, 1]`"
        raise Refusal(f"an input has from 2 to {MAX_LEVELS} levels, not {len(levels)}", fix, amount.span)
    if statement.slew:
        fix = "remove the slew; if the actuator takes time to move, give it a lag of its own"
        raise Refusal("an input with levels jumps between them, so it has no slew", fix, statement.slew.span)
    ends = levels[0], levels[-1]
    return Input(statement.name, *ends, statement.span.line, held=ends, levels=levels)


def disturbance(scope: Scope, statement: syntax.Disturbance) -> Disturbance:
    centre, radius = amounts.centre_and_radius(scope.space, statement.amount, scope.scalar)
    if not radius and centre and isinstance(statement.amount, syntax.Exact):
        written = statement.amount.span.excerpt
        fix = f"write `+- {written}` for a bound, or `[{written}, {written}]` for a constant"
        raise Refusal("a disturbance takes a range, so one number is ambiguous", fix, statement.amount.span)
    slew = (
        amounts.upper_bound(scope.space, statement.slew, scope.scalar, "a slew rate")
        if statement.slew
        else None
    )
    return Disturbance(
        statement.name, *amounts.outer_range(scope.space, centre, radius), statement.span.line, slew
    )


def sensor(scope: Scope, statement: syntax.Measure) -> Sensor:
    noise = Fraction(0)
    if statement.noise:
        noise = amounts.upper_bound(scope.space, statement.noise, scope.scalar, "a bound on noise")
    dropout = exact(scope, statement.dropout, "a dropout") if statement.dropout else Fraction(0)
    if statement.dropout and not (dropout.denominator == 1 and 0 <= dropout <= MAX_DROPOUT):
        message = f"a dropout counts readings, so it must be a whole number from 0 to {MAX_DROPOUT:,}"
        raise Refusal(message, "write, say, `dropout 3`", statement.dropout.span)
    return Sensor(statement.signal.span.text, noise, statement.span.line, int(dropout))


def period(scope: Scope, statement: syntax.Sample) -> Fraction:
    what = "the sample rate" if statement.is_rate else "the sample period"
    value = exact(scope, statement.value, what) * statement.unit
    if value <= 0:
        raise Refusal(f"{what} must be positive", "write, say, `sample 1 ms`", statement.value.span)
    return 1 / value if statement.is_rate else value


def residual(scope: Scope, statement: syntax.Residual) -> Fraction:
    value = exact(scope, statement.value, "the residual")
    if not 0 < value < 1:
        raise Refusal(
            "the residual must lie strictly between 0 and 1",
            "write, say, `residual 0.5`",
            statement.value.span,
        )
    return value


def switch(scope: Scope, statement: syntax.Switch, residual: Fraction | None) -> Switch:
    engage, release = (_threshold(scope, node, residual) for node in (statement.engage, statement.release))
    if statement.release and engage and release and release > engage:
        raise Refusal(
            "`release` must not be above `engage`", "swap the two thresholds", statement.release.span
        )
    return Switch(statement.blend, engage, release)


def _threshold(scope: Scope, node: syntax.Expression | None, residual: Fraction | None) -> Fraction | None:
    if node is None:
        return None
    value = exact(scope, node, "a threshold")
    if not 0 < value <= 1:
        raise Refusal(
            "a threshold must be above 0 and at most 1",
            "write, say, `switch engage 0.99 release 0.95`",
            node.span,
        )
    if residual is not None and value <= residual:
        message = f"a threshold must be above the residual, {show(residual)}, or the filter may never release"
        raise Refusal(message, "raise the threshold, or lower `residual`", node.span)
    return value


def exact(scope: Scope, node: syntax.Expression, what: str) -> Fraction:
    value = scope.scalar(node)
    if value.rational is None:
        kind = "uncertain" if scope.space.is_uncertain(value) else "not a fraction"
        raise Refusal(
            f"{what} must be known exactly, and `{node.span.excerpt}` is {kind}", "write a number", node.span
        )
    return value.rational
