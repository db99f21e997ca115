"""Control comes back: left in charge, the fallback brings the bound under the release threshold."""

import numpy as np

from bpcc.balls import Array, inverse, norm, upper
from bpcc.proof.barrier import ClosedLoop
from bpcc.proof.ellipsoids import support, weighted_radius
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.rounding import BoundErrors
from bpcc.runtime.constants import Constants


def settled_bound(
    analysis: ErrorAnalysis,
    loop: ClosedLoop,
    constants: Constants,
    errors: BoundErrors,
    matrix: Array,
    band: Array,
) -> Array:
    """A bound, in the limit, on the computed B̄² of any command within `band` of the centre.

    It takes the loop to have settled into sᵀ matrix s <= 1, and compares the command's prediction
    with the one for the fallback's own input, which is the filters' next state.
    """
    sampled, filters, weights = analysis.sampled, constants.filters, constants.weights
    n, settled = analysis.order, inverse(matrix)
    channels = loop.channels[: len(sampled.owners)]
    others = abs(channels[:, loop.columns.span("source", "one")]) @ loop.source_sizes
    channel_sizes = support(channels[:, loop.states], settled) + others
    channel_sizes = channel_sizes + abs(sampled.input_to_channel) @ loop.output_error
    excursion = analysis.excursion(
        np.minimum(upper(channel_sizes), sampled.channel_sizes), 0 * analysis.from_start
    )
    input_gap = abs(band) + support(loop.output, settled) + loop.output_error

    def spread_sum(metric: Array) -> Array:
        parts = zip(excursion.spreads, filters.spread_input, analysis.errors.spreads, strict=True)
        scale = np.sqrt(metric)
        return sum(
            weighted_radius(spread[:n, :n], metric)
            + norm(scale * columns[:n].T) @ input_gap
            + 4 * norm(scale * rounding[:n])
            for spread, columns, rounding in parts
        )

    ones = weights / weights
    estimate = (
        weighted_radius(settled[:n, :n], ones)
        + weighted_radius(excursion.deviation[:n, :n], ones)
        + norm(filters.input[:n].T) @ input_gap
        + 4 * norm(analysis.errors.estimate)
    )
    along = spread_sum(ones) + weighted_radius(constants.steady.shape.T @ constants.steady.shape, ones)
    across = spread_sum(weights) + constants.steady.radius
    if transient := constants.transient:
        scale = analysis.settled_scale(transient, excursion.spreads)
        along = along + scale * weighted_radius(transient.shape.T @ transient.shape, ones)
        across = across + scale * transient.radius
    formula = estimate * (estimate + 2 * along) + across * across
    return upper(formula * (1 + errors.relative) + errors.absolute**2)
