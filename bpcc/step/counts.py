"""How often the C rounds in each formula of the step. The audit counts, and the proof pays."""

import enum
from collections.abc import Mapping
from typing import NamedTuple


def root_roundings(reading: int) -> int:
    """Some libraries give a square root only to one unit in the last place. Earlier builds assume better."""
    return 2 if reading >= 4 else 1


class Step(enum.Enum):
    """A formula whose rounding has a bound of its own. Its count stops at any operand that is another."""

    READING = "a reading about its centre"
    INNOVATION = "an innovation"
    WOKEN = "the estimate after the first reading"
    FIRST_CENTRE = "the first centre"
    SIGNAL = "a channel's signal"
    GUESS = "the guess at a varying channel"
    ESTIMATE = "the next estimate"
    SPREAD = "the next spread"
    SEEN = "a sensor's or a mismatch's view of a state"
    TRANSIENT = "the next transient scale"
    EXPLAINED = "what the spreads and the transient explain"
    ALLOWED = "the largest innovation that is allowed"
    DRIFT = "the monitor's sums"
    ALLOWED_DRIFT = "the largest drift that is allowed"
    WINDOW = "the queue's window"
    AHEAD = "the prediction for the end of the queue"
    TURNED = "a spread in a pair's coordinates"
    OFFSET = "an estimate about a centre"
    WALL = "a wall, or a part of a ring"
    RING = "a ring"
    BOUND = "the bound without the gap"
    TOTAL = "the bound with the gap"
    REPORT = "the reported bound"
    STEADY_INPUT = "a centre's input"
    LOCAL_READING = "a reading about a centre"
    FALLBACK_INPUT = "the fallback's input"
    FALLBACK = "the fallback's next state"
    DECAY = "the fallback's next bound"
    NEARER = "a retreat's centre"
    SHIFT = "a retreat's move"
    RETREATED = "the fallback's state after a retreat"
    RETREAT_TEST = "the test of a retreat"
    RETREAT_BOUND = "the bound after a retreat"
    SLEW = "an end of a slew"
    GLIDE = "the fallback's glide"
    STAND_IN = "an end of a stand-in's interval"
    MISSED = "a stand-in's error"


class Count(NamedTuple):
    """A product has the roundings of both factors, and a root half of its operand's."""

    depth: float = 0  # the most roundings that any term meets, the base aside
    base: float = 0  # those that the base of a sum meets
    size: int = 0  # operations in all, each of which may underflow

    def or_more(self, other: "Count") -> "Count":
        return Count(max(self.depth, other.depth), max(self.base, other.base), max(self.size, other.size))


Counts = Mapping[Step, Count]
