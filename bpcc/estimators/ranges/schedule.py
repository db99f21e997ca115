"""The stages in which the ranges are moved, and which results may be acting in each.

The result of call k lands between k T + least and k T + most + jitter, and acts until the next one lands.
Its age at call k + a is a.
"""

from dataclasses import astuple, dataclass
from fractions import Fraction
from itertools import pairwise
from math import ceil, floor

from bpcc.model.timing import Timing

_MOST_PLACES, _MOST_LEAPS, _MOST_APART = 20, 4, 8

Duration = tuple[Fraction, Fraction]  # the least and the most


@dataclass(frozen=True)
class Stage:
    duration: int  # its place in `Schedule.durations`
    places: range  # of the queue


@dataclass(frozen=True)
class Grain:
    """How finely time is cut."""

    block: int  # how many results share one place in the queue
    leaps: int  # even stages of the sure part of the dead time, or 0 to cut it at each landing
    substeps: int = 1  # the least number of stages in a period, or 0 for just one, whatever lands in it
    follows_jitter: bool = False  # by the inputs that were sent, and not by the most that any could do

    @staticmethod
    def of(timing: Timing, is_exact: bool = False, substeps: int = 1) -> "Grain":
        """It keeps a step's work bounded. An exact one tells the results apart, if they are few."""
        block = ceil((timing.most + timing.jitter) / timing.period / _MOST_PLACES) or 1
        samples = ceil(timing.least / timing.period)
        leaps = 0 if is_exact and samples <= _MOST_APART else min(samples, _MOST_LEAPS) or 1
        return Grain(block, leaps, substeps, is_exact and timing.jitter > 0)


class Schedule:
    """`horizon` is for how many samples a result that is accepted may keep an input from off."""

    def __init__(self, timing: Timing, grain: Grain, horizon: int) -> None:
        block, leaps, substeps, self.follows_jitter = astuple(grain)
        period, jitter, least, latest = (
            timing.period,
            timing.jitter,
            timing.least,
            timing.most + timing.jitter,
        )
        self._block, self.durations, zero = block, list[Duration](), Fraction(0)

        def acting(start: Fraction, end: Fraction, spread: Fraction) -> tuple[int, int]:
            """The ages that act in this time, if one of age 0 lands between 0 and `spread`."""
            return floor(-end / period) + 1, ceil((period + spread - start) / period) - 1

        # From one call to the next, once this call's result is in the queue.
        is_cut = substeps and block == 1 and latest - least < period
        even = (period * at / substeps for at in range(1, substeps))
        cuts = sorted({zero, period, *even, *([least % period, latest % period] if is_cut else [])})
        self.period = [
            Stage(self._timed(b - a, b - a), self._places(*acting(a - least, b - least, latest - least)))
            for a, b in pairwise(cuts)
        ]
        # Of each, its length, and the integral over it of the time that is left until the period's middle.
        self.moments = [(b - a, (b - a) * (period - a - b) / 2) for a, b in pairwise(cuts)]
        self.is_halved = period / 2 in cuts

        def before_the_result(ages: tuple[int, int]) -> range:
            return self._places(max(ages[0], 1) - 1, ages[1] - 1)

        # From this call until its result would land if it were on time, by when each input was sent.
        self.wait = []
        if unsure := timing.most - least:
            places = before_the_result(acting(-timing.most, -least, jitter))
            self.wait.append(Stage(self._timed(zero, unsure), places))
        landings = (
            late - age * period for age in range(1, ceil(least / period) + 1) for late in (zero, jitter)
        )
        inner = (least * (Fraction(at, leaps) - 1) for at in range(leaps)) if leaps else landings
        for a, b in pairwise(sorted({-least, zero, *(time for time in inner if time > -least)})):
            self.wait.append(Stage(self._timed(b - a, b - a), before_the_result(acting(a, b, jitter))))

        # A reading sees the input from just before it. These are all that can act from the tick until then.
        self.read = before_the_result((floor((least - jitter) / period) + 1, floor(latest / period) + 1))
        self.jitter = self._timed(zero, jitter) if jitter else None
        self.blur = None if self.follows_jitter else self.jitter  # what is left to add after the wait
        if self.follows_jitter and self.jitter is not None:
            self.wait.append(Stage(self.jitter, before_the_result(acting(zero, jitter, jitter))))
        self.horizon = self._timed(zero, horizon * period + jitter)
        self.places = max(each.stop for each in (self.read, *(s.places for s in (*self.period, *self.wait))))

    def _timed(self, least: Fraction, most: Fraction) -> int:
        if (least, most) not in self.durations:
            self.durations.append((least, most))
        return self.durations.index((least, most))

    def _places(self, newest: int, oldest: int) -> range:
        """The first place holds from 1 to `block` results, and each other place `block`."""
        return range(newest // self._block, ceil(Fraction(oldest, self._block)) + 1)
