"""Control comes back: left in charge, the fallback brings the bound under the release threshold."""

import numpy as np

from bpcc.balls import Array, inverse, is_zero, like, norm, root, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.estimators.observer.proof.rounding import BoundErrors, placing_error
from bpcc.estimators.observer.proof.wake import largest_gap
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.ellipsoids import support, weighted_radius
from bpcc.safe_sets.ellipsoids.proof.barrier import ClosedLoop
from bpcc.step import formulas
from bpcc.step.constants import Centres, Constants, Pair


class Settled:
    """What the C computes in the limit, once the loop is within sᵀ matrix s <= 1 about its centre.

    A command's prediction is compared with the one for the fallback's own input, which is the filters'
    next state. `loop` has the sizes of the centres for which this is claimed.
    """

    def __init__(
        self, analysis: ErrorAnalysis, loop: ClosedLoop, constants: Constants, pair: Pair, matrix: Array
    ) -> None:
        sampled, filters, weights = analysis.sampled, constants.filters, pair.weights
        n, settled, columns = analysis.order, inverse(matrix), loop.columns
        channels = loop.channels[: sampled.lags.looped]
        others = abs(channels[:, columns.span("source", "one")]) @ loop.source_sizes
        channel_sizes = support(channels[:, loop.states], settled) + others
        channel_sizes = channel_sizes + abs(sampled.input_to_channel[: len(channels)]) @ loop.output_error
        channel_sizes = np.append(channel_sizes, sampled.channel_sizes[len(channels) :])
        self._slews = constants.slews
        excursion = analysis.excursion(
            np.minimum(upper(channel_sizes), sampled.channel_sizes), 0 * analysis.from_start
        )
        steady = pair.centres.input.copy()
        steady[:, -1] -= constants.ports.input_centre
        centre_sizes = loop.source_sizes[-steady.shape[1] :]
        self._input_gap = abs(steady) @ centre_sizes + support(loop.output, settled) + loop.output_error

        turn, ones = formulas.turned(pair).terms["estimate"], like(np.ones(n), weights)
        placing = placing_error(pair, analysis.errors.tried, analysis.arithmetic)

        def sizes(metric: Array, ellipsoid: Array, pushes: Array, rounding: Array) -> Array:
            """Of one filter state in this metric: a fixed part, then a part for each unit of each input."""
            scale = np.sqrt(metric)
            fixed = weighted_radius(analysis.in_pair(ellipsoid, pair), metric)
            fixed = fixed + norm(scale * (4 * abs(turn) @ rounding[:n] + placing))
            return np.append(fixed, norm(scale * (turn @ pushes[:n]).T))

        spreads = list(zip(excursion.spreads, filters.spread_input, analysis.errors.spreads, strict=True))
        self._parts = np.array([
            sizes(ones, excursion.deviation, filters.input, analysis.errors.estimate),
            *(sum((sizes(metric, *each) for each in spreads), like(np.zeros(1 + len(steady)), ones))
              for metric in (ones, weights)),
        ])  # fmt: skip
        transient, scale = constants.transient, like(np.zeros(1 + len(steady)), ones)
        if transient:
            scale[0] = analysis.settled_scale(transient, excursion)
            if transient.guesses:
                scale[1:] = norm(transient.guesses.input.T) / (1 - analysis.scale_rounding)
        self._parts[0, 0] += weighted_radius(settled[:n, :n], ones)
        for error, size in ((pair.steady, np.eye(len(scale), dtype=int)[0]), (pair.transient, scale)):
            if error:
                self._parts[1] += size * weighted_radius(error.shape.T @ error.shape, ones)
                self._parts[2] += size * error.radius

    def bound(self, band: Array, errors: BoundErrors) -> Array:
        """On the computed B without its gap, for any command within `band` of the centre input."""
        apart = abs(band) + self._input_gap
        if self._slews:
            # The command is clamped towards the last result, which was the fallback's too.
            slowed = np.maximum(upper(apart), upper(2 * self._input_gap))
            apart = np.where(is_zero(self._slews.glide - 1), apart, slowed)
        estimate, along, across = self._parts[:, 0] + self._parts[:, 1:] @ apart
        formula = estimate * (estimate + 2 * along) + across * across
        return root(formula * (1 + errors.relative) + errors.absolute**2)


def widest_gap_within(centres: Centres, share: Array, arithmetic: Arithmetic) -> Array:
    """Of the centres that the C may keep, within this share of their box."""
    over = Blocks(one=1, centre=centres.axes)
    low, high = share * centres.low, share * centres.high
    box = over.join(one=(low + high)[:, None] / 2, centre=np.diag((high - low) / 2))
    box = np.vstack([box, like(np.eye(over.size)[:1], centres.state)])
    return min(upper(centres.most_gap), largest_gap(centres, like(box, centres.state), arithmetic))
