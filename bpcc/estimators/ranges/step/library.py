"""Arithmetic on ranges. The audit holds each function to `contract/library.c`, which says why it is sound."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from bpcc.estimators.ranges.formulas import Pair, outward
from bpcc.model.signals import Precision
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.step.form.nodes import REAL, TRUTH, Field, Function, Named, Record, Type, Value, number
from bpcc.step.form.values import between, larger, nearest, select, sqrt
from bpcc.step.form.writing import Body

RANGE = Record("range", {"low": Field(REAL), "high": Field(REAL)}, "A true value lies between these.", True)


def _function(note: str = "", **kinds: Type) -> Callable[[Callable[..., Value]], Any]:
    """The method writes the body, and gives the result."""

    def made(write: Callable[..., Value]) -> Any:
        def function(library: "Library") -> Function:
            body = Body(write.__name__, note)
            return body.function(write(library, body, *body.takes(**kinds)))

        return cached_property(function)

    return made


@cache
def library_for(precision: Precision) -> "Library":
    return Library(precision)


class Library:
    between, larger = between, larger

    def __init__(self, precision: Precision) -> None:
        self._arithmetic = own = ARITHMETIC[precision]
        self._slack = number(Named("slack", 4 * own.unit))
        self._tiny = number(Named("tiny", own.tiny * 2**26))

    def constant(self, ends: Pair) -> Value:
        return self.range_of(*ends)

    def point(self, value: Value) -> Value:
        return self.range_of(value, value)

    @_function(a=REAL, b=REAL)
    def smaller(self, body: Body, a: Value, b: Value) -> Value:
        return select(a < b, a, b)

    @_function(test=TRUTH, a=REAL, b=REAL)
    def pick(self, body: Body, test: Value, a: Value, b: Value) -> Value:
        return select(test, a, b)

    @_function(value=REAL, last=REAL, stride=REAL)
    def within_slew(self, body: Body, value: Value, last: Value, stride: Value) -> Value:
        return between(value, last - stride, last + stride)

    @_function(low=REAL, high=REAL)
    def range_of(self, body: Body, low: Value, high: Value) -> Value:
        x = body.declare("x", RANGE)
        body.set_each((x.low, x.high), (low, high))
        return x

    @_function("Wider by more than one rounding can have moved either end.", low=REAL, high=REAL)
    def widened(self, body: Body, low: Value, high: Value) -> Value:
        below, above = (self._slack * abs(end) + self._tiny for end in (low, high))
        return self.range_of(low - below, high + above)

    @_function(a=RANGE, b=RANGE)
    def plus(self, body: Body, a: Value, b: Value) -> Value:
        return self.widened(a.low + b.low, a.high + b.high)

    @_function(a=RANGE, b=RANGE)
    def minus(self, body: Body, a: Value, b: Value) -> Value:
        return self.widened(a.low - b.high, a.high - b.low)

    @_function(x=RANGE)
    def negated(self, body: Body, x: Value) -> Value:
        return self.range_of(-x.high, -x.low)

    @_function("k is not negative.", k=RANGE, x=RANGE)
    def scaled(self, body: Body, k: Value, x: Value) -> Value:
        return self.widened(
            select(x.low < 0, k.high, k.low) * x.low, select(x.high < 0, k.low, k.high) * x.high
        )

    @_function(x=RANGE, y=RANGE)
    def times(self, body: Body, x: Value, y: Value) -> Value:
        products = x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high
        a, b, c, d = (body.let(name, each) for name, each in zip("abcd", products, strict=True))
        return self.widened(*(outer(outer(a, b), outer(c, d)) for outer in (self.smaller, larger)))

    @_function("x does not hold 0.", x=RANGE)
    def inverse(self, body: Body, x: Value) -> Value:
        return self.widened(number(1.0) / x.high, number(1.0) / x.low)

    @_function(x=RANGE)
    def magnitude(self, body: Body, x: Value) -> Value:
        return self.range_of(larger(larger(x.low, -x.high), 0), larger(-x.low, x.high))

    @_function(x=RANGE)
    def squared(self, body: Body, x: Value) -> Value:
        a = body.let("a", self.magnitude(x))
        return self.widened(a.low * a.low, a.high * a.high)

    @_function(x=RANGE)
    def positive(self, body: Body, x: Value) -> Value:
        return self.range_of(larger(x.low, 0), larger(x.high, 0))

    @_function("Of its positive part.", x=RANGE)
    def root(self, body: Body, x: Value) -> Value:
        a = body.let("a", self.positive(x))
        return self.widened(sqrt(a.low), sqrt(a.high))

    @_function(a=RANGE, b=RANGE)
    def greater(self, body: Body, a: Value, b: Value) -> Value:
        return self.range_of(larger(a.low, b.low), larger(a.high, b.high))

    @_function(x=RANGE)
    def signs(self, body: Body, x: Value) -> Value:
        return self.range_of(select(x.low > 0, 1.0, -1.0), select(x.high < 0, -1.0, 1.0))

    @_function(a=RANGE, b=RANGE)
    def hull(self, body: Body, a: Value, b: Value) -> Value:
        return self.range_of(self.smaller(a.low, b.low), larger(a.high, b.high))

    @_function("What they have in common.", a=RANGE, b=RANGE)
    def meet(self, body: Body, a: Value, b: Value) -> Value:
        return self.range_of(larger(a.low, b.low), self.smaller(a.high, b.high))

    @_function(a=RANGE, b=RANGE)
    def apart(self, body: Body, a: Value, b: Value) -> Value:
        return ~((a.low <= b.high) & (b.low <= a.high))

    @_function(test=TRUTH, a=RANGE, b=RANGE)
    def either(self, body: Body, test: Value, a: Value, b: Value) -> Value:
        return self.range_of(select(test, a.low, b.low), select(test, a.high, b.high))

    @_function(x=RANGE)
    def middle(self, body: Body, x: Value) -> Value:
        return between(0.5 * (x.low + x.high), x.low, x.high)

    @_function("Each end moves by its own range.", x=RANGE, a=RANGE, b=RANGE)
    def shifted(self, body: Body, x: Value, a: Value, b: Value) -> Value:
        return self.widened(x.low + a.low, x.high + b.high)

    @_function(
        "Adds what a curve can be where x meets one of its pieces.",
        **{"found": RANGE, "x": RANGE},
        **dict.fromkeys(("from", "to", "value", "slope", "radius"), REAL),
    )
    def with_piece(self, body: Body, found: Value, x: Value, *piece: Value) -> Value:
        start, end, value, slope, radius = piece
        with body.when((x.low <= end) & (x.high >= start)):
            a = body.let("a", value + slope * (larger(x.low, start) - start))
            b = body.let("b", value + slope * (self.smaller(x.high, end) - start))
            body.set(
                found, self.hull(found, self.range_of(self.smaller(a, b) - radius, larger(a, b) + radius))
            )
        return found

    @_function("An angle less some whole turns, or else a whole turn.", x=RANGE)
    def wrapped(self, body: Body, x: Value) -> Value:
        dtype = self._arithmetic.dtype
        body.note("Adding so large a number leaves no fraction.")
        n = body.let("n", nearest(float(dtype(1 / math.tau)) * self.middle(x)))
        turn = self.constant(outward((math.tau, math.nextafter(math.tau, 7)), dtype))
        a = body.let("a", self.minus(x, self.scaled(turn, self.point(n))))
        return self.either((abs(n) <= 2.0**20) & (a.low >= -5) & (a.high <= 5), a, self.constant((-4, 4)))
