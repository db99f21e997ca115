"""Every applied input keeps the nominal next state within `frame.funnel` along the inputs' headings.

The envelope assumes this, so that the remainders of sampling need not allow for commands that
would be refused anyway.
"""

from collections.abc import Iterable

from bpcc.balls import Array, inverse, norm, upper
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.proof.ellipsoids import largest_norm
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.sampling.hull import Hull, Piece, from_pair
from bpcc.proof.sampling.period import Period
from bpcc.proof.sampling.sampled import Sampled
from bpcc.safe_sets.ellipsoids.proof.barrier import ClosedLoop, barrier_matrix
from bpcc.step.constants import Pair


def held_push(sampled: Sampled, headings: Array) -> Array:
    return norm(
        abs(headings @ sampled.source_to_state[:, sampled.sources.held]).sum(axis=1) + 0 * headings[:, 0]
    )


def jitter_part(period: Period, frame: Frame, headings: Array) -> Array:
    """The sampled model's nominal step has this too, and the slab's does not."""
    if period.jitter is None:
        return 0 * headings[0, 0]
    from_plant = inverse(frame.basis)[:, period.model.memory.blocks.plant]
    return norm(abs(headings @ from_plant @ period.jitter.nominal) @ period.model.strides)


def under_fallback(
    sampled: Sampled, loop: ClosedLoop, pair: Pair, pieces: Iterable[Piece], headings: Array
) -> Array:
    """In any of the pair's sets, which these pieces hold, and without `held_push`."""
    moved = headings @ from_pair(pair) @ loop.successor[loop.columns.plant, loop.states]
    rounding = abs(headings @ sampled.input) @ loop.output_error + abs(headings) @ loop.drift
    reach = largest_norm(moved, inverse(barrier_matrix(pair)))
    return max(upper(norm(p.centres_extent(headings)) + p.level * reach + norm(rounding)) for p in pieces)


def when_accepted(analysis: ErrorAnalysis, gain: Array, hull: Hull, headings: Array, placing: Array) -> Array:
    """An accepted input has a prediction in the hull, which misses only what the estimator does not know yet.

    `placing` bounds the rounding of the test of that.
    """
    sampled, rows = analysis.sampled, headings @ analysis.reach.identity[: analysis.order]
    misread = analysis.sensed_channels + abs(sampled.source_to_sensor) @ sampled.source_sizes
    unknown = analysis.largest_deviation(rows @ analysis.reach.matrix)
    rounding = abs(rows) @ analysis.errors.estimate + abs(headings) @ placing
    return upper(hull.largest_norm(headings) + norm(unknown + abs(rows @ gain) @ misread + rounding))
