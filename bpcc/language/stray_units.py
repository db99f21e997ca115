"""A unit after a number, where the spec also declares that name: `0.5 m` with a mass `m`."""

from collections.abc import Iterator, Set
from itertools import pairwise

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal

_SI = "m g s A K V N W J Pa Hz F H C T S L l rad Wb Ω ohm Ohm Nm Wh Ah bar".split()  # noqa: SIM905
_OTHERS = (  # noqa: SIM905
    "h hr min sec deg degC degF rpm RPM rps rev psi atm in ft lb lbf oz hp mph kph dB ppm mol t VA "
    "volt volts amp amps counts ticks steps LSB"
).split()
_UNITS = {*_OTHERS, *(prefix + unit for prefix in ("", *"pnuμmckMG") for unit in _SI)}
_MULTIPLIERS = set("pnuμmkMG")  # as in a resistor of 4.7k
_PAIRS = {
    ("N", "m"), ("N", "s"), ("m", "s"), ("V", "s"), ("kg", "m"), ("A", "h"), ("A", "s"), ("W", "h"),
    ("V", "A"), ("Pa", "s"), ("s", "m"),
}  # fmt: skip


def refuse_units(statement: syntax.Statement, declared: Set[str], signals: Set[str]) -> None:
    """A value of its own is in doubt. A coefficient in a formula, as in `u/(2 m)` or `2 k x`, is not."""
    for term, in_formula in _terms_in_doubt(statement, signals):
        if not isinstance(term, syntax.Product) or (first := _first_unit(term)) is None:
            continue
        number, unit = term.factors[first - 1].span, term.factors[first].span
        names = [_name(factor) for factor in term.factors[first:]]
        # In a formula, `2m` is algebra, and `2 g` is gravity whichever way it is read.
        if set(names) <= declared and not (in_formula and (number.end == unit.start or names[-1] == "g")):
            bare = term.factors[0].span.through(number).excerpt
            rest = unit.through(term.factors[-1].span).excerpt
            raise Refusal(
                f"`{bare} {rest}` is ambiguous: `{names[0]}` is declared, and is also a unit",
                f"write `{bare}`, in the spec's own units, or `{bare}*{rest}` for the product",
                term.span,
            )


def _terms_in_doubt(statement: syntax.Statement, signals: Set[str]) -> Iterator[tuple[syntax.Node, bool]]:
    def is_signal(node: syntax.Node) -> bool:
        return any(
            isinstance(part, syntax.CanonicalState)
            or (isinstance(part, syntax.Name) and part.name in signals)
            for part in node.walk()
        )

    if isinstance(statement, syntax.Limit):
        # The side that is limited may be a multiple of a signal; a bound on it is a value.
        moving = [side for side in statement.sides if is_signal(side)]
        for side in statement.sides:
            is_bound = len(moving) > 1 and isinstance(side, syntax.Product | syntax.Negation)
            yield from ((term, False) for term in _summands(side) if is_bound or not is_signal(term))
        return
    formula = statement.signal if isinstance(statement, syntax.Measure) else None
    if isinstance(statement, syntax.Balance):
        formula = syntax.Sum(statement.span, (statement.left, statement.right))
    if isinstance(statement, syntax.Plant | syntax.Let) and _is_formula(statement, signals):
        formula = statement.value
    for part in statement.children():
        if part is not formula and not isinstance(statement, syntax.Direction | syntax.Balance):
            yield from ((term, False) for term in _summands(part))
    for node in formula.walk() if formula else ():
        if isinstance(node, syntax.Sum) and is_signal(node):
            yield from ((term, True) for term in _summands(node) if not is_signal(term))


def _is_formula(statement: syntax.Declaration, signals: Set[str]) -> bool:
    return statement.name in signals or any(
        (isinstance(node, syntax.Call) and node.function in ("tf", "zpk"))
        or _name(node) in (vocabulary.LAPLACE, vocabulary.SHIFT)
        for node in statement.walk()
    )


def _summands(node: syntax.Node) -> Iterator[syntax.Node]:
    if isinstance(node, syntax.Product | syntax.Power | syntax.Call | syntax.Derivative):
        yield node
    else:
        for part in node.children():
            yield from _summands(part)


def _name(node: syntax.Node) -> str | None:
    node = node.base if isinstance(node, syntax.Power) else node
    return node.name if isinstance(node, syntax.Name) else None


def _first_unit(product: syntax.Product) -> int | None:
    """The factor that stands right after a number, if it and all that follow read as one unit."""
    for index, (before, factor) in enumerate(pairwise(product.factors), 1):
        between = before.span.source.text[before.span.end : factor.span.start]
        named = {node.name for node in before.walk() if isinstance(node, syntax.Name)}
        if between.strip() or named - set(vocabulary.PI):
            continue
        names = [_name(part) for part in product.factors[index:]]
        above = [name for name, divides in zip(names, product.divides[index:], strict=True) if not divides]
        is_unit = set(names) <= _UNITS and set(pairwise(above)) <= _PAIRS
        if is_unit or (len(names) == 1 and names[0] in _MULTIPLIERS):
            return index
    return None
