"""A whole step: on every path it either passes the test of step 6 or runs the fallback, and says which.

How the C chose an input, a pair and a centre is never looked at. They are whatever it stores and returns.
"""

import numpy as np

from bpcc.estimators.observer.contract.sensing import Sensing
from bpcc.estimators.observer.contract.update import Estimator
from bpcc.proof.contract.inputs import check_range, clamped, slewed
from bpcc.proof.contract.run import is_constant, options
from bpcc.proof.contract.sample import Sample, flag
from bpcc.proof.contract.state import is_patient
from bpcc.proof.contract.terms import Term, fabs, total
from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition, all_of, any_of, branch, given
from bpcc.proof.reader.reals import Real, cases
from bpcc.proof.reader.refusal import insist
from bpcc.proof.reader.wholes import Whole, choose_whole, combine, is_equal, is_less
from bpcc.safe_sets.ellipsoids.contract import barrier
from bpcc.safe_sets.ellipsoids.contract.fallback import Fallback
from bpcc.step.counts import Step
from bpcc.step.interface import Status, failsafe_inputs


def check_step(sample: Sample) -> None:
    step = _Step(sample)
    step.estimator.check_update()
    check_range(sample)
    step.check_flags()
    step.check_fallback()
    step.check_acceptance()
    step.check_hand_back()


