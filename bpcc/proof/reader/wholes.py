"""C's ints and unsigneds. They must stay within 15 bits, so that no target's width can matter."""

from __future__ import annotations

import operator
from dataclasses import dataclass

from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition, Unknowns, all_of, any_of, branch, given
from bpcc.proof.reader.refusal import insist

WIDTH = 15
_OUT_OF_RANGE = "a whole number may leave its range"
_EXACT = {"+": operator.add, "-": operator.sub, "&": operator.and_, "|": operator.or_}

Bits = tuple[Condition, ...]  # the lowest first


@dataclass(frozen=True)
class Whole:
    """Only a known number that cannot be unsigned may be negative."""

    value: int | Bits
    may_be_unsigned: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.value, int):
            insist(-(2**WIDTH) * (not self.may_be_unsigned) <= self.value < 2**WIDTH, _OUT_OF_RANGE)

    @staticmethod
    def of(*bits: Condition) -> Whole:
        if all(bit is ALWAYS or bit is NEVER for bit in bits):
            return Whole(sum((bit is ALWAYS) << place for place, bit in enumerate(bits)))
        return Whole(bits + (NEVER,) * (WIDTH - len(bits)))

    @staticmethod
    def unknown(unknowns: Unknowns, width: int = WIDTH) -> Whole:
        return Whole.of(*(unknowns.new() for _ in range(width)))

    @property
    def bits(self) -> Bits:
        if not isinstance(value := self.value, int):
            return value
        insist(value >= 0, _OUT_OF_RANGE)
        return tuple(given(value >> place & 1) for place in range(WIDTH))

    @property
    def is_set(self) -> Condition:
        return given(self.value) if isinstance(self.value, int) else any_of(self.value)


def choose_whole(test: Condition, yes: Whole, no: Whole) -> Whole:
    return Whole.of(*(branch(test, *pair) for pair in zip(yes.bits, no.bits, strict=True)))


def _known(a: Whole, b: Whole) -> tuple[int, int] | None:
    if not (isinstance(a.value, int) and isinstance(b.value, int)):
        return None
    insist(min(a.value, b.value) >= 0 or not (a.may_be_unsigned or b.may_be_unsigned), _OUT_OF_RANGE)
    return a.value, b.value


def _added(a: Bits, b: Bits, carry: Condition) -> tuple[Bits, Condition]:
    total = []
    for one, other in zip(a, b, strict=True):
        total.append(one ^ other ^ carry)
        carry = branch(one ^ other, carry, one)
    return tuple(total), carry


def is_less(a: Whole, b: Whole) -> Condition:
    if known := _known(a, b):
        return given(known[0] < known[1])
    less = NEVER
    for one, other in zip(a.bits, b.bits, strict=True):
        less = branch(one ^ other, other, less)
    return less


def is_equal(a: Whole, b: Whole) -> Condition:
    if known := _known(a, b):
        return given(known[0] == known[1])
    return all_of(~(one ^ other) for one, other in zip(a.bits, b.bits, strict=True))


def combine(sign: str, a: Whole, b: Whole, path: Condition) -> Whole:
    """The result of + - & | or <<, which must not overflow on this path."""
    if sign == "<<":
        insist(isinstance(b.value, int) and 0 <= b.value < WIDTH, "a shift is not by a small constant")
        moved = (NEVER,) * b.value + a.bits  # type: ignore[operator]
        insist(path.implies(~any_of(moved[WIDTH:])), _OUT_OF_RANGE)
        return Whole.of(*moved[:WIDTH])
    insist(sign in _EXACT, f"`{sign}` is not read for whole numbers")
    if known := _known(a, b):
        return Whole(_EXACT[sign](*known), a.may_be_unsigned or b.may_be_unsigned)
    if sign in "&|":
        return Whole.of(*map(_EXACT[sign], a.bits, b.bits))
    subtracts = given(sign == "-")
    total, carry = _added(a.bits, tuple(bit ^ subtracts for bit in b.bits), subtracts)
    insist(path.implies(~(carry ^ subtracts)), _OUT_OF_RANGE)
    return Whole.of(*total)
