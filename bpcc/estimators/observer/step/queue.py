"""Results that have yet to take effect, and what they will do to the estimate."""

from functools import cached_property

from bpcc.estimators.observer.step.prediction import Predictor
from bpcc.step import formulas
from bpcc.step.constants import Constants, Lookahead
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, WHOLE, ArrayOf, Function, Named, Value, number
from bpcc.step.form.values import counted, on_base, plus, terms_of, weighted
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout
from bpcc.step.public import NO_LIBRARY_CALL


class Queue:
    def __init__(self, layout: Layout, constants: Constants, ahead: Lookahead, predictor: Predictor) -> None:
        self._layout, self._predictor, self._order = layout, predictor, constants.order
        self._has_transient, entering = (
            bool(constants.transient),
            formulas.entering(constants.filters, self._order),
        )
        self._next_window, self._ahead = (
            formulas.next_window(ahead, entering),
            formulas.ahead(ahead, entering),
        )
        self._length, self._window = (
            Named("QUEUE", layout.plant.timing.route.queued),
            ArrayOf(REAL, Named("WINDOW", len(ahead.start))),
        )
        layout.keep(
            "window", self._window, ahead.start, "what the queue will add to the estimate and the spreads"
        )
        layout.keep("new_window", self._window, 0)
        layout.keep("oldest", WHOLE, 0)
        waiting = ArrayOf(layout.per_input(), self._length)
        layout.keep("queue", waiting, ahead.held, "results that have yet to take effect", is_long=True)

    def _at_the_end(self, s: Value, with_biases: bool) -> list[Value]:
        parts = [list(part) for part in self._predictor.parts(s)]
        state = [entry for part in parts for entry in part[: self._order]]
        biases = [entry for part in parts for entry in part[self._order :]] * with_biases
        return on_base(s.window, terms_of(self._ahead, state=state, biases=biases, one=[None]))

    @cached_property
    def foresee(self) -> Function:
        body = Body(
            "foresee",
            "The nominal state that the next result will meet. Any bias is left out, as it can err far.",
        )
        s, ahead = body.takes(s=self._layout.state, ahead=self._predictor.states)
        body.set_each(ahead, (counted(Step.AHEAD, each) for each in self._at_the_end(s, with_biases=False)))
        return body.function()

    @cached_property
    def project(self) -> Function:
        body = Body("project", "The prediction for the end of the queue, and the centre input.")
        s, coasting = body.takes(s=self._layout.state, coasting=self._predictor.prediction)
        places = [entry for part in self._predictor.parts(coasting) for entry in list(part)[: self._order]]
        body.set_each(places, self._at_the_end(s, with_biases=True))
        if self._has_transient:
            body.set(coasting.transient, s.transient)
        return body.function()

    @cached_property
    def slide(self) -> Function:
        body = Body(
            "slide",
            "Move a window on a sample, as the input u leaves it.",
        )
        w, u = body.takes(w=self._window, u=self._layout.per_input())
        rows = terms_of(self._next_window, window=w, oldest=self._predictor.pushes(body, u))
        changes = body.each("change", map(weighted, rows))
        body.paragraph()
        body.set_each(w, on_base(w, ([(1, change)] for change in changes)))
        return body.function()

    @cached_property
    def look_ahead(self) -> Function:
        body = Body(
            "look_ahead", "Move the estimator on by the input that lands now, and predict from there."
        )
        s, coasting = body.takes(s=self._layout.state, coasting=self._predictor.prediction)
        after = body.declare("next", self._predictor.prediction)
        body.paragraph()
        body.mark(s.queue[s.oldest], None)
        body.call(self._predictor.advance(coasting, s.queue[s.oldest], after))
        body.call(self._predictor.keep(after, s))
        body.call(self.slide(s.window, s.queue[s.oldest]))
        body.call(self.project(s, coasting))
        return body.function()

    @cached_property
    def _add_input(self) -> Function:
        body = Body("add_input")
        w, u = body.takes(w=self._window, u=self._layout.per_input())
        body.set_each(w, map(plus, w, terms_of(self._next_window, push=self._predictor.pushes(body, u))))
        body.mark(w, Step.WINDOW)
        return body.function()

    @cached_property
    def enqueue(self) -> Function:
        layout = self._layout
        body = Body(
            "enqueue",
            "A second window only gains inputs. It replaces the first each lap, so rounding cannot build up.",
        )
        s, u = body.takes(s=layout.state, u=layout.per_input())
        centre = body.declare("centre", layout.per_input(), list(layout.ports.input_centre))
        body.paragraph()
        body.call(self.slide(s.new_window, centre))
        body.call(self._add_input(s.new_window, u))
        body.call(self._add_input(s.window, u))
        body.set_each(s.queue[s.oldest], u)
        body.set(s.oldest, s.oldest + 1)
        with body.when(s.oldest >= number(self._length, WHOLE)):
            body.note(NO_LIBRARY_CALL)
            fresh = body.let("fresh", s, is_volatile=True)
            body.paragraph()
            with body.loop("i", self._window.size) as i:
                body.set(fresh.window[i], s.new_window[i])
                body.set(fresh.new_window[i], 0)
            body.set(s.oldest, 0)
        return body.function()
