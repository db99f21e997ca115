"""The pass that lets an input be off before init, where off is the fallback and the spec does not say."""

from dataclasses import replace
from fractions import Fraction

from bpcc.model.plant import Plant
from bpcc.model.signals import Input


def with_off_holds(plant: Plant) -> Plant:
    """An input with a slew must start at one value, so that is off. Any other may be off or steady."""

    def held(u: Input) -> Input:
        if u.hold_is_stated or not isinstance(u.failsafe, Fraction):
            return u
        if u.is_slow(plant.period):
            return replace(u, held=(u.failsafe, u.failsafe), hold_is_stated=True)
        return replace(u, held=(min(u.held[0], u.failsafe), max(u.held[1], u.failsafe)))

    return replace(plant, inputs=tuple(map(held, plant.inputs)))
