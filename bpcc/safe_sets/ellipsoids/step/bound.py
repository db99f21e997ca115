"""An upper bound on one pair's B², over all that a prediction allows."""

import itertools
from functools import cached_property

from bpcc.estimators.observer.step.prediction import Predictor
from bpcc.step.constants import MOST_EXACT_DIRECTIONS, ErrorSet, Pair
from bpcc.step.counts import Step
from bpcc.step.form.nodes import REAL, Function, Value
from bpcc.step.form.values import counted, larger, norm, sqrt, squares, weighted
from bpcc.step.form.writing import Body


def dot_product(predictor: Predictor) -> Function:
    body = Body("dot")
    a, b = body.takes(a=predictor.states, b=predictor.states)
    return body.function(weighted((1, x * y) for x, y in zip(a, b, strict=True)))


class Bound:
    def __init__(self, pair: Pair, tag: str, predictor: Predictor, dot: Function) -> None:
        self._pair, self._tag, self._predictor, self._dot = pair, tag, predictor, dot

    @cached_property
    def _weighted_dot(self) -> Function:
        body = Body(f"weighted_dot{self._tag}", "The barrier's inner product, for errors in the estimate.")
        a, b = body.takes(a=self._predictor.states, b=self._predictor.states)
        return body.function(weighted((w, x * y) for w, x, y in zip(self._pair.weights, a, b, strict=True)))

    @cached_property
    def _corner(self) -> Function:
        body = Body(
            f"corner{self._tag}", "What an offset of either sign, with an error round it, can add to B^2."
        )
        x, offset, radius = body.takes(x=self._predictor.states, offset=self._predictor.states, radius=REAL)
        across = body.let("across", sqrt(self._weighted_dot(offset, offset)) + radius)
        return body.function(2 * abs(self._dot(x, offset)) + across * across)

    def _by_corners(self) -> Function:
        body = Body(
            f"worst_spread{self._tag}",
            "B is convex, so it is largest at a corner of the uncertainty. Opposite corners come together.",
        )
        x, p, radius = body.takes(x=self._predictor.states, p=self._predictor.prediction, radius=REAL)
        offset, worst = body.declare("offset", self._predictor.states), None
        for signs in itertools.product((1, -1), repeat=self._predictor.directions.value - 1):
            body.paragraph()
            entries = zip(*p.spread, strict=True)
            body.set_each(offset, (weighted(zip((1, *signs), each, strict=True)) for each in entries))
            if worst is None:
                worst = body.let("worst", self._corner(x, offset, radius))
            else:
                body.set(worst, larger(worst, self._corner(x, offset, radius)))
        return body.function(worst)

    def _by_products(self) -> Function:
        body = Body(
            f"worst_spread{self._tag}",
            "Too many corners to visit: take every product of two spreads with its worse sign.",
        )
        x, p, radius = body.takes(x=self._predictor.states, p=self._predictor.prediction, radius=REAL)
        along, gram = body.let("along", 0), body.let("gram", 0)
        body.paragraph()
        with body.loop("k", self._predictor.directions) as k:
            body.set(along, along + abs(self._dot(x, p.spread[k])))
            body.set(gram, gram + self._weighted_dot(p.spread[k], p.spread[k]))
            with body.loop("other", k) as other:
                body.set(gram, gram + 2 * abs(self._weighted_dot(p.spread[k], p.spread[other])))
        across = body.let("across", sqrt(gram) + radius)
        return body.function(2 * along + across * across)

    def _worst_spread(self, x: Value, p: Value, radius: Value) -> Value:
        count = self._predictor.directions.value
        if count < 2:
            return self._corner(x, p.spread[0], radius) if count else radius * radius
        return (self._by_corners() if count <= MOST_EXACT_DIRECTIONS else self._by_products())(x, p, radius)

    @cached_property
    def squared(self) -> Function:
        pair, body = (
            self._pair,
            Body(
                f"bound_squared{self._tag}",
                "An upper bound on B^2 without any gap, if the fallback's state is set to the estimate x.",
            ),
        )
        x, p = body.takes(x=self._predictor.states, p=self._predictor.prediction)

        def reach(name: str, error: ErrorSet) -> Value:
            return norm(body.each(name, (weighted(zip(row, x, strict=True)) for row in error.shape)))

        body.note("The error lies in ellipsoids: `along` is its reach along x, and `radius` its size.")
        along, radius = reach("steady", pair.steady), weighted([(pair.steady.radius, None)])
        if pair.transient:
            along += p.transient * reach("passing", pair.transient)
            radius = weighted([(pair.steady.radius, None), (pair.transient.radius, p.transient)])
        total = (
            squares(x) + 2 * body.let("along", along) + self._worst_spread(x, p, body.let("radius", radius))
        )
        return body.function(counted(Step.BOUND, total))
