"""The typed form of a step program: values, statements and functions.

It has no pointer arithmetic, no recursion, no early return and no open-ended loop. A sum is added up from
the left, exactly as it is built. Arrays and most records are passed by reference, and all else by value.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any


class Scalar(enum.Enum):
    REAL = enum.auto()
    WHOLE = enum.auto()  # flags and counts
    INDEX = enum.auto()
    TRUTH = enum.auto()


REAL, WHOLE, INDEX, TRUTH = Scalar


@dataclass(frozen=True)
class Named:
    """A number, or a table of reals, that the C declares once. The header declares a macro."""

    name: str
    value: Any
    note: str = ""
    is_macro: bool = False


@dataclass(frozen=True)
class ArrayOf:
    element: Type
    size: int | Named

    @property
    def length(self) -> int:
        return self.size.value if isinstance(self.size, Named) else self.size


@dataclass(frozen=True)
class Field:
    type: Type
    note: str = ""


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    fields: dict[str, Field]
    note: str = ""
    is_value: bool = False  # a few reals that are copied as one, and set only where they are made


Type = Scalar | ArrayOf | Record


def is_plain(kind: Type) -> bool:
    """Whether it is passed by value."""
    return isinstance(kind, Scalar) or (isinstance(kind, Record) and kind.is_value)


@enum.unique
class Op(enum.Enum):
    NUMBER = "a number, or a `Named`, which is the detail"
    VARIABLE = "the detail is its name"
    FIELD = "of a record: the detail is its name"
    ENTRY = "of an array, at an index"
    TAIL = "an array from an index on"
    SUM = "the detail has a sign for each operand"
    TIMES = "*"
    OVER = "/"
    NEGATE = "-"
    SQRT = "sqrt"
    FABS = "fabs"
    NEAREST = "the nearest whole number, to a real that is small enough"
    TO_REAL = "a whole number as a real"
    LESS = "<"
    AT_MOST = "<="
    MORE = ">"
    AT_LEAST = ">="
    EQUAL = "=="
    IS_SET = "whether a whole number is not 0"
    AND = "&&"
    OR = "||"
    NOT = "!"
    BIT_AND = "&"
    BIT_OR = "|"
    SHIFT = "<<"
    SELECT = "the second operand if the first holds, and otherwise the third"
    CALL = "the detail is the function"
    # Marks change no value in the C.
    COUNTED = "one of the proof's formulas ends here: the detail is its `Step`"
    BASE = "the large term of a sum, whose roundings are counted apart"
    CHOSEN = "a choice that needs no proof, since it is tested afterwards"


MARKS = frozenset({Op.COUNTED, Op.BASE, Op.CHOSEN})


class Value:
    """An expression. `&`, `|` and `~` are logical on truths. A record's fields are its attributes."""

    __slots__ = ("detail", "op", "operands", "type", "writes")
    __array_ufunc__ = None  # so that a numpy number on the left defers to this

    def __init__(self, op: Op, kind: Type, *operands: Value, detail: Any = None) -> None:
        self.op, self.type, self.operands, self.detail = op, kind, operands, detail
        self.writes: bool = (op is Op.CALL and bool(detail.written)) or any(each.writes for each in operands)

    def _with(self, op: Op, other: Operand, kind: Type | None = None) -> Value:
        return Value(op, kind or self.type, self, typed(other, self.type))

    def _summed(self, other: Operand, sign: int) -> Value:
        terms, signs = (self.operands, self.detail) if self.op is Op.SUM else ((self,), (1,))
        return Value(Op.SUM, self.type, *terms, typed(other, self.type), detail=(*signs, sign))

    def _joined(self, other: Operand, logical: Op, bitwise: Op) -> Value:
        if self.type is not TRUTH:
            return self._with(bitwise, other)
        return self._with(logical, without_effects(typed(other, TRUTH)))

    def __add__(self, other: Operand) -> Value:
        return self._summed(other, 1)

    def __sub__(self, other: Operand) -> Value:
        return self._summed(other, -1)

    def __radd__(self, other: float) -> Value:
        return typed(other, self.type) + self

    def __rsub__(self, other: float) -> Value:
        return typed(other, self.type) - self

    def __mul__(self, other: Operand) -> Value:
        return self._with(Op.TIMES, other)

    def __rmul__(self, other: float) -> Value:
        return typed(other, self.type) * self

    def __truediv__(self, other: Operand) -> Value:
        return typed(self, REAL)._with(Op.OVER, other)

    def __neg__(self) -> Value:
        return Value(Op.NEGATE, REAL, typed(self, REAL))

    def __abs__(self) -> Value:
        return Value(Op.FABS, REAL, typed(self, REAL))

    def __lt__(self, other: Operand) -> Value:
        return self._with(Op.LESS, other, TRUTH)

    def __le__(self, other: Operand) -> Value:
        return self._with(Op.AT_MOST, other, TRUTH)

    def __gt__(self, other: Operand) -> Value:
        return self._with(Op.MORE, other, TRUTH)

    def __ge__(self, other: Operand) -> Value:
        return self._with(Op.AT_LEAST, other, TRUTH)

    def equals(self, other: Operand) -> Value:
        return typed(self, WHOLE)._with(Op.EQUAL, other, TRUTH)

    def __and__(self, other: Operand) -> Value:
        return self._joined(other, Op.AND, Op.BIT_AND)

    def __or__(self, other: Operand) -> Value:
        return self._joined(other, Op.OR, Op.BIT_OR)

    def __invert__(self) -> Value:
        return Value(Op.NOT, TRUTH, typed(self, TRUTH))

    def __getattr__(self, name: str) -> Value:
        if not (isinstance(self.type, Record) and name in self.type.fields):
            raise AttributeError(name)
        return Value(Op.FIELD, self.type.fields[name].type, self, detail=name)

    def __getitem__(self, index: Operand | Named) -> Value:
        if not isinstance(self.type, ArrayOf) or (isinstance(index, int) and index >= self.type.length):
            raise IndexError(index)
        at = index if isinstance(index, Value) else number(index, INDEX)
        return Value(Op.ENTRY, self.type.element, self, at)

    def tail(self, start: Named, length: int) -> Value:
        assert isinstance(self.type, ArrayOf)
        return Value(Op.TAIL, ArrayOf(self.type.element, length), self, number(start, INDEX))

    def __iter__(self) -> Iterator[Value]:
        """A single number is its own one entry, so one text serves a plant with one input or with many."""
        return (
            map(self.__getitem__, range(self.type.length)) if isinstance(self.type, ArrayOf) else iter([self])
        )

    def __bool__(self) -> bool:
        raise TypeError("a value of the step is not known while the step is being written")