class _Step:
    def __init__(self, sample: Sample) -> None:
        self._sample, self._run, self._constants = sample, sample.run, sample.constants
        self._sensing = Sensing(sample)
        self.estimator = Estimator(sample, self._sensing)
        self._fallback = Fallback(sample, self._sensing, self.estimator)

        run, switching, largest = sample.run, sample.constants.switching, np.finfo(sample.run.reals.dtype).max
        self._is_bad_command = ~all_of(run.order.within(each, -largest, largest) for each in sample.wanted)
        self._is_usable = ~(self._is_bad_command | any_of(self._sensing.is_bad))
        self._failsafe = failsafe_inputs(sample.plant, sample.constants.ports)
        has_lapsed = flag(sample.after, Status.BAD_MEASUREMENT) | flag(sample.after, Status.MODEL_VIOLATED)
        self._fails_safe = has_lapsed & given(self._failsafe)
        self._was_held = flag(sample.before, Status.INTERVENING)
        self._threshold = run.reals.choose(
            self._was_held & given(not sample.plant.switch.blend),
            *map(run.reals.number, (switching.release, switching.engage)),
        )
        self._command = slewed(sample, clamped(sample, sample.wanted))
        self._waited = self._checked_wait() if is_patient(sample.plant, sample.constants) else None

    def _checked_wait(self) -> Whole:
        sample, run, c, waits = self._sample, self._run, self._constants, self._was_held
        commands = zip(clamped(sample, sample.wanted), c.ports.input_centre, c.switching.gentle, strict=True)
        for u, centre, gentle in commands if sample.plant.switch.blend else ():
            waits &= ~run.exceeds(
                "for a gentle command", fabs(total(u, constant=-centre)), total(constant=gentle), waits
            )
        (waited,), patience = sample.before["waited"], Whole(c.switching.patience)
        is_over = is_less(patience, waited)
        longer = choose_whole(is_over, patience, combine("+", waited, Whole(1), ~is_over))
        run.expect_whole("the time waited", sample.after["waited"][0], choose_whole(waits, longer, Whole(0)))
        return sample.after["waited"][0]

    @property
    def _has_waited(self) -> Condition:
        return ~is_less(self._waited, Whole(self._constants.switching.patience)) if self._waited else NEVER

    def check_flags(self) -> None:
        sample, run, sensing, fallback = self._sample, self._run, self._sensing, self._fallback
        before, after, is_bad = sample.before, sample.after, any_of(sensing.is_bad)
        is_refused, intervenes = fallback.acts | self._fails_safe, flag(after, Status.INTERVENING)
        may_blend = given(sample.plant.switch.blend) & ~self._has_waited
        was_violated = flag(before, Status.MODEL_VIOLATED)
        status = Whole.of(
            is_refused | may_blend & intervenes,
            self._is_bad_command,
            flag(before, Status.BAD_MEASUREMENT) | is_bad,
            was_violated | any_of(sensing.is_surprising) | fallback.acts & ~fallback.is_in_range,
        )
        run.expect_whole("the status", after["status"][0], status)
        run.expect("a command that is said to pass", sample.result, self._command, ~intervenes)
        if self._constants.wake:
            run.expect_whole("being asleep", after["asleep"][0], Whole.of(given(sample.is_asleep) & is_bad))
        if not sample.plant.is_single_loop:
            pairs = zip(sensing.is_bad, sensing.is_surprising, strict=True)
            doubts = Whole.of(*(bad | surprising & ~was_violated for bad, surprising in pairs))
            run.expect_whole(
                "the doubted sensors", after["doubted"][0], combine("|", before["doubted"][0], doubts, ALWAYS)
            )

    def check_fallback(self) -> None:
        sample, run, fallback = self._sample, self._run, self._fallback
        inputs = fallback.inputs()
        run.expect("the result under the fallback", sample.result, inputs, fallback.acts & ~self._fails_safe)
        fallback.check_state(self._is_usable & self._has_waited)
        safe: list[Term] = list(inputs)
        for j, value in self._failsafe.items():
            safe[j] = clamped(sample, sample.before["last"])[j] if value is None else total(constant=value)
        for index, pair in enumerate(zip(sample.result, slewed(sample, safe), strict=True)):
            path = self._fails_safe & (ALWAYS if index in self._failsafe else fallback.acts)
            insist(run.is_(*pair, path), "the failsafe is not the spec's")

    def check_acceptance(self) -> None:
        run, after, c, accepts = self._run, self._sample.after, self._constants, ~self._fallback.acts
        run.ensure(accepts, self._is_usable, "it may accept a step with a bad reading or a bad command")
        (kept_index,) = after["fallback"][c.kept.pair] or [run.reals.number(0)]
        for where, local in cases(after["bound_squared"][0], run.assumed & accepts):
            for path, index in cases(kept_index, where):
                insist(index.exact in range(len(c.pairs)), "it may keep a pair that does not exist")
                self._check_test(int(index.exact or 0), local, path)

    def _check_test(self, index: int, local: Real, path: Condition) -> None:
        """What the C stores is the set that it tested, for the input that it returns."""
        run, stored = self._run, self._sample.after["fallback"]
        pair, kept = self._constants.pairs[index], self._constants.kept
        centres, x, gaps = pair.centres, stored[kept.state], stored[kept.gap]
        centre, unused = stored[kept.centre][: centres.axes], stored[kept.centre][centres.axes :]
        for each in zip(centre, centres.low, centres.high, strict=True):
            run.ensure(path, run.order.within(*each), "it may keep a centre from outside its box")
        run.expect("the unused part of a centre", unused, [total() for _ in unused], path)
        run.expect("the gap", gaps, [barrier.gap(centres, centre) for _ in gaps], path)

        # Under a failsafe the guarantee has lapsed, and the result is not the input that was tested.
        if (path := path & ~self._fails_safe) is not NEVER:
            prediction = self.estimator.tested(self._sample.result)
            run.expect(Step.OFFSET.value, x, barrier.offsets(pair, prediction.estimate, centre), path)
            run.expect(Step.BOUND.value, [local], [barrier.bound(pair, x, prediction)], path)
            fits = all_of(run.order.at_most(each, centres.most_gap) for each in gaps)
            passes = self._passes(barrier.with_gap(run, local, gaps, path))
            run.ensure(path, fits & passes, "it may accept a step that fails the test")

    def _passes(self, bound: Real) -> Condition:
        return self._run.order.ordered(bound, self._threshold, False)

    def check_hand_back(self) -> None:
        """Step 9 needs the converse: a whole command that passes about the fallback's centre is accepted."""
        sample, run, c, pair = self._sample, self._run, self._constants, self._sample.pair
        if sample.is_asleep or (sample.plant.switch.blend and not self._waited):
            return
        path = self._is_usable
        if self._waited and (sample.plant.switch.blend or pair.centres.axes):
            path &= is_equal(self._waited, Whole(c.switching.patience))
        prediction, centre = self.estimator.tested(self._command), self._fallback.centre
        gaps = [] if c.is_plain else [run.tested("the gap", barrier.gap(pair.centres, centre), path)]
        local = barrier.bound(pair, barrier.offsets(pair, prediction.estimate, centre), prediction)
        bound = barrier.with_gap(run, local, gaps, path)
        path &= all_of(run.order.at_most(each, pair.centres.most_gap) for each in gaps) & self._passes(bound)

        # Of two bounds that are compared, the lesser passes if either does, unless one is NaN.
        for each in run.machine.comparisons:
            if bound in options([each.low, each.high]) and not is_constant(each.high):
                low, high = self._passes(each.low), self._passes(each.high)
                path &= branch(each.holds, low | ~high, high | ~low | run.order.is_nan(each.high))
        run.ensure(path, ~self._fallback.acts, "it may hold back a command that passes the test")
