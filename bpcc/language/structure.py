"""Checks that need no arithmetic: missing and repeated statements, unknown and repeated names."""

from dataclasses import replace

from bpcc.capacity import MAX_DIRECTIONS, MAX_DISTURBANCES, MAX_INPUTS, MAX_ORDER, MAX_SENSORS
from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Report
from bpcc.language.names import names_are_known
from bpcc.language.size_limits import MAX_LIMITS
from bpcc.language.spans import Span

_ONCE = ("controller", "sample", "delay", "jitter", "residual", "switch", "precision")
_REQUIRED = ("input", "plant", "measure", "limit", "sample")
_MOST = {
    "input": MAX_INPUTS,
    "measure": MAX_SENSORS,
    "plant": MAX_ORDER,
    "disturbance": MAX_DISTURBANCES,
    "direction": MAX_DIRECTIONS,
    "limit": MAX_LIMITS,
}


def check_structure(report: Report, spec: syntax.Spec) -> syntax.Spec:
    """The spec without the statements that were reported."""
    known = {statement.name for statement in spec.every(syntax.Declaration)} | spec.faulty_names
    _check_missing(report, spec)
    kept: list[syntax.Statement] = []
    faulty: list[syntax.Statement] = []
    for statement in spec.statements:
        fits = _fits(report, statement, [*kept, *faulty], spec)
        (kept if names_are_known(report, statement, known, spec) and fits else faulty).append(statement)
    return replace(
        spec,
        statements=tuple(kept),
        faulty_names=spec.faulty_names | {s.name for s in faulty if isinstance(s, syntax.Declaration)},
        faulty_keywords=spec.faulty_keywords | {statement.keyword for statement in faulty},
    )


def _check_missing(report: Report, spec: syntax.Spec) -> None:
    if "unknown" in spec.faulty_keywords:
        return
    present = {statement.keyword for statement in spec.statements} | spec.faulty_keywords
    end = len(spec.source.text.rstrip())
    for keyword in _REQUIRED:
        if keyword not in present and not (keyword == "plant" and "equation" in present):
            fix = f"add a line like `{vocabulary.USAGE[keyword]}`"
            if keyword == "plant":
                fix += f", or state equations like `{vocabulary.USAGE['equation']}`"
            report.add(Span(spec.source, end, end), f"the spec has no `{keyword}` statement", fix)


def _fits(
    report: Report, statement: syntax.Statement, earlier: list[syntax.Statement], spec: syntax.Spec
) -> bool:
    keyword = statement.keyword
    alike = [other for other in earlier if type(other) is type(statement)]
    if isinstance(statement, syntax.Declaration | syntax.Direction):
        namespace = syntax.Direction if isinstance(statement, syntax.Direction) else syntax.Declaration
        for other in earlier:
            if isinstance(other, namespace) and other.word.text == statement.word.text:
                message = f"`{statement.word.text}` is already declared on line {other.span.line}"
                report.add(statement.word.span, message, "rename or remove one of the two")
                return False
    if keyword in _ONCE and alike:
        message = f"a spec has one `{keyword}`, and line {alike[0].span.line} already gives it"
        report.add(statement.span, message, "remove one of the two")
    elif keyword in _MOST and len(alike) >= _MOST[keyword]:
        if len(alike) == _MOST[keyword]:
            message = f"too many `{keyword}` statements: the limit is {_MOST[keyword]}"
            report.add(statement.span, message, "merge those that act alike")
    elif keyword == "equation" and (plant := spec.first(syntax.Plant)):
        message = f"state equations cannot be mixed with the `plant` on line {plant.span.line}"
        report.add(statement.span, message, "use one form or the other")
    elif keyword == "direction" and spec.first(syntax.Equation) and not spec.first(syntax.Plant):
        report.add(
            statement.span, "a direction needs the `plant` form", "put an uncertain `param` in the equations"
        )
    elif isinstance(statement, syntax.Declaration) and statement.name == "s" and spec.first(syntax.Plant):
        report.add(
            statement.word.span, "in the `plant` form `s` is the Laplace variable", "choose another name"
        )
    elif isinstance(statement, syntax.Equation):
        before = sum(other.order for other in alike if isinstance(other, syntax.Equation))
        if before <= MAX_ORDER < before + statement.order:
            order = sum(equation.order for equation in spec.every(syntax.Equation))
            message = f"the plant has order {order}: the limit is {MAX_ORDER}"
            report.add(statement.span, message, "leave out the fastest modes")
        return before + statement.order <= MAX_ORDER
    else:
        return True
    return False
