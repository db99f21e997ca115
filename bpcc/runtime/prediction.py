"""The estimator's step in numpy. Arrays may have any leading axes."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.runtime.bound import Prediction
from bpcc.runtime.constants import Constants, Transient


@dataclass(frozen=True)
class Coasting(Prediction):
    """The prediction for the centre input. Its transient lacks the mismatches that wait for the input."""

    doubts: Array
    guesses: Array


def mismatches(transient: Transient, now: Prediction) -> Array:
    """Each tracked one, without any guess."""
    feedback = transient.mismatch_feedback * np.asarray(now.transient)[..., None]
    return abs(now.spread @ transient.mismatch_rows.T).sum(axis=-2) + transient.mismatch_floor + feedback


def _coasting_transient(
    transient: Transient | None, now: Prediction, innovation: Array, missed: Array
) -> tuple[Array, Array, Array]:
    if transient is None:
        return now.transient, np.zeros(0), np.zeros(0)
    each, g = mismatches(transient, now), transient.guesses
    waits = np.isin(range(each.shape[-1]), g.places if g else ())
    squared = transient.floor + transient.decay * now.transient**2 + (each[..., ~waits] ** 2).sum(axis=-1)
    guesses = now.estimate @ g.state.T + innovation @ g.innovation.T + g.offset[:, 0] if g else np.zeros(0)
    if g and g.missed is not None and missed is not None:
        guesses = guesses + g.missed @ missed
    return np.sqrt(squared), each[..., waits], guesses


def coast(constants: Constants, now: Prediction, innovation: Array, missed: Array = None) -> Coasting:
    """`missed` bounds the error of each stand-in for a missing reading."""
    f = constants.filters
    signals = now.estimate @ f.channel_state.T + innovation @ f.channel_innovation.T + f.channel_offset[:, 0]
    return Coasting(
        now.estimate + now.estimate @ f.step.T + innovation @ f.gain.T,
        now.spread
        + now.spread @ f.spread_step.T
        + (f.ownership * signals[..., None, :]) @ f.spread_channel.T,
        *_coasting_transient(constants.transient, now, innovation, missed),
    )


def drive(constants: Constants, coasting: Prediction, u: Array) -> Prediction:
    f, push, transient = constants.filters, u - constants.ports.input_centre, coasting.transient
    if isinstance(coasting, Coasting) and constants.transient and (g := constants.transient.guesses):
        whole = coasting.doubts + abs(coasting.guesses + push @ g.input.T)
        transient = np.sqrt(transient**2 + (whole**2).sum(axis=-1))
    pushed = np.tensordot(push, f.spread_input, (-1, -1))
    return Prediction(coasting.estimate + push @ f.input.T, coasting.spread + pushed, transient)


def explainable(constants: Constants, now: Prediction) -> Array:
    transient = constants.transient.innovation * now.transient if constants.transient else 0.0
    return constants.innovation + transient + abs(now.spread @ constants.filters.sensor.T).sum(axis=0)
