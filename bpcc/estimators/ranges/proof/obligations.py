"""While the state stays within its spans, each range holds its quantity."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import sympy

from bpcc.estimators.ranges.formulas import Formula, Pair, leaf
from bpcc.estimators.ranges.proof.formulas import UnprovedError, check_constants, padded, reach, require
from bpcc.estimators.ranges.proof.rates import check_rate
from bpcc.estimators.ranges.schedule import Duration, Schedule
from bpcc.estimators.ranges.tracking import Rate, Tracking, Trapezoid
from bpcc.estimators.ranges.watch import stated_bounds
from bpcc.model.equations import Equations
from bpcc.model.symbolic.ranges import UnboundedError
from bpcc.model.symbolic.refusals import formula as formula_text
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.checks import Obligation
from bpcc.proof.exact.identities import are_same
from bpcc.proof.exact.ranges import ZERO, Ends, Ranges, add, cell_of, contains, ends_of, magnitude, rational
from bpcc.proof.exact.signs import derivative, is_within
from bpcc.proof.exact.start import Start


def attempted(name: str, statement: str, check: Callable[[], None]) -> Obligation:
    try:
        check()
    except UnboundedError as error:
        return Obligation(name, False, None, f"`{formula_text(error.part)}` may be undefined")
    except UnprovedError as error:
        return Obligation(name, False, None, str(error))
    return Obligation(name, True, None, statement)


class RangesProof:
    def __init__(
        self,
        equations: Equations,
        tracking: Tracking,
        schedule: Schedule,
        absurd: Sequence[float],
        start: Start,
    ) -> None:
        self.equations, self.tracking, self.schedule, self._absurd = equations, tracking, schedule, absurd
        self.arithmetic, quantities = ARITHMETIC[equations.plant.precision], tracking.quantities
        self.unknowns = cell_of(equations.unknowns)
        inputs = [ends_of((u.low, u.high)) for u in equations.plant.inputs]
        # Every true state, input and unknown is within `spans`, and every operand of the C within `_leaves`.
        self.spans = self.unknowns | dict(zip(equations.inputs, inputs, strict=True))
        self.spans |= {x: ends_of(own.span) for x, own in zip(equations.states, quantities, strict=False)}
        self.leaves = {leaf("tracked", j): ends_of(own.span) for j, own in enumerate(quantities)}
        self.leaves |= {leaf("input", j): padded(ends, self.arithmetic) for j, ends in enumerate(inputs)}
        self._meanings = {leaf("tracked", j): own.meaning for j, own in enumerate(quantities)}
        self._meanings |= {leaf("input", j): u for j, u in enumerate(equations.inputs)}
        self.start = start

    def obligations(self) -> Iterator[Obligation]:
        yield attempted("equations", "they are defined wherever the plant can be", self._check_equations)
        yield attempted("flow", "each range moves with its quantity, rounding included", self._check_flow)
        yield attempted("readings", "each is solved rightly, and none is absurd", self._check_readings)
        yield attempted("links", "what narrows one range by others is an identity", self._check_links)
        yield attempted("first ranges", "they hold the start set", self._check_start)

    def check_as_a_watch(self) -> None:
        """Some other proof must show that the limits hold."""
        tracking, bounds = self.tracking, stated_bounds(self.equations)
        require(
            not (self.equations.states and self.equations.plant.is_discrete),
            "ranges have no argument for discrete time",
        )
        require(
            bounds is not None
            and all(
                contains(self.spans[x], ends_of(own))
                for x, own in zip(self.equations.states, bounds, strict=True)
            ),
            "a state may leave its span",
        )
        require(not tracking.trapezoids, "a second monitor has no trapezoids")
        require(all(own.start == own.span for own in tracking.quantities), "a first range is not its span")
        for check in (self._check_equations, self._check_flow, self._check_readings, self._check_held):
            check()

    def meaning(self, formula: Formula, **others: sympy.Expr) -> sympy.Expr:
        with sympy.evaluate(False):
            return formula.meaning.xreplace(
                self._meanings | {leaf(kind): own for kind, own in others.items()}
            )

    def check_formula(
        self, formula: Formula, meant: sympy.Expr | None, **others: tuple[sympy.Expr, Ends]
    ) -> Ends:
        """It encloses what is meant. `others` are its further leaves. Returns all that the C can get."""
        cell = self.leaves | {leaf(kind): ends for kind, (_, ends) in others.items()}
        check_constants(formula, self.unknowns, self.arithmetic)
        found = reach(formula, cell, self.arithmetic)
        said = self.meaning(formula, **{kind: own for kind, (own, _) in others.items()})
        require(meant is None or are_same(said, meant), "a formula is not that of the spec's equations")
        return found

    def check_quantity(self, meaning: sympy.Expr, span: Pair | None) -> None:
        """It is continuous, has a rate by the chain rule, and stays within its span."""
        equations, ranges = self.equations, Ranges(self.spans)
        allowed = {*equations.states, *equations.unknowns} - equations.loose
        require(meaning.free_symbols <= allowed, "a quantity depends on more than the state")
        # A jump may cancel out of the derivative, as that of sqrt(y^2)/y does.
        ranges(meaning)
        for part, symbol in product(
            (meaning, *meaning.atoms(sympy.sign)), (*equations.states, *equations.drifts)
        ):
            ranges(derivative(part, symbol))
        require(
            span is None or is_within(meaning, self.spans, ends_of(span)), "a quantity may leave its span"
        )

    def check_rate(self, meaning: sympy.Expr, span: Pair, rate: Rate, durations: list[Duration]) -> None:
        own = meaning, ends_of(span)
        self.check_formula(rate.formula, self.equations.rate_of(meaning), own=own, near=own)
        cell = self.unknowns | self.leaves | dict.fromkeys((leaf("own"), leaf("near")), own[1])
        check_rate(rate, durations, cell, self.arithmetic)

    def _check_equations(self) -> None:
        equations, ranges = self.equations, Ranges(self.spans)
        for expression in (*equations.rates, *equations.readings, *equations.limited):
            ranges(expression)

    def _check_flow(self) -> None:
        quantities, states = self.tracking.quantities, self.equations.states
        require([own.meaning for own in quantities[: len(states)]] == states, "a state is not tracked")
        for own in quantities:
            self.check_quantity(own.meaning, own.span)
            self.check_rate(own.meaning, own.span, own.rate, self.schedule.durations)
        for rule in self.tracking.trapezoids:
            self._check_trapezoid(rule)

    def carried(self, rule: Trapezoid) -> tuple[sympy.Expr, Ends]:
        """What that stands for at a call, and all that the C can get for it or on the way to it."""
        total, rough, bend = (
            magnitude(reach(each, self.leaves, self.arithmetic))[1]
            for each in (rule.before, rule.rough, rule.bend)
        )
        for length, moment in self.schedule.moments:
            for part in (rational(length) * rough, rational(abs(moment)) * bend):
                total = padded((ZERO, total + 2 * part), self.arithmetic)[1]
        return 2 * self.tracking.quantities[rule.target].meaning - self.meaning(rule.before), (-total, total)

    def _check_trapezoid(self, rule: Trapezoid) -> None:
        equations, target = self.equations, self.tracking.quantities[rule.target].meaning
        is_plain = not (rule.before.uses("input") or rule.after.uses("input"))
        require(is_plain and rule.target >= 0 and self.schedule.is_halved, "a trapezoid is malformed")
        self.check_formula(rule.before, None)
        smooth = (self.meaning(rule.before) - target) * 2 / sympy.Rational(equations.plant.period)
        self.check_quantity(smooth, None)
        self.check_formula(rule.rough, equations.rate_of(target) - smooth)
        self.check_formula(rule.bend, equations.rate_of(smooth))
        self.check_formula(rule.after, target, reading=self.carried(rule))

    def _check_readings(self) -> None:
        equations, arithmetic = self.equations, self.arithmetic
        sensors = zip(equations.readings, equations.plant.sensors, self._absurd, strict=True)
        for reading, (signal, sensor, span) in zip(self.tracking.readings, sensors, strict=True):
            noise, most = ends_of((-reading.noise, reading.noise)), rational(span)
            require(reading.noise >= sensor.noise, "a sensor's noise is taken to be less than it is")
            true = padded(add(Ranges(self.spans)(signal), noise), arithmetic)
            require(contains((-most, most), true), "a true reading may be taken as absurd")
            given = padded(add(padded((-most, most), arithmetic), noise), arithmetic)
            target = self.tracking.quantities[reading.target]
            found = self.check_formula(reading.formula, target.meaning, reading=(signal, given))
            for travel in target.rate.travels:
                padded(add(found, ends_of((-travel[1], -travel[0]))), arithmetic)

    def _check_links(self) -> None:
        for link in self.tracking.links:
            target, equal = (self.tracking.quantities[each] for each in (link.target, link.equals))
            require(link.halvings or link.target == link.equals, "a link is malformed")
            own = {"own": (target.meaning, ends_of(target.span))} if link.halvings else {}
            self.check_formula(link.formula, equal.meaning, **own)

    def _check_start(self) -> None:
        tracking = self.tracking
        for own in tracking.quantities:
            require(contains(ends_of(own.span), ends_of(own.start)), "a first range is outside its span")
            require(
                self.start.is_within(own.meaning, ends_of(own.start)),
                "the start is not covered",
            )
        for link in tracking.start_links:
            found, said = self.check_formula(link.formula, None), self.meaning(link.formula)
            padded(add(found, ends_of(link.slack)), self.arithmetic)
            gap = tracking.quantities[link.target].meaning - said
            is_plain = not link.formula.uses("input")
            require(
                is_plain and self.start.is_within(gap, ends_of(link.slack)),
                "a link does not hold at the start",
            )
        tested = [self.meaning(test) for test in tracking.start_tests]
        for test, meaning in zip(tracking.start_tests, tested, strict=True):
            self.check_formula(test, None)
            require(
                not test.uses("input") and self.start.stays_below(meaning), "a true start may raise the alarm"
            )
        for premise in self.start.premises:
            require(any(are_same(premise, each) for each in tested), "a margin is not tested")
        self._check_held()

    def _check_held(self) -> None:
        for index, (held, u) in enumerate(
            zip(map(ends_of, self.tracking.held), self.equations.plant.inputs, strict=True)
        ):
            is_covered = contains(held, ends_of(u.held)) and contains(self.leaves[leaf("input", index)], held)
            require(is_covered, f"what `{u.name}` holds at first is not covered")
