"""What one search is given: a plant in chosen coordinates, and the style of pair to look for."""

import enum
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpcc.balls import Array, in_floats
from bpcc.estimators.observer.search.probes import Probes
from bpcc.estimators.observer.search.timing_constants import slews_for
from bpcc.model.analysis.exercises import Kind
from bpcc.model.plant import Plant, Realisation
from bpcc.model.uncertainty.directions import Shear
from bpcc.model.uncertainty.enclosure import Directions, LimitRows
from bpcc.model.uncertainty.patches import Patch, patch_rows
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.cells import SampledFit
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.period import Period
from bpcc.step.constants import Pair, Slews

DEFAULT_ENGAGE = 0.999
_DEFAULT_RELEASES = 0.97, 0.985  # of the engage threshold: for hysteresis, and for blend


class Style(enum.Enum):
    """Whether the pair's centre moves, and whether its fallback reads the sensors."""

    CENTRAL = False, True  # the paper's
    ROAMING = True, True
    HOLDING = True, False  # keeps the input that is steady where the plant is

    def __init__(self, roams: bool, looks: bool) -> None:
        self.roams, self.looks = roams, looks

    @staticmethod
    def of(pair: Pair) -> "Style | None":
        """None for a pair that applies one fixed input, which no search gives."""
        return next(
            (s for s in Style if (s.roams, s.looks) == (pair.centres.axes > 0, pair.fallback.looks)), None
        )


@dataclass(frozen=True)
class Task:
    plant: Plant
    realisation: Realisation
    directions: Directions
    shears: tuple[Shear, ...]
    halvings: int
    exact_period: Period
    every_probe: Probes
    gauge: Array
    arithmetic: Arithmetic  # with the counts of roundings that are foreseen
    fit: SampledFit | None = None
    style: Style = Style.CENTRAL
    beside: Frame | None = None  # of a pair that this one is to partner, with its hull
    covered: tuple[int, ...] = ()  # the groups of probes that are left to that pair
    patch: Patch | None = None
    may_wake: bool = True

    @cached_property
    def period(self) -> Period:
        return in_floats(self.exact_period)

    @cached_property
    def probes(self) -> Probes:
        # Holds and swings are all that one fixed set can be good at.
        served = self.every_probe.of_kind(*(Kind if self.style.roams else (Kind.HOLD, Kind.SWING)))
        served[list(self.covered)] = False
        return self.every_probe.only(served)

    @cached_property
    def holds_start(self) -> bool:
        return not self.every_probe.of_kind(Kind.STAY)[list(self.covered)].any()

    @cached_property
    def limits(self) -> tuple[LimitRows, ...]:
        return self.period.model.limits + (
            in_floats(patch_rows(self.plant, self.patch)) if self.patch else ()
        )

    @property
    def trends(self) -> tuple[int, ...]:
        found, constant = self.period.trends, len(self.directions.owners)
        return tuple(each - constant for each in found.channels) if found else ()

    @property
    def thresholds(self) -> tuple[float, float]:
        """Engage and release, in terms of B."""
        switch = self.plant.switch
        engage = float(switch.engage or max(DEFAULT_ENGAGE, switch.release or 0))
        return engage, float(switch.release or _DEFAULT_RELEASES[switch.blend] * engage)

    @property
    def passing(self) -> float:
        """The B² up to which a command is left alone."""
        return self.thresholds[self.plant.switch.blend] ** 2

    @cached_property
    def wakes(self) -> bool:
        """Whether there is a centre to place, or a start that the first reading tells more of."""
        model = self.period.model
        seen = abs(model.nominal[model.outputs.sensor, model.xi.state] @ model.start_edges[model.xi.state])
        unsure = seen.sum(axis=1) > model.noise + 1e-9 * abs(model.nominal[model.outputs.sensor]).sum(axis=1)
        return self.style.roams or bool(self.period.prelude) or (self.may_wake and bool(unsure.any()))

    @cached_property
    def slews(self) -> Slews | None:
        return slews_for(self.plant)

    def rounded_input(self, values: Array) -> Array:
        """In the spec's precision. A value that is only numerical noise becomes 0, which is free in C."""
        negligible = abs(values) < 1e-12 * np.array([float(u.radius) for u in self.plant.inputs])
        return np.where(negligible, 0.0, values).astype(self.arithmetic.dtype).astype(float)

    @property
    def level(self) -> float:
        """B² must fall wherever it is above this."""
        return float(self.plant.residual or 1) ** 2
