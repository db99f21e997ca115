"""What a spec says of each signal, apart from the equations."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from fractions import Fraction
from math import inf
from typing import Literal

import sympy

Precision = Literal["float", "double"]


class Role(enum.Enum):
    STATE = "state"
    ALGEBRAIC = "algebraic"  # a derivative that equations fix, though they are not solved for it
    INPUT = "input"
    PARAM = "param"
    VARYING_PARAM = "varying param"
    DISTURBANCE = "disturbance"
    NOISE = "noise"


def signal_symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


@dataclass(frozen=True)
class Quantity:
    """A named range, with the line that states it."""

    name: str
    low: Fraction
    high: Fraction
    line: int

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Fraction:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Parameter(Quantity):
    """Known params are already substituted, and derived ones expanded."""

    symbol: sympy.Symbol
    slew: Fraction | None = Fraction(0)  # the most that it changes in a second, if there is a most

    @property
    def varies(self) -> bool:
        return self.slew != 0


@dataclass(frozen=True)
class Input(Quantity):
    held: tuple[Fraction, Fraction]  # encloses what the actuator holds until the first command lands
    hold_is_stated: bool = False
    failsafe: Fraction | Literal["hold"] | None = None  # what `step` returns once the guarantee has lapsed
    slew: Fraction | None = None  # the most that it may change in a second
    failsafe_is_stated: bool = False
    levels: tuple[Fraction, ...] = ()  # rising, if it can take no other values

    @property
    def nearest_zero(self) -> Fraction:
        return min(self.levels, key=abs) if self.levels else min(max(Fraction(0), self.low), self.high)

    def stride(self, period: Fraction) -> Fraction:
        """The most that one result may differ from the last."""
        return min(self.high - self.low, self.slew * period if self.slew else self.high - self.low)

    def is_slow(self, period: Fraction) -> bool:
        return self.stride(period) < self.high - self.low

    @property
    def held_middle(self) -> Fraction:
        return (self.held[0] + self.held[1]) / 2


@dataclass(frozen=True)
class Sensor:
    """`name` is the measured signal as written."""

    name: str
    noise: Fraction
    line: int
    dropout: int = 0  # readings in a row that may be missing
    is_known: bool = False  # whether it reads only params and disturbances, and no state


@dataclass(frozen=True)
class Disturbance(Quantity):
    slew: Fraction | None


@dataclass(frozen=True)
class Limit:
    """low <= signal <= high, where None leaves a side open. `name` is the signal as written."""

    name: str
    low: Fraction | None
    high: Fraction | None
    line: int
    parts: tuple[str, ...] = ()  # of a round limit, whose signal is their norm

    @property
    def row_low(self) -> Fraction | None:
        """The least that one row of the limit may be: each part of a round limit lies within ±high."""
        return self.low if not self.parts else None if self.high is None else -self.high

    def sides_of(self, gain: Fraction, offset: Fraction) -> tuple[float, float]:
        """The least and the most that x may be, if one row is gain · x + offset."""
        sides = (-inf if self.row_low is None else self.row_low, inf if self.high is None else self.high)
        low, high = sorted(float((side - offset) / gain) for side in sides)
        return low, high

    @property
    def keeps_out(self) -> bool:
        return bool(self.parts) and self.low is not None


@dataclass(frozen=True)
class Switch:
    """Thresholds of None are left to synthesis."""

    blend: bool = False
    engage: Fraction | None = None
    release: Fraction | None = None
