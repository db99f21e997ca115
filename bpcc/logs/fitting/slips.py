"""Refuse a fit that only loads and noise make, as after a slip in the wiring or the columns.

Wide enough loads explain any log, and a filter proved for such a spec would not guard the real machine.
"""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.identification.search import Estimate, descend, quick_search
from bpcc.logs.identification.unknowns import Space
from bpcc.logs.recordings.recording import Recording
from bpcc.logs.recordings.records import thinned

_SAMPLES = 2000
_HALVED = 0.7  # the fall of the misfit, for each reading, when the errors' variance halves
_MOVES = 0.02  # of an input's range
_MOST_MIXED = 4  # signals


def _short(found: Estimate) -> tuple[Estimate, Array, list[int]]:
    """On few enough samples to fit again, with the mean of each input, and those that move."""
    likelihood, inputs = found.likelihood, found.likelihood.stepper.plant.inputs
    if (records := thinned(likelihood.records, _SAMPLES)) != likelihood.records:
        found = descend(found.on(likelihood.of(records)), 10)
    known = [column[np.isfinite(column)] for column in np.vstack([record.u for record in records]).T]
    moved = [i for i, u in enumerate(inputs) if len(known[i]) and np.ptp(known[i]) > 2 * _MOVES * u.radius]
    return found, np.array([np.mean(column) if len(column) else np.nan for column in known]), moved


def refuse_mixed_rows(log: Recording) -> None:
    """As where two machines print the same labels, each on a line of its own."""
    for name, column in zip(log.y_names, log.y.T, strict=True):
        readings = column[np.isfinite(column)]
        counts = range(1, min(_MOST_MIXED, len(readings) // 10) + 1)
        moves = [np.quantile(abs(readings[count:] - readings[:-count]), 0.75) for count in counts]
        for count, move in zip(counts, moves, strict=True):
            if move < 0.15 * moves[0] and moves[0] > 0.1 * np.ptp(readings):
                raise InputError(
                    f"{log.filename}: `{name}` jumps from row to row, but runs smoothly through one row in "
                    f"{count}, as if {count} signals take turns under that name. Keep the rows of one, or "
                    "give each its own name."
                )


def refuse_reversed_inputs(found: Estimate, given: Space) -> None:
    found, _, moved = _short(found)
    likelihood = found.likelihood
    records = found.likelihood.records
    inputs = found.likelihood.stepper.plant.inputs
    for index in moved:
        actuator, is_own = inputs[index], np.arange(len(inputs)) == index
        mirror = float(actuator.low + actuator.high)
        turned = [replace(record, u=np.where(is_own, mirror - record.u, record.u)) for record in records]
        other = quick_search(likelihood.of(turned), given)
        if other.trial.misfit < found.trial.misfit - 2 * other.threshold:
            written = f"({mirror:g} - {actuator.name})" if mirror else f"(-{actuator.name})"
            raise InputError(
                f"the logs fit far better if `{actuator.name}` acts the other way round. Check the wiring, "
                f"and the signs of that input and of the readings. If the machine is as it should be, write "
                f"`{written}` for it in the equations, and check the `failsafe` and the `start`."
            )


def _inputs_are_idle(found: Estimate) -> bool:
    found, levels, moved = _short(found)
    if not moved:
        return False
    records = [replace(record, u=0 * record.u + levels) for record in found.likelihood.records]
    gain = descend(found.on(found.likelihood.of(records)), 15).trial.misfit - found.trial.misfit
    return gain < min(2 * found.threshold, _HALVED * found.trial.readings)


def refuse_idle_inputs(likeliest: Estimate, believable: Estimate) -> None:
    """Free loads can hide what the inputs do, and so can the drift that held ones leave."""
    if _inputs_are_idle(believable) and (not believable.loads_are_held or _inputs_are_idle(likeliest)):
        raise InputError(
            "the inputs move, but by these equations they explain next to none of the readings. Check the "
            "columns (--y, --u), their units, and that the ranges hold the true values. If those are right, "
            "make the steps larger or longer."
        )
