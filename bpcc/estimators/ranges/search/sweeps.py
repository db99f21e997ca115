"""The order in which the ranges are moved.

Each tube starts as wide as its quantity could move from any state, and that spreads to each rate that reads
it. A quantity is moved again while that would leave a bias which matters.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import Formula, Pair, leaf
from bpcc.estimators.ranges.tracking import Quantity
from bpcc.proof.exact.ranges import Cell, Ranges, ends_of, magnitude
from bpcc.proof.exact.signs import derivative, range_or_none

_MOST_PASSES = 3
_BIAS = 7e-4  # of a span
_SLOWEST = 0.02  # of an error, that is taken to die away in a sample

# Ends that are stored, so that their errors add up; ends that are not; or no ends at all.
Need = Literal["kept", "ends", "tube"]


def steepness(formula: Formula, span: Pair, quantities: Sequence[Quantity], cell: Cell) -> Array:
    """Its slope in each quantity. `span` is that of "own", and `cell` holds the other leaves and unknowns."""
    ranges = Ranges({**cell, **dict.fromkeys((leaf("own"), leaf("near")), ends_of(span))})
    found, meaning = np.zeros(len(quantities)), formula.meaning
    for column in formula.uses("tracked"):
        slope = range_or_none(ranges, derivative(meaning, leaf("tracked", column)))
        chord = 2 * float(magnitude(ranges(meaning))[1]) / (np.ptp(quantities[column].span) or 1)
        found[column] = (min(float(magnitude(slope)[1]), 4 * chord) if slope else chord) + 1e-300
    return found


def sweep_order(
    quantities: Sequence[Quantity], cell: Cell, harmless: Mapping[int, float], duration: int, need: Need
) -> tuple[int, ...]:
    """`harmless` names the quantities that are wanted, each with a bias that is known not to matter."""
    slopes = np.array([steepness(own.rate.formula, own.span, quantities, cell) for own in quantities])
    reaches = np.linalg.matrix_power(np.eye(len(slopes), dtype=bool) | (slopes > 0), len(slopes))
    needed = np.flatnonzero(reaches[list(harmless)].any(axis=0)).tolist()
    order = sorted(
        (j for j in needed if quantities[j].rate.formula.kind != "known"), key=lambda j: reaches[j].sum()
    )
    gains, excess = np.array(
        [(q.rate.gains[duration][1], max(map(abs, q.rate.travels[duration]))) for q in quantities]
    ).T
    fading = np.clip(gains * [-own.rate.slopes[1] for own in quantities], _SLOWEST, 1)
    allowed = _BIAS * np.array([np.ptp(own.span) for own in quantities]) * fading ** (need == "kept")
    allowed, found = np.maximum(allowed, [harmless.get(j, 0) for j in range(len(slopes))]), list[int]()
    for count in range(_MOST_PASSES):
        is_biased = (excess > allowed) & np.isin(range(len(slopes)), needed)
        matters = reaches[is_biased].any(axis=0)
        # Ends are needed of every quantity, so the first pass leaves one out only of a tube.
        first = is_biased if need == "tube" else np.ones_like(is_biased)
        for j in order:
            less = gains[j] * slopes[j] @ excess
            if (matters[j] and less < excess[j] / 2) if count else first[j]:
                found, excess[j] = [*found, j], min(less, excess[j])
    return tuple(found)
