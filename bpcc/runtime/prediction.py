"""The estimator's step in numpy. Arrays may have any leading axes."""

import numpy as np

from bpcc.balls import Array
from bpcc.runtime.bound import Prediction
from bpcc.runtime.constants import Constants, Transient


def spread_mismatch(transient: Transient, spread: Array) -> Array:
    """Each tracked mismatch, without what the transient itself adds."""
    return abs(spread @ transient.mismatch_rows.T).sum(axis=-2) + transient.mismatch_floor


def next_transient(transient: Transient | None, now: Prediction) -> Array:
    if transient is None:
        return now.transient
    feedback = transient.mismatch_feedback * np.asarray(now.transient)[..., None]
    mismatch = spread_mismatch(transient, now.spread) + feedback
    return np.sqrt(transient.floor + transient.decay * now.transient**2 + (mismatch**2).sum(axis=-1))


def coast(constants: Constants, now: Prediction, innovation: Array) -> Prediction:
    """The prediction for the centre input."""
    f = constants.filters
    signals = now.estimate @ f.channel_state.T + innovation @ f.channel_innovation.T + f.channel_offset[:, 0]
    return Prediction(
        now.estimate + now.estimate @ f.step.T + innovation @ f.gain.T,
        now.spread
        + now.spread @ f.spread_step.T
        + (f.ownership * signals[..., None, :]) @ f.spread_channel.T,
        next_transient(constants.transient, now),
    )


def drive(constants: Constants, coasting: Prediction, u: Array) -> Prediction:
    f, push = constants.filters, u - constants.ports.input_centre
    pushed = np.tensordot(push, f.spread_input, (-1, -1))
    return Prediction(coasting.estimate + push @ f.input.T, coasting.spread + pushed, coasting.transient)


def explainable(constants: Constants, now: Prediction) -> Array:
    transient = constants.transient.innovation * now.transient if constants.transient else 0.0
    return constants.innovation + transient + abs(now.spread @ constants.filters.sensor.T).sum(axis=0)
