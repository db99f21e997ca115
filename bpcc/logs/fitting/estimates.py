"""The best explanation of some logs: one for all, or one for each if they are of different machines."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from bpcc.errors import InputError
from bpcc.logs.fitting.sharing import within_given_bounds
from bpcc.logs.fitting.slips import refuse_idle_inputs, refuse_reversed_inputs
from bpcc.logs.identification.likelihood import Likelihood
from bpcc.logs.identification.search import DEVIATIONS, Estimate, Progress, descend, refitted, search
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME, Stepper
from bpcc.logs.identification.unknowns import Space, space_for
from bpcc.logs.recordings.records import Record
from bpcc.model.plant import Plant

_LEAST_READINGS = 5  # for each unknown and each state
_LONGEST_ADDED_DEAD_TIME = 300  # samples
_CLEAR_GAIN = 0.02  # a reading: errors that shrink by a sixth, however patterned they are


@dataclass(frozen=True)
class Unit:
    """Logs that one choice of the params explains."""

    estimate: Estimate
    records: list[Record]
    hidden_dead_time: float = 0.0  # none was added, but one this long would not have shown

    @property
    def logs(self) -> list[list[Record]]:
        numbers = sorted({record.log for record in self.records})
        return [[record for record in self.records if record.log == log] for log in numbers]

    def by_log(self) -> list[Estimate]:
        """With the same params, but each with its own loads and noise."""
        found, fixed = self.estimate, self.estimate.space
        if len(self.logs) == 1:
            return [found]
        for index, own in enumerate(fixed.unknowns):
            fixed = fixed if own.is_load else fixed.pinned(index, found.trial.point[index])
        return [refitted(replace(found, space=fixed), found.likelihood.of(log)) for log in self.logs]

    def fitted_to(self, records: list[Record]) -> "Unit":
        return Unit(refitted(self.estimate, self.estimate.likelihood.of(records)), records)


def is_too_short(plant: Plant, records: Sequence[Record]) -> bool:
    needed = _LEAST_READINGS * (len(plant.parameters) + len(plant.disturbances) + plant.order)
    return sum(int(np.isfinite(record.y).sum()) for record in records) < needed


def find_units(plant: Plant, records: list[Record], keep: Set[str], progress: Progress) -> list[Unit]:
    if is_too_short(plant, records):
        raise InputError("the logs are too short for this spec. Record a few hundred samples, with steps.")
    stepper, lengths = Stepper(plant), [len(record) for record in records]
    may_add = not (plant.timing.most or "delay" in plant.lines or "delay" in keep)
    longest = min(max(lengths) / 8, _LONGEST_ADDED_DEAD_TIME) * records[0].period
    space, likelihood = space_for(stepper, lengths, longest * may_add), Likelihood(stepper, records)
    together = Unit(search(likelihood, space, keep, progress), records)
    if len(together.logs) > 1 and _logs_differ(together):
        units = [Unit(search(likelihood.of(log), space, keep, progress), log) for log in together.logs]
        return [_settled(unit, space, keep) for unit in units]
    return [_settled(together, space, keep)]


def _logs_differ(unit: Unit) -> bool:
    for shared in unit.by_log():
        own = descend(replace(shared, space=unit.estimate.space))
        if shared.trial.misfit - own.trial.misfit > 2 * own.threshold + own.space.count * own.redundancy:
            return True
    return False


def _settled(unit: Unit, given: Space, keep: Set[str]) -> Unit:
    """With believable loads, and with a dead time that the spec lacks only if the logs clearly need it."""
    refuse_reversed_inputs(unit.estimate, given)
    found = within_given_bounds(unit.estimate, given, keep)
    refuse_idle_inputs(unit.estimate, found)
    if not given.adds_dead_time:
        return Unit(found, unit.records)
    last, plant = given.count - 1, found.likelihood.stepper.plant

    def pinned(place: float) -> Estimate:
        return descend(replace(found, space=found.space.pinned(last, place)).at(found.trial.point), 15)

    without, least = pinned(0), (0.5 if plant.is_discrete else 0.1) * unit.records[0].period
    gain = (without.trial.misfit - found.trial.misfit) / DEVIATIONS**2
    is_clear = gain > 2 * min(found.redundancy, 1 + _CLEAR_GAIN * found.trial.readings)
    if is_clear and found.values[ADDED_DEAD_TIME] > least:
        return Unit(found, unit.records)
    long = pinned(given.high[last] / 4)
    is_hidden = long.trial.misfit < without.trial.misfit + 2 * DEVIATIONS**2
    return Unit(without, unit.records, long.values[ADDED_DEAD_TIME] * is_hidden)
