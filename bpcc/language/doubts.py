"""Figures that are valid arithmetic, but that a data sheet would mean otherwise."""

import math
import re
from collections.abc import Iterator, Set
from fractions import Fraction
from itertools import pairwise

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span, fold
from bpcc.language.stray_units import refuse_units
from bpcc.language.tokens import Token


def refuse_uneven_tolerance(tokens: list[Token]) -> None:
    """`10 +3/-2`, with or without brackets and percent signs. Parsing would make it a sum."""
    shapes = {"NUMBER": "n", "DIVIDE": "/", "PERCENT": "%", "OPEN": "(", "EQUALS": "=", "IN": "="}
    outline = "".join(token.text if token.kind == "SIGN" else shapes.get(token.kind, "_") for token in tokens)
    if match := re.search(r"(?<=[n_=])\(?(\+n%?/-n%?|-n%?/\+n%?)", outline):
        first, last = match.span(1)
        values, lead = [t.text for t in tokens[first:last] if t.kind == "NUMBER"], outline[: match.start()]
        ends = None
        if re.search("=-?n$", lead) and all(len(text) < 20 for text in values):
            centre = float(tokens[len(lead) - 1].text) * (-1 if lead[-2] == "-" else 1)
            scale = abs(centre) / 100 if "%" in match[1] else 1
            up, down = (float(text) * scale for text in values[:: 1 if match[1][0] == "+" else -1])
            ends = centre - down, centre + up
        raise _uneven(tokens[first].span.through(tokens[last - 1].span), ends, tokens[0].text.lower())


def refuse_doubts(statement: syntax.Statement, declared: Set[str], signals: Set[str]) -> None:
    refuse_units(statement, declared, signals)
    for node in statement.walk():
        if isinstance(node, syntax.Sum):
            _refuse_flattened_exponent(node)
        elif isinstance(node, syntax.Tolerance):
            _refuse_scaled_tolerance(node)
    for figure in _figures(statement):
        _refuse_spelt_out_tolerance(figure, statement.keyword)
        _refuse_bracketed_digits(figure)
    for node in statement.walk():
        if isinstance(node, syntax.Exact):
            _refuse_listed_ends(node.value)


def _figures(statement: syntax.Statement) -> Iterator[syntax.Expression]:
    """The places where a value is copied from a data sheet."""
    for node in statement.walk():
        if isinstance(node, syntax.Exact):
            yield node.value
        elif isinstance(node, syntax.Tolerance):
            yield from (node.centre, node.radius)
        elif isinstance(node, syntax.Measure):
            yield node.noise or node.signal
        elif isinstance(node, syntax.Limit):
            yield from (side for side in node.sides if not _names(side))


def _names(node: syntax.Node) -> set[str]:
    return {part.name for part in node.walk() if isinstance(part, syntax.Name)}


def _value(node: syntax.Node) -> Fraction | None:
    """Of a number with at most a sign."""
    if isinstance(node, syntax.Negation):
        inner = _value(node.operand)
        return None if inner is None else -inner
    return node.value if isinstance(node, syntax.Number) else None


def _written(span: Span, end: int | None = None) -> str:
    """With its spaces, from the start of the span to its end or to `end`."""
    return fold(span.source.text[span.start : end or span.end])


def _uneven(span: Span, ends: tuple[float, float] | None, keyword: str) -> Refusal:
    fix = (
        f"write the range, as in `[{ends[0]:.12g}, {ends[1]:.12g}]`"
        if ends
        else "write a range: `[low, high]`"
    )
    if keyword == "measure":
        fix = "write `+- N` for the larger of the errors; for an offset, write `x + 1 +- 0`"
    elif keyword == "limit":
        fix = "write the one bound that must hold"
    message = f"`{span.excerpt}` looks like a tolerance, but would be worked out as one exact number"
    return Refusal(message, f"{fix}. A tolerance is written `+-`, without a gap", span)


