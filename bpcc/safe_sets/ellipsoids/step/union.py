"""The union of the pairs' sets, and the one of them that the filter keeps."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property

from bpcc.estimators.observer.step.observer import Observer
from bpcc.safe_sets.ellipsoids.step.bound import dot_product
from bpcc.safe_sets.ellipsoids.step.pair import Kept, PairStep
from bpcc.step.constants import CLOSE_GAP, COMFORTABLE, Constants
from bpcc.step.form.nodes import REAL, WHOLE, Function, Named, Value, number
from bpcc.step.form.values import NEVER, all_of, select
from bpcc.step.form.writing import Body
from bpcc.step.layout import Layout


@dataclass(frozen=True)
class Placed:
    kept: Value  # begins with the estimate's offset from the centre
    local: Value
    total: Value


class Union:
    def __init__(self, layout: Layout, constants: Constants, observer: Observer) -> None:
        self._layout, self._constants, self._predictor = layout, constants, observer.predictor
        self.kept, self.dot = Kept.of(constants, observer.predictor.states), dot_product(observer.predictor)
        self.pairs = [
            PairStep(layout, constants, index, observer.predictor, self.kept, self.dot)
            for index in range(len(constants.pairs))
        ]
        switching, wake = constants.switching, constants.wake
        self.engage, self.release = (
            number(Named(f"{name}_squared", float(level)))
            for name, level in (("engage", switching.engage), ("release", switching.release))
        )
        self.patience = number(Named("PATIENCE", switching.patience), WHOLE)
        self.comfortable = COMFORTABLE * switching.release
        start = (
            constants.kept.join(gap=wake.gap, pair=wake.pair)
            if wake
            else constants.filters.start[: constants.order]
        )
        where = "" if constants.is_plain else ", then where it holds the plant"
        layout.keep("fallback", self.kept.whole, start, f"the fallback controller's state{where}")
        layout.keep("bound_squared", REAL, switching.start)

    @cached_property
    def _is_kept(self) -> Function:
        body = Body("is_kept")
        s, pair = body.takes(s=self._layout.state, pair=REAL)
        return body.function(abs(s.fallback[self.kept.pair] - pair) < 0.5)

    def is_kept(self, s: Value, pair: PairStep) -> list[Value]:
        """No test is needed of a pair that is alone."""
        return [self._is_kept(s, pair.index)] if len(self.pairs) > 1 else []

    def when_kept(self, body: Body, s: Value, pair: PairStep) -> AbstractContextManager[None]:
        return body.when(self._is_kept(s, pair.index)) if len(self.pairs) > 1 else nullcontext()

    def for_kept(self, body: Body, s: Value, write: Callable[[PairStep], None]) -> None:
        first, *others = self.pairs
        with self.when_kept(body, s, first):
            write(first)
        for other in others:
            with body.otherwise():
                write(other)

    @cached_property
    def offset_of(self) -> Function:
        body, states = Body("offset_of", "An estimate about the fallback's centre."), self._predictor.states
        s, x, offset = body.takes(s=self._layout.state, x=states, offset=states)
        if self._constants.is_plain:
            body.set_each(offset, x)
        else:
            self.for_kept(body, s, lambda pair: pair.offset(body, x, s.fallback, offset))
        return body.function()

    @cached_property
    def fallback_inputs(self) -> list[Function]:
        found = []
        for index, tag in enumerate(self._layout.input_tags):
            body = Body(f"fallback_input{tag}")
            (s,) = body.takes(s=self._layout.state)
            x = body.let("x", s.fallback)
            r = body.let("r", x.tail(self.kept.centre, self._constants.kept.count("centre")))
            first, *others = (pair.fallback_inputs(x, r)[index] for pair in self.pairs)
            found.append(body.function(select(self._is_kept(s, 0), first, others[0]) if others else first))
        return found

    def place(
        self,
        body: Body,
        s: Value,
        prediction: Value,
        stays: Value = NEVER,
        is_enough: Callable[[Value], Value] | None = None,
    ) -> Placed:
        """In the first pair's set, unless the second does better. The kept pair's centre may have to stay."""
        first, *others = self.pairs
        if self._constants.is_plain:
            bound = body.let("bound", first.bound.squared(prediction.estimate, prediction))
            return Placed(prediction.estimate, bound, bound)

        def placed(pair: PairStep, name: str) -> Value:
            found = body.declare(name, self.kept.placement)
            centre = [all_of([stays, *self.is_kept(s, pair)]), pair.centre_in(s.fallback)]
            body.call(pair.place(prediction, found, *(centre if pair.pair.centres.axes else ())))
            return found

        found = placed(first, "found")
        for pair in others:
            with body.when(~(is_enough(found) if is_enough else found.total <= self.comfortable)):
                other = placed(pair, "other")
                with body.when((other.total < found.total) | ~(found.total >= 0)):
                    body.set_each(
                        [*found.kept, found.local, found.total], [*other.kept, other.local, other.total]
                    )
        return Placed(found.kept, found.local, found.total)

    def settle(self, body: Body, s: Value, placed: Placed) -> None:
        body.set_each(s.fallback, placed.kept)
        body.set(s.bound_squared, placed.local)

    def is_near_a_limit(self, found: Value) -> Value:
        return found.kept[self.kept.gap] > self._constants.pairs[0].centres.least_gap + CLOSE_GAP
