"""What a fit searches for, as one vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME, Stepper

_DECADES = 6 * np.log(10)  # how far a size may move from its first guess
_WIDER = 4


@dataclass(frozen=True)
class Unknown:
    """A constant param, the mean of a load, or a dead time. One of a single sign is searched by its log."""

    name: str
    low: float
    high: float
    is_load: bool = False

    @property
    def is_log(self) -> bool:
        return self.low * self.high > 0 and not self.is_load


@dataclass(frozen=True)
class Space:
    """A point holds each unknown, and then the logs of what describes the random part.

    Those are each load's size and memory, the noise of each sensor but the first, and the size of a push on
    every state. That push is no part of any spec: it lets a poor first guess follow the data.
    """

    unknowns: tuple[Unknown, ...]
    blocks: Blocks
    low: Array
    high: Array

    @property
    def count(self) -> int:
        return len(self.unknowns)

    @property
    def adds_dead_time(self) -> bool:
        """Then that is the last unknown."""
        return any(own.name == ADDED_DEAD_TIME for own in self.unknowns)

    def value(self, index: int, place: float) -> float:
        own = self.unknowns[index]
        if own.is_log:
            return float(np.sign(own.low) * np.exp(np.sign(own.low) * place))
        return float(place * (own.high - own.low or 2) / 2)

    def values(self, point: Array) -> dict[str, float]:
        return {own.name: self.value(index, point[index]) for index, own in enumerate(self.unknowns)}

    def wider(self, index: int, side: int) -> "Space":
        """With more room on one side of an unknown. None is given another sign than its range has."""
        own, low, high = self.unknowns[index], self.low.copy(), self.high.copy()
        ends = high if side > 0 else low
        if own.is_log or own.is_load or ends[index] * side > 0:
            ends[index] += side * (np.log(_WIDER) if own.is_log else high[index] - low[index])
        elif ends[index]:
            ends[index] = 0
        return replace(self, low=low, high=high)

    def pinned(self, index: int, place: float) -> "Space":
        low, high = self.low.copy(), self.high.copy()
        low[index] = high[index] = place
        return replace(self, low=low, high=high)


def _places(own: Unknown) -> Array:
    ends = np.array([own.low, own.high])
    return np.sign(ends) * np.log(abs(ends)) if own.is_log else 2 * ends / (own.high - own.low or 2)


def space_for(stepper: Stepper, lengths: Sequence[int], added_dead_time: float) -> Space:
    """`lengths` are those of the records. A dead time is added up to that many seconds, if it is not 0."""
    plant = stepper.plant
    unknowns = [Unknown(p.name, float(p.low), float(p.high)) for p in plant.parameters if not p.varies]
    unknowns += [Unknown(load.name, float(load.low), float(load.high), True) for load in stepper.loads]
    unknowns += [Unknown(ADDED_DEAD_TIME, 0.0, added_dead_time)] * bool(added_dead_time)
    loads = len(stepper.loads)
    blocks = Blocks(unknown=len(unknowns), stir=loads, memory=loads, noise=len(plant.sensors) - 1, slack=1)
    ends = np.tile([-_DECADES, _DECADES], (blocks.size, 1))
    ends[blocks.unknown] = np.reshape([_places(own) for own in unknowns], (-1, 2))
    ends[blocks.memory] = 0, np.log(max(lengths))
    return Space(tuple(unknowns), blocks, *ends.T)
