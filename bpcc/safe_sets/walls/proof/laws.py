"""What holds in the safe set while each input is the fallback's. docs/walls.md has the argument."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product

import numpy as np
import sympy

from bpcc.estimators.ranges.proof.formulas import require
from bpcc.model.equations import Equations
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.margins import Cover, is_negative
from bpcc.proof.exact.ranges import Cell, Ends, Ranges, ends_of, fraction
from bpcc.proof.exact.signs import derivative
from bpcc.safe_sets.walls.walls import Law

# The inputs; what is then at most 0; and what follows from that, in fewer symbols.
Case = tuple[dict[sympy.Symbol, sympy.Expr], list[sympy.Expr], list[sympy.Expr]]
_QUICK_CELLS = 40_000
_SLANT = sympy.Rational(1, 20)  # of the most that a root's argument can be
_AGE = sympy.Symbol("the age", real=True)  # of the result that acts. No name in a spec can hold a space.


def bend_of(equations: Equations, rate: sympy.Expr) -> sympy.Expr:
    """How a rate changes as the plant moves, while its inputs and all that is loose stay put."""
    moving = [*zip(equations.states, equations.rates, strict=True), *equations.drifts.items()]
    return sympy.Add(*(derivative(rate, symbol) * own for symbol, own in moving))


def _inverted(matrix: sympy.Matrix) -> tuple[sympy.Expr, sympy.Matrix]:
    """Its determinant and its inverse. The entries stay whole, since a sum of products is hard to bound."""
    names = matrix.applyfunc(lambda entry: entry if entry.is_Rational else sympy.Dummy(real=True))
    entries, determinant = dict(zip(names, matrix, strict=True)), sympy.factor(names.det())
    inverse = (names.adjugate() / determinant).applyfunc(sympy.factor)
    return determinant.xreplace(entries), inverse.xreplace(entries)


class Laws:
    """In the safe set, the state is in the box and each of `inside` is at most 0.

    A result acts for up to `time`.
    """

    def __init__(
        self,
        equations: Equations,
        laws: Sequence[Law],
        box: Cell,
        inside: Sequence[sympy.Expr],
        time: Fraction,
    ) -> None:
        self._equations, self._inside, self._time = equations, list(inside), time
        self._laws, self._box = (
            dict(zip(equations.inputs, laws, strict=False)),
            {**box, _AGE: ends_of((0, time))},
        )
        roots = sympy.Tuple(*(equations.rate_of(law.meaning) for law in laws)).atoms(sympy.Pow)
        self._rough = sorted(filter(self._is_rough, roots), key=str)
        self._rates = {
            u: self._at_other_times(f"for {u}", equations.rate_of(law.meaning))
            for u, law in self._laws.items()
        }
        # What each input is before its clamp.
        self._unclamped = {
            u: law.meaning
            - _AGE * self._rates[u]
            + self._within(f"error of {u}", ends_of((-law.error, law.error)))
            for u, law in self._laws.items()
        }

    def _within(self, name: str, ends: Ends) -> sympy.Symbol:
        self._box[symbol := sympy.Symbol(name, real=True)] = ends
        return symbol

    def _is_rough(self, power: sympy.Expr) -> bool:
        if not (isinstance(power.base, PositivePart) and power.exp.is_Rational and 0 < power.exp < 1):
            return False
        (inner,) = power.base.args
        # Cells can end at a bound on one state, but cannot follow one that slants.
        slants = len(inner.free_symbols & {*self._equations.states}) > 1
        least = _SLANT * sympy.Rational(fraction(Ranges(self._box)(inner)[1])) if slants else 0
        return not is_negative(least - inner, self._box, self._inside, most_cells=_QUICK_CELLS)

    def _at_other_times(self, tag: str, rate: sympy.Expr) -> sympy.Expr:
        """With a symbol of its own for each thing that can jump, or whose slope has no bound in the set."""
        for at, root in enumerate(self._rough):
            rate = rate.xreplace({root: self._within(f"root {at} {tag}", Ranges(self._box)(root))})
        signs = enumerate(sorted(rate.atoms(sympy.sign), key=str))
        rate = rate.xreplace({each: self._within(f"sign {at} {tag}", ends_of((-1, 1))) for at, each in signs})
        loose = sorted(rate.free_symbols & self._equations.loose, key=str)
        return rate.xreplace({each: self._within(f"{each} {tag}", self._box[each]) for each in loose})

    def stay_within_errors(self, widths: Sequence[Fraction]) -> bool:
        """Each is at most half its width off as it lands, and its rate then changes only so fast.

        Until one first strays by its error, all inputs are as the cases have them.
        """
        for (u, law), width in zip(self._laws.items(), widths, strict=True):
            most = sympy.Rational((2 * Fraction(law.error) - width) / self._time**2)
            rate = self._at_other_times(f"held for {u}", self._equations.rate_of(law.meaning))
            bend = bend_of(self._equations, rate)
            if most <= 0 or not all(
                is_negative(side * bend - most, self._box, self._inside, most_cells=_QUICK_CELLS)
                or self.keep_negative(side * bend - most)
                for side in (-1, 1)
            ):
                return False
        return True

    @cached_property
    def _strays(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The furthest that each input can be from its law, before the clamp."""
        cover, ranges = Cover(self._box, self._inside), Ranges(self._box)
        ways = {u: own - self._laws[u].meaning for u, own in self._unclamped.items()}
        return {u: sympy.Rational(np.abs(cover.in_each(way, ranges(way))).max()) for u, way in ways.items()}

    def _cases(self) -> Iterator[Case]:
        """Each input is at one of its ends, or else is what it is before the clamp."""
        inputs = list(self._laws)
        gains = {
            (u, other): simplified(derivative(own, other))
            for u, own in self._unclamped.items()
            for other in inputs
        }
        require(
            not sympy.Tuple(*gains.values()).has(*inputs),
            "laws have an argument only for inputs that act in proportion",
        )
        for sides in product((None, 0, 1), repeat=len(inputs)):
            ends = {
                u: sympy.Rational(self._laws[u].ends[side])
                for u, side in zip(inputs, sides, strict=True)
                if side is not None
            }
            free = [u for u in inputs if u not in ends]
            matrix = sympy.eye(len(free)) - sympy.Matrix(
                len(free), len(free), [gains[u, other] for u in free for other in free]
            )
            determinant, inverse = _inverted(matrix)
            require(is_negative(-determinant, self._box, self._inside), "a law is too stiff for the period")
            # About a point of their ranges, since only there are the rates known to be affine.
            lowest = {u: sympy.Rational(self._laws[u].ends[0]) for u in free}
            rests = sympy.Matrix([self._unclamped[u].xreplace(ends | lowest) - lowest[u] for u in free])
            solved = inverse * rests if free else []
            values = ends | {u: lowest[u] + each for u, each in zip(free, solved, strict=True)}
            clamped = [(u, side) for u, side in zip(inputs, sides, strict=True) if side is not None]
            # A free input is within its ends, and so its law is near them.
            near = [
                side * (self._laws[u].meaning - sympy.Rational(end)) - self._strays[u]
                for u in free
                for side, end in zip((-1, 1), self._laws[u].ends, strict=True)
            ]
            where = [(1 - 2 * side) * (self._unclamped[u].xreplace(values) - ends[u]) for u, side in clamped]
            roughly = [
                (1 - 2 * side) * (self._laws[u].meaning - ends[u]) - self._strays[u] for u, side in clamped
            ]
            yield values, near + where, near + roughly

    @cached_property
    def _every_case(self) -> list[Case]:
        return list(self._cases())

    def keep_negative(self, expression: sympy.Expr, wall: sympy.Expr | None = None) -> bool:
        """All over the safe set, or on the face of that wall."""
        # sympy would take sign(0) for 0.
        require(
            not sympy.Tuple(*expression.atoms(sympy.sign)).has(*self._laws),
            "laws have no argument for the sign of an input",
        )
        inside = [each for each in self._inside if each != wall]
        return all(
            (roughly != where and is_negative(own, self._box, [*inside, *roughly], wall, _QUICK_CELLS))
            or is_negative(own, self._box, [*inside, *where], wall)
            for values, where, roughly in self._every_case
            for own in [expression.xreplace(values)]
        )
