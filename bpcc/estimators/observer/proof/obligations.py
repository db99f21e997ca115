"""The observer's obligations: while the plant is in the safe set, the C allows for all that it can miss."""

from collections.abc import Iterator

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.estimators.observer.proof.monitor import MonitorAnalysis
from bpcc.estimators.observer.proof.rounding import reading_error
from bpcc.model.plant import Plant
from bpcc.proof.checks import Obligation, at_most, fact, obligation
from bpcc.proof.ellipsoids import support
from bpcc.step.constants import Constants, Dropouts
from bpcc.step.counts import Step

ESTIMATOR_ERROR = "estimator error", "the C allows for all that the estimate can miss"
ROUNDING = "rounding", "the computed bound is never below the true barrier"


class ObserverProof:
    """The constants are in balls. The two sets are the analysis's own, which the safe set needs too."""

    def __init__(
        self,
        plant: Plant,
        constants: Constants,
        analysis: ErrorAnalysis,
        steady_parts: Array,
        transient_set: Array | None,
    ) -> None:
        self._plant, self._constants, self._analysis = plant, constants, analysis
        self._steady_parts, self._transient_set = steady_parts, transient_set

    def obligations(self) -> Iterator[Obligation]:
        analysis = self._analysis
        if self._constants.dropouts:
            yield self.dropouts(self._constants.dropouts)
        yield self.error()
        sizes = zip(
            analysis.state_sizes(),
            (analysis.witness.estimate_sizes, analysis.witness.spread_sizes),
            strict=True,
        )
        yield obligation(*ROUNDING, *(at_most(*each) for each in sizes))
        yield self.monitor()

    def error(self) -> Obligation:
        analysis, transient, ellipsoid = self._analysis, self._constants.transient, self._transient_set
        if transient is None:
            return obligation(*ESTIMATOR_ERROR, fact(analysis.start_is_steady))
        keep = 1 - analysis.scale_rounding
        floor = analysis.mismatch_floor(transient.mismatch_rows, transient.guesses, self._steady_parts)
        return obligation(
            *ESTIMATOR_ERROR,
            at_most(analysis.start_scale(ellipsoid), transient.start),
            fact(analysis.witness.decay <= transient.decay * keep),
            at_most(analysis.arithmetic.underflow(Step.TRANSIENT, keep), transient.floor),
            at_most(floor, transient.mismatch_floor),
            at_most(support(analysis.ideal_mismatch_rows, ellipsoid), transient.mismatch_feedback),
        )

    def monitor(self) -> Obligation:
        analysis, constants, transient = self._analysis, self._constants, self._constants.transient
        monitor = MonitorAnalysis(analysis, constants.filters.sensor)
        tests = [
            at_most(monitor.steady_innovation(self._steady_parts), constants.innovation),
            at_most(analysis.sampled.sensor_size + analysis.errors.innovation, constants.ports.sensor_span),
        ]
        if constants.wake and analysis.first:
            tests.append(at_most(analysis.first.span, constants.wake.span))
        if transient:
            tests.append(at_most(monitor.transient_innovation(self._transient_set), transient.innovation))
        if drift := constants.drift:
            passing = abs(transient.innovation) * analysis.largest_scale(transient) if transient else 0
            tests.append(
                at_most(monitor.steady_drift(drift.decay, constants.innovation, passing), drift.floor)
            )
        return obligation("monitor", "no alarm is raised while the model holds", *tests)

    def dropouts(self, emitted: Dropouts) -> Obligation:
        """The C's interval holds a reading that the spec allows, and its stand-in is as near as assumed."""
        sampled, arithmetic = self._analysis.sampled, self._analysis.arithmetic
        counts = np.array([sensor.dropout for sensor in self._plant.sensors])
        lost, reach = counts > 0, emitted.slack + counts * emitted.stride
        misread = reading_error(sampled, self._constants.ports, arithmetic)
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
        return obligation(
            "dropouts", "a stand-in for a missing reading is as near as the proof assumes", *tests
        )
