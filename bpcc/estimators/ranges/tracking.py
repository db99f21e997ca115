"""What the estimator keeps a range for, and the formulas that move and narrow those ranges."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from bpcc.estimators.ranges.formulas import Formula, Pair
from bpcc.estimators.ranges.schedule import Grain


@dataclass(frozen=True)
class Rate:
    """From a value v, a quantity goes no further than gain · formula(own = v) in a stage."""

    formula: Formula
    slopes: Pair  # of the formula in "own"
    gains: tuple[Pair, ...]  # for each duration of the schedule, as is the next
    travels: tuple[Pair, ...]  # how far it can move, from any state and under any input


@dataclass(frozen=True)
class Quantity:
    """A function of the states, the constant params and the known signals.

    The first ones are the states themselves.
    """

    meaning: sympy.Expr
    span: Pair  # it never leaves this
    start: Pair
    rate: Rate


@dataclass(frozen=True)
class Link:
    """The formula equals the target.

    Or, with halvings, it holds the target as "own" and equals another quantity, and the target is narrowed
    by bisection.
    """

    target: int
    formula: Formula
    equals: int
    halvings: int = 0


@dataclass(frozen=True)
class StartLink:
    """On the start set, the target is the formula plus something within the slack."""

    target: int
    formula: Formula
    slack: Pair


@dataclass(frozen=True)
class Reading:
    """A sensor's equation, solved for one quantity."""

    target: int
    formula: Formula
    noise: float


@dataclass(frozen=True)
class Trapezoid:
    """The target's rate is f + rough, where f is a function of the quantities, and its own rate is the bend.

    With a period T, `before` is target + f T/2, and `after` solves reading = target - f T/2 for the target.
    """

    target: int
    before: Formula
    rough: Formula
    bend: Formula
    after: Formula


@dataclass(frozen=True)
class Tracking:
    quantities: tuple[Quantity, ...]
    readings: tuple[Reading, ...]
    start_links: tuple[StartLink, ...]
    links: tuple[Link, ...]
    order: tuple[int, ...]  # in which the quantities are moved; one may come twice
    order_ahead: tuple[int, ...]  # the same, where only the safe set needs them
    held: tuple[Pair, ...]  # each input, until the first result lands
    block: int  # see `Grain`, as for the next two
    leaps: int
    substeps: int = 1
    start_tests: tuple[Formula, ...] = ()  # each is at most 0 on the start set
    follows_jitter: bool = False
    trapezoids: tuple[Trapezoid, ...] = ()

    @property
    def grain(self) -> Grain:
        return Grain(self.block, self.leaps, self.substeps, self.follows_jitter)

    def reading_order(self, known: Sequence[int]) -> list[int]:
        """Known signals are read first, since the other readings may hold them."""
        return sorted(range(len(self.readings)), key=lambda index: index not in known)

    @property
    def linked(self) -> list[int]:
        """The quantities that others narrow."""
        return sorted(
            {each.target for own in (self.start_links, self.trapezoids, self.links) for each in own}
        )
