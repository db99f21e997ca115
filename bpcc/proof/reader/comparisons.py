"""Comparisons of floating-point values, any of which may be NaN.

A value has an unknown bit for being NaN, and one for each constant that it is compared with. Those are tied
together, so that being below one constant implies being below any greater. Any other test is a new bit.
"""

from dataclasses import dataclass
from functools import cache

from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition, Unknowns, branch, given
from bpcc.proof.reader.reals import Real, Reals


@dataclass(frozen=True)
class Comparison:
    """The C tests low < high, or low <= high."""

    low: Real
    high: Real
    is_strict: bool
    holds: Condition
    path: Condition


class Comparisons:
    def __init__(self, unknowns: Unknowns, reals: Reals) -> None:
        self._unknowns, self._reals = unknowns, reals
        self._ladders: dict[Real, dict[tuple[float, bool], Condition]] = {}
        self.ordered, self.is_nan = cache(self._ordered), cache(self._is_nan)
        self._below = cache(self._find_below)

    def _ordered(self, low: Real, high: Real, is_strict: bool) -> Condition:
        """low < high, or low <= high."""
        if high.exact is not None:
            return ~self.is_nan(low) & self._below(low, high.exact, not is_strict)
        if low.exact is not None:
            return ~self.is_nan(high) & ~self._below(high, low.exact, is_strict)
        if high.operation == "choose" and all(each.exact is not None for each in high.operands):
            return branch(high.detail, *(self.ordered(low, each, is_strict) for each in high.operands))
        return self._unknowns.new()

    def at_most(self, value: Real, limit: float) -> Condition:
        return self.ordered(value, self._reals.number(limit), False)

    def above(self, value: Real, limit: float) -> Condition:
        return self.ordered(self._reals.number(limit), value, True)

    def within(self, value: Real, low: float, high: float) -> Condition:
        return self.ordered(self._reals.number(low), value, False) & self.at_most(value, high)

    def clamped(self, value: Real, low: float, high: float) -> Real:
        """value > high ? high : value >= low ? value : low."""
        reals, bottom = self._reals, self._reals.number(low)
        raised = reals.choose(self.ordered(bottom, value, False), value, bottom)
        return reals.choose(self.above(value, high), reals.number(high), raised)

    def _is_nan(self, value: Real) -> Condition:
        if value.operation == "choose":
            return branch(value.detail, *map(self.is_nan, value.operands))
        if value.operation == "fabs":
            return self.is_nan(value.operands[0])
        # Constants are finite, so adding one to an argument makes no NaN.
        unknown = [each for each in value.operands if each.exact is None]
        if value.operation == "add" and [each.operation for each in unknown] == ["unknown"]:
            return self.is_nan(unknown[0])
        return self._unknowns.new() if value.exact is None else NEVER

    def _find_below(self, value: Real, limit: float, or_equal: bool) -> Condition:
        """This means nothing for a NaN."""
        if value.exact is not None:
            return given(value.exact <= limit if or_equal else value.exact < limit)
        if value.operation == "choose":
            return branch(value.detail, *(self._below(each, limit, or_equal) for each in value.operands))
        if value.operation == "fabs":
            (signed,) = value.operands
            return self._below(signed, limit, or_equal) & ~self._below(signed, -limit, not or_equal)
        ladder, rung = self._ladders.setdefault(value, {}), (limit, or_equal)
        lower, higher = [each for each in ladder if each < rung], [each for each in ladder if each > rung]
        surely, at_best = ladder[max(lower)] if lower else NEVER, ladder[min(higher)] if higher else ALWAYS
        return ladder.setdefault(rung, surely | self._unknowns.new(beside=self.is_nan(value)) & at_best)
