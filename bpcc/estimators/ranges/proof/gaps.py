"""How wide a formula's range can be, from the widths of its leaves, wherever in the safe set the plant is.

Each number here has a value for each cell of a cover, since one operand is seldom large where another is.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from bpcc.estimators.ranges.formulas import LEAVES, Curve, Formula, leaf
from bpcc.estimators.ranges.proof.formulas import padding, reach
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.proof.exact.floats import Bounds, Intervals, in_floats, inverse, outside, plus, times
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.margins import Cover
from bpcc.proof.exact.ranges import Ends, Ranges, ends_of
from bpcc.proof.exact.signs import derivative, range_or_none

About = tuple[sympy.Expr, Ends]  # what "own" or "reading" stands for, and its span
FLAT, _ONE, _MINUS = ((each, each) for each in (0.0, 1.0, -1.0))


class Gap(NamedTuple):
    """Take a formula at two values of "own" that are d apart, and any number from each of its two ranges.

    Those are within the hull, and differ by a slope times d, give or take the width.
    """

    slopes: Bounds
    width: Any
    hull: Bounds


def up(value: Any) -> Any:
    """Makes up for the rounding of some dozen sums and products of numbers that are not negative."""
    return value * (1 + 2.0**-46) + 2.0**-500


def size_of(ends: Bounds) -> Any:
    return np.maximum(-ends[0], ends[1])


def width_of(ends: Bounds) -> Any:
    return up(ends[1] - ends[0])


def scaled(factor: Bounds, slopes: Bounds) -> Bounds:
    return FLAT if slopes is FLAT else times(factor, slopes)


class Gaps:
    """Each formula must have passed `RangesProof.check_formula`.

    At one instant, its ranges must all hold their true values, and each of `inside` be at most 0.
    """

    def __init__(self, proof: RangesProof, inside: Sequence[sympy.Expr]) -> None:
        self._proof, self._cover, self._true = proof, Cover(proof.spans, inside), Ranges(proof.spans)
        self._static, self._padding = cache(self._find_static), padding(proof.arithmetic)

    def rounding(self, size: Any) -> Any:
        """What one function of the library can add to the width of a range of that size."""
        return 2 * (self._padding[0] * size + self._padding[1])

    def _find_static(self, node: Formula, about: sympy.Expr, span: Ends) -> tuple[Bounds, Bounds]:
        """All that the C can get for it, and its true values."""
        kinds = ("own", "near", "reading")
        cell = self._proof.leaves | dict.fromkeys(map(leaf, kinds), span)
        anything = in_floats(reach(node, cell, self._proof.arithmetic))
        meaning = self._proof.meaning(node, **dict.fromkeys(kinds, about))
        has_jumps = any(each.kind in ("signs", "near") for each in node.walk()) or meaning.has(sympy.sign)
        true = None if has_jumps else range_or_none(self._true, meaning := simplified(meaning))
        return anything, self._cover.in_each(meaning, true) if true else anything

    def of(self, node: Formula, leaves: Mapping[str, Any], about: About, apart: float = 0.0) -> Gap:
        """`leaves` has widths. With none for "own", that is a number within `apart` of its true value."""
        anything, true = self._static(node, *about)
        found: tuple[Bounds, Any] | None = None
        if node.kind in leaves:
            found = FLAT, leaves[node.kind] if node.detail is None else leaves[node.kind][node.detail]
        elif node.kind == "own":
            found = _ONE, 0.0
        elif node.kind not in (*LEAVES, "known"):
            found = self._combined(node, [self.of(part, leaves, about, apart) for part in node.parts])
        if found is None:
            return Gap(FLAT, width_of(anything), anything)
        slopes, width = found
        way = size_of(slopes) * apart + width
        rounding = self.rounding(np.minimum(size_of(true) + way, size_of(anything)))
        way = up(way + rounding)
        low, high = outside(true[0] - way, true[1] + way)
        return Gap(slopes, up(width + rounding), (np.fmax(low, anything[0]), np.fmin(high, anything[1])))

    def _combined(self, node: Formula, parts: Sequence[Gap]) -> tuple[Bounds, Any] | None:
        """By the mean value theorem. None where it has no bounded slope."""
        a, b, spare = parts[0], parts[-1], 0.0
        match node.kind:
            case "plus" | "minus" | "negated":
                factors = [_ONE, _ONE] if node.kind == "plus" else [_ONE, _MINUS][-len(parts) :]
            case "times" | "scaled":
                factors = [b.hull, a.hull]
            case "squared":
                factors = [(2 * a.hull[0], 2 * a.hull[1])]
            case "inverse":
                low, high = inverse(times(a.hull, a.hull))
                factors = [(-high, -low)]
            case "greater":
                slopes = np.minimum(a.slopes[0], b.slopes[0]), np.maximum(a.slopes[1], b.slopes[1])
                return slopes, np.maximum(a.width, b.width)
            case "magnitude" | "positive":
                factors = [(-1.0, 1.0)]
            case "root" if np.min(a.hull[0]) > 0:
                factors = [Intervals({VARIABLE: a.hull})(1 / (2 * sympy.sqrt(VARIABLE)))]
            case "curve" if found := self._along(node.detail, a):
                factors, spare = [found[0]], found[1]
            case _:
                return None
        slopes = FLAT
        for factor, part in zip(factors, parts, strict=True):
            own, spare = scaled(factor, part.slopes), spare + size_of(factor) * part.width
            slopes = slopes if own is FLAT else own if slopes is FLAT else plus(slopes, own)
        return slopes, spare

    def _along(self, curve: Curve, argument: Gap) -> tuple[Bounds, float] | None:
        """The slopes of its function, and what its pieces add to a width."""
        hull = float(np.min(argument.hull[0])), float(np.max(argument.hull[1]))
        # A wide or huge angle is given up for a whole turn.
        if curve.is_wrapped and not (np.max(argument.width) <= 3 and size_of(hull) <= 2**16):
            return None
        slopes = range_or_none(Ranges({VARIABLE: ends_of(hull)}), derivative(curve.function, VARIABLE))
        if slopes is None:
            return None
        steepest = max(size_of(in_floats(slopes)), *map(abs, curve.slopes))
        rounding = self.rounding(size_of(hull) + 7 * curve.is_wrapped)
        return in_floats(slopes), 4 * (max(curve.slacks) + steepest * rounding)
