"""The order in which the ranges are moved.

Each tube starts as wide as its quantity could move from any state, and that spreads to each rate that reads
it. A quantity is moved again while that would leave a bias which matters.
"""

from collections.abc import Sequence

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import leaf
from bpcc.estimators.ranges.tracking import Quantity
from bpcc.proof.exact.ranges import Cell, Ranges, magnitude
from bpcc.proof.exact.signs import derivative, range_or_none

_MOST_PASSES = 3
_BIAS = 7e-4  # of a span
_SLOWEST = 0.02  # of an error, that is taken to die away in a sample


def couplings(quantities: Sequence[Quantity], cell: Cell) -> Array:
    """The slope of each rate in each tube. `cell` holds the unknowns and the tracked and input leaves."""
    found = np.zeros((len(quantities), len(quantities)))
    for row, own in enumerate(quantities):
        ranges, meaning = (
            Ranges({**cell, **dict.fromkeys((leaf("own"), leaf("near")), cell[leaf("tracked", row)])}),
            own.rate.formula.meaning,
        )
        for column in own.rate.formula.uses("tracked"):
            slope = range_or_none(ranges, derivative(meaning, leaf("tracked", column)))
            chord = 2 * float(magnitude(ranges(meaning))[1]) / (np.ptp(quantities[column].span) or 1)
            found[row, column] = (min(float(magnitude(slope)[1]), 4 * chord) if slope else chord) + 1e-300
    return found


def sweep_order(
    quantities: Sequence[Quantity], slopes: Array, wanted: set[int], duration: int, is_kept: bool
) -> tuple[int, ...]:
    """`is_kept` says whether the result is stored, so that its errors add up."""
    reaches = np.linalg.matrix_power(np.eye(len(slopes), dtype=bool) | (slopes > 0), len(slopes))
    needed = np.flatnonzero(reaches[list(wanted)].any(axis=0)).tolist()
    order = sorted(
        (j for j in needed if quantities[j].rate.formula.kind != "known"), key=lambda j: reaches[j].sum()
    )
    gains, excess = np.array(
        [(q.rate.gains[duration][1], max(map(abs, q.rate.travels[duration]))) for q in quantities]
    ).T
    fading = np.clip(gains * [-own.rate.slopes[1] for own in quantities], _SLOWEST, 1) if is_kept else 1
    allowed, found = _BIAS * fading * np.array([np.ptp(own.span) for own in quantities]), list[int]()
    for count in range(_MOST_PASSES):
        matters = reaches[(excess > allowed) & np.isin(range(len(slopes)), needed)].any(axis=0)
        for j in order:
            less = gains[j] * slopes[j] @ excess
            if not count or (matters[j] and less < excess[j] / 2):
                found, excess[j] = [*found, j], min(less, excess[j])
    return tuple(found)
