"""Write a spec with matrices out as one with numbers alone. A vector `x` has the entries `x1`, `x2`, ..."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from types import UnionType
from typing import Any

from bpcc.language import matrix_algebra as algebra
from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import AlreadyReported, Refusal, Report
from bpcc.language.matrix_algebra import Grid, each, entries, shape, shape_text, standing_for
from bpcc.language.pasted import TAKE_FLAT_LISTS
from bpcc.language.size_limits import MAX_EXPRESSION_DEPTH
from bpcc.language.syntax import Expression, Statement

_SIGNALS = syntax.Input | syntax.Disturbance


def written_out(report: Report, spec: syntax.Spec) -> syntax.Spec:
    writer = _Writer(spec)
    # A vector gets its size from the first matrix that multiplies it, which may be on a later line.
    for statement in 2 * sorted(spec.statements, key=lambda each: not isinstance(each, syntax.Balance)):
        with suppress(Refusal, AlreadyReported):
            writer.statements(statement)
        writer.forget()
    writer.may_size = False
    written = [report.attempt(each.span, writer.statements, each) for each in spec.statements]
    # With a vector's size in doubt, any further message could mislead.
    if None in written or spec.faulty_keywords:
        report.raise_if_any()
    return replace(spec, statements=tuple(each for own in written for each in own or ()))


class _Writer:
    def __init__(self, spec: syntax.Spec) -> None:
        self._declared = {each.name: each for each in spec.every(syntax.Declaration)}
        self._faulty, self._sizes, self.may_size = spec.faulty_names, dict[str, int](), True
        self._lets, self._open = dict[str, Grid | Refusal](), list[str]()

    def forget(self) -> None:
        self._lets.clear()

    def statements(self, statement: Statement) -> list[Statement]:
        match statement:
            case syntax.Let(word=word):
                grid = self._let(statement)
                names = [word] if shape(grid) == (1, 1) else self._own_names(statement, grid)
                return [syntax.Let(statement.span, *own) for own in zip(names, entries(grid), strict=False)]
            case syntax.Input(word=word, amount=amount) | syntax.Disturbance(word=word, amount=amount):
                words = _numbered(word, self._sizes.get(word.text, 1))
                amounts = (
                    [amount] * len(words)
                    if isinstance(amount, syntax.Levels)
                    else self._amounts(amount, len(words))
                )
                return [_with(statement, word=a, amount=b) for a, b in zip(words, amounts, strict=True)]
            case syntax.Balance(left=left, right=right):
                sides = map(
                    entries, algebra.alike([self._grid(left), self._grid(right)], [left.span, right.span])
                )
                return [syntax.Balance(statement.span, *own) for own in zip(*sides, strict=True)]
            case syntax.Measure(signal=signal, noise=noise):
                signals = [
                    replace(own, span=standing_for(signal.span, own.span.text))
                    for own in self._vector(signal)
                ]
                noises = self._vector(noise, len(signals)) if noise else [None] * len(signals)
                return [replace(statement, signal=a, noise=b) for a, b in zip(signals, noises, strict=True)]
            case syntax.Limit(sides=sides):
                count = max(len(self._vector(side)) for side in sides)
                rows = zip(*(self._vector(side, count) for side in sides), strict=True)
                return [syntax.Limit(statement.span, own) for own in rows]
            case syntax.Start(values=values):
                return [
                    replace(statement, values=tuple(own for value in values for own in self._initials(value)))
                ]
            case syntax.Failsafe(values=values):
                safe = (
                    replace(value, word=word, value=own)
                    for value in values
                    for words in [_numbered(value.word, self._sizes.get(value.word.text, 1))]
                    for word, own in zip(words, self._vector(value.value, len(words)), strict=True)
                )
                return [replace(statement, values=tuple(safe))]
        return [statement]

    def _initials(self, initial: syntax.Initial) -> list[syntax.Initial]:
        targets, amount = self._vector(initial.target), initial.amount
        if isinstance(amount, syntax.Exact) and isinstance(amount.value, syntax.Matrix):
            ends = self._vector(amount.value)
            if len(ends) == 2 and len(targets) == 1:
                amount = syntax.Interval(amount.span, *ends)
            elif len(ends) == 2 and shape(self._grid(amount.value)) == (1, 2):
                low, high = (end.span.excerpt for end in ends)
                fix = (
                    f"write `= [{low}; {high}]` for the two values, or `in [{low}, {high}]` for the range "
                    "of each"
                )
                raise Refusal(f"`{amount.span.excerpt}` is ambiguous", fix, amount.span)
        return [
            syntax.Initial(initial.span, *own)
            for own in zip(targets, self._amounts(amount, len(targets)), strict=True)
        ]

    def _amounts(self, amount: syntax.Amount, count: int) -> list[syntax.Amount]:
        parts = {
            name: self._vector(own, count)
            for name, own in vars(amount).items()
            if isinstance(own, Expression)
        }
        return [_with(amount, **{name: own[at] for name, own in parts.items()}) for at in range(count)]

    def _vector(self, node: Expression, count: int | None = None) -> list[Expression]:
        """A row or a column. One number serves for all of `count`."""
        found = entries(grid := self._grid(node))
        if min(shape(grid)) > 1 or (count and len(found) not in (1, count)):
            wanted = "one number" + (f" or {count}" * (count > 1) if count else " or a vector")
            raise Refusal(f"`{node.span.excerpt}` is {shape_text(grid)}", f"give {wanted} here", node.span)
        return found * (count if count and len(found) == 1 else 1)

    def _let(self, let: syntax.Let) -> Grid:
        if let.name in self._open or len(self._open) > MAX_EXPRESSION_DEPTH // 4:
            cause = "depends on itself" if let.name in self._open else "depends on too long a chain of others"
            raise Refusal(f"`{let.name}` {cause}", "write it out", let.span)
        if let.name not in self._lets:
            self._open.append(let.name)
            try:
                self._lets[let.name] = self._grid(let.value)
            except Refusal as refusal:
                self._lets[let.name] = refusal
                raise
            finally:
                self._open.pop()
        if isinstance(found := self._lets[let.name], Refusal):
            raise AlreadyReported
        return found

    def _own_names(self, let: syntax.Let, grid: Grid) -> list[syntax.Word]:
        """`y = C*x` gives `y1` and so on. A list that is written out needs none."""
        words = _numbered(let.word, len(grid))
        is_free = shape(grid)[1] == 1 and not any(word.text in self._declared for word in words)
        return (
            words
            if is_free and not isinstance(let.value, syntax.Matrix) and not self._is_constant(grid)
            else []
        )

    def _is_constant(self, grid: Grid) -> bool:
        names = {
            node.name for entry in entries(grid) for node in entry.walk() if isinstance(node, syntax.Name)
        }
        return all(
            name in vocabulary.PI
            or isinstance(own := self._declared.get(name), syntax.Param)
            or (isinstance(own, syntax.Let) and self._is_constant(self._let(own)))
            for name in names
        )

    def _size(self, node: Expression, size: int, kinds: type | UnionType) -> None:
        """For a signal that has none yet. A state has no declaration."""
        while isinstance(node, syntax.Derivative | syntax.Indexed | syntax.Negation):
            node = node.operand
        if (
            self.may_size
            and isinstance(node, syntax.Name)
            and isinstance(self._declared.get(node.name), kinds)
        ):
            self._sizes.setdefault(node.name, size)

    def _named(self, node: syntax.Name) -> Grid:
        if node.name in self._faulty:
            raise AlreadyReported
        words = _numbered(syntax.Word(node.span, node.name), self._sizes.get(node.name, 1))
        if isinstance(let := self._declared.get(node.name), syntax.Let):
            if shape(grid := self._let(let)) == (1, 1):
                return grid if algebra.is_number(grid[0][0], 0) else [[node]]
            if not self._own_names(let, grid):
                return grid
            words = _numbered(syntax.Word(node.span, node.name), len(grid))
        return [[syntax.Name(word.span, word.text)] for word in words]

    def _grid(self, node: Expression) -> Grid:
        span = node.span
        match node:
            case syntax.Name():
                return self._named(node)
            case syntax.Matrix(rows=rows):
                blocks = [[self._grid(item) for item in row.items] for row in rows]
                items = rows[0].items
                if len(rows) == 1 and all(
                    isinstance(a, syntax.Matrix) and len(b) == 1
                    for a, b in zip(items, blocks[0], strict=True)
                ):
                    return algebra.stacked([[own] for own in blocks[0]], [item.span for item in items])
                return algebra.stacked(blocks, [row.span for row in rows])
            case syntax.Product(factors=factors, divides=divides):
                grids = [found := self._grid(factors[0])]
                for before, factor, is_divisor in zip(factors, factors[1:], divides[1:], strict=False):
                    if shape(found)[1] > 1 and not is_divisor:
                        self._size(factor, shape(found)[1], _SIGNALS | None)
                    _refuse_index(before, grids[-1], factor)
                    grids.append(self._grid(factor))
                    found = algebra.product(found, grids[-1], span, is_divisor)
                return (
                    [[node]]
                    if _are_plain(factors, grids) and not algebra.is_number(found[0][0], 0)
                    else found
                )
            case syntax.Sum(terms=terms):
                grids = [self._grid(term) for term in terms]
                for term in terms if (height := max(map(len, grids))) > 1 else ():
                    self._size(term, height, syntax.Disturbance)
                if _are_plain(terms, grids):
                    return [[node]]
                parts = algebra.alike(grids, [term.span for term in terms])
                return [
                    [algebra.total(own, span) for own in zip(*rows, strict=True)]
                    for rows in zip(*parts, strict=True)
                ]
            case (
                syntax.Derivative(operand=inner)
                | syntax.Indexed(operand=inner)
                | syntax.Negation(operand=inner)
                | syntax.Magnitude(operand=inner)
            ):
                return self._applied(node, inner)
            case syntax.Norm(parts=parts):
                return [[replace(node, parts=tuple(own for part in parts for own in self._vector(part)))]]
            case syntax.Call(arguments=given):
                return self._called(node, given)
            case syntax.Power(base=base, exponent=exponent):
                (base,), (exponent,) = self._vector(base, 1), self._vector(exponent, 1)
                return [[replace(node, base=base, exponent=exponent)]]
        return [[node]]

    def _applied(self, node: Expression, inner: Expression) -> Grid:
        if _are_plain([inner], [grid := self._grid(inner)]):
            return [[node]]
        if isinstance(node, syntax.Derivative) and self._is_constant(grid):
            return algebra.transposed(grid) if node.order % 2 else grid
        if isinstance(node, syntax.Magnitude) and node.span.text.startswith("norm") and shape(grid) != (1, 1):
            return [[syntax.Norm(node.span, tuple(self._vector(inner)))]]
        before, _, after = node.span.text.partition(inner.span.text)
        return each(
            grid,
            lambda own: (
                own
                if algebra.is_number(own, 0)
                else _with(
                    node,
                    span=standing_for(node.span, before + algebra.operand_text(own) + after),
                    operand=own,
                )
            ),
        )

    def _called(self, node: syntax.Call, given: Sequence[Expression]) -> Grid:
        """A function acts on each entry, but for those that take lists."""
        vectors = [self._vector(own) for own in given]
        if node.function == "norm" and len(given) == 1 < len(vectors[0]):
            return [[syntax.Norm(node.span, tuple(vectors[0]))]]
        if node.function in TAKE_FLAT_LISTS or max(map(len, vectors)) == 1:
            lists = (
                own[0] if len(own) == 1 else syntax.Vector(part.span, tuple(own))
                for own, part in zip(vectors, given, strict=True)
            )
            return [[replace(node, arguments=tuple(lists))]]
        rows = zip(*(self._vector(own, max(map(len, vectors))) for own in given), strict=True)
        return [
            [
                syntax.Call(
                    standing_for(node.span, f"{node.function}({', '.join(a.span.text for a in own)})"),
                    node.function,
                    own,
                )
            ]
            for own in rows
        ]


def _with(node: Any, **parts: Any) -> Any:
    """`replace`, for any of several kinds of node."""
    return replace(node, **parts)


def _numbered(word: syntax.Word, count: int) -> list[syntax.Word]:
    names = [f"{word.text}{number}" for number in range(1, count + 1)]
    return [word] if count == 1 else [syntax.Word(standing_for(word.span, name), name) for name in names]


def _are_plain(nodes: Sequence[Expression], grids: Sequence[Grid]) -> bool:
    return all(grid == [[node]] for node, grid in zip(nodes, grids, strict=True))


def _refuse_index(vector: Expression, grid: Grid, factor: Expression) -> None:
    span = factor.span
    if (
        shape(grid) != (1, 1)
        and isinstance(vector, syntax.Name)
        and span.start == vector.span.end
        and span.text[1:2].isdigit()
    ):
        fix = f"the entries of a vector are `{vector.name}1`, `{vector.name}2` and so on; a product takes `*`"
        raise Refusal(f"`{vector.span.through(span).excerpt}` is ambiguous", fix, vector.span.through(span))
