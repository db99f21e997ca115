"""Readings that leap away and come back. A few would drag the likeliest params and path after them."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from bpcc.balls import Array
from bpcc.logs.recordings.recording import Recording

_LEAP = 6  # times the 80th percentile of the steps, less their trend
_TREND = 9  # steps
_LONGEST, _LONGEST_AT_END = 60, 5  # readings in a row
_MOST = 0.2  # of the readings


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
