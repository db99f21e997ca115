"""When a result takes effect, and how a design allows for the wait.

A design is for the plant shifted ahead by the dead time, which gets each input at once and is read late.
Whole samples of the wait are states of the barrier, or stand in a queue that the C looks ahead over. What is
left of it only blurs the readings.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import sympy


class Route(NamedTuple):
    """In samples. At most one of the two is used."""

    states: int = 0
    queued: int = 0


@dataclass(frozen=True)
class Timing:
    """Times are in seconds."""

    period: Fraction
    least: Fraction  # of the dead time, which is constant
    most: Fraction
    jitter: Fraction
    route: Route
    dead_time: sympy.Expr  # in the params
    held_back: int  # the samples of an exact `delay N samples`, which firmware makes
    reads_apart: bool = False  # whether each sensor may be read at its own moment within the jitter

    @property
    def is_counted(self) -> bool:
        """Whether that is the whole dead time, so that a log can show it."""
        return self.least == self.most == self.held_back * self.period > 0

    @property
    def whole_samples(self) -> int:
        return self.least // self.period

    @property
    def lateness(self) -> tuple[Fraction, Fraction]:
        """The least and the most of the dead time that the route leaves."""
        taken = sum(self.route) * self.period
        return self.least - taken, self.most - taken

    @property
    def offsets(self) -> tuple[Fraction, Fraction]:
        """The earliest and the latest that a reading is taken, from the sample that it stands for."""
        return -self.lateness[1], self.jitter - self.lateness[0]

    @property
    def span(self) -> Fraction:
        return max(map(abs, self.offsets))

    @property
    def window(self) -> int:
        """How many earlier inputs a reading's lateness can hide."""
        return ceil(self.lateness[1] / self.period) + bool(self.jitter)

    @property
    def is_blind(self) -> bool:
        """Whether whole samples are left to blur the readings, which then tell little."""
        return sum(self.route) < self.whole_samples

    @property
    def prelude(self) -> Fraction:
        """How long the held input can act before the shifted plant's first sample and its first result."""
        return self.most - self.route.states * self.period + self.jitter

    @property
    def is_whole(self) -> bool:
        """Whether each result lands at a sample, and a known one."""
        return not self.jitter and self.most == self.whole_samples * self.period
