"""From one estimate to the next, in two passes, so that several inputs can be tried on one reading."""

from collections.abc import Iterable
from functools import cached_property

from bpcc.step import formulas
from bpcc.step.constants import Constants
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, ArrayOf, Field, Function, Named, Record, Value
from bpcc.step.form.values import counted, on_base, plus, rows_of, sqrt, squares, terms_of, weighted
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class Predictor:
    def __init__(self, layout: Layout, constants: Constants) -> None:
        self._layout, self._constants, filters = layout, constants, constants.filters
        count, size = filters.spread_input.shape[:2]
        self.states = ArrayOf(REAL, Named("STATES", constants.order))
        self.estimated, self.directions = self.states, Named("DIRECTIONS", count)
        if size > constants.order:
            self.estimated = ArrayOf(
                REAL,
                Named("ESTIMATED", size, "the states, then a bias that soaks up steady errors in the model"),
            )
        layout.keep("estimate", self.estimated, filters.start, "of the plant's state, for the nominal params")
        fields = {"estimate": Field(self.estimated)}
        if count:
            fields["spread"] = Field(ArrayOf(self.estimated, self.directions))
            layout.keep("spread", fields["spread"].type, 0, "how each uncertain direction can move it")
        self._guesses = None
        if transient := constants.transient:
            layout.keep("transient", REAL, transient.start, "the size of the error that comes and goes")
            fields["transient"], self._guesses = Field(REAL), transient.guesses
        self.guessed_places = self._guesses.places if self._guesses else ()
        if self._guesses:
            each = ArrayOf(REAL, len(self.guessed_places))
            fields["guess"] = Field(each, "at each signal that a varying gain acts on, until it is driven")
            fields["doubt"] = Field(each, "how far off that may be")
        self.prediction = Record("prediction", fields, "Where the plant can be at the next sample.")
        self._next_spreads = list(map(formulas.next_spreads(filters).pick, range(count)))

    def spreads(self, owner: Value) -> list[Value]:
        return list(owner.spread) if self.directions.value else []

    def mismatches(self, s: Value) -> list[Value]:
        t = self._constants.transient
        assert t
        found = []
        for row, floor, feedback in zip(t.mismatch_rows, t.mismatch_floor, t.mismatch_feedback, strict=True):
            seen = (weighted(zip(row, each, strict=True)) for each in self.spreads(s) if row.any())
            sizes = [(1.0, abs(counted(Step.SEEN, each))) for each in seen]
            found.append(weighted([(floor, None), (feedback, s.transient), *sizes]))
        return found

    def coasting_guesses(self, s: Value, innovation: Value) -> list[Value]:
        assert self._guesses
        missed: Iterable[Value] = [] if self._guesses.missed is None else s.missed
        rule = formulas.guessed(self._guesses)
        return list(
            map(
                weighted,
                terms_of(rule, estimate=s.estimate, innovation=innovation, one=[None], missed=missed),
            )
        )

    def guesses(self, coasting: Iterable[Value], pushes: list[Value]) -> list[Value]:
        """The size of each signal that a varying gain acts on."""
        assert self._guesses
        rows = terms_of(formulas.guessed(self._guesses), push=pushes)
        return [
            abs(counted(Step.GUESS, weighted([(1, guess), *row])))
            for guess, row in zip(coasting, rows, strict=True)
        ]

    @cached_property
    def coast(self) -> Function:
        layout, filters, transient = self._layout, self._constants.filters, self._constants.transient
        body = Body(
            "coast",
            "The prediction for the centre input. Small changes are summed first, to keep their digits.",
        )
        s, innovation, after = body.takes(
            s=layout.state, innovation=layout.per_sensor(), next=self.prediction
        )
        x = body.let("x", s.estimate)
        given: dict[str, Iterable[Value | None]] = {"estimate": x, "innovation": innovation, "one": [None]}
        body.note("The signals that the uncertain params multiply.")
        signals = body.each("signal", rows_of(formulas.signals(filters), **given))
        body.paragraph()
        body.set_each(after.estimate, on_base(x, terms_of(formulas.next_estimate(filters), **given)))
        for k, (rule, spread) in enumerate(zip(self._next_spreads, self.spreads(s), strict=True)):
            body.paragraph()
            own = body.let(f"spread{k}", spread)
            body.set_each(after.spread[k], on_base(own, terms_of(rule, spread=own, signals=signals)))
        if transient:
            body.paragraph("A mismatch bounds the error in an unmeasured signal that a param acts on.")
            each, waiting = body.each("mismatch", self.mismatches(s)), self.guessed_places
            settled = [(1.0, value * value) for place, value in enumerate(each) if place not in waiting]
            kept = [(transient.floor, None), (transient.decay, s.transient * s.transient)]
            body.set(after.transient, sqrt(weighted([*kept, *settled])))
        if self._guesses:
            body.set_each(after.guess, self.coasting_guesses(s, innovation))
            body.set_each(after.doubt, (each[place] for place in waiting))
        return body.function()

    def pushes(self, body: Body, u: Iterable[Value]) -> list[Value]:
        pushes = body.each("push", self._layout.about_centre(u))
        body.paragraph()
        return pushes

    @cached_property
    def drive_estimate(self) -> Function:
        body = Body("drive_estimate")
        coasting, u, estimate = body.takes(
            coasting=self.prediction, u=self._layout.per_input(), estimate=self.estimated
        )
        rows = terms_of(formulas.next_estimate(self._constants.filters), push=self.pushes(body, u))
        body.set_each(estimate, map(plus, coasting.estimate, rows))
        return body.function()

    def _driving(self, body: Body, lands_now: bool) -> Function:
        coasting, u, after = body.takes(
            coasting=self.prediction, u=self._layout.per_input(), next=self.prediction
        )
        pushes = self.pushes(body, u)
        body.call(self.drive_estimate(coasting, u, after.estimate))
        for rule, before, spread in zip(
            self._next_spreads, self.spreads(coasting), self.spreads(after), strict=True
        ):
            body.set_each(spread, map(plus, before, terms_of(rule, push=pushes)))
        for part, step in zip(
            self.parts(after), [Step.ESTIMATE, *[Step.SPREAD] * self.directions.value], strict=True
        ):
            body.mark(
                part if lands_now else list(part)[: self.states.length], step if lands_now else Step.AHEAD
            )
        if self._constants.transient:
            transient = coasting.transient
            if self._guesses and lands_now:
                body.paragraph()
                guesses = self.guesses(coasting.guess, pushes)
                varied = body.each(
                    "varied", (doubt + each for doubt, each in zip(coasting.doubt, guesses, strict=True))
                )
                transient = sqrt(squares([transient, *varied]))
            body.set(after.transient, counted(Step.TRANSIENT, transient))
        return body.function()

    @cached_property
    def drive(self) -> Function:
        return self._driving(Body("drive", "The prediction for the input u."), not self._constants.lookahead)

    @cached_property
    def advance(self) -> Function:
        """The same as `drive`, unless there is a queue."""
        note = "The estimator's next state, when the input u lands."
        return self._driving(Body("advance", note), True) if self._constants.lookahead else self.drive

    def parts(self, owner: Value) -> list[Value]:
        return [owner.estimate, *self.spreads(owner)]

    @cached_property
    def keep(self) -> Function:
        body = Body("keep")
        after, s = body.takes(next=self.prediction, s=self._layout.state)
        for kept, new in zip(self.parts(s), self.parts(after), strict=True):
            body.set_each(kept, new)
        if self._constants.transient:
            body.set(s.transient, after.transient)
        return body.function()
