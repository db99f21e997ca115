"""The entries of an expression that holds matrices, each as an expression of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from bpcc.capacity import MAX_ORDER
from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.language.syntax import Expression

Grid = list[list[Expression]]
_MOST_ROWS, _LONGEST_ENTRY = 2 * MAX_ORDER, 5000  # the latter in characters


def shape(grid: Grid) -> tuple[int, int]:
    return len(grid), len(grid[0])


def shape_text(grid: Grid) -> str:
    return "one number" if shape(grid) == (1, 1) else "{}x{}".format(*shape(grid))


def entries(grid: Grid) -> list[Expression]:
    return [entry for row in grid for entry in row]


def transposed(grid: Grid) -> Grid:
    return [list(column) for column in zip(*grid, strict=True)]


def each(grid: Grid, change: Callable[[Expression], Expression]) -> Grid:
    return [list(map(change, row)) for row in grid]


def standing_for(span: Span, text: str) -> Span:
    if len(text) > _LONGEST_ENTRY:
        raise Refusal("the entries of this matrix are too long when written out", "give its numbers", span)
    return replace(span, stands_for=text)


def is_number(node: Expression, value: int) -> bool:
    return isinstance(node, syntax.Number) and node.value == value


def operand_text(node: Expression) -> str:
    return f"({node.span.text})" if isinstance(node, syntax.Sum | syntax.Negation) else node.span.text


def stacked(blocks: Sequence[Sequence[Grid]], spans: Sequence[Span]) -> Grid:
    """`spans` are those of the rows of blocks."""
    found: Grid = []
    for row, span in zip(blocks, spans, strict=True):
        if len(set(map(len, row))) > 1:
            sizes = " and ".join(map(shape_text, row))
            raise Refusal(f"the parts of this row differ in height: {sizes}", "make them alike", span)
        found += [entries(list(parts)) for parts in zip(*row, strict=True)]
        if len(found[-1]) != len(found[0]):
            message = f"this row has {len(found[-1])} entries, and the first has {len(found[0])}"
            raise Refusal(
                message, "give every row as many, and put brackets round an entry with spaces", span
            )
        if max(shape(found)) > _MOST_ROWS:
            raise Refusal(
                f"this matrix is too large: the limit is {_MOST_ROWS} each way", "reduce the model", span
            )
    return found


def total(terms: Sequence[Expression], span: Span) -> Expression:
    kept = tuple(term for term in terms if not is_number(term, 0))
    if len(kept) < 2:
        return kept[0] if kept else syntax.Number(standing_for(span, "0"), Fraction(0))
    return syntax.Sum(standing_for(span, " + ".join(term.span.text for term in kept)), kept)


def times(a: Expression, b: Expression, span: Span, divides: bool = False) -> Expression:
    if is_number(b, 1) or (is_number(a, 0) and not divides):
        return a
    if not divides and (is_number(a, 1) or is_number(b, 0)):
        return b
    right = f"({b.span.text})" if divides and isinstance(b, syntax.Product) else operand_text(b)
    return syntax.Product(
        standing_for(span, operand_text(a) + "*/"[divides] + right), (a, b), (False, divides)
    )


def product(left: Grid, right: Grid, span: Span, divides: bool) -> Grid:
    if shape(right) == (1, 1):
        return each(left, lambda entry: times(entry, right[0][0], span, divides))
    if divides:
        raise Refusal(
            "a matrix cannot be a divisor", "multiply the other side by it, as in `M*x' = ...`", span
        )
    if shape(left) == (1, 1):
        return each(right, lambda entry: times(left[0][0], entry, span))
    if shape(left)[1] != len(right):
        message = f"`{span.excerpt}` multiplies {shape_text(left)} by {shape_text(right)}"
        raise Refusal(message, "the first needs a column for each row of the second", span)
    return [
        [
            total([times(a, b, span) for a, b in zip(row, column, strict=True)], span)
            for column in transposed(right)
        ]
        for row in left
    ]


def alike(grids: Sequence[Grid], spans: Sequence[Span]) -> list[Grid]:
    """Of one shape. A 0 takes any."""
    is_zero = [shape(grid) == (1, 1) and is_number(grid[0][0], 0) for grid in grids]
    first, *others = [
        own for own, zero in zip(zip(grids, spans, strict=True), is_zero, strict=True) if not zero
    ] or [(grids[0], spans[0])]
    for grid, span in others:
        if shape(grid) != shape(first[0]):
            message = (
                f"`{span.excerpt}` is {shape_text(grid)}, but `{first[1].excerpt}` is {shape_text(first[0])}"
            )
            raise Refusal(message, "check the shapes; a column is written `[0; 1]` or `[[0], [1]]`", span)
    rows, columns = shape(first[0])
    return [[grid[0] * columns] * rows if zero else grid for grid, zero in zip(grids, is_zero, strict=True)]
