"""How loads and noise share what the equations leave unexplained.

Where the equations are only roughly right, the likeliest story is a load that swings wildly to chase every
wiggle of the readings. The spec's own rough bounds then say what is believable.
"""

from collections.abc import Set
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.logs.fitting.reach import load_ends
from bpcc.logs.identification.search import Estimate, descend, widened
from bpcc.logs.identification.unknowns import Space

_BELIEVABLE = 1.25  # times the range that was given for a load
_NEARLY = 1.05
_CALMER, _TRIES = 2.5, 20
_UNSTATED_NOISE = 3  # times the likeliest


def within_given_bounds(found: Estimate, given: Space, kept: Set[str]) -> Estimate:
    """Unless its loads are believable, one whose loads and noise exceed their bounds least."""
    stepper, blocks = found.likelihood.stepper, given.blocks
    widths = np.array([2 * float(load.radius) + 1e-300 for load in stepper.loads])
    middles = np.array([float(load.middle) for load in stepper.loads])
    is_kept = np.array([load.name in kept for load in stepper.loads], bool)

    def swings(each: Estimate) -> Array:
        """As shares of the given ranges. One that is not kept may move as a whole."""
        ends = load_ends(each, each.trial)
        return np.where(is_kept, 2 * abs(ends - middles).max(axis=0) / _NEARLY, np.ptp(ends, axis=0)) / widths

    def errors(each: Estimate) -> Array:
        return np.nanmax(abs(np.vstack(each.trial.errors)), axis=0)

    if not (is_wild := swings(found) > np.where(is_kept, 1, _BELIEVABLE)).any():
        return found
    noise = [
        float(s.noise) or _UNSTATED_NOISE * e
        for s, e in zip(stepper.plant.sensors, errors(found), strict=True)
    ]

    def excess(each: Estimate) -> tuple[float, float]:
        """A load that is kept must stay within its range, whatever the noise."""
        return swings(each)[is_kept].max(initial=1), max(*swings(each), *(errors(each) / noise))

    best = latest = found
    for _ in range(_TRIES):
        is_wild |= swings(latest) > 1
        space = given
        for index in np.flatnonzero(is_wild):
            space = space.pinned(blocks.memory.start + index, given.high[blocks.memory][index])
            space = space.pinned(
                blocks.stir.start + index, latest.trial.point[blocks.stir][index] - np.log(_CALMER)
            )
        with suppress(FloatingPointError):
            latest = widened(descend(replace(latest, space=space).at(latest.trial.point)), kept)
        best = min(best, latest, key=excess)
        if swings(latest).max() < min(1, max(errors(latest) / noise)):
            break
    return replace(best, loads_are_held=best is not found)
