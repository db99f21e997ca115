"""Names that a statement uses and the spec does not declare."""

from collections.abc import Iterator, Set

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Report
from bpcc.language.spans import Span

_FUNCTIONS = vocabulary.ARGUMENT_COUNTS


def names_are_known(
    report: Report, statement: syntax.Statement, declared: Set[str], spec: syntax.Spec
) -> bool:
    known = {*declared, *vocabulary.PI}
    if spec.first(syntax.Plant) or not spec.first(syntax.Equation):
        known.add(vocabulary.SHIFT if spec.is_discrete else vocabulary.LAPLACE)
    sound = True
    for problem in (*_problems(statement, known), *_other_kind_of_time(statement, spec)):
        report.add(*problem)
        sound = False
    return sound


def _other_kind_of_time(statement: syntax.Statement, spec: syntax.Spec) -> Iterator[tuple[Span, str, str]]:
    for node in statement.walk() if "equation" not in spec.faulty_keywords else ():
        if spec.is_discrete and isinstance(node, syntax.Derivative):
            yield (
                node.span,
                "a discrete plant has no derivatives",
                "use one form or the other; a rate can be a state",
            )
        elif spec.is_discrete and isinstance(node, syntax.Call) and node.function in ("tf", "zpk"):
            yield node.span, f"`{node.function}` is in continuous time", "write the polynomials in `z`"
        elif isinstance(node, syntax.Indexed) and not (spec.is_discrete and spec.first(syntax.Equation)):
            yield (
                node.span,
                "an index belongs to the discrete form",
                "write each equation as `x[k+1] = ...`, or none",
            )


def _problems(statement: syntax.Statement, known: Set[str]) -> Iterator[tuple[Span, str, str]]:
    imaginary: set[int] = set()
    is_transfer = vocabulary.LAPLACE in known and isinstance(statement, syntax.Plant | syntax.Let)
    dead_times = set(_dead_times(statement)) if is_transfer and "e" not in known else set()
    for node in statement.walk():
        if isinstance(node, syntax.SafeValue) and node.value.span.text.lower() in vocabulary.FAILSAFE_WORDS:
            known = {*known, node.value.span.text}
        if isinstance(node, syntax.Call) and node.function == "zpk":
            imaginary |= {
                id(unit) for roots in node.arguments[:2] for unit in roots.walk() if _is_i_or_j(unit)
            }
        if isinstance(node, syntax.Call) and node.function not in _FUNCTIONS:
            from bpcc.language.hints import unknown_function

            yield node.span, *unknown_function(node.function, known)
        elif isinstance(node, syntax.Name) and id(node) in imaginary:
            if node.name in known and node.span.before[-1:].isdigit():
                message = f"`{node.name}` is declared, so after a number in `zpk` it is ambiguous"
                yield (
                    node.span,
                    message,
                    f"write `*{node.name}` for the product, or rename it to get a complex root",
                )
        elif id(node) in dead_times:
            yield node.span, "`s` cannot be in an exponent", vocabulary.DEAD_TIME_FIX
        elif is_transfer and "z" not in known and isinstance(node, syntax.Name) and node.name == "z":
            fix = "write the whole plant in `s`, or the whole plant in `z`; or declare `z`"
            yield node.span, "`z` is not declared", fix
        elif isinstance(node, syntax.Name) and node.name not in known:
            from bpcc.language.hints import unknown_name

            yield node.span, *unknown_name(node, known)


def _dead_times(statement: syntax.Statement) -> Iterator[int]:
    """The id of each `e` that is raised to a multiple of s. `e^-2s` parses as (e^-2) s."""
    for node in statement.walk():
        factors = node.factors if isinstance(node, syntax.Product) else (node,)
        for factor, following in zip(factors, (*factors[1:], None), strict=True):
            if isinstance(factor, syntax.Power) and _is_named(factor.base, "e"):
                parts = (*factor.exponent.walk(), following)
                if any(_is_named(part, vocabulary.LAPLACE) for part in parts):
                    yield id(factor.base)


def _is_named(node: syntax.Node | None, name: str) -> bool:
    return isinstance(node, syntax.Name) and node.name == name


def _is_i_or_j(node: syntax.Node) -> bool:
    return isinstance(node, syntax.Name) and node.name in vocabulary.IMAGINARY_UNITS
