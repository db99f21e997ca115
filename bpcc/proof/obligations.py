"""The obligations that together prove the guarantee. docs/proof.md walks through them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, ball, high_precision, in_balls, is_positive_definite, norm
from bpcc.model.enclosure import UncertainModel, enclose
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.barrier import barrier_matrix, close_loop, largest_output, start_value
from bpcc.proof.cells import whole_period
from bpcc.proof.ellipsoids import covering_scale, support, weighted_radius
from bpcc.proof.envelope import Frame
from bpcc.proof.estimator import ErrorAnalysis
from bpcc.proof.funnel import held_push, under_fallback, when_accepted
from bpcc.proof.hand_back import settled_bound
from bpcc.proof.limits import signal_reach
from bpcc.proof.monitor import MonitorAnalysis
from bpcc.proof.period import Period
from bpcc.proof.remainders import bound_remainders
from bpcc.proof.rounding import bound_errors
from bpcc.proof.sampled import sample
from bpcc.proof.witness import HandBackWitness, Multipliers, Witness
from bpcc.runtime.constants import Constants, SteadyError, TransientError


@dataclass(frozen=True)
class Obligation:
    """`margin` is the share of the allowance left unused. It is for reading; `holds` is proved."""

    name: str
    holds: bool
    margin: float | None
    statement: str


@dataclass(frozen=True)
class _Test:
    holds: bool
    margin: float


def _at_most(needed: Array, allowed: Array) -> _Test:
    needed, allowed = np.broadcast_arrays(np.atleast_1d(ball(needed)), np.atleast_1d(ball(allowed)))
    margins = approximate(allowed - needed) / np.maximum(abs(approximate(allowed)), 1e-300)
    return _Test(bool(np.all(needed <= allowed)), float(margins.min(initial=1.0)))


def _fact(holds: object) -> _Test:
    """A test with no margin to speak of."""
    return _Test(bool(holds), 1.0 if holds else -1.0)


def _definite(matrix: Array) -> _Test:
    return _fact(is_positive_definite(matrix))


def _obligation(name: str, statement: str, *tests: _Test) -> Obligation:
    return Obligation(name, all(test.holds for test in tests), min(test.margin for test in tests), statement)


class Proof:
    """The bounds that the obligations share. Raises ArithmeticError if one cannot be formed."""

    def __init__(self, plant: Plant, period: Period, constants: Constants, witness: Witness) -> None:
        self.plant, self.period = plant, period
        self.constants, self.witness = constants, witness = in_balls(constants), in_balls(witness)
        self.arithmetic = arithmetic = ARITHMETIC[plant.precision]
        if not np.all(constants.weights > 1):
            raise ArithmeticError("the barrier is not positive definite")
        self.frame = Frame(witness.centre, constants.ports.input_centre, witness.basis, witness.funnel)
        self.remainders = bound_remainders(period, self.frame)
        self.sampled = sampled = sample(period, self.frame, self.remainders, witness.gauge)
        if sampled.owners != constants.filters.channel_owners:
            raise ArithmeticError("the filters do not have the model's channels")
        self.analysis = ErrorAnalysis(sampled, constants.ports, constants.filters, witness.error, arithmetic)
        self.loop = close_loop(sampled, constants.ports, constants.fallback, constants.weights, arithmetic)
        self.steady = self.analysis.steady_parts()
        self.transient = self.analysis.transient_set()
        self.largest_scale = scale = self.analysis.largest_scale(constants.transient)
        self.errors = bound_errors(constants.weights, sampled.directions, scale, arithmetic)
        self.load = self.loop.total_load(barrier_matrix(constants.weights), witness.invariance)

    def obligations(self) -> Iterator[Obligation]:
        yield self.enclosure()
        yield self.start()
        yield self.invariance()
        yield from self.limits()
        yield self.input_range()
        if self.frame.funnel > 0 and not self.plant.delay:
            yield self.funnel()
        yield self.estimator_error()
        yield self.rounding()
        if self.plant.switch.engage or self.plant.switch.release:
            yield self.thresholds()
        yield self.monitor()
        if self.witness.hand_back:
            yield self.hand_back(self.witness.hand_back)

    def enclosure(self) -> Obligation:
        statement = "the linear model holds the plant for every value of the params"
        return _obligation("enclosure", statement, _at_most(self.period.model.largest_delta, 1))

    def start(self) -> Obligation:
        constants = self.constants
        value = start_value(self.sampled, constants.weights, constants.filters.start[: self.sampled.order])
        reported = _at_most(value, constants.switching.start)
        tests = [_at_most(value, 1), _fact(reported.holds)]
        return _obligation("start state", "every allowed start is inside the safe set", *tests)

    def _decreases(self, matrix: Array, multipliers: Multipliers, level: Array) -> list[_Test]:
        load = self.loop.total_load(matrix, multipliers)
        return [
            _definite(matrix),
            _definite(self.loop.dissipation(matrix, multipliers)),
            _at_most(load, (1 - multipliers.decay) * level),
            _fact(np.all(multipliers.channels >= 0)),
        ]

    def invariance(self) -> Obligation:
        level = ball(self.plant.residual or 1) ** 2
        tests = self._decreases(barrier_matrix(self.constants.weights), self.witness.invariance, level)
        return _obligation("invariance", "the fallback keeps the state in the safe set", *tests)

    def limits(self) -> Iterator[Obligation]:
        when = "at the samples" if self.plant.is_discrete else "between samples too"
        for owner, limit in enumerate(self.plant.limits):
            tests = []
            for rows in (rows for rows in self.period.model.limits if rows.owner == owner):
                reach = signal_reach(self.period, self.frame, self.remainders, rows)
                tests.append(_at_most(reach.at_samples + reach.between_samples, reach.rooms(rows)))
            yield _obligation(f"limit {limit.name}", f"holds in the safe set, {when}", *tests)

    def input_range(self) -> Obligation:
        model, ports = self.period.model, self.constants.ports
        output = largest_output(self.loop, self.constants.fallback, self.constants.weights)
        rooms = [ports.input_high - ports.input_centre, ports.input_centre - ports.input_low]
        inward = np.all(model.input_low <= ports.input_low) and np.all(ports.input_high <= model.input_high)
        tests = _at_most(output, rooms), _fact(inward)
        return _obligation("input range", "the fallback never needs more than the actuator has", *tests)

    def funnel(self) -> Obligation:
        slab, constants = self.remainders.envelope.slab, self.constants
        if slab is None:
            raise ArithmeticError("the inputs do not move the plant")
        reached = max(
            under_fallback(self.sampled, self.loop, constants.weights, slab.headings),
            when_accepted(self.analysis, constants.filters.gain, slab.headings),
        )
        test = _at_most(reached + held_push(self.sampled, slab.headings), slab.width)
        return _obligation("funnel", "no applied input moves the state further than the proof assumes", test)

    def _covers(
        self, emitted: SteadyError | TransientError, ellipsoid: Array, underflow: Array
    ) -> list[_Test]:
        weights = self.constants.weights
        return [
            _definite(emitted.shape.T @ emitted.shape - ellipsoid),
            _at_most(weighted_radius(ellipsoid, weights) + underflow, emitted.radius),
            # `bound_errors` relies on this to absorb cancellation in the shape's rows.
            _at_most(norm(emitted.shape.ravel()), emitted.radius * len(weights)),
        ]

    def estimator_error(self) -> Obligation:
        analysis, transient = self.analysis, self.constants.transient
        tests = self._covers(self.constants.steady, analysis.steady_set(self.steady), self.errors.absolute)
        if transient is None:
            tests.append(_fact(analysis.start_is_steady))
        else:
            keep = 1 - analysis.scale_rounding
            tests += [
                *self._covers(transient, analysis.of_plant(self.transient), 0),
                _at_most(covering_scale(analysis.start_error, self.transient), transient.start),
                _fact(analysis.witness.decay <= transient.decay * keep),
                _at_most(
                    ball(self.arithmetic.tiny) * 4 * (len(transient.mismatch_rows) + 2), transient.floor
                ),
                _at_most(
                    analysis.mismatch_floor(transient.mismatch_rows, self.steady), transient.mismatch_floor
                ),
                _at_most(support(analysis.ideal_mismatch_rows, self.transient), transient.mismatch_feedback),
            ]
        return _obligation("estimator error", "the C allows for all that the estimate can miss", *tests)

    def rounding(self) -> Obligation:
        switching, witness = self.constants.switching, self.witness
        keep = 1 - self.errors.relative
        chain = 1 - self.arithmetic.relative(3, keep)
        estimate_sizes, spread_sizes = self.analysis.state_sizes()
        tests = [
            _at_most(estimate_sizes, witness.error.estimate_sizes),
            _at_most(spread_sizes, witness.error.spread_sizes),
            _at_most([switching.engage, switching.release], keep),
            _at_most(1, abs(switching.report_gain) * switching.report_gain * chain * chain * keep),
            _at_most(witness.invariance.decay, switching.decay * chain),
            _at_most(self.load + 4 * ball(self.arithmetic.tiny), switching.floor * chain),
        ]
        return _obligation("rounding", "the computed bound is never below the true barrier", *tests)

    def thresholds(self) -> Obligation:
        """A stated threshold is met to within rounding, or as nearly as the rounding of the bound allows."""
        switch, switching, slack = self.plant.switch, self.constants.switching, 2 * self.arithmetic.unit
        highest = 1 - 2 * self.errors.relative - 8 * slack
        tests = []
        for stated, emitted in ((switch.engage, switching.engage), (switch.release, switching.release)):
            if stated is not None:
                wanted = ball(stated**2)
                is_reached = emitted >= wanted * (1 - ball(slack)) or emitted >= highest
                tests.append(_fact(is_reached and emitted <= wanted * (1 + ball(slack))))
        return _obligation("thresholds", "the C switches where the spec says", *tests)

    def monitor(self) -> Obligation:
        constants, transient = self.constants, self.constants.transient
        monitor = MonitorAnalysis(self.analysis, constants.filters.sensor)
        tests = [
            _at_most(monitor.steady_innovation(self.steady), constants.steady.innovation),
            _at_most(self.sampled.sensor_size + self.analysis.errors.innovation, constants.ports.sensor_span),
        ]
        if transient:
            tests.append(_at_most(monitor.transient_innovation(self.transient), transient.innovation))
        if drift := constants.drift:
            passing = abs(transient.innovation) * self.largest_scale if transient else 0
            tests.append(
                _at_most(monitor.steady_drift(drift.decay, constants.steady.innovation, passing), drift.floor)
            )
        return _obligation("monitor", "no alarm is raised while the model holds", *tests)

    def hand_back(self, witness: HandBackWitness) -> Obligation:
        witness = in_balls(witness)
        symmetric = (witness.matrix + witness.matrix.T) / 2
        bound = settled_bound(self.analysis, self.loop, self.constants, self.errors, symmetric, witness.band)
        tests = [
            # A blended input resets the fallback, so the loop need not settle.
            _fact(not self.plant.switch.blend),
            *self._decreases(symmetric, witness.multipliers, ball(1)),
            # Strictly below, since the bound is only approached.
            _at_most(bound * (1 + ball(1e-9)), self.constants.switching.release),
        ]
        return _obligation("hand-back", "the fallback gives control back to a gentle command", *tests)


def check(plant: Plant, realisation: Realisation, constants: Constants, witness: Witness) -> list[Obligation]:
    with high_precision():
        model: UncertainModel = enclose(plant, realisation, witness.directions)
        return list(
            Proof(plant, whole_period(model, witness.halvings, witness.fit), constants, witness).obligations()
        )
