"""Ranges as a second monitor, beside an observer. They raise an alarm, and decide nothing else."""

from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.tracking import Tracking
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.model.symbolic.ranges import Range
from bpcc.proof.exact.signs import as_bound


@dataclass(frozen=True)
class Watch:
    """It begins with each range at its span, and has no links."""

    tracking: Tracking
    has_states: bool  # or only the known signals
    absurd: tuple[float, ...]  # for each of its sensors, the size above which it takes no notice of a reading

    def sensors(self, plant: Plant) -> list[int]:
        return list(range(len(plant.sensors))) if self.has_states else plant.known_signals

    def schedule(self, plant: Plant) -> Schedule:
        return Schedule(watched_plant(plant, self.has_states).timing, self.tracking.grain, 1)


def watched_plant(plant: Plant, has_states: bool) -> Plant:
    if has_states:
        return replace(plant, rests=())
    timing = replace(plant.timing, least=Fraction(0), most=Fraction(0))
    return replace(
        plant, rests=(), timing=timing, sensors=tuple(plant.sensors[index] for index in plant.known_signals)
    )


def watched_equations(plant: Plant, has_states: bool) -> Equations:
    found = copy(whole := Equations(replace(plant, rests=()), plant.realisation, has_start=False))
    if not has_states:
        known, found.plant = plant.known_signals, watched_plant(plant, has_states)
        found.states, found.rates, found.limited, found.sides = [], [], [], []
        found.readings = [whole.readings[index] for index in known]
        found.followed = {known.index(index): symbol for index, symbol in whole.followed.items()}
    return found


def stated_bounds(equations: Equations) -> list[Range] | None:
    """Of each state, if limits on it alone bound it on both sides."""
    ends = dict[tuple[object, int], Fraction]()
    for state, side, value in filter(
        None, (as_bound(own.excess, equations.states) for own in equations.sides)
    ):
        ends[state, side] = side * min(
            side * (exact := Fraction(value.p, value.q)), side * ends.get((state, side), exact)
        )
    if len(ends) < 2 * len(equations.states):
        return None
    return [(ends[state, -1], ends[state, 1]) for state in equations.states]
