"""Unbroken stretches of logged readings and inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bpcc.balls import Array


@dataclass(frozen=True, eq=False)
class Record:
    period: float
    y: Array  # a row a sample; NaN where it is missing
    u: Array
    is_early: bool  # the dead time has yet to hold `u` back
    at_start: bool  # it is known to begin at the spec's start
    log: int = 0  # which log it is from
    first: int = 0  # its first sample in that log
    sway: Array | None = None  # each load less its mean, where that is taken to be known
    u_errors: Array | None = None  # how far each logged input may be off, where that matters

    def __len__(self) -> int:
        return len(self.y)

    @property
    def samples(self) -> slice:
        """In its log."""
        return slice(self.first, self.first + len(self))

    def says_enough(self, order: int) -> bool:
        """Whether a few readings are left once the first state of such a plant is known."""
        return bool(np.isfinite(self.y).any(axis=1).sum() > order + 3)

    def part(self, first: int, end: int) -> "Record":
        y, u, u_errors = (None if own is None else own[first:end] for own in (self.y, self.u, self.u_errors))
        return replace(
            self, y=y, u=u, u_errors=u_errors, at_start=self.at_start and not first, first=self.first + first
        )

    def pieces(self, longest: int, overlap: int = 0) -> list["Record"]:
        size = ceil(len(self) / ceil(len(self) / longest))
        return [self.part(max(first - overlap, 0), first + size) for first in range(0, len(self), size)]


def thinned(records: Sequence[Record], samples: int, pieces: int = 4) -> list[Record]:
    """About that many samples, from where the inputs and the readings move the most."""
    if sum(map(len, records)) <= 1.5 * samples:
        return list(records)
    parts = [piece for record in records for piece in record.pieces(samples // pieces)]
    moves = np.array([np.nan_to_num(np.hstack([part.y, part.u])).std(axis=0) for part in parts])
    liveliest = np.argsort(-(moves / (moves.max(axis=0) + 1e-300)).sum(axis=1), kind="stable")
    count = 1 + np.searchsorted(np.cumsum([len(parts[index]) for index in liveliest]), 0.9 * samples)
    return [parts[index] for index in sorted(liveliest[:count])]
