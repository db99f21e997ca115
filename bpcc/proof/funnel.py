"""Every applied input keeps the nominal next state within `frame.funnel` along the inputs' headings.

The envelope assumes this, so that the remainders of sampling need not allow for commands that
would be refused anyway.
"""

from bpcc.balls import Array, inverse, norm, upper
from bpcc.proof.barrier import ClosedLoop, barrier_matrix
from bpcc.proof.ellipsoids import largest_norm
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.sampled import Sampled


def held_push(sampled: Sampled, headings: Array) -> Array:
    return norm(
        abs(headings @ sampled.source_to_state[:, sampled.sources.held]).sum(axis=1) + 0 * headings[:, 0]
    )


def under_fallback(sampled: Sampled, loop: ClosedLoop, weights: Array, headings: Array) -> Array:
    """Where B <= 1, and without `held_push`."""
    moved = headings @ loop.successor[loop.columns.plant, loop.states]
    rounding = abs(headings @ sampled.input) @ loop.output_error + abs(headings @ sampled.drift)
    return upper(largest_norm(moved, inverse(barrier_matrix(weights))) + norm(rounding))


def when_accepted(analysis: ErrorAnalysis, gain: Array, headings: Array) -> Array:
    """An accepted input has a predicted |x̄| <= 1, which misses only what the estimator does not know yet."""
    sampled, rows = analysis.sampled, headings @ analysis.reach.identity[: analysis.order]
    misread = analysis.sensed_channels + abs(sampled.source_to_sensor) @ sampled.source_sizes
    unknown = analysis.largest_deviation(rows @ analysis.reach.matrix)
    return upper(
        largest_norm(rows) + norm(unknown + abs(rows @ gain) @ misread + abs(rows) @ analysis.errors.estimate)
    )
