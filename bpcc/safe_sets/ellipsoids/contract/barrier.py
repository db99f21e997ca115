"""The formulas of the acceptance test: step 6 of the proof."""

import itertools
from collections.abc import Sequence

import numpy as np

from bpcc.proof.contract.run import Run
from bpcc.proof.contract.sample import Prediction
from bpcc.proof.contract.terms import (
    Sum,
    Term,
    affine,
    dot,
    fabs,
    largest,
    linear,
    norm,
    sqrt,
    square,
    times,
    total,
)
from bpcc.proof.reader.conditions import Condition
from bpcc.proof.reader.reals import Real
from bpcc.step.constants import MOST_EXACT_DIRECTIONS, Centres, Pair
from bpcc.step.counts import Step


def offsets(pair: Pair, estimate: Sequence[Term], centre: Sequence[Term]) -> list[Sum]:
    """The estimate in the pair's coordinates, about that centre."""
    order, state = len(pair.weights), pair.centres.state
    turn = np.eye(order) if pair.turn is None else pair.turn
    return linear(Step.OFFSET, (turn, estimate[:order]), (-state[:, :-1], centre), constant=-state[:, -1])


def gap(centres: Centres, centre: Sequence[Term]) -> Term:
    rings = [
        total((ring.sign, norm(affine(Step.WALL, ring.rows, centre))), constant=ring.offset, step=Step.RING)
        for ring in centres.rings
    ]
    return largest(total(constant=centres.least_gap), *rings, *affine(Step.WALL, centres.walls, centre))


def bound(pair: Pair, x: Sequence[Term], prediction: Prediction) -> Sum:
    """On B² without the gap, if the fallback's state is set to the offsets x."""
    spreads: list[Sequence[Term]] = [each[: len(x)] for each in prediction.spreads]
    if pair.turn is not None:
        spreads = [linear(Step.TURNED, (pair.turn, each)) for each in spreads]
    along, radius = [norm(linear(None, (pair.steady.shape, x)))], []
    if pair.transient:
        along.append(times(prediction.transient[0], norm(linear(None, (pair.transient.shape, x)))))
        radius.append((pair.transient.radius, prediction.transient[0]))
    worst = _worst_spread(pair, x, spreads, total(*radius, constant=pair.steady.radius))
    return total(*map(square, x), (2, total(*along)), worst, step=Step.BOUND)


def _worst_spread(pair: Pair, x: Sequence[Term], spreads: list[Sequence[Term]], radius: Term) -> Term:
    def inner(a: Sequence[Term], b: Sequence[Term]) -> Sum:
        return total(*zip(pair.weights, map(times, a, b), strict=True))

    def added(along: Term, squared: Term) -> Sum:
        return total((2, along), square(total(sqrt(squared), radius)))

    if not spreads:
        return square(radius)
    if len(spreads) > MOST_EXACT_DIRECTIONS:
        crossed = [(2, fabs(inner(a, b))) for k, a in enumerate(spreads) for b in spreads[:k]]
        gram = total(*(inner(each, each) for each in spreads), *crossed)
        return added(total(*(fabs(dot(x, each)) for each in spreads)), gram)
    # Each stands for two opposite corners.
    corners = [
        [total(*zip((1, *signs), entries, strict=True)) for entries in zip(*spreads, strict=True)]
        for signs in itertools.product((1, -1), repeat=len(spreads) - 1)
    ]
    return largest(*(added(fabs(dot(x, each)), inner(each, each)) for each in corners))


def with_gap(run: Run, local: Term, gaps: Sequence[Term], path: Condition) -> Real:
    """The value that the C compares with its threshold. The paper's single pair has no gap."""
    term = total(square(total(sqrt(local), *gaps)), step=Step.TOTAL) if gaps else local
    return run.tested("the bound", term, path)
