"""Truth values as functions of unknown bits, in binary decision diagrams.

Equal functions are the same object, so one test settles a claim about every path through the C.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property, reduce

from bpcc.proof.reader.refusal import insist

_MOST_STEPS = 2_000_000


class Condition:
    """`yes` where the unknown is true, and `no` where it is false."""

    __slots__ = ("no", "unknown", "yes")
    unknown: Unknown
    yes: Condition
    no: Condition

    def __and__(self, other: Condition) -> Condition:
        return branch(self, other, NEVER)

    def __or__(self, other: Condition) -> Condition:
        return branch(self, ALWAYS, other)

    def __invert__(self) -> Condition:
        return branch(self, NEVER, ALWAYS)

    def __xor__(self, other: Condition) -> Condition:
        return branch(self, ~other, other)

    def implies(self, other: Condition) -> bool:
        return branch(self, other, ALWAYS) is ALWAYS


ALWAYS, NEVER = Condition(), Condition()


class Unknowns:
    """The bits of one run, and all that has been made of them."""

    def __init__(self) -> None:
        self.clock = itertools.count()
        self.made: dict[tuple[Unknown, Condition, Condition], Condition] = {}
        self.branches: dict[tuple[Condition, Condition, Condition], Condition] = {}

    def new(self, beside: Condition | None = None) -> Condition:
        return _decision(Unknown(self, beside.unknown if beside else None), ALWAYS, NEVER)


class Unknown:
    def __init__(self, owner: Unknowns, beside: Unknown | None) -> None:
        self.owner, self._beside = owner, beside

    @cached_property
    def rank(self) -> tuple[int, int]:
        """Any order is sound. That of first use keeps related bits together, and so the diagrams small."""
        now = next(self.owner.clock)
        return self._beside.rank[0] if self._beside else now, now


def _decision(unknown: Unknown, yes: Condition, no: Condition) -> Condition:
    if yes is no:
        return yes
    found = unknown.owner.made.setdefault((unknown, yes, no), Condition())
    found.unknown, found.yes, found.no = unknown, yes, no
    return found


def branch(test: Condition, yes: Condition, no: Condition) -> Condition:
    if test is ALWAYS or yes is no:
        return yes
    if test is NEVER:
        return no
    if yes is ALWAYS and no is NEVER:
        return test
    known, parts = test.unknown.owner.branches, (test, yes, no)
    if (found := known.get(parts)) is None:
        insist(len(known) < _MOST_STEPS, "its branches are too tangled to follow")
        first = test.unknown
        for part in (yes, no):
            if part is not ALWAYS and part is not NEVER and part.unknown.rank < first.rank:
                first = part.unknown
        (a, b), (c, d), (e, f) = _sides(test, first), _sides(yes, first), _sides(no, first)
        found = known[parts] = _decision(first, branch(a, c, e), branch(b, d, f))
    return found


def _sides(condition: Condition, unknown: Unknown) -> tuple[Condition, Condition]:
    if condition is ALWAYS or condition is NEVER or condition.unknown is not unknown:
        return condition, condition
    return condition.yes, condition.no


def given(truth: object) -> Condition:
    return ALWAYS if truth else NEVER


def any_of(conditions: Iterable[Condition]) -> Condition:
    return reduce(Condition.__or__, conditions, NEVER)


def all_of(conditions: Iterable[Condition]) -> Condition:
    return reduce(Condition.__and__, conditions, ALWAYS)
