"""What each input does once the guarantee has lapsed."""

from dataclasses import replace
from fractions import Fraction
from typing import Literal

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal, Report, did_you_mean
from bpcc.language.vocabulary import FAILSAFE_WORDS
from bpcc.model.front_end.scope import Scope
from bpcc.model.front_end.settings import exact
from bpcc.model.signals import Input
from bpcc.model.symbolic.param_space import show

Failsafe = Fraction | Literal["hold"] | None


def with_failsafes(report: Report, scope: Scope, inputs: list[Input]) -> list[Input]:
    statements, by_name = scope.spec.every(syntax.Failsafe), {u.name: u for u in inputs}
    for given in (value for statement in statements for value in statement.values):
        if stated := report.attempt(given.span, _stated, scope, given, by_name):
            by_name[stated.name] = stated
    general = [statement for statement in statements if statement.usual]
    for statement in general[1:]:
        report.add(statement.span, f"line {general[0].span.line} already covers every input", "remove one")

    def unstated(u: Input) -> Failsafe:
        if general:
            return _named(general[0].usual)
        return u.nearest_zero if scope.spec.reading >= 3 else None

    return [u if u.failsafe_is_stated else replace(u, failsafe=unstated(u)) for u in by_name.values()]


def _named(word: str | None) -> Failsafe:
    return "hold" if word == "hold" else None


def _stated(scope: Scope, given: syntax.SafeValue, inputs: dict[str, Input]) -> Input:
    name, node = given.word.text, given.value
    if (actuator := inputs.get(name)) is None:
        fix = did_you_mean(name, list(inputs), f"name one of {', '.join(inputs)}")
        raise Refusal(f"`{name}` is not an input, so it has no failsafe value", fix, given.word.span)
    if actuator.failsafe_is_stated:
        raise Refusal(f"`{name}` already has a failsafe value", "remove one of the two")
    is_word = isinstance(node, syntax.Name) and node.name not in scope.declarations
    if is_word and (word := node.span.text.lower()) in FAILSAFE_WORDS:
        return replace(actuator, failsafe=_named(word), failsafe_is_stated=True)
    value = exact(scope, node, "a failsafe input")
    if actuator.levels and value not in actuator.levels:
        fix = f"choose one of {', '.join(map(show, actuator.levels))}, or add it on line {actuator.line}"
        raise Refusal(f"{show(value)} is not one of the levels of `{name}`", fix, node.span)
    if not actuator.low <= value <= actuator.high:
        raise Refusal(
            f"`{name}` cannot go outside [{show(actuator.low)}, {show(actuator.high)}], even as a failsafe",
            f"choose a value within that range, or widen the range on line {actuator.line}",
            node.span,
        )
    return replace(actuator, failsafe=value, failsafe_is_stated=True)
