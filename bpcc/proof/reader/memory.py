"""The C's variables. All paths run as one: a write on some of them leaves a choice between old and new."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from bpcc.proof.reader.c_types import ArrayOf, PointerTo, Scalar, Struct, Type, size_of
from bpcc.proof.reader.conditions import NEVER, Condition
from bpcc.proof.reader.reals import Real, Reals, narrowed
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole, choose_whole, is_less


@dataclass(eq=False)
class Call:
    result_type: Type = Scalar.VOID
    result: Value | None = None
    returned: Condition = NEVER


@dataclass(eq=False)
class Variable:
    name: str
    call: Call
    is_const: bool = False
    cells: dict[int, tuple[Value, Condition]] = field(default_factory=dict)  # each, and where it is set
    shadows: tuple[Variable, ...] = ()  # those that may be the same memory, so are lost when it is written


@dataclass(frozen=True)
class Place:
    variable: Variable
    offset: int
    type: Type
    index: int = 0  # in its array
    length: int = 1

    def first(self) -> Place:
        assert isinstance(self.type, ArrayOf)
        return Place(self.variable, self.offset, self.type.element, 0, self.type.length)


@dataclass(frozen=True)
class Pointer:
    """It is null wherever none of its conditions holds."""

    targets: tuple[tuple[Condition, Place], ...]


@dataclass(frozen=True)
class Bundle:
    """The value of a struct of reals."""

    type: Struct
    reals: tuple[Real, ...]


Value = Real | Whole | Pointer | Bundle


def cells_of(place: Place) -> list[Place]:
    """Of a struct that may be copied as one value."""
    assert isinstance(place.type, Struct)
    insist(all(kind is Scalar.REAL for _, kind in place.type.fields.values()), "a whole struct is not read")
    return [Place(place.variable, place.offset + at, Scalar.REAL) for at in range(place.type.size)]


class Memory:
    def __init__(self, reals: Reals, path: Condition) -> None:
        self.reals, self.path = reals, path
        self.slot: tuple[Place, Whole] | None = None  # the one array and unknown index that are allowed
        self._accesses, self._writes = list[tuple[Variable, int, bool]](), 0

    def choose(self, test: Condition, yes: Value, no: Value) -> Value:
        if isinstance(yes, Real) and isinstance(no, Real):
            return self.reals.choose(test, yes, no)
        if isinstance(yes, Whole) and isinstance(no, Whole):
            return choose_whole(test, yes, no)
        targets = dict[Place, Condition]()
        for side, pointer in ((test, as_pointer(yes)), (~test, as_pointer(no))):
            for where, place in pointer.targets:
                targets[place] = targets.get(place, NEVER) | side & where
        return Pointer(tuple((where, place) for place, where in targets.items()))

    def targets(self, value: Value | None) -> list[tuple[Condition, Place]]:
        """Those that are possible on this path."""
        return [
            (where, place) for where, place in as_pointer(value).targets if where & self.path is not NEVER
        ]

    def moved(self, place: Place, by: Whole) -> Place:
        """The element at an unknown index gets a cell of its own, before the variable's first.

        That is right only while its array is used at that one index, which the caller must confirm.
        """
        if isinstance(by.value, int):
            insist(
                0 <= place.index + by.value < place.length,
                f"an index into `{place.variable.name}` is outside it",
            )
            offset = place.offset + by.value * size_of(place.type)
            return Place(place.variable, offset, place.type, place.index + by.value, place.length)
        insist(self.slot == (place, by), "an index is not a constant")
        insist(self.path.implies(is_less(by, Whole(place.length))), "an index may be outside its array")
        return Place(place.variable, -size_of(place.type), place.type)

    def touch(self, place: Place) -> None:
        self._accesses += [(place.variable, place.offset + at, False) for at in range(size_of(place.type))]

    def read(self, place: Place, path: Condition) -> Value:
        if isinstance(place.type, Struct):
            reals: list[Any] = [self.read(cell, path) for cell in cells_of(place)]
            return Bundle(place.type, tuple(reals))
        self.touch(place)
        value, is_set = place.variable.cells.get(place.offset, (None, NEVER))
        if value is None or not path.implies(is_set):
            raise CodeError(f"`{place.variable.name}` may be read where it holds no value")
        return narrowed(value, path) if isinstance(value, Real) else value

    def write(self, place: Place, value: Value | None) -> None:
        variable, value = place.variable, converted(value, place.type)
        if isinstance(value, Bundle):
            for cell, real in zip(cells_of(place), value.reals, strict=True):
                self.write(cell, real)
            return
        insist(not variable.is_const, f"`{variable.name}` may not be changed")
        self._accesses.append((variable, place.offset, True))
        self._writes += 1
        old, is_set = variable.cells.get(place.offset, (value, NEVER))
        if (kept := is_set & ~self.path & ~variable.call.returned) is not NEVER:
            value = self.choose(self.path, value, narrowed(old, kept) if isinstance(old, Real) else old)
        variable.cells[place.offset] = value, kept | self.path
        for other in variable.shadows:
            other.cells.clear()

    def in_any_order(self, *parts: Callable[[], Any]) -> list[Any]:
        """C fixes no order for these, so none may write what another uses."""
        writes, marks, values = self._writes, [len(self._accesses)], []
        for part in parts:
            values.append(part())
            marks.append(len(self._accesses))
        if self._writes > writes:
            for start, end in pairwise(marks):
                others = self._accesses[marks[0] : start] + self._accesses[end:]
                used = {(variable, offset) for variable, offset, _ in others}
                for variable, offset, is_write in self._accesses[start:end]:
                    clashes = (variable, offset) in used or any(each in variable.shadows for each, _ in used)
                    insist(
                        not (is_write and clashes), f"`{variable.name}` is changed and used in no fixed order"
                    )
        return values


def as_pointer(value: Value | None) -> Pointer:
    if isinstance(value, Whole) and value.value == 0:
        return Pointer(())
    if not isinstance(value, Pointer):
        raise CodeError("types are mixed")
    return value


def converted(value: Value | None, kind: Type) -> Value:
    """As in an assignment. Reals and whole numbers do not turn into each other."""
    if kind is Scalar.REAL and isinstance(value, Real):
        return value
    if isinstance(value, Bundle) and value.type is kind:
        return value
    if kind in (Scalar.INT, Scalar.UNSIGNED) and isinstance(value, Whole):
        return Whole(value.value, kind is Scalar.UNSIGNED)
    if isinstance(kind, PointerTo) and all(
        place.type == kind.target for _, place in as_pointer(value).targets
    ):
        return as_pointer(value)
    raise CodeError("types are mixed")
