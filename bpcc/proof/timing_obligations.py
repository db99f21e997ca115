"""The obligations that only a spec with dead time, jitter, a slew or dropouts has."""

import numpy as np

from bpcc.balls import ball, upper
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.bounds import Bounds
from bpcc.proof.checks import Obligation, at_most, fact, obligation
from bpcc.proof.limits import prelude_excess
from bpcc.proof.rounding import reading_error
from bpcc.proof.timed import HELD_ROUNDING
from bpcc.runtime.constants import Constants, Dropouts
from bpcc.runtime.counts import Step


def dead_time(plant: Plant, bounds: Bounds, constants: Constants) -> Obligation:
    model, ports = bounds.period.model, constants.ports
    tests = [fact(prelude_excess(bounds.period, limit) <= 0) for limit in model.limits]
    if ahead := constants.lookahead:
        rounding = (abs(model.held_middle) + bounds.sampled.input_size) * HELD_ROUNDING
        tests.append(at_most(abs(ahead.held - model.held_middle), rounding))
        tests.append(fact(np.all(ports.input_low <= ahead.held) and np.all(ahead.held <= ports.input_high)))
    return obligation("first wait", "the limits hold until the first result lands", *tests)


def slew(plant: Plant, constants: Constants, arithmetic: Arithmetic) -> Obligation:
    slews, ports, tests = constants.slews, constants.ports, []
    assert slews
    for index, actuator in enumerate(plant.inputs):
        start, stride, glide = (each[index] for each in (slews.start, slews.stride, slews.glide))
        low, high = ports.input_low[index], ports.input_high[index]
        if index not in plant.slow_inputs:
            tests.append(fact(glide == 1))
            continue
        size = max(upper(abs(low)), upper(abs(high)))
        rounding = arithmetic.relative(arithmetic.depth(Step.SLEW), size) * (size + stride)
        rounding = rounding + arithmetic.underflow(Step.SLEW, size)
        tests += [
            at_most(stride + rounding, ball(actuator.stride(plant.period))),
            # So the fallback's own step never meets the clamp.
            at_most(glide * (high - low), stride),
            fact(0 < glide < 1 and low <= start <= high),
            fact(all(abs(start - end) <= 2 * arithmetic.unit * size for end in ball(actuator.held))),
        ]
    return obligation("slew", "no result is further from the last than the spec allows", *tests)


def dropouts(plant: Plant, bounds: Bounds, emitted: Dropouts) -> Obligation:
    """The C's interval holds a reading that the spec allows, and its stand-in is as near as assumed."""
    sampled, arithmetic = bounds.sampled, bounds.arithmetic
    counts = np.array([sensor.dropout for sensor in plant.sensors])
    lost, reach = counts > 0, emitted.slack + counts * emitted.stride
    misread = reading_error(sampled, bounds.constants.ports, arithmetic)
    steps = (Step.STAND_IN, Step.MISSED)
    rounding = arithmetic.relative(sum(map(arithmetic.depth, steps)), reach) * (
        sampled.sensor_size + 2 * reach
    )
    rounding = rounding + sum(arithmetic.underflow(step, reach) for step in steps)
    tests = [
        at_most(sampled.lags.strides[lost], emitted.stride[lost]),
        at_most((2 * (sampled.sensor_error + misread) + rounding)[lost], emitted.slack[lost]),
        at_most(2 * (reach + rounding)[lost], (sampled.lags.missed.T @ sampled.channel_sizes)[lost]),
    ]
    return obligation("dropouts", "a stand-in for a missing reading is as near as the proof assumes", *tests)
