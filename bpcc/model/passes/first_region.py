"""The region that a spec states: the limits on single states, and elsewhere little but the start."""

import numpy as np

from bpcc.model.analysis.start_ranges import row_range, sides_within
from bpcc.model.region import Region
from bpcc.model.system import System

_SLIVER = 1e-3  # of a start value, or of 1


def first_region(system: System) -> Region:
    ends = sides_within(system, system.signals, system.columns)
    starts = np.array([row_range(system, row) for row in system.start.tolist()], float)
    sliver = _SLIVER * np.where(starts.any(axis=1), abs(starts).max(axis=1), 1)
    low, high = np.where(np.isfinite(ends), ends, starts + np.outer(sliver, [-1, 1])).T
    high = np.where(low < high, high, low + sliver)
    states = np.where(np.isfinite(ends).all(axis=1), (low + high) / 2, starts.mean(axis=1))
    point = np.append(states, [float(u.middle) for u in system.inputs])
    return Region(point, 0 * point, low, high)
