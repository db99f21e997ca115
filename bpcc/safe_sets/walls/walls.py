"""The walls, and the tests that let a command pass them."""

from dataclasses import dataclass
from fractions import Fraction

import sympy

from bpcc.estimators.ranges.formulas import Formula, Pair
from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.tracking import Rate, Tracking
from bpcc.model.plant import Plant
from bpcc.step.constants import Ports

LIFETIME = 2**50  # samples, for which a state with no bound, such as a heading, is followed


@dataclass(frozen=True)
class Wall:
    """A function of the states, the constant params and the known signals, which is at most 0 in the safe
    set.
    """

    meaning: sympy.Expr
    inputs: tuple[int, ...]  # with these off, it holds whatever the others do; or if any, under the laws
    successor: int | None = None  # the wall that is about meaning + lead · its rate, and so keeps it
    lead: Fraction = Fraction(0)


@dataclass(frozen=True)
class WallTest:
    """The wall may rise by no more than the room that is left."""

    wall: int
    value: Formula
    span: Pair
    rate: Rate  # with one duration: the schedule's horizon
    share: float  # of the room that a command is let use, which needs no proof
    gain: float  # its part of the barrier is 1 + gain · wall


@dataclass(frozen=True)
class LimitTest:
    """A side of a limit that holds an input must hold as that input lands."""

    side: int
    inputs: tuple[int, ...]
    formula: Formula


@dataclass(frozen=True)
class Actuator:
    off: float  # its failsafe, or with one of `hold`, the same as `first`
    levels: tuple[float, ...]
    stride: float  # 0 if it has no slew that binds
    first: float  # what stands for the last result until there is one

    @property
    def snaps(self) -> list[float]:
        """The levels, outwards from off on each side."""
        return [v for v in self.levels if v > self.off] + [v for v in self.levels[::-1] if v < self.off]


@dataclass(frozen=True)
class Law:
    """The fallback's input is the middle of the formula's range as that input lands, clamped to the ends."""

    meaning: sympy.Expr
    formula: Formula
    ends: Pair
    error: float  # before the clamp, it is this near to its meaning, less its age times the rate of that


@dataclass(frozen=True)
class Walls:
    box: tuple[tuple[Fraction, Fraction], ...]  # of the states, which the safe set lies within
    walls: tuple[Wall, ...]
    wall_tests: tuple[WallTest, ...]
    limit_tests: tuple[LimitTest, ...]
    actuators: tuple[Actuator, ...]
    horizon: int  # the samples in which every input gets from any result to off
    rounds: int  # of cutting a command, which needs no proof
    laws: tuple[Law, ...] = ()  # one for each input, or none where off is the fallback
    margins: tuple[tuple[tuple[int, ...], Fraction], ...] = ()  # see `Margins`

    @property
    def tested_inputs(self) -> list[tuple[int, ...]]:
        """Of each test, those of the walls first."""
        return [self.walls[each.wall].inputs for each in self.wall_tests] + [
            t.inputs for t in self.limit_tests
        ]

    @property
    def has_slew(self) -> bool:
        return any(each.stride for each in self.actuators)

    @property
    def needs_tube(self) -> bool:
        formulas = [t.rate.formula for t in self.wall_tests] + [t.formula for t in self.limit_tests]
        return any(each.uses("tracked") for each in formulas)


@dataclass(frozen=True)
class WallPair:
    """All that the C of such a filter holds, and all that its proof needs."""

    ports: Ports
    tracking: Tracking
    walls: Walls

    def schedule(self, plant: Plant) -> Schedule:
        return Schedule(plant.timing, self.tracking.grain, self.walls.horizon)

    def probes(self, plant: Plant) -> list[int]:
        """The sensors that may freeze. A law must trust what it reads."""
        return [] if self.walls.laws else [i for i, y in enumerate(plant.sensors) if not y.is_known]

    def keeps_results(self, plant: Plant) -> bool:
        return self.walls.has_slew or any(u.failsafe == "hold" for u in plant.inputs)
