"""How far a quantity can move in a stage. docs/walls.md has the lemma."""

from fractions import Fraction

from bpcc.balls import ball, high_precision
from bpcc.estimators.ranges.formulas import Pair, leaf
from bpcc.estimators.ranges.proof.formulas import padded, reach, require
from bpcc.estimators.ranges.schedule import Duration
from bpcc.estimators.ranges.tracking import Rate
from bpcc.model.symbolic.intervals import hull
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.exact.ranges import ZERO, Cell, Ends, add, contains, ends_of, multiply
from bpcc.proof.exact.signs import derivative, is_within


@high_precision()
def gain_of(slopes: Pair, duration: Duration) -> Ends:
    """Holds (e^(s t) - 1) / s, which grows with both s and t."""

    def ends(slope: float, time: Fraction) -> tuple[Fraction, Fraction]:
        if not (slope and time):
            return time, time
        return hull((ball(slope) * ball(time)).expm1() / ball(slope)).fractions()

    return ends_of((ends(slopes[0], duration[0])[0], ends(slopes[1], duration[1])[1]))


def travel_of(gain: Ends, rate: Ends, arithmetic: Arithmetic) -> Ends:
    return padded(multiply((ZERO, gain[1]), rate), arithmetic)


def check_rate(rate: Rate, durations: list[Duration], cell: Cell, arithmetic: Arithmetic) -> None:
    """`cell` holds each leaf and each unknown."""
    slope = derivative(rate.formula.meaning, leaf("own"))
    require(is_within(slope, cell, ends_of(rate.slopes)), "a rate is steeper than its slopes")
    rates = reach(rate.formula, cell, arithmetic)
    for duration, gain, travel in zip(durations, map(ends_of, rate.gains), rate.travels, strict=True):
        require(gain[0] >= 0 and contains(gain, gain_of(rate.slopes, duration)), "a gain is too narrow")
        require(contains(ends_of(travel), travel_of(gain, rates, arithmetic)), "a travel is too short")
        padded(add(cell[leaf("own")], ends_of(travel)), arithmetic)
