"""A centre that creeps towards r = 0 while a command waits: that each step is safe, and that they go on."""

import numpy as np

from bpcc.balls import Array, norm, root, upper
from bpcc.estimators.observer.proof.rounding import ring_error, wall_errors
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.sampling.hull import centre_sizes
from bpcc.safe_sets.ellipsoids.proof.barrier import fallback_sizes
from bpcc.safe_sets.ellipsoids.proof.hand_back import widest_gap_within
from bpcc.step import formulas
from bpcc.step.constants import RETREAT_LEVEL, Pair, Retreat
from bpcc.step.counts import Step


def largest_stride(pair: Pair, keep: Array, arithmetic: Arithmetic) -> Array:
    """The fallback's state moves with the plant's, so B grows by the centre's move, and by rounding.

    With keep >= 1/2, the C's r - keep · r is how far its centre moves: exactly, unless it is fused.
    """
    sizes = centre_sizes(pair.centres)[:-1]
    fused = arithmetic.relative(arithmetic.depth(Step.SHIFT), keep) * sizes + arithmetic.underflow(
        Step.SHIFT, keep
    )
    shift = abs(1 - keep) * sizes + fused
    edges, rule = pair.centres.state[:, :-1] * shift, formulas.retreated(pair.centres)
    deepest = max(map(arithmetic.depth, (Step.RETREAT_TEST, Step.RETREAT_BOUND)))
    stride = root(abs(edges.T @ edges).sum()) + arithmetic.relative(deepest, keep)
    if pair.fallback.looks:
        error = arithmetic.error(rule, rule, {"fallback": fallback_sizes(pair), "shift": shift})
        error = error + abs(pair.centres.state[:, :-1]) @ fused
        stride = stride + norm(error * root(pair.weights - 1))
    return upper(stride)


def goes_on(pair: Pair, retreat: Retreat, arithmetic: Arithmetic) -> bool:
    """Whether, under the fallback, the C's test of a step passes again and again until the centre is inside.

    The gap is convex without a keep-out, so a step takes it towards its value at 0, by more than it rounds.
    """
    centres, keep = pair.centres, retreat.keep
    errors = [
        *wall_errors(centres, arithmetic),
        *(ring_error(centres, ring, arithmetic) for ring in centres.rings),
    ]
    falls = (1 - keep) * (centres.most_gap - widest_gap_within(centres, 0 * keep, arithmetic))
    grown = 1 + arithmetic.relative(
        max(map(arithmetic.depth, (Step.DECAY, Step.RETREAT_TEST, Step.NEARER))), keep
    )
    room, level = 1 - pair.decay * grown, RETREAT_LEVEL / grown - retreat.stride - centres.most_gap
    # The bound tends to floor / (1 - decay), and must fall strictly below the level's square.
    settles = (
        room > 0
        and level > 0
        and (pair.floor + arithmetic.underflow(Step.DECAY, keep)) * grown < room * level * level
    )
    ends = [(retreat.low < 0) | (centres.low >= 0), (retreat.high > 0) | (centres.high <= 0)]
    is_convex = not any(ring.keeps_out for ring in centres.rings)
    shrinks = keep * grown < 1 and np.all(ends) and np.all(retreat.low <= 0) and np.all(retreat.high >= 0)
    return bool(is_convex and settles and shrinks and falls >= 4 * max(errors, default=0))
