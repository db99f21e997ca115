"""Intervals with exact ends. Each new end is computed as a ball, and then taken outward.

A ball alone would not do: it is centred, so the product of two wide ones is far wider than it need be.
"""

from fractions import Fraction
from typing import NamedTuple

from flint import arb

from bpcc.balls import ball


class Interval(NamedTuple):
    low: arb
    high: arb

    @property
    def size(self) -> arb:
        return max(-self.low, self.high)

    @property
    def holds_zero(self) -> bool:
        return bool(self.low <= 0 <= self.high)

    def fractions(self) -> tuple[Fraction, Fraction]:
        low, high = (Fraction(int(m)) * Fraction(2) ** int(e) for m, e in (end.man_exp() for end in self))
        return low, high


def hull(*balls: arb) -> Interval:
    if not all(value.is_finite() for value in balls):
        raise ArithmeticError("a range is not finite")
    return Interval(min(value.lower() for value in balls), max(value.upper() for value in balls))


def between(low: Fraction, high: Fraction) -> Interval:
    return hull(ball(low), ball(high))


def add(a: Interval, b: Interval) -> Interval:
    return Interval((a.low + b.low).lower(), (a.high + b.high).upper())


def multiply(a: Interval, b: Interval) -> Interval:
    return hull(*(left * right for left in a for right in b))


def whole_power(base: Interval, exponent: int) -> Interval:
    """For a negative exponent, the base must not hold zero."""
    ends = [end**exponent for end in base]
    return hull(*ends, arb(0)) if base.holds_zero else hull(*ends)


def exp(a: Interval) -> Interval:
    return hull(a.low.exp(), a.high.exp())


def log(a: Interval) -> Interval:
    return hull(a.low.log(), a.high.log())


def cos(a: Interval) -> Interval:
    return _wave(a, [end.cos() for end in a], 0)


def sin(a: Interval) -> Interval:
    return _wave(a, [end.sin() for end in a], 0.25)


def _wave(angle: Interval, at_ends: list[arb], crest: float) -> Interval:
    """`crest` is in turns. A crest or a trough counts unless it is shown to lie outside."""
    for value, place in ((1, crest), (-1, crest + 0.5)):
        turns = hull(*(end / (2 * arb.pi()) - place for end in angle))
        if not turns.low.ceil() > turns.high:
            at_ends.append(arb(value))
    found = hull(*at_ends)
    return Interval(max(found.low, arb(-1)), min(found.high, arb(1)))


def tanh(a: Interval) -> Interval:
    return hull(a.low.tanh(), a.high.tanh())


def atan(a: Interval) -> Interval:
    return hull(a.low.atan(), a.high.atan())


def larger(a: Interval, b: Interval) -> Interval:
    return Interval(max(a.low, b.low), max(a.high, b.high))


def magnitude(a: Interval) -> Interval:
    return Interval(max(a.low, -a.high, arb(0)), a.size)


def sign(a: Interval) -> Interval:
    """At 0 it may be anything between the two signs."""
    return Interval(arb(1 if a.low > 0 else -1), arb(-1 if a.high < 0 else 1))


def positive_part(a: Interval) -> Interval:
    return Interval(max(a.low, arb(0)), max(a.high, arb(0)))
