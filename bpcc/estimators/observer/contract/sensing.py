"""From the readings to the innovations, and to the monitor's alarms: steps 8 and 11 of the proof."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcc.proof.contract.sample import Prediction, Sample
from bpcc.proof.contract.terms import Apply, Sum, Term, either, fabs, linear, total
from bpcc.proof.reader.conditions import NEVER, Condition
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.wholes import Whole, choose_whole, combine, is_less
from bpcc.step.counts import Step


class Sensing:
    """Each list has one entry a sensor. Making one checks the fields that the readings update."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._run, c = sample, sample.run, sample.constants
        self.now = sample.prediction_in(sample.before)  # after any first reading
        self.is_bad, self.is_surprising, self.readings = list[Condition](), list[Condition](), list[Term]()
        for sensor in range(len(sample.y)):
            self._read(sensor)
        self.first_innovations = self.innovations()
        if sample.is_asleep:
            assert c.wake
            for sensor, (each, span) in enumerate(zip(self.first_innovations, c.wake.span, strict=True)):
                self.is_surprising[sensor] = self._run.exceeds(
                    "the first reading", fabs(each), total(constant=span)
                )
            woken = linear(Step.WOKEN, (c.wake.gain, self.first_innovations), base=self.now.estimate)
            self.now = replace(self.now, estimate=[*woken])
        for sensor, innovation in enumerate(self.innovations()):
            self.is_surprising[sensor] |= self._contradicts(sensor, innovation)
        for sensor, is_doubted in enumerate(sample.watched):
            self.is_surprising[sensor] |= is_doubted

    def innovations(self) -> list[Sum]:
        rows = self._sample.constants.filters.sensor
        return linear(Step.INNOVATION, (np.eye(len(rows)), self.readings), (-rows, self.now.estimate))

    def seen(self, sensor: int, state: Sequence[Term]) -> Sum:
        return linear(Step.SEEN, (self._sample.constants.filters.sensor[sensor, None], state))[0]

    def _read(self, sensor: int) -> None:
        """A bad reading is replaced by the estimate, so that the filter can go on as a best effort."""
        run, ports = self._run, self._sample.constants.ports
        span, centre = ports.sensor_span[sensor], ports.sensor_centre[sensor]
        reading = run.tested(
            Step.READING.value, total(self._sample.y[sensor], constant=-centre, step=Step.READING)
        )
        if self._sample.constants.dropouts:
            reading = self._bridged(sensor, reading)
        is_bad = ~run.order.within(reading, -span, span)
        expected = run.tested("the expected reading", self.seen(sensor, self.now.estimate), is_bad)
        self.readings.append(
            either(is_bad, either(run.order.within(expected, -span, span), expected, total()), reading)
        )
        self.is_bad.append(is_bad)
        self.is_surprising.append(NEVER)

    def _bridged(self, sensor: int, reading: Real) -> Real:
        run, c, most = self._run, self._sample.constants, self._sample.plant.sensors[sensor].dropout
        (last, missed, missing), after = (
            [state[name][sensor] for name in ("last_reading", "missed", "missing")]
            for state in (self._sample.before, self._sample.after)
        )
        if not most:
            run.expect("the record of a sensor without dropouts", after[:2], [last, missed])
            return reading
        assert c.dropouts
        is_good = run.order.within(reading, -c.ports.sensor_span[sensor], c.ports.sensor_span[sensor])
        is_lost = run.order.is_nan(reading) & is_less(missing, Whole(most))
        count = choose_whole(is_lost, combine("+", missing, Whole(1), is_lost), missing)
        run.expect_whole("the count of missing readings", after[2], choose_whole(is_good, Whole(0), count))
        run.expect("the last good reading", after[:1], [either(is_good, reading, last)])

        strides = c.dropouts.stride[sensor], run.reals.make("whole", detail=count)
        reach = total(strides, constant=c.dropouts.slack[sensor])
        ends = (total(last, (side, reach), step=Step.STAND_IN) for side in (-1, 1))
        stand_in = run.tested(
            "a stand-in", Apply("between", (self.seen(sensor, self.now.estimate), *ends)), is_lost
        )
        by_reach = total(reach, fabs(total(stand_in, (-1, last))), step=Step.MISSED)
        error = Apply("smaller", (self._allowed(sensor, self._explained(sensor, self.now)), by_reach))
        run.expect(Step.MISSED.value, after[1:2], [either(is_lost, error, total())])
        return run.reals.choose(is_lost, stand_in, reading)

    def _explained(self, sensor: int, now: Prediction) -> Sum:
        transient = self._sample.constants.transient
        passing = [(transient.innovation[sensor], now.transient[0])] if transient else []
        return total(*passing, *(fabs(self.seen(sensor, each)) for each in now.spreads), step=Step.EXPLAINED)

    def _allowed(self, sensor: int, explained: Sum) -> Sum:
        return total(explained, constant=self._sample.constants.innovation[sensor], step=Step.ALLOWED)

    def _contradicts(self, sensor: int, innovation: Sum) -> Condition:
        run, sample, explained = self._run, self._sample, self._explained(sensor, self.now)
        jumps = run.exceeds(Step.INNOVATION.value, fabs(innovation), self._allowed(sensor, explained))
        if not (drift := sample.constants.drift):
            return jumps
        before, after = (
            [each[name][sensor] for name in ("drift", "explained_drift")]
            for each in (sample.before, sample.after)
        )
        missed = [sample.after["missed"][sensor]] if sample.plant.sensors[sensor].dropout else []
        sums = [
            total((drift.decay, before[0]), innovation, step=Step.DRIFT),
            total((drift.decay, before[1]), explained, *missed, step=Step.DRIFT),
        ]
        run.expect(Step.DRIFT.value, after, sums)
        allowed = total(after[1], constant=drift.floor[sensor], step=Step.ALLOWED_DRIFT)
        return jumps | run.exceeds("the drift", fabs(after[0]), allowed)
