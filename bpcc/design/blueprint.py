"""A finished design as plain data: a plant, its rounded constants and the witnesses that prove it safe."""

from __future__ import annotations

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.checks import Obligation
from bpcc.proof.witness import Witness
from bpcc.step.constants import Constants, Ports

if TYPE_CHECKING:
    from bpcc.design.geometry import LimitUse, SafeSet
    from bpcc.design.reference import ReferenceFilter
    from bpcc.design.stepping import Reference
    from bpcc.step.public import Public


@dataclass(frozen=True)
class Search:
    """What the search found. The shares come from running the filter, and are not part of the proof."""

    hold: float  # share of the steady range reached untouched, at the worst params, axis or corner
    swing: float  # the same for a sine at `frequency`
    frequency: float  # rad/s
    axes: Array  # those three for each way in which the inputs move the plant; above, the least of each
    axis_names: tuple[str, ...]
    move: float | None = None  # the same for a quick sine near the ends of the range
    corner: float | None = None  # and for a ramp along all axes at once
    waking: int | None = None  # samples after init until a command to stay put passes for good
    solves: int = 0
    warm: bool = False  # whether it started from an earlier design
    # What a later search for ellipsoids needs, to resume from this design.
    shears: Array = field(default_factory=lambda: np.zeros(0))
    patience: float = 0.0
    scores: Array = field(default_factory=lambda: np.zeros(0))  # of each pair alone
    covered: tuple[int, ...] = ()  # the exercises that the first pair's search left to another pair


@dataclass(frozen=True)
class Shipped:
    """The C of a build that was loaded."""

    sources: Mapping[str, str]  # by file name
    templates: str  # the digest of those that wrote it


@dataclass(frozen=True, kw_only=True)
class Built(abc.ABC):
    """A design of any kind. What is imported on use is what `verify` does not need."""

    plant: Plant
    realisation: Realisation  # the coordinates that the proof is written in
    search: Search
    obligations: tuple[Obligation, ...] = ()
    shipped: Shipped | None = None  # without it, today's templates give the C

    @property
    def name(self) -> str:
        return self.plant.name

    @property
    @abc.abstractmethod
    def ports(self) -> Ports: ...

    @property
    @abc.abstractmethod
    def error_radius(self) -> float: ...

    @property
    @abc.abstractmethod
    def hand_back_band(self) -> float | tuple[float, ...] | None: ...

    @property
    def margins(self) -> list[str]:
        """What the design asks of limits that are set at run time."""
        return []

    def may_start(self, state: Array, params: Mapping[str, float]) -> bool:
        """For a start of the spec's: whether the limits that are set at run time leave it room."""
        return True

    @abc.abstractmethod
    def program(self) -> Public: ...

    @abc.abstractmethod
    def limit_use(self) -> list[LimitUse]: ...

    @abc.abstractmethod
    def reference_filter(self) -> Reference:
        """A fresh instance of the same step program in Python, in double precision."""


@dataclass(frozen=True, kw_only=True)
class Blueprint(Built):
    """With a linear observer and ellipsoids."""

    constants: Constants
    witness: Witness
    watch: Watch | None = None

    @property
    def ports(self) -> Ports:
        return self.constants.ports

    @property
    def directions(self) -> int:
        """How many directions of uncertainty the C tracks."""
        return len(self.constants.filters.spread_input)

    @property
    def error_radius(self) -> float:
        """How much of B noise, loads, sampling and rounding can hide from the estimator."""
        return float(max(pair.steady.radius for pair in self.constants.pairs))

    @property
    def hand_back_band(self) -> float | tuple[float, ...] | None:
        """Commands this close to the centre input provably get control back; None if not proved."""
        found = [pair.hand_back.band for pair in self.witness.pairs if pair.hand_back]
        if len(found) < len(self.witness.pairs):
            return None
        bands = tuple(np.min(found, axis=0).tolist())
        return bands[0] if len(bands) == 1 else bands

    def program(self) -> Public:
        from bpcc.design.assembly import assemble

        return assemble(self.constants, self.plant, self.watch)

    @property
    def safe_set(self) -> SafeSet:
        from bpcc.design.geometry import SafeSet

        return SafeSet(self.plant, self.realisation, self.constants, self.witness)

    def limit_use(self) -> list[LimitUse]:
        return self.safe_set.limit_use()

    def barrier(self, state: Sequence[float] | Array, fallback_state: Sequence[float] | Array) -> Array:
        """The true B: see `SafeSet.barrier`."""
        return self.safe_set.barrier(state, fallback_state)

    def reference_filter(self) -> ReferenceFilter:
        from bpcc.design.reference import ReferenceFilter

        return ReferenceFilter(self.constants, self.plant, self.watch)
