"""C's floating-point values, each as the operation that made it. Nothing is evaluated or reordered.

Two values are one object only if they must be the same number on every target. A compiler may fuse a product
into one sum and not into its twin, so sums are never shared.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition


@dataclass(frozen=True, eq=False, repr=False)
class Real:
    """`operation` is one of

    unknown, number       `detail` tells unknowns apart, or is the number
    whole                 `detail` is the whole number that was converted
    choose                operands[0] where the condition `detail` holds, and otherwise operands[1]
    add, multiply, divide, negate, sqrt, fabs
    larger, smaller, between      as `expressions.SELECTIONS` spells them; `larger` folds from the left
    """

    operation: str
    operands: tuple[Real, ...] = ()
    detail: Any = None
    exact: float | None = None  # where it is made of numbers alone, with no rounding
    may_fuse: bool = False  # into a sum, as a product may


class Reals:
    def __init__(self, dtype: Any) -> None:
        self.dtype, self._made = dtype, dict[tuple[str, tuple[Real, ...], Any], Real]()

    def unknown(self) -> Real:
        return Real("unknown")

    def number(self, value: float) -> Real:
        return self.make("number", detail=float(value))

    def make(self, operation: str, *operands: Real, detail: Any = None) -> Real:
        if operation == "larger" and operands[0].operation == "larger":
            operands = operands[0].operands + operands[1:]
        # repr tells -0.0 from 0.0.
        key = operation, operands, repr(detail) if operation == "number" else detail
        if operation == "add" or key not in self._made:
            exact = detail if operation == "number" else self._exact(operation, operands)
            self._made[key] = Real(
                operation, operands, detail, exact, exact is None and _may_fuse(operation, operands)
            )
        return self._made[key]

    def choose(self, test: Condition, yes: Real, no: Real) -> Real:
        if test is ALWAYS or yes is no:
            return yes
        return no if test is NEVER else self.make("choose", yes, no, detail=test)

    def _exact(self, operation: str, operands: tuple[Real, ...]) -> float | None:
        known = [Fraction(operand.exact) for operand in operands if operand.exact is not None]
        rules = {"add": sum, "multiply": math.prod, "negate": lambda v: -v[0], "fabs": lambda v: abs(v[0])}
        if len(known) < len(operands) or operation not in rules:
            return None
        value, limits = rules[operation](known), np.finfo(self.dtype)  # type: ignore[operator]
        is_normal = value == 0 or float(limits.tiny) <= abs(value) <= float(limits.max)
        return float(value) if is_normal and float(self.dtype(float(value))) == value else None


def _may_fuse(operation: str, operands: tuple[Real, ...]) -> bool:
    """A compiler may turn a division into a product, and remove any operation that does not round."""
    rounds = operation == "sqrt" or (operation == "add" and all(each.exact != 0 for each in operands))
    return operation in ("multiply", "divide") or (not rounds and any(each.may_fuse for each in operands))


def narrowed(value: Real, path: Condition) -> Real:
    """Without the outer choices that this path settles."""
    while value.operation == "choose":
        if path.implies(value.detail):
            value = value.operands[0]
        elif path.implies(~value.detail):
            value = value.operands[1]
        else:
            break
    return value


def cases(value: Real, path: Condition) -> Iterator[tuple[Condition, Real]]:
    """Each value that it may be on this path, and where."""
    if path is not NEVER and (value := narrowed(value, path)).operation == "choose":
        yield from cases(value.operands[0], path & value.detail)
        yield from cases(value.operands[1], path & ~value.detail)
    elif path is not NEVER:
        yield path, value
