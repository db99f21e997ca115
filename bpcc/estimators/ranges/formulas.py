"""An exact expression, arranged as the operations on ranges that the C does to enclose it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bpcc.model.symbolic.curves import VARIABLE
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart

Pair = tuple[float, float]  # low and high

# Each is a function of the C's library, with what it means.
OPERATIONS: dict[str, Any] = {
    "plus": lambda a, b: a + b,
    "minus": lambda a, b: a - b,
    "times": lambda a, b: a * b,
    "scaled": lambda a, b: a * b,  # by what is never negative
    "greater": lambda a, b: Larger(a, b, evaluate=False),
    "negated": lambda a: -a,
    "inverse": lambda a: 1 / a,
    "squared": lambda a: a**2,
    "magnitude": lambda a: sympy.Abs(a, evaluate=False),
    "signs": lambda a: sympy.sign(a, evaluate=False),
    "positive": lambda a: PositivePart(a, evaluate=False),
    "root": lambda a: sympy.Pow(PositivePart(a, evaluate=False), sympy.S.Half, evaluate=False),
}
# "own" is the quantity that a formula is about, "near" the same wherever it may move to in one stage, and
# "reading" the signal that a sensor measures.
LEAVES = ("tracked", "input", "own", "near", "reading")


@dataclass(frozen=True)
class Known:
    """An expression of numbers, params and disturbances, and a range that holds it."""

    meaning: sympy.Expr
    ends: Pair


@dataclass(frozen=True)
class Curve:
    """Between two knots, a function of `VARIABLE` is within the slack of value + slope · (x - start).

    The start is the lower knot, rounded down.
    """

    function: sympy.Expr
    is_wrapped: bool  # whether whole turns are first taken off its argument
    knots: tuple[Fraction, ...]
    values: tuple[float, ...]
    slopes: tuple[float, ...]
    slacks: tuple[float, ...]

    def pieces(self, dtype: Any) -> list[tuple[float, ...]]:
        """The start, end, value, slope and slack of each."""
        starts, ends = ([rounded(knot, side, dtype) for knot in self.knots] for side in (-1, 1))
        return list(zip(starts[:-1], ends[1:], self.values, self.slopes, self.slacks, strict=True))


@dataclass(frozen=True)
class Formula:
    """One of `OPERATIONS` or of `LEAVES`, a "known" or a "curve"."""

    kind: str
    parts: tuple[Formula, ...] = ()
    detail: Any = None  # an index, a `Known` or a `Curve`

    def walk(self) -> Iterator[Formula]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def uses(self, kind: str) -> set[Any]:
        """The details of its nodes of that kind."""
        return {node.detail for node in self.walk() if node.kind == kind}

    @cached_property
    def meaning(self) -> sympy.Expr:
        """In the symbols of `leaf`."""
        parts = [part.meaning for part in self.parts]
        if self.kind == "curve":
            with sympy.evaluate(False):
                return self.detail.function.xreplace({VARIABLE: parts[0]})
        if self.kind in LEAVES:
            return leaf(self.kind, self.detail)
        return self.detail.meaning if self.kind == "known" else OPERATIONS[self.kind](*parts)


def leaf(kind: str, index: int | None = None) -> sympy.Symbol:
    # No name in a spec can hold a space.
    return sympy.Symbol(f"{kind} {index}", real=True)


def rounded(value: Fraction | float, side: int, dtype: Any) -> float:
    """The nearest number of that precision on that side, which is 0 or normal."""
    exact, tiny = Fraction(value), float(np.finfo(dtype).tiny)
    if abs(exact) < tiny:
        return side * tiny if side * exact > 0 else 0.0
    if abs(exact) > float(np.finfo(dtype).max) / 2:
        raise OverflowError("a signal is too large for the precision")
    found = dtype(float(exact))
    is_short = side * (Fraction(float(found)) - exact) < 0
    return float(np.nextafter(found, dtype(side * np.inf)) if is_short else found)


def outward(ends: Sequence[Fraction | float], dtype: Any) -> Pair:
    return rounded(ends[0], -1, dtype), rounded(ends[1], 1, dtype)
