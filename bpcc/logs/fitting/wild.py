"""Which of the suspect readings a fit without them shows to be wild."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.logs.identification.search import Estimate, descend
from bpcc.logs.recordings.recording import Recording

FAR_OFF = 3  # times the 99th percentile of the errors


@dataclass(frozen=True)
class Wild:
    """Samples of one log that the fitted equations do not come near."""

    samples: Array
    errors: Array  # a row for each, and a column a sensor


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
