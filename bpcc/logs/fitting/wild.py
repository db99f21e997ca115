"""Readings that leap away and come back. A few would drag a fit, so its params are found without them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from bpcc.balls import Array
from bpcc.logs.identification.search import Estimate, descend
from bpcc.logs.recordings.recording import Recording

FAR_OFF = 3  # times the 99th percentile of the errors
_LEAP = 6  # times the 80th percentile of the steps, less their trend
_TREND = 9  # steps
_LONGEST, _LONGEST_AT_END = 60, 5  # readings in a row
_MOST = 0.2  # of the readings


@dataclass(frozen=True)
class Wild:
    """Samples of one log that the fitted equations do not come near."""

    samples: Array
    errors: Array  # a row for each, and a column a sensor


def suspects(log: Recording, known: Sequence[int] = ()) -> Array:
    """The samples that look wild by the readings alone. A known signal may well leap."""
    found = np.zeros(len(log.y), bool)
    for column in np.delete(log.y, list(known), axis=1).T:
        present = np.flatnonzero(np.isfinite(column))
        for samples in np.split(present, np.searchsorted(present, log.cuts[1:])):
            if len(samples) > 2 * _TREND:
                found[samples] |= _excursions(column[samples], np.diff(samples))
    return np.flatnonzero(found & (found.sum() <= _MOST * np.isfinite(log.y).any(axis=1).sum()))


def _excursions(readings: Array, gaps: Array) -> Array:
    steps, found = np.diff(readings), np.zeros(len(readings), bool)
    trend = gaps * median_filter(steps / gaps, _TREND, mode="mirror")
    leaps, sizes = steps - trend, abs(steps - trend)
    # A coarse sensor mostly stands still, and one step of it is no leap.
    finest = abs(steps[steps != 0]).min(initial=np.ptp(readings))
    is_leap = sizes > _LEAP * max(np.quantile(sizes, 0.8), finest / 2, 1e-4 * readings.std())
    is_leap &= sizes > 1.5 * abs(trend)  # else it may be a sharp bend
    back = -1
    for away in np.flatnonzero(is_leap):
        if away <= back:
            continue
        ahead = slice(away, away + _LONGEST + 1)
        offsets = abs(np.cumsum(leaps[ahead] * is_leap[ahead]))
        if (has_returned := offsets < 0.5 * offsets[0]).any():
            back = away + has_returned.argmax()
            # A sensor's own filter draws the way back out.
            while (
                back + 1 < len(steps)
                and 0.3 * steps[back] ** 2 < steps[back] * steps[back + 1] < steps[back] ** 2
            ):
                back += 1
            found[away + 1 : back + 1] = True
        elif away < _LONGEST_AT_END:
            found[: away + 1] = True
        elif away >= len(steps) - _LONGEST_AT_END:
            found[away + 1 :] = True
    return found


def confirmed(log: Recording, samples: Array, witness: Estimate) -> Wild:
    """Those that `witness`, which was fitted without them, misses by far more than any others."""
    expected, likelihood = np.full(log.y.shape, np.nan), witness.likelihood
    for record, path in zip(likelihood.records, witness.trial.paths, strict=True):
        sense = likelihood.stepper.linearised(witness.values, record, path)[1]
        expected[record.samples] = sense.at(path)
    errors = np.nan_to_num(abs(log.y - expected)[samples])
    usual = np.nanquantile(abs(np.vstack(witness.trial.errors)), 0.99, axis=0)
    is_wild = (errors > FAR_OFF * usual).any(axis=1)
    if is_wild.any() and _other_params_explain(log, witness):
        is_wild[:] = False
    return Wild(samples[is_wild], errors[is_wild])


def _other_params_explain(log: Recording, witness: Estimate) -> bool:
    """The response to a short pulse may be all that shows a gain, which was then fitted blindly."""
    records = [replace(r, y=log.y[r.samples]) for r in witness.likelihood.records]
    try:
        whole = witness.on(witness.likelihood.of(records))
    except FloatingPointError:
        return False
    usual, before, after = (
        each.trial.residuals @ each.trial.residuals / each.trial.readings
        for each in (witness, whole, descend(whole))
    )
    return bool(after < min(2 * usual, np.sqrt(usual * before)))


def worst_before(wild: Sequence[Wild], ends: Sequence[int]) -> Array:
    """Each sensor's largest error, before a sample of each log."""
    errors = [own.errors[own.samples < end] for own, end in zip(wild, ends, strict=True)]
    return np.vstack(errors).max(axis=0, initial=0)
