"""The types of the subset, and how many numbers each holds."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Scalar(enum.Enum):
    VOID = enum.auto()
    REAL = enum.auto()  # the spec's precision: the other is refused
    INT = enum.auto()
    UNSIGNED = enum.auto()


@dataclass(frozen=True)
class PointerTo:
    target: Type


@dataclass(frozen=True)
class ArrayOf:
    element: Type
    length: int


@dataclass(frozen=True, eq=False)
class Struct:
    fields: dict[str, tuple[int, Type]]  # the offset and type of each
    size: int


Type = Scalar | PointerTo | ArrayOf | Struct


def size_of(kind: Type) -> int:
    if isinstance(kind, ArrayOf):
        return kind.length * size_of(kind.element)
    return kind.size if isinstance(kind, Struct) else 1


def element_of(kind: Type) -> Type:
    return element_of(kind.element) if isinstance(kind, ArrayOf) else kind
