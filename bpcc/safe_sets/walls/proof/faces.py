"""Show that the flow does not leave a set through one of its faces. docs/walls.md has the argument."""

from collections.abc import Iterator, Sequence

import sympy

from bpcc.model.symbolic.piecewise import TableSlope
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Cell, Ranges, fraction, rational
from bpcc.proof.exact.signs import as_bound, derivative, range_or_none, stays_below

_MOST_CELLS = 1500


class Faces:
    """`box` and `walls` make the set, and the states of `spans` reach strictly beyond it."""

    def __init__(
        self, states: Sequence[sympy.Symbol], box: Cell, spans: Cell, walls: Sequence[sympy.Expr]
    ) -> None:
        self._states, self._box, self._spans = states, box, spans
        self._walls = [wall for wall in walls if not self._follows_from_the_box(wall)]

    def _follows_from_the_box(self, wall: sympy.Expr) -> bool:
        return bool(as_bound(wall, self._states)) and Ranges(self._box)(wall)[1] <= 0

    def holds(self, wall: sympy.Expr, rate: sympy.Expr) -> bool:
        """The rate is below 0 on the wall's face, or it is at most 0 there and has a bounded slope."""
        rate = simplified(rate)
        tamed, beyond = self._tamed(wall, rate)
        if range_or_none(Ranges({**self._spans, **beyond}), tamed) is None:
            return False
        if self._on_face(wall, tamed, {**self._box, **beyond}, is_strict=False, is_last=not beyond):
            return True
        return bool(beyond) and self._on_face(wall, rate, self._box, is_strict=True, is_last=True)

    def _tamed(self, wall: sympy.Expr, rate: sympy.Expr) -> tuple[sympy.Expr, Cell]:
        """A part with no bounded slope is taken at any state near the set, as a disturbance would be."""
        ranges, copies = Ranges(self._spans), {x: sympy.Dummy(real=True) for x in self._states}

        def is_rough(part: sympy.Expr) -> bool:
            is_kind = isinstance(part, sympy.sign | TableSlope) or (part.is_Pow and not part.exp.is_Integer)
            return is_kind and not all(range_or_none(ranges, derivative(part, x)) for x in self._states)

        rough = {part: part.xreplace(copies) for part in sympy.preorder_traversal(rate) if is_rough(part)}
        beyond = {copy: self._spans[x] for x, copy in copies.items()} if rough else {}
        if rough and (bound := as_bound(wall, self._states)):
            # Only points that are beyond this face matter to it.
            state, side, value = bound
            ends = rational(value), self._spans[state][side > 0]
            beyond[copies[state]] = min(ends), max(ends)
        return rate.xreplace(rough), beyond

    def _on_face(
        self, wall: sympy.Expr, rate: sympy.Expr, cell: Cell, is_strict: bool, is_last: bool
    ) -> bool:
        others, most = [each for each in self._walls if each != wall], _MOST_CELLS if is_last else 30
        if bound := as_bound(wall, self._states):
            face = {**cell, bound[0]: (rational(bound[2]),) * 2}
            # With the state as a number, a curve of it can cancel against its copy in the next wall.
            jumps = rate.has(sympy.sign, TableSlope)
            forms = dict.fromkeys([rate if jumps else simplified(rate.xreplace({bound[0]: bound[2]})), rate])
            return any(stays_below(each, face, others, None, is_strict, most) for each in forms)
        if stays_below(rate, cell, (), None, is_strict, 1):
            return True
        solutions = [] if rate.has(sympy.sign, TableSlope) else list(self._solutions(wall))
        if any(
            stays_below(rate.xreplace(dict([each])), cell, (), None, is_strict, most // 10)
            for each in solutions
        ):
            return True
        for state, value in solutions:
            low, high = (sympy.Rational(fraction(end)) for end in cell[state])
            where = [
                simplified(each.xreplace({state: value})) for each in (*others, low - state, state - high)
            ]
            # Where two faces meet, the rate on one may be a multiple of the other, and so be 0.
            own = rate.xreplace({state: value})
            ratios = (range_or_none(Ranges(cell), simplified(own / each)) for each in where if each != 0)
            if not is_strict and any(ends and ends[0] >= 0 for ends in ratios):
                return True
            if stays_below(own, cell, where, None, is_strict, most // 5):
                return True
        return stays_below(rate, cell, others, wall, is_strict, most)

    def _solutions(self, wall: sympy.Expr) -> Iterator[tuple[sympy.Symbol, sympy.Expr]]:
        """Each state in which the wall is affine, as it is on the face. The deepest comes first."""
        found = []
        for state in self._states:
            slope = simplified(derivative(wall, state))
            ends = range_or_none(Ranges(self._spans), slope)
            if ends and ends[0] * ends[1] > 0 and not slope.has(state):
                found.append((sympy.count_ops(slope), state, simplified(state - wall / slope)))
        return (
            (state, value)
            for _, state, value in sorted(found, key=lambda each: -each[0])
            if not value.has(state)
        )
