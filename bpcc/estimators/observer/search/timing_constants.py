"""The constants for a slew, a queue and dropouts."""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array, approximate
from bpcc.estimators.observer.proof.horizon import horizon_of
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.rounder import Rounder
from bpcc.proof.sampling.sampled import Sampled
from bpcc.step.constants import Dropouts, Lookahead, Slews

_MOST_GLIDE = 0.99


def held_inputs(plant: Plant) -> Array:
    rounder = Rounder(ARITHMETIC[plant.precision])
    return np.clip(rounder.nearest([float(u.held_middle) for u in plant.inputs]), *rounder.input_ends(plant))


def slews_for(plant: Plant) -> Slews | None:
    """Raises OverflowError if a slew is lost in rounding."""
    if not plant.slow_inputs:
        return None
    rounder = Rounder(ARITHMETIC[plant.precision])
    (low, high), unit = rounder.input_ends(plant), rounder.arithmetic.unit
    wanted = np.array([float(u.stride(plant.period)) for u in plant.inputs])
    stride = rounder.nearest(wanted - 8 * unit * (np.maximum(-low, high) + wanted))
    if not np.all(stride > wanted / 2):
        raise OverflowError("a slew is too slow for the precision")
    # From the middle of the range, an aim at either end then takes a whole stride.
    glide = rounder.nearest(np.minimum(2 * stride / (high - low), _MOST_GLIDE))
    return Slews(
        held_inputs(plant), stride, np.where(np.isin(range(len(low)), plant.slow_inputs), glide, 1.0)
    )


def lookahead_for(plant: Plant, sampled: Sampled, centre_input: Array, bias: Array) -> Lookahead | None:
    if not plant.timing.route.queued:
        return None
    rounder = Rounder(ARITHMETIC[plant.precision])
    horizon = horizon_of(sampled, plant.timing.route.queued, held_inputs(plant), centre_input)
    exact = horizon.exact
    speck = rounder.arithmetic.unit / 16 / plant.timing.route.queued
    return replace(
        exact,
        **{
            name: rounder.nearest(getattr(exact, name), speck) for name in ("start", "step", "leap", "offset")
        },
        bias=rounder.nearest(horizon.summed @ bias),
        leaving=rounder.nearest(exact.leaving, speck / sampled.input_size),
    )


def dropouts_for(plant: Plant, sampled: Sampled) -> Dropouts | None:
    """`reach_of` in `proof/sampling/timed.py` leaves room for these."""
    if not plant.has_dropouts:
        return None
    rounder, strides = Rounder(ARITHMETIC[plant.precision]), approximate(sampled.lags.strides)
    sizes = approximate(sampled.sensor_size + abs(sampled.sensor_offset))
    slack = 2 * approximate(sampled.sensor_error) + 40 * rounder.arithmetic.unit * sizes
    return Dropouts(rounder.up(strides), rounder.up(slack))
