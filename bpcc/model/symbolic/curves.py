"""Enclose a function of one variable over a range, piece by piece, in interval arithmetic.

The function may also hold params. Each method raises UnboundedError where it may be undefined.
"""

from contextlib import suppress
from fractions import Fraction
from itertools import pairwise

import sympy

from bpcc.model.symbolic.ranges import Box, Range, UnboundedError, plain_range

VARIABLE = sympy.Dummy(real=True)
_PIECES = 96


def _pieces(low: Fraction, high: Fraction, count: int = _PIECES) -> list[Range]:
    return list(pairwise(low + (high - low) * index / count for index in range(count + 1)))


def _hull(ranges: list[Range]) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


class Curve:
    def __init__(self, function: sympy.Expr, ends: Range, box: Box) -> None:
        self.function, self.ends, self._box = function, ends, box
        self._derivative = function.diff(VARIABLE)

    def _over(self, expression: sympy.Expr, piece: Range) -> Range:
        return plain_range(expression, {**self._box, VARIABLE: piece})

    def values(self) -> Range:
        return self.remainder(Fraction(0))

    def remainder(self, slope: Fraction) -> Range:
        """Of function - slope · variable. Where there is a derivative, the mean value theorem tightens it."""
        found = []
        for start, end in _pieces(*self.ends):
            low, high = self._over(self.function, (start, end))
            low, high = low - max(slope * start, slope * end), high - min(slope * start, slope * end)
            with suppress(UnboundedError):
                middle = (start + end) / 2
                reach = max(abs(each - slope) for each in self._over(self._derivative, (start, end)))
                least, most = (each - slope * middle for each in self._over(self.function, (middle, middle)))
                low, high = max(low, least - reach * (end - middle)), min(high, most + reach * (end - middle))
            found.append((low, high))
        return _hull(found)

    def chords(self, centre: Fraction) -> Range:
        """Of the slope of each chord from `centre`, which is the mean of the derivative along it."""
        found = []
        for end in (end for end in self.ends if end != centre):
            lows = highs = Fraction(0)
            for count, piece in enumerate(_pieces(centre, end, _PIECES // 2), 1):
                self._over(self.function, (min(piece), max(piece)))
                low, high = self._over(self._derivative, (min(piece), max(piece)))
                lows, highs = lows + low, highs + high
                # Within a piece the mean moves one way, so the pieces' ends hold its extremes.
                found.append((lows / count, highs / count))
        return _hull(found)

    def best_slope(self) -> float:
        """Of the line that leaves the narrowest remainder at some samples. Any slope would be sound."""
        places = [(start + end) / 2 for start, end in _pieces(*self.ends, 32)] + list(self.ends)
        points = [(float(at), float(y)) for at in places for y in self._over(self.function, (at, at))]

        def width(slope: float) -> float:
            rest = [y - slope * at for at, y in points]
            return max(rest) - min(rest)

        most = 2 * width(0) / float(self.ends[1] - self.ends[0])
        low, high = -most, most
        for _ in range(48):
            left, right = (2 * low + high) / 3, (low + 2 * high) / 3
            low, high = (low, right) if width(left) <= width(right) else (left, high)
        # A slope that gains little, as for dry friction, would only mislead the estimator.
        return float(f"{low:.4g}") if width(low) < 0.8 * width(0) else 0.0
