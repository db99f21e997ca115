"""The fallback's step, and its retreat: steps 4, 6 and 9 of the proof."""

from collections.abc import Sequence

import numpy as np

from bpcc.estimators.observer.contract.sensing import Sensing
from bpcc.estimators.observer.contract.update import Estimator
from bpcc.proof.contract.inputs import clamped, slewed
from bpcc.proof.contract.sample import Sample
from bpcc.proof.contract.terms import Term, affine, either, linear, sqrt, square, total
from bpcc.proof.reader.conditions import NEVER, Condition, all_of, any_of
from bpcc.proof.reader.reals import Real, cases
from bpcc.safe_sets.ellipsoids.contract import barrier
from bpcc.step.constants import RETREAT_LEVEL
from bpcc.step.counts import Step


class Fallback:
    """It acts on the paths where the C's bound decays, so any other path must be shown to pass the test."""

    def __init__(self, sample: Sample, sensing: Sensing, estimator: Estimator) -> None:
        self._sample, self._sensing, self._estimator = sample, sensing, estimator
        run, pair, kept = sample.run, sample.pair, sample.constants.kept
        self.centre: list[Real] = sample.before["fallback"][kept.centre][: pair.centres.axes]
        self._state: Sequence[Term] = sample.before["fallback"][kept.state]
        if sample.is_asleep:
            self._wake()

        self._decayed = total(
            (pair.decay, *sample.before["bound_squared"]), constant=pair.floor, step=Step.DECAY
        )
        bounds: list[Term] = [self._decayed]
        if retreat := pair.centres.retreat:
            self._stretched = total(sqrt(self._decayed), constant=retreat.stride)
            bounds.append(total(square(self._stretched), step=Step.RETREAT_BOUND))
        self._bounds, stored = bounds, cases(sample.after["bound_squared"][0], run.assumed)
        self.acts = any_of(
            where for where, value in stored if any(run.is_(value, each, where) for each in bounds)
        )

        steady = affine(Step.STEADY_INPUT, pair.centres.input, self.centre)
        own = self._state[: len(pair.fallback.step)]
        aims = linear(Step.FALLBACK_INPUT, (pair.fallback.output, own), base=steady)
        self._aims = run.each_tested(Step.FALLBACK_INPUT.value, aims, self.acts)
        ranges = zip(
            self._aims, sample.constants.ports.input_low, sample.constants.ports.input_high, strict=True
        )
        self.is_in_range = all_of(run.order.within(*each) for each in ranges)

    def _wake(self) -> None:
        run, wake, centres = self._sample.run, self._sample.constants.wake, self._sample.pair.centres
        assert wake
        first = affine(Step.FIRST_CENTRE, wake.centre, self._sensing.first_innovations)
        unclamped = run.each_tested(Step.FIRST_CENTRE.value, first)
        box = zip(unclamped, centres.low, centres.high, strict=True)
        self.centre = [run.order.clamped(*each) for each in box]
        self._state = barrier.offsets(self._sample.pair, self._estimator.met(), self.centre)

    def inputs(self) -> list[Term]:
        sample, ports, u = self._sample, self._sample.constants.ports, clamped(self._sample, self._aims)
        for j in sample.plant.slow_inputs:
            assert sample.constants.slews
            last, glide = sample.before["last"][j], sample.constants.slews.glide[j]
            formula = total((glide, total(u[j], (-1, last))), base=last, step=Step.GLIDE)
            glided = sample.run.tested(Step.GLIDE.value, formula, self.acts)
            u[j] = sample.run.order.clamped(glided, ports.input_low[j], ports.input_high[j])
        return slewed(sample, u)

    def check_state(self, may_retreat: Condition) -> None:
        sample, kept, centres = self._sample, self._sample.constants.kept, self._sample.pair.centres
        restarted = barrier.offsets(sample.pair, self._estimator.tested([]).estimate, self.centre)
        state = [either(self.is_in_range, *each) for each in zip(self._advanced(), restarted, strict=True)]
        stored: list[Term] = [*state, *self.centre, *sample.before["fallback"][len(state) + centres.axes :]]
        stored.append(self._decayed)
        if (path := self._wants_retreat() & may_retreat & self.acts & sample.run.assumed) is not NEVER:
            fits, moved, gap = self._retreat(state, path)
            unused = stored[len(moved) : kept.gap.start]
            retreated = [*moved, *unused, gap, *stored[kept.pair], self._bounds[-1]]
            stored = [either(path & fits, *each) for each in zip(retreated, stored, strict=True)]
        found = sample.after["fallback"] + sample.after["bound_squared"]
        sample.run.expect("what the fallback keeps", found, stored, self.acts)

    def _advanced(self) -> Sequence[Term]:
        sample, fallback = self._sample, self._sample.pair.fallback
        at_centre = sample.pair.centres.reading
        if not fallback.looks:
            return self._state
        readings = list(self._sensing.readings)
        if sample.constants.lookahead:
            met = self._estimator.met() + [total()] * (len(sample.before["estimate"]) - len(self._state))
            readings = [self._sensing.seen(sensor, met) for sensor in range(len(readings))]
        for index, sensor in enumerate(sample.plant.sensors):
            if sensor.dropout and not sample.constants.lookahead:
                is_lost = sample.run.order.above(sample.after["missed"][index], 0)
                readings[index] = either(is_lost, sample.after["last_reading"][index], readings[index])
        parts = (np.eye(len(readings)), readings), (-at_centre[:, :-1], self.centre)
        local = linear(Step.LOCAL_READING, *parts, constant=-at_centre[:, -1])
        return linear(Step.FALLBACK, (fallback.step, self._state), (fallback.gain, local), base=self._state)

    def _wants_retreat(self) -> Condition:
        if not (retreat := self._sample.pair.centres.retreat):
            return NEVER
        box = zip(self.centre, retreat.low, retreat.high, strict=True)
        return ~all_of(self._sample.run.order.within(*each) for each in box)

    def _retreat(self, state: Sequence[Term], path: Condition) -> tuple[Condition, list[Term], Term]:
        """Where its test passes, the new state and centre, and the new gap."""
        run, centres = self._sample.run, self._sample.pair.centres
        retreat = centres.retreat
        assert retreat
        nearer = [total((retreat.keep, each), step=Step.NEARER) for each in self.centre]
        gap = run.tested("a retreat's gap", barrier.gap(centres, nearer), path)
        level = run.tested(Step.RETREAT_TEST.value, total(self._stretched, gap, step=Step.RETREAT_TEST), path)
        fits = run.order.at_most(gap, centres.most_gap) & run.order.at_most(level, RETREAT_LEVEL)
        shift = [total(old, (-1, new), step=Step.SHIFT) for old, new in zip(self.centre, nearer, strict=True)]
        moved = linear(Step.RETREATED, (centres.state[:, :-1], shift), base=state)
        return fits, [*moved, *nearer], gap
