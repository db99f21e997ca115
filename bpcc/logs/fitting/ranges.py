"""From an estimate to the ranges that go into the spec."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bpcc.balls import Array
from bpcc.logs.fitting.estimates import Unit
from bpcc.logs.fitting.reach import LOOSE, Reach, load_ends, looseness, reach_of
from bpcc.logs.identification.search import Estimate
from bpcc.logs.recordings.records import Record
from bpcc.model.analysis.numeric import matrices_at
from bpcc.model.plant import Plant

Ends = tuple[float, float]

_TAIL = 0.99  # the worst value is taken to lie as far beyond the worst seen, as that is beyond this quantile
_NUDGE = 1e-6
_BLURRED = 1.05  # of its radius: how far the noise may seem to take a known signal
_LONGEST_TAIL = 0.3  # of the worst seen


@dataclass(frozen=True)
class Ranges:
    ends: dict[str, Ends]  # of each unknown, with the margin
    noise: list[float]
    worst_errors: Array  # of each sensor, as seen in the logs
    reaches: list[Reach]  # of each unit
    by_log: list[Estimate]  # each whole log as it is best explained

    def covering(self, errors: Array, margin: float) -> "Ranges":
        """With noise enough for these errors of the sensors too."""
        noise = np.maximum(self.noise, (1 + margin) * errors).tolist()
        return replace(self, noise=noise, worst_errors=np.maximum(self.worst_errors, errors))


def ranges_from(units: Sequence[Unit], margin: float) -> Ranges:
    reaches, found = [reach_of(unit.estimate) for unit in units], units[0].estimate
    witnesses, shifts = [], []
    for unit, reach in zip(units, reaches, strict=True):
        witnesses += [_witness(each, log) for each, log in zip(unit.by_log(), unit.logs, strict=True)]
        shifts += [reach.load_shifts] * len(unit.logs)

    ends = {}
    for index, own in enumerate(found.space.unknowns):
        if not own.is_load:
            # A log that says little of a param does not undo what the others show.
            known = [(u.estimate, r) for u, r in zip(units, reaches, strict=True)]
            known = [(e, r) for e, r in known if looseness(e, r.information)[index] <= LOOSE] or known
            ends[own.name] = _hull(
                [_param_range(estimate, reach, index, margin) for estimate, reach in known]
            )
    for index, load in enumerate(found.likelihood.stepper.loads):
        low, high = _hull([_load_range(*each, index, margin) for each in zip(witnesses, shifts, strict=True)])
        # A margin does not give a load the other sign, which the equations may not allow.
        seen = np.hstack([load_ends(w, w.trial)[:, index] for w in witnesses])
        if load.low >= 0 and seen.min() > 0 >= low:
            low = min(float(load.low), seen.min() / 2)
        if load.high <= 0 and seen.max() < 0 <= high:
            high = max(float(load.high), seen.max() / 2)
        ends[load.name] = low, high
    errors = abs(np.vstack([error for each in witnesses for error in each.trial.errors]))
    readings = np.vstack([record.y for unit in units for record in unit.records])
    noise = [
        (1 + margin) * max(_worst(e), _resolution(y) / 2) for e, y in zip(errors.T, readings.T, strict=True)
    ]
    return Ranges(ends, noise, np.nanmax(errors, axis=0), reaches, witnesses)


def known_ranges(plant: Plant, ranges: Ranges) -> dict[str, Ends]:
    """The range of a known signal says what a build must serve, so a log may widen it, but never narrows
    it.
    """
    stepper, found = ranges.by_log[0].likelihood.stepper, {}
    paths = np.vstack([path[:, stepper.z.load] for each in ranges.by_log for path in each.trial.paths])
    seen = {
        own.name: [each.values[own.name] for each in ranges.by_log]
        for own in plant.parameters
        if not own.varies
    }
    seen |= dict(zip((load.name for load in stepper.loads), paths.T.tolist(), strict=True))
    read = {
        symbol.name for index in plant.known_signals for symbol in plant.system.readings()[index].free_symbols
    }
    for own in (each for each in (*plant.parameters, *plant.disturbances) if each.name in read):
        given = float(own.low), float(own.high)
        is_within = np.max(abs(np.array(seen[own.name]) - float(own.middle))) <= _BLURRED * own.radius
        found[own.name] = given if is_within else _hull([given, ranges.ends[own.name]])
    return found


def _hull(ranges: Sequence[Ends]) -> Ends:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _witness(found: Estimate, records: list[Record]) -> Estimate:
    """Loads and noise that give the whole log. An input from before it began may have been anything."""
    whole = found if found.likelihood.records == records else found.on(found.likelihood.of(records))
    late = whole.likelihood.stepper.dead_time(whole.values) / records[0].period
    if records[0].at_start or not (late and records[0].is_early):
        return whole
    trial = whole.likelihood.settled(whole.space, whole.trial.point, whole.trial, False, ceil(late))
    return replace(whole, trial=trial)


def _param_range(found: Estimate, reach: Reach, index: int, margin: float) -> Ends:
    space, own = found.space, found.space.unknowns[index]
    least, most = (space.value(index, places[index]) for places in (reach.low, reach.high))
    size, width = abs(found.values[own.name]), own.high - own.low
    pad = margin * size / max(1, _leverage(found, own.name) / 2)
    pad = min(pad, width / 2) if own.low <= found.values[own.name] <= own.high else pad
    # Where the logs settle little, an end that was given needs no margin.
    is_loose, slight = most - least > min(2 * LOOSE * size, 0.9 * width), 1e-6 * width
    low = own.low if is_loose and least - pad <= own.low < least + slight else least - pad
    high = own.high if is_loose and most - slight < own.high <= most + pad else most + pad
    return max(low, least / 2) if own.low >= 0 else low, min(high, most / 2) if own.high <= 0 else high


def _leverage(found: Estimate, name: str) -> float:
    """How many times further than the param a coefficient moves, as 1 - a does where a is 0.99."""
    plant, values = found.likelihood.stepper.plant, found.values
    here, there = (
        matrices_at(plant, plant.realisation, values | {name: values[name] * factor}).dynamics[
            :, : plant.order
        ]
        for factor in (1, 1 + _NUDGE)
    )
    return float((abs(there - here)[here != 0] / abs(here[here != 0])).max(initial=0) / _NUDGE)


def _load_range(witness: Estimate, shifts: Array, index: int, margin: float) -> Ends:
    stepper = witness.likelihood.stepper
    values, load = np.vstack(witness.trial.paths)[:, stepper.z.load][:, index], stepper.loads[index]
    middle = (values.min() + values.max()) / 2
    radius = (1 + margin) * _worst(abs(values - middle))
    # What the params leave in doubt does not take a load beyond the range that was given.
    return (
        min(middle - radius, max(middle - radius + shifts[0, index], float(load.low))),
        max(middle + radius, min(middle + radius + shifts[1, index], float(load.high))),
    )


def _worst(sizes: Array) -> float:
    """The worst seen, and more if large values are rare, since a longer log would then hold a worse one."""
    worst = np.nanmax(sizes)
    rarity = np.clip(worst / (np.sqrt(np.nanmean(sizes**2)) + 1e-300) - 2, 0, 1)
    return float(worst + rarity * min(worst - np.nanquantile(sizes, _TAIL), _LONGEST_TAIL * worst))


def _resolution(readings: Array) -> float:
    """The step of a sensor that gives the same few values again and again."""
    levels = np.unique(readings[np.isfinite(readings)])
    return float(np.diff(levels).min()) if 1 < len(levels) < len(readings) / 2 else 0.0