def _refuse_spelt_out_tolerance(figure: syntax.Expression, keyword: str) -> None:
    """`10 +1 -2`, `10 +1`, `10 + - 1` and `10 - + 1`. Brackets round the whole say that it is a sum."""
    if not isinstance(figure, syntax.Sum) or figure.span.start != figure.terms[0].span.start:
        return
    number, text = r"[\d.]+(?:[eE][-+]?\d+)?", _written(figure.span)
    # An offset in a reading is ordinary, so there one signed number is not in doubt.
    count, gap = ("{2}", r"\s+") if keyword == "measure" else ("{1,2}", r"\s*")
    signed = re.search(rf"(?<=[\w.)'])(?:\s+[-+]{number}){count}$", text)
    split = re.search(rf"(?:\+\s+-{gap}|-\s+\+\s*)[\w.]+$", text)
    values = [_value(term) for term in figure.terms]
    centre, *offsets = (float(value or 0) for value in values)
    is_numeric = None not in values
    tight = len(values) == 3 and re.search(rf"\+{number}\s*-{number}$|-{number}\s*\+{number}$", text)
    # Without the telling gaps, it takes offsets as small as a tolerance to raise the doubt.
    is_plausible = (
        not is_numeric or max(map(abs, offsets)) < abs(centre) or re.search(r"[-+]\s+[-+]\s+[\w.]+$", text)
    )
    if signed or ((split or (tight and is_numeric)) and is_plausible):
        offsets = [offsets[-1], -offsets[-1]] if split else [0, *offsets]
        raise _uneven(
            figure.span, (centre + min(offsets), centre + max(offsets)) if is_numeric else None, keyword
        )


def _refuse_bracketed_digits(figure: syntax.Expression) -> None:
    """`9.81(2)` is how physicists write 9.81 ± 0.02."""
    if isinstance(figure, syntax.Negation):
        figure = figure.operand
    if isinstance(figure, syntax.Product) and re.match(
        r"[-+]?[\d.]+\s*\(\s*[-+]?[\d.]+\s*\)", figure.span.text
    ):
        first, second = (factor.span.excerpt for factor in figure.factors[:2])
        fix = f"write `{first} +- N` for a tolerance, or `{first}*{second}` for the product"
        raise Refusal(f"`{figure.span.excerpt}` is ambiguous", fix, figure.span)


def _refuse_listed_ends(value: syntax.Expression) -> None:
    """`-40 - 85` is a range, and `9/10/11` is minimum, typical and maximum."""
    if (
        isinstance(value, syntax.Sum)
        and len(value.terms) == 2
        and isinstance(value.terms[1], syntax.Negation)
        and "+" not in value.span.source.text[value.terms[0].span.end : value.terms[1].operand.span.start]
    ):
        parts = [value.terms[0], value.terms[1].operand]
    elif isinstance(value, syntax.Product) and value.divides == (False, True, True):
        parts = list(value.factors)
    else:
        return
    numbers = [number for part in parts if (number := _value(part)) is not None]
    bare = value.span.start == parts[0].span.start and len(numbers) == len(parts)
    if bare and all(low < high for low, high in pairwise(numbers)):
        ends = f"[{parts[0].span.excerpt}, {parts[-1].span.excerpt}]"
        fix = f"write `{ends}` for a range, or `({value.span.excerpt})` to work it out"
        raise Refusal(f"`{value.span.excerpt}` is ambiguous", fix, value.span)


def _refuse_flattened_exponent(node: syntax.Sum) -> None:
    """`2.5*10-3` is what copying from a PDF leaves of an exponent, and `2 E-3` has a gap in one."""
    for term, following in pairwise(node.terms):
        term = term.operand if isinstance(term, syntax.Negation) else term
        if isinstance(term, syntax.Product) and (
            match := re.match(
                r".*?([\d.]+)(?:\s*\*\s*10|\s+[eE])-(\d+)", _written(term.span, following.span.end)
            )
        ):
            span = term.span.through(following.span)
            fix = f"write `{match[1]}e-{match[2]}` for an exponent, or put spaces round the minus"
            raise Refusal(f"`{span.excerpt}` is ambiguous", fix, span)


def _refuse_scaled_tolerance(node: syntax.Tolerance) -> None:
    """In `4.7 +- 0.2 * 10^-3` and `30 +- 2 * pi/180`, the factor may be meant for both numbers."""
    radius, centre = node.radius, node.centre.span.excerpt
    if not (_value(node.centre) and isinstance(radius, syntax.Product) and "e" not in centre.lower()):
        return
    first, factor = radius.factors[:2]
    base = _value(factor.base if isinstance(factor, syntax.Power) else factor)
    is_decade = base is not None and base > 0 and base != 1 and math.log10(base).is_integer()
    is_bare = radius.span.start == first.span.start and _value(first) is not None
    if is_bare and (is_decade or _names(factor) & set(vocabulary.PI)):
        scale = radius.span.text.removeprefix(first.span.text)
        whole = radius.span.excerpt
        fix = f"write `{centre}{scale} +- {whole}` for both, or `{centre} +- ({whole})`"
        raise Refusal(f"`{scale.strip()}` would apply to the tolerance alone", fix, node.span)
