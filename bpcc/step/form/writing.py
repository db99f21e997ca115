"""Write a function of the form, a statement at a time."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from bpcc.step.counts import Step
from bpcc.step.form.nodes import (
    INDEX,
    REAL,
    TRUTH,
    ArrayOf,
    Assign,
    Branch,
    Call,
    Declare,
    Function,
    Loop,
    Named,
    Op,
    Operand,
    Record,
    Scalar,
    Statement,
    Type,
    Value,
    is_plain,
    is_zero,
    number,
    typed,
    unmarked,
)


class Body:
    def __init__(self, name: str, note: str = "") -> None:
        self._name, self._note, self._parameters = name, note, list[Value]()
        self._block, self._coming = list[Statement](), Statement()

    def takes(self, **kinds: Type) -> list[Value]:
        self._parameters += (found := [Value(Op.VARIABLE, kind, detail=name) for name, kind in kinds.items()])
        return found

    def paragraph(self, note: str = "") -> None:
        self._coming = Statement(note=note, is_spaced=True)

    def note(self, note: str) -> None:
        """On the next statement."""
        self._coming.note = note

    def _add(self, statement: Statement) -> None:
        statement.note, statement.is_spaced = self._coming.note, self._coming.is_spaced
        self._coming = Statement()
        self._block.append(statement)

    def let(self, name: str, value: Operand, is_volatile: bool = False) -> Value:
        """It is dropped if nothing uses it."""
        value = value if isinstance(value, Value) else typed(value, REAL)
        self._add(Declare(variable := Value(Op.VARIABLE, value.type, detail=name), value, is_volatile))
        return variable

    def each(self, stem: str, values: Iterable[Value]) -> list[Value]:
        """Numbered, unless there is just one. A 0 gets no name, so that sums can drop it."""
        listed = list(values)
        names = (stem + str(at) * (len(listed) > 1) for at in range(len(listed)))
        return [own if is_zero(own) else self.let(name, own) for name, own in zip(names, listed, strict=True)]

    def declare(self, name: str, kind: Type, values: Sequence[Operand] = ()) -> Value:
        """With a value for each entry, or none."""
        if values and isinstance(kind, Scalar):
            return self.let(name, typed(values[0], kind))
        self._add(Declare(variable := Value(Op.VARIABLE, kind, detail=name), None))
        self.set_each(variable, values)
        return variable

    def set(self, place: Value, value: Operand) -> None:
        if not is_plain(place.type):
            raise TypeError("only one number at a time is assigned")
        if value is not place:
            self._add(Assign(place, typed(value, place.type)))

    def set_each(self, places: Iterable[Value], values: Iterable[Operand]) -> None:
        """As far as both go."""
        for place, value in zip(places, values, strict=False):
            self.set(place, value)

    def mark(self, places: Iterable[Value], step: Step | None) -> None:
        """They hold the results of this formula, or without one, a choice."""
        self._block += [
            Assign(place, Value(Op.COUNTED if step else Op.CHOSEN, REAL, place, detail=step))
            for place in places
        ]

    def call(self, call: Value) -> None:
        self._add(Call(call))

    @contextmanager
    def _inside(self, block: list[Statement]) -> Iterator[None]:
        outer, self._block = self._block, block
        yield
        self._block = outer

    @contextmanager
    def when(self, test: Value) -> Iterator[None]:
        self._add(branch := Branch(typed(test, TRUTH), [], []))
        with self._inside(branch.then):
            yield

    @contextmanager
    def otherwise(self) -> Iterator[None]:
        if not isinstance(branch := self._block[-1], Branch) or branch.otherwise:
            raise TypeError("`otherwise` follows `when`")
        with self._inside(branch.otherwise):
            yield

    @contextmanager
    def loop(self, name: str, count: int | Named | Value) -> Iterator[Value]:
        """The count is a constant, or the counter of an outer loop."""
        bound = typed(count, INDEX) if isinstance(count, Value) else number(count, INDEX)
        self._add(loop := Loop(Value(Op.VARIABLE, INDEX, detail=name), bound, []))
        with self._inside(loop.body):
            yield loop.counter

    def function(self, result: Value | None = None) -> Function:
        uses = _Uses()
        uses.need(None if result is None else result.type)
        for kind in (each.type for each in self._parameters):
            uses.need(kind)
        if result is not None:
            uses.read(result)
        body = tuple(uses.kept(self._block))
        used, changed, needs = frozenset(uses.used), frozenset(uses.changed), tuple(reversed(uses.needs))
        return Function(self._name, self._note, tuple(self._parameters), body, result, used, changed, needs)


def is_only_a_mark(statement: Statement) -> bool:
    return isinstance(statement, Assign) and is_same(unmarked(statement.value), statement.place)


def is_same(value: Value, place: Value) -> bool:
    if value is place or value.op is Op.VARIABLE:
        return value is place
    return (
        value.op is place.op
        and value.detail == place.detail
        and all(map(is_same, value.operands, place.operands))
    )


class _Uses:
    """Walks a function backwards, so that each declaration knows whether anything uses it."""

    def __init__(self) -> None:
        self.used, self.changed = set[Value](), set[Value]()
        self.needs = dict[Function | Record | Named, None]()

    def need(self, needed: object) -> None:
        if isinstance(needed, ArrayOf):
            self.need(needed.size)
            self.need(needed.element)
        elif isinstance(needed, Function | Record | Named):
            self.needs[needed] = self.needs.pop(needed, None)
            for each in needed.fields.values() if isinstance(needed, Record) else ():
                self.need(each.type)

    def read(self, value: Value) -> None:
        if value.op is Op.VARIABLE:
            self.used.add(value)
        elif value.op is Op.CALL:
            self.need(value.detail)
            self.changed.update(_root(value.operands[at]) for at in value.detail.written)
        elif isinstance(value.detail, Named):
            self.need(value.detail)
        for operand in value.operands:
            self.read(operand)

    def kept(self, block: list[Statement]) -> list[Statement]:
        kept = list[Statement]()
        for statement in reversed(block):
            if self._is_kept(statement):
                kept.append(statement)
            elif kept:
                kept[-1].is_spaced |= statement.is_spaced
        return kept[::-1]

    def _is_kept(self, statement: Statement) -> bool:
        match statement:
            case Declare(variable, value):
                if variable not in self.used and not (value is not None and value.writes):
                    return False
                self.need(variable.type)
                if value is not None:
                    self.read(value)
                    if variable in self.changed and not is_plain(variable.type):
                        self.changed.add(_root(value))
            case Assign(place, value):
                if not is_only_a_mark(statement):
                    self.changed.add(_root(place))
                self.read(place)
                self.read(value)
            case Call(call):
                self.read(call)
            case Branch(test, then, otherwise):
                otherwise[:], then[:] = self.kept(otherwise), self.kept(then)
                self.read(test)
            case Loop(_, count, body):
                body[:] = self.kept(body)
                self.read(count)
        return True


def _root(place: Value) -> Value:
    return place if place.op is Op.VARIABLE else _root(place.operands[0])


def declared_before(functions: Iterable[Function]) -> list[Function | Record | Named]:
    """They and all that they need, each after its own needs."""
    found = dict[Function | Record | Named, None]()

    def visit(each: Function | Record | Named) -> None:
        if each not in found:
            for needed in each.needs if isinstance(each, Function) else ():
                visit(needed)
            found[each] = None

    for function in functions:
        visit(function)
    return list(found)
