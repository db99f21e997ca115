"""From an estimate to the ranges that go into the spec."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from bpcc.balls import Array
from bpcc.identify.likelihood import Trial
from bpcc.identify.reach import LOOSE, Reach, load_ends, looseness, reach_of
from bpcc.identify.records import Record
from bpcc.identify.search import Estimate, descend, refitted

Ends = tuple[float, float]

_TAIL = 0.99  # the worst value is taken to lie as far beyond the worst seen, as that is beyond this quantile
_LONGEST_TAIL = 0.3  # of the worst seen


@dataclass(frozen=True)
class Ranges:
    ends: dict[str, Ends]  # of each unknown, with the margin
    noise: list[float]
    reach: Reach  # of all the logs together
    by_log: list[Estimate]  # each log as it is best explained
    logs_differ: bool  # no one choice of the params suits them all


def ranges_from(found: Estimate, records: Sequence[Record], margin: float) -> Ranges:
    logs = [[record for record in records if record.log == log] for log in sorted({r.log for r in records})]
    reach, by_log, logs_differ = reach_of(found), [found], False
    if len(logs) > 1:
        by_log, logs_differ = _each_alone(found, logs)
    reaches = [reach_of(each) for each in by_log] if logs_differ else [reach] * len(by_log)
    witnesses = [_witness(each, own) for each, own in zip(by_log, logs, strict=True)]

    space, ends = found.space, {}
    are_loose = np.array([looseness(found, each.information) > LOOSE for each in reaches])
    for index, own in enumerate(space.unknowns):
        if not own.is_load:
            # A log that says little of a param does not undo what the others show.
            used = [
                each for each, loose in zip(reaches, are_loose[:, index], strict=True) if not loose
            ] or reaches
            places = min(each.low[index] for each in used), max(each.high[index] for each in used)
            ends[own.name] = _with_margin(found, index, places, margin)
    for index, load in enumerate(found.likelihood.stepper.loads):
        each = [
            _load_range(w, own.load_shifts, index, margin) for w, own in zip(witnesses, reaches, strict=True)
        ]
        low, high = min(low for low, _ in each), max(high for _, high in each)
        # A margin does not give a load the other sign, which the equations may not allow.
        seen = np.hstack([load_ends(w, w.trial)[:, index] for w in witnesses])
        if load.low >= 0 and seen.min() > 0 >= low:
            low = min(float(load.low), seen.min() / 2)
        if load.high <= 0 and seen.max() < 0 <= high:
            high = max(float(load.high), seen.max() / 2)
        ends[load.name] = low, high
    errors = abs(np.vstack([error for each in witnesses for error in each.trial.errors]))
    readings = np.vstack([record.y for record in records])
    noise = [
        (1 + margin) * max(_worst(e), _resolution(y) / 2) for e, y in zip(errors.T, readings.T, strict=True)
    ]
    return Ranges(ends, noise, reach, witnesses, logs_differ)


def _each_alone(found: Estimate, logs: list[list[Record]]) -> tuple[list[Estimate], bool]:
    """Each log has its own loads. It has its own params too, if any log clearly needs them."""
    fixed = found.space
    for index, own in enumerate(found.space.unknowns):
        fixed = fixed if own.is_load else fixed.pinned(index, found.trial.point[index])
    shared = [refitted(replace(found, space=fixed), found.likelihood.of(records)) for records in logs]
    apart = [descend(replace(each, space=found.space)) for each in shared]
    differ = any(
        one.trial.misfit - own.trial.misfit > own.threshold + found.space.count * own.redundancy
        for one, own in zip(shared, apart, strict=True)
    )
    return (apart if differ else shared), differ


def _witness(found: Estimate, records: list[Record]) -> Estimate:
    """Loads and noise that give the whole log. An input from before it began may have been anything."""
    whole = found if found.likelihood.records == records else found.on(found.likelihood.of(records))
    late = whole.likelihood.stepper.dead_time(whole.values) / records[0].period
    if records[0].at_start or not (late and records[0].is_early):
        return whole
    trial: Trial = whole.likelihood.settled(whole.space, whole.trial.point, whole.trial, False, ceil(late))
    return replace(whole, trial=trial)


def _with_margin(found: Estimate, index: int, places: Ends, margin: float) -> Ends:
    space, own = found.space, found.space.unknowns[index]
    low, high = (space.value(index, place) for place in places)
    size = abs(found.values[own.name])
    is_given = own.low <= found.values[own.name] <= own.high
    pad = min(margin * size, (own.high - own.low) / 2 if is_given else np.inf)
    # An end that the logs did not move is the user's own, and needs no margin unless they press on it.
    slight = 1e-6 * (own.high - own.low)
    loose = high - low > 2 * LOOSE * size or high - low > 0.9 * (own.high - own.low)
    low = own.low if loose and low - pad < own.low < low + slight else low - pad
    high = own.high if loose and high - slight < own.high < high + pad else high + pad
    least, most = (space.value(index, place) for place in places)
    return (
        max(low, least / 2) if own.low >= 0 else low,
        min(high, most / 2) if own.high <= 0 else high,
    )


def _load_range(witness: Estimate, shifts: Array, index: int, margin: float) -> Ends:
    values = np.vstack(witness.trial.paths)[:, witness.likelihood.stepper.z.load][:, index]
    middle = (values.min() + values.max()) / 2
    radius = _worst(abs(values - middle))
    # What the params leave in doubt does not take a load beyond the range that was given.
    load = witness.likelihood.stepper.loads[index]
    low = min(middle - radius, max(middle - radius + shifts[0, index], float(load.low)))
    high = max(middle + radius, min(middle + radius + shifts[1, index], float(load.high)))
    return low - margin * (high - low) / 2, high + margin * (high - low) / 2


def _worst(sizes: Array) -> float:
    """The worst seen, and more if large values are rare, since a longer log would then hold a worse one."""
    worst = np.nanmax(sizes)
    rarity = np.clip(worst / (np.sqrt(np.nanmean(sizes**2)) + 1e-300) - 2, 0, 1)
    return float(worst + rarity * min(worst - np.nanquantile(sizes, _TAIL), _LONGEST_TAIL * worst))


def _resolution(readings: Array) -> float:
    """The step of a sensor that gives the same few values again and again."""
    levels = np.unique(readings[np.isfinite(readings)])
    return float(np.diff(levels).min()) if 1 < len(levels) < len(readings) / 2 else 0.0
