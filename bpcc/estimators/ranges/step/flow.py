"""Move the ranges on in time."""

from collections.abc import Sequence
from functools import cache, cached_property

from bpcc.estimators.ranges.schedule import Schedule
from bpcc.estimators.ranges.step.formulas import Formulas, described
from bpcc.estimators.ranges.step.library import RANGE, library_for
from bpcc.estimators.ranges.step.queue import Queue
from bpcc.estimators.ranges.step.trapezoids import Trapezoids
from bpcc.estimators.ranges.tracking import Tracking
from bpcc.step.form.nodes import INDEX, REAL, ArrayOf, Function, Named, Value, number
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


class Flow:
    def __init__(
        self,
        layout: Layout,
        tracking: Tracking,
        schedule: Schedule,
        probes: Sequence[int],
        mover: str = "advance",
    ) -> None:
        """`probes` are the sensors that may freeze."""
        self._mover_name, self._moves = mover, cache(self._move)
        self.probes, self._targets = list(probes), [tracking.readings[index].target for index in probes]
        self._layout, self._tracking, self._schedule = layout, tracking, schedule
        self.library, quantities = library_for(layout.plant.precision), tracking.quantities
        self.queue, self.tracked = Queue(layout, tracking, schedule), ArrayOf(RANGE, len(quantities))
        self.formulas = Formulas(layout.plant.precision, self.tracked, self.queue.inputs)
        self._rates = [
            self.formulas.function(
                f"rate{j}", f"The rate of {described(own.meaning)}.", own.rate.formula, own.span
            )
            for j, own in enumerate(quantities)
        ]
        self.trapezoids = Trapezoids(layout, tracking, schedule, self.formulas)
        self._table = ArrayOf(REAL, 4 * len(quantities))
        self._stages = [
            number(
                Named(
                    f"stage{at}",
                    tuple(
                        (*q.rate.gains[at], *q.rate.travels[at])[row] for row in range(4) for q in quantities
                    ),
                ),
                self._table,
            )
            for at in range(len(schedule.durations))
        ]
        names = ", ".join(described(own.meaning) for own in quantities)
        for name, ends in zip(
            ("low", "high"), zip(*(own.start for own in quantities), strict=True), strict=True
        ):
            layout.keep(name, ArrayOf(REAL, len(quantities)), ends, f"of {names}" * (name == "low"))

    def load(self, body: Body, s: Value, box: Value) -> None:
        with body.loop("i", self.tracked.length) as i:
            body.set(box[i], self.library.range_of(s.low[i], s.high[i]))

    def span(self, index: int) -> Value:
        return self.library.constant(self._tracking.quantities[index].span)

    def _part(self, stage: Value, index: Value | int, first: int) -> Value:
        """The table has a row for each end of the gains, and then of the travels."""
        offsets = (row * self.tracked.length for row in (first, first + 1))
        return self.library.range_of(*(stage[index + offset if offset else index] for offset in offsets))

    # What is done for each quantity is a function, since an 8-bit core needs 100 bytes for each call with
    # ranges.
    @cached_property
    def _spread(self) -> Function:
        one, library = Body("loosen"), self.library
        box, tube, stage, j, span = one.takes(
            box=self.tracked, tube=self.tracked, stage=self._table, j=INDEX, span=RANGE
        )
        one.set(tube[j], library.meet(library.plus(box[j], self._part(stage, j, 2)), span))
        body, loosen = (
            Body("spread", "Wherever the plant can get to in a stage, whatever its inputs."),
            one.function(),
        )
        box, tube, stage = body.takes(box=self.tracked, tube=self.tracked, stage=self._table)
        for index in range(self.tracked.length):
            body.call(loosen(box, tube, stage, index, self.span(index)))
        return body.function()

    def blur(self, body: Body, box: Value, into: Value) -> None:
        """By the jitter."""
        assert self._schedule.jitter is not None
        body.call(self._spread(box, into, self._stages[self._schedule.jitter]))

    @cached_property
    def _settle(self) -> Function:
        body, library = Body("settle", "Moves each end of one range by the rate at that end."), self.library
        box, tube, end, stage, j, fall, rise = body.takes(
            box=self.tracked,
            tube=self.tracked,
            end=self.tracked,
            stage=self._table,
            j=INDEX,
            fall=RANGE,
            rise=RANGE,
        )
        gain = body.let("gain", self._part(stage, j, 0))
        body.set(
            end[j],
            library.meet(
                library.shifted(box[j], library.scaled(gain, fall), library.scaled(gain, rise)), tube[j]
            ),
        )
        body.set(tube[j], library.hull(box[j], end[j]))
        return body.function()

    def _move(self, j: int) -> Function:
        body, library, rate = Body(f"move{j}"), self.library, self._tracking.quantities[j].rate.formula
        box, tube, end, u, stage = body.takes(
            box=self.tracked, tube=self.tracked, end=self.tracked, u=self.queue.inputs, stage=self._table
        )
        given = {"x": tube, "u": u, "travel": self._part(stage, j, 2)}
        if rate.uses("own") or rate.uses("near"):
            faces = (self._rates[j](own=library.point(face), **given) for face in (box[j].low, box[j].high))
            body.call(self._settle(box, tube, end, stage, j, *body.each("face", faces)))
        else:
            change = library.scaled(self._part(stage, j, 0), self._rates[j](**given))
            body.set(end[j], library.meet(library.plus(box[j], change), tube[j]))
            body.set(tube[j], library.hull(box[j], end[j]))
        return body.function()

    def _mover(self, name: str, note: str, order: Sequence[int]) -> Function:
        body = Body(name, note)
        box, tube, u, stage = body.takes(
            box=self.tracked, tube=self.tracked, u=self.queue.inputs, stage=self._table
        )
        body.call(self._spread(box, tube, stage))
        end = body.declare("end", self.tracked)
        for j in order:
            body.call(self._moves(j)(box, tube, end, u, stage))
        body.set_each(box, ((end if j in order else tube)[j] for j in range(self.tracked.length)))
        return body.function()

    @cached_property
    def _advance(self) -> Function:
        note = "Moves the box through one stage. The tube holds the plant all through it."
        return self._mover(self._mover_name, note, self._tracking.order)

    @cached_property
    def _foresee(self) -> Function:
        if self._tracking.order_ahead == self._tracking.order:
            return self._advance
        return self._mover(
            "foresee",
            "Moves the box through one stage, with care only for what the walls need.",
            self._tracking.order_ahead,
        )

    def foresee(self, body: Body, box: Value, tube: Value, u: Value, duration: int) -> None:
        body.call(self._foresee(box, tube, u, self._stages[duration]))

    def wait(self, body: Body, s: Value, box: Value, tube: Value, u: Value) -> None:
        """Until the moment at which this call's result lands."""
        for stage in self._schedule.wait:
            self.queue.fetch(body, s, stage.places, u)
            self.foresee(body, box, tube, u, stage.duration)
        if self._schedule.blur is not None:
            self.blur(body, box, box)

    def change(self, index: int, duration: int, own: Value, tube: Value, u: Value) -> Value:
        """How far a quantity moves in a stage, from any value within `own`."""
        stage = self._stages[duration]
        rate = self._rates[index](own=own, x=tube, u=u, travel=self._part(stage, index, 2))
        return self.library.scaled(self._part(stage, index, 0), rate)

    def store(self, body: Body, s: Value, box: Value) -> None:
        with body.loop("i", self.tracked.length) as i:
            body.set_each((s.low[i], s.high[i]), (box[i].low, box[i].high))

    @cached_property
    def commit(self) -> Function:
        body, layout = Body("commit", "Sends the results, and moves on to the next call."), self._layout
        s, box, results = body.takes(s=layout.state, box=self.tracked, results=layout.per_input())
        self.move_on(body, s, box, results)
        body.set(s.asleep, 0)
        return body.function()

    def move_on(self, body: Body, s: Value, box: Value, results: Value) -> None:
        tube, u, library = (
            body.declare("tube", self.tracked),
            body.declare("u", self.queue.inputs),
            self.library,
        )
        lows, highs = (s.earlier_low, s.earlier_high) if self.probes else ((), ())
        earlier = body.each("earlier", map(library.range_of, lows, highs))
        self.queue.push(body, s, results)
        carried = self.trapezoids.begin(body, box)
        for place, stage in enumerate(self._schedule.period):
            body.paragraph()
            self.queue.fetch(body, s, stage.places, u)
            body.call(self._advance(box, tube, u, self._stages[stage.duration]))
            self.trapezoids.gather(body, carried, place, tube, u)
            for own, j in zip(earlier, self._targets, strict=True):
                body.set(
                    own, library.meet(library.plus(own, self.change(j, stage.duration, own, tube, u)), box[j])
                )
        body.paragraph()
        body.set_each(lows, (own.low for own in earlier))
        body.set_each(highs, (own.high for own in earlier))
        self.trapezoids.store(body, s, carried)
        self.store(body, s, box)