Operand = Value | float


def number(value: float | Named, kind: Type = REAL) -> Value:
    return Value(Op.NUMBER, kind, detail=value)


def typed(operand: Operand, kind: Type) -> Value:
    """Only a plain number, or a whole number that stands for a truth, takes on another type."""
    if not isinstance(operand, Value):
        if kind is not REAL and not (kind in (WHOLE, INDEX) and isinstance(operand, int)):
            raise TypeError(f"{operand!r} is not {kind}")
        return number(float(operand) if kind is REAL else operand, kind)
    if kind is TRUTH and operand.type is WHOLE:
        return Value(Op.IS_SET, TRUTH, operand)
    if isinstance(kind, ArrayOf) and isinstance(given := operand.type, ArrayOf):
        fits = given.element == kind.element and given.length >= kind.length
    else:
        fits = operand.type == kind
    if not fits:
        raise TypeError(f"{operand.type} is not {kind}")
    return operand


def without_effects(value: Value) -> Value:
    """For an operand that the C may skip, and that numpy always works out."""
    if value.writes:
        raise TypeError("a call that writes must not stand where it may be skipped")
    return value


def is_zero(value: Value | None) -> bool:
    return value is not None and unmarked(value).op is Op.NUMBER and unmarked(value).detail == 0


def unmarked(value: Value) -> Value:
    return unmarked(value.operands[0]) if value.op in MARKS else value


@dataclass(eq=False)
class Statement:
    note: str = field(default="", kw_only=True)
    is_spaced: bool = field(default=False, kw_only=True)  # a paragraph begins here


@dataclass(eq=False)
class Declare(Statement):
    """An array or a record that has a value is another name for it."""

    variable: Value
    value: Value | None
    is_volatile: bool = False


@dataclass(eq=False)
class Assign(Statement):
    place: Value
    value: Value


@dataclass(eq=False)
class Call(Statement):
    call: Value


@dataclass(eq=False)
class Branch(Statement):
    test: Value
    then: list[Statement]
    otherwise: list[Statement]


@dataclass(eq=False)
class Loop(Statement):
    counter: Value
    count: Value
    body: list[Statement]


@dataclass(frozen=True, eq=False)
class Function:
    name: str
    note: str
    parameters: tuple[Value, ...]
    body: tuple[Statement, ...]
    result: Value | None
    used: frozenset[Value]  # the variables that it names
    changed: frozenset[Value]  # those that it assigns to, or assigns through
    needs: tuple[Function | Record | Named, ...]  # what must be declared before it

    @property
    def written(self) -> list[int]:
        """The places of the arguments that it writes to."""
        parameters = enumerate(self.parameters)
        return [at for at, each in parameters if each in self.changed and not is_plain(each.type)]

    def __call__(self, *arguments: Operand) -> Value:
        given = (typed(each, own.type) for each, own in zip(arguments, self.parameters, strict=True))
        return Value(Op.CALL, TRUTH if self.result is None else self.result.type, *given, detail=self)
