"""Where a nonlinear plant is taken to stay, and how its terms are enclosed there."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.signals import Quantity, signal_symbol

_BEYOND = Fraction(1, 1024)  # the plant must stay strictly inside the box that the terms are enclosed over


@dataclass(frozen=True)
class Fit:
    """How one term was enclosed."""

    is_slope: bool
    line: float  # the slope of a line that was taken off it
    low: float
    high: float


@dataclass(frozen=True)
class Region:
    """A witness. The checker encloses the terms over its box, and shows that the safe set stays in it."""

    point: Array  # [x, u], about which the terms are expanded
    travel: Array  # how far each of those moves from it, from one steady state to another
    low: Array  # of x
    high: Array
    hugs_limits: bool = (
        False  # whether an open end of the steady range is given up, to do better at the other
    )
    fits: tuple[Fit, ...] = ()  # one a term. With none, they are chosen afresh.

    def ends(self, state: int) -> tuple[Fraction, Fraction]:
        """Those that are proved. They reach a little further than the floats, to take in a limit of 0.35."""
        return _widened(self.low[state], self.high[state], Fraction(1, 2**40))


@dataclass(frozen=True)
class Term:
    """A symbol in the linear model that stands for a function of the signals. It may vary in any way."""

    symbol: sympy.Symbol
    meaning: sympy.Expr  # in the params and the symbols of `signal_symbol`
    per: sympy.Expr  # a slope is the meaning divided by this; where this is 0, its value does not matter
    text: str
    line: int
    low: Fraction
    high: Fraction
    proved: tuple[Fraction, Fraction]  # a range that it stays in, throughout the region

    @property
    def is_enclosed(self) -> bool:
        return self.low <= self.proved[0] and self.proved[1] <= self.high

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Setting:
    """A region by the signals' symbols. The box also holds the inputs and the disturbances."""

    region: Region
    box: dict[sympy.Symbol, tuple[Fraction, Fraction]]
    point: dict[sympy.Symbol, Fraction]
    travel: dict[sympy.Symbol, Fraction]

    @staticmethod
    def of(
        region: Region, states: Sequence[str], inputs: Sequence[Quantity], loads: Sequence[Quantity]
    ) -> "Setting":
        """Raises ValueError if the region is not one for these signals."""
        symbols = [signal_symbol(name) for name in (*states, *(u.name for u in inputs))]
        shapes = [np.shape(part) for part in (region.point, region.travel, region.low, region.high)]
        if shapes != [(len(symbols),)] * 2 + [(len(states),)] * 2 or any(region.low >= region.high):
            raise ValueError("the region is not a box of the plant's states")
        box = {signal_symbol(each.name): (each.low, each.high) for each in (*inputs, *loads)}
        box |= {
            s: _widened(low, high, _BEYOND)
            for s, low, high in zip(symbols, region.low, region.high, strict=False)
        }
        point = {signal_symbol(load.name): load.middle for load in loads}
        point |= dict(zip(symbols, map(Fraction, region.point), strict=True))
        return Setting(region, box, point, dict(zip(symbols, map(Fraction, abs(region.travel)), strict=True)))


def _widened(low: float, high: float, share: Fraction) -> tuple[Fraction, Fraction]:
    """Never across 0, where a term may be undefined."""
    width = Fraction(high) - Fraction(low)
    below, above = (min(width, abs(Fraction(end)) or width) * share for end in (low, high))
    return Fraction(low) - below, Fraction(high) + above
