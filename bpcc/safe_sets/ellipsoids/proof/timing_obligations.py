"""The obligations that only a spec with dead time, jitter or a slew has."""

import numpy as np

from bpcc.balls import ball, upper
from bpcc.model.plant import Plant
from bpcc.proof.checks import Obligation, at_most, fact, obligation
from bpcc.proof.sampling.timed import HELD_ROUNDING
from bpcc.safe_sets.ellipsoids.proof.barrier import barrier_matrix
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from bpcc.safe_sets.ellipsoids.proof.limits import prelude_excess
from bpcc.step.constants import Constants
from bpcc.step.counts import Step


def dead_time(plant: Plant, bounds: Bounds, constants: Constants) -> Obligation:
    model, ports = bounds.period.model, constants.ports
    tests = [fact(prelude_excess(bounds.period, limit) <= 0) for limit in model.limits]
    if ahead := constants.lookahead:
        rounding = (abs(model.held_middle) + bounds.sampled.input_size) * HELD_ROUNDING
        tests.append(at_most(abs(ahead.held - model.held_middle), rounding))
        tests.append(fact(np.all(ports.input_low <= ahead.held) and np.all(ahead.held <= ports.input_high)))
    return obligation("first wait", "the limits hold until the first result lands", *tests)


def slew(plant: Plant, bounds: Bounds, constants: Constants) -> Obligation:
    slews, ports, arithmetic, tests = constants.slews, constants.ports, bounds.arithmetic, []
    assert slews
    longest = np.max([own.loop.longest_strides(barrier_matrix(own.pair)) for own in bounds.pairs], axis=0)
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
            at_most(min(longest[index], upper(glide * (high - low))), stride),
            fact(0 < glide < 1 and low <= start <= high),
            fact(all(abs(start - end) <= 2 * arithmetic.unit * size for end in ball(actuator.held))),
        ]
    return obligation("slew", "no result is further from the last than the spec allows", *tests)
