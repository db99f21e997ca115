"""What a law may be made of.

A law is a sum of features: the states, the known signals, and the terms that act beside an input, so that it
can cancel them.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch
from bpcc.model.equations import Equations
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Cell, Ranges
from bpcc.proof.exact.signs import derivative, range_or_none
from bpcc.safe_sets.walls.search.outline import nominal

_CORNERED = (PositivePart, Larger, sympy.Abs)  # each would multiply the cases of the proof
_LEAST_TRAVEL = Fraction(1, 50)  # of the widest


def features_of(batch: Batch, limits: Sequence[sympy.Expr], spans: Cell) -> list[sympy.Expr]:
    """The first is 1."""
    equations = batch.equations
    read, ranges = [*equations.states, *equations.followed.values()], Ranges(spans)
    used = sympy.Tuple(*equations.rates, *equations.limited)
    plain = [*(each for each in read if used.has(each)), *_places(equations, limits, spans)]
    found = [sympy.S.One, *plain]
    for rate in (nominal(batch, each, read) for each in (*equations.rates, *equations.limited)):
        idle = rate.xreplace(dict.fromkeys(equations.inputs, sympy.S.Zero))
        for gain in filter(None, (simplified(rate.diff(u)) for u in equations.inputs)):
            terms = [*sympy.Add.make_args(sympy.expand_mul(idle)), *plain]
            found += [
                simplified(term / gain).as_coeff_Mul()[1]
                for term in terms
                if term != 0 and not (term / gain).has(*_CORNERED)
            ]
    return [
        each
        for each in dict.fromkeys(found)
        if not each.has(*equations.inputs)
        and gains_of(equations, equations.rate_of(each)) is not None
        and all(range_or_none(ranges, own) for own in (each, *(derivative(each, x) for x in read)))
    ]


def scheduled(batch: Batch, held: int, middle: Array) -> list[sympy.Expr]:
    """Each state times the held one, so that gains can follow that, if the plant is curved in it."""
    equations = batch.equations
    states = equations.states
    if not any(nominal(batch, rate).diff(states[held]).has(*states) for rate in equations.rates):
        return []
    offsets = [x - sympy.Rational(f"{value:.3g}") for x, value in zip(states, middle.round(12), strict=True)]
    found = (offsets[held] * each for each in offsets)
    return [each for each in found if gains_of(equations, equations.rate_of(each)) is not None]


def _places(equations: Equations, limits: Sequence[sympy.Expr], spans: Cell) -> Iterator[sympy.Expr]:
    """Where a signal is between two limits that are set at run time, from -1 to 1."""
    for low, high in pairwise(limits):
        travel = simplified(-low - high)
        if travel.free_symbols and travel.free_symbols <= {*equations.followed.values()}:
            least, most = (sympy.Rational(str(end)) for end in Ranges(spans)(travel))
            floor = most * sympy.Rational(_LEAST_TRAVEL)
            yield (high - low) / (travel if least >= floor else Larger(travel, floor))


def gains_of(equations: Equations, expression: sympy.Expr) -> list[sympy.Expr] | None:
    """In each input, if it is affine in them."""
    gains = [simplified(expression.diff(u)) for u in equations.inputs]
    return None if any(each.has(*equations.inputs) for each in gains) else gains
