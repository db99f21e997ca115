"""What each sensor's innovation, y - c x̄, can do while the model holds.

The C tests it twice. Each sample it must be within what the spreads, the transient error and a
constant explain. And its leaky sum, the drift, must be within the leaky sum of the first two plus
another constant. Noise mostly cancels in that sum, so it shows a small error that persists.
"""

from functools import lru_cache

import numpy as np

from bpcc.balls import Array, ball, like, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.proof.ellipsoids import Reach, sum_support, support
from bpcc.step.counts import Step


class MonitorAnalysis:
    def __init__(self, analysis: ErrorAnalysis, emitted_sensor: Array) -> None:
        self._analysis, self._sampled, self._rounding = analysis, analysis.sampled, analysis.scale_rounding
        self._largest_spreads = (analysis.witness.spread_sizes @ abs(emitted_sensor).T).sum(axis=0)
        # The C reads each spread, and adds up the readings, with rounding.
        misread = analysis.spread_reading_error(emitted_sensor, self._sampled.sensor)
        # A stand-in is nearer the estimate than the missing reading, and its error is added to the sum.
        self._missed = self._sampled.lags.missed.T @ self._sampled.channel_sizes
        present = self._sampled.channel_sizes * (1 - self._sampled.lags.missed.sum(axis=1))
        self._sensed = abs(self._sampled.channel_to_sensor) @ present + analysis.errors.innovation
        self._summing_error = misread + 2 * self._rounding * self._largest_spreads

    def steady_innovation(self, steady_parts: Array) -> Array:
        sampled = self._sampled
        seen = (
            sum_support(sampled.sensor, steady_parts) + abs(sampled.source_to_sensor) @ sampled.source_sizes
        )
        return upper((seen + self._sensed + self._summing_error) / (1 - self._rounding))

    def transient_innovation(self, transient: Array) -> Array:
        return upper(support(self._sampled.sensor, transient) / (1 - self._rounding))

    def steady_drift(self, decay: Array, steady_innovation: Array, largest_transient: Array) -> Array:
        """The constant for drift⁺ = decay · drift + innovation, by adding the drift to the error's states.

        `decay` is a constant of the C, and so is exact as a float. `largest_transient` bounds the
        transient's share of what the C allows the innovation.
        """
        analysis, sampled = self._analysis, self._sampled
        if not 0 < decay < 1:
            raise ArithmeticError("the monitor's drift does not decay")
        # Both sums stay below twice their exact limit, since rounding is slower than their decay.
        depth = analysis.arithmetic.depth
        rounding = analysis.arithmetic.relative(depth(Step.DRIFT) + depth(Step.ALLOWED_DRIFT), decay)
        if not 2 * rounding < 1 - decay:
            raise ArithmeticError("the monitor's drift decays too slowly for the precision")
        largest = (
            2
            * (abs(steady_innovation) + 2 * self._largest_spreads + largest_transient + self._missed)
            / (1 - decay)
        )
        each_step = self._sensed + self._summing_error + 3 * rounding * largest
        start = support(sampled.sensor, analysis.from_start) if analysis.start_is_steady else 0
        summed = np.array(
            [_summed_error(analysis, sensor, float(decay)) for sensor in range(len(sampled.sensor))]
        )
        return upper((summed + (each_step + start) / (1 - decay)) / (1 - rounding))


@lru_cache(maxsize=32)  # a build first sizes the constant, and then checks it
def _summed_error(analysis: ErrorAnalysis, sensor: int, exact_decay: float) -> Array:
    sampled, decay = analysis.sampled, ball(exact_decay)
    # The drift is measured in the sensor's range, so that the user's units do not matter.
    states, unit = Blocks(error=sampled.order, drift=1), sampled.sensor_size[sensor]
    last = states.join(drift=like([[1]], decay))
    matrix = states.stack(
        error=states.join(error=analysis.reach.matrix),
        drift=states.join(error=sampled.sensor[sensor, None] / unit, drift=decay),
    )
    inputs = states.stack(error=analysis.steady_inputs)
    inputs[states.drift, : sampled.sources.size] = (
        sampled.source_to_sensor[sensor] * sampled.source_sizes / unit
    )
    slowest = max(upper(analysis.witness.decay), upper(decay))
    return Reach(matrix, slowest, last.T @ last).peak_along(last[0], inputs) * unit
