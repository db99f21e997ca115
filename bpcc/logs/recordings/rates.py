"""Logs whose rows come at one steady rate for a while, and then at another."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bpcc.balls import Array

_WINDOW = 6  # steps that show a rate
_UNEVEN = 0.3  # of a step
_SAME = 0.04  # of a rate, either way
_LEAST_SHARE = 0.03
_PAUSE = 100  # steps; no gap counts for more
_MOST_PARTS = 10


@dataclass(frozen=True)
class Rates:
    shortest: float  # spacing, in the stamps' unit
    longest: float
    change: int  # about the first row at another rate
    grid: float  # each spacing is near a multiple of this


def changing_rates(stamps: Array) -> Rates | None:
    """None if there is one rate. Jitter, lost rows and bursts do not keep up a second one."""
    steps = np.diff(stamps)
    if len(steps) < 2 * _WINDOW:
        return None
    windows = sliding_window_view(steps, _WINDOW)
    means = windows.mean(axis=1)
    strays = np.maximum(windows.max(axis=1) - means, means - windows.min(axis=1))
    rows = np.flatnonzero(strays < _UNEVEN * means)
    if not len(rows):
        return None
    spacings, jitter = means[rows], strays[rows] / means[rows]
    doubt = _SAME + np.maximum(jitter, np.median(jitter)) / 2
    low, high = spacings * (1 - doubt), spacings * (1 + doubt)
    is_slow, is_fast = low > high.min(), high < low.max()
    if (
        spacings[is_slow].sum() < _LEAST_SHARE * spacings.sum()
        or is_fast.mean() < _LEAST_SHARE
        or _WINDOW * spacings.sum() < steps.clip(0, _PAUSE * spacings.max()).sum()
    ):
        return None
    shortest, longest = float(np.median(spacings[~is_slow])), float(np.median(spacings[~is_fast]))
    grids = shortest / np.arange(1, _MOST_PARTS + 1)
    misses = np.array([abs(spacings - grid * np.rint(spacings / grid)).sum() for grid in grids])
    is_near = misses <= max(misses.min(), 0.01 * spacings.sum() + strays[rows].sum() / 4)
    change = rows[np.argmax((low > high[0]) | (high < low[0]))]
    return Rates(shortest, longest, int(change) + 1, float(grids[is_near.argmax()]))
