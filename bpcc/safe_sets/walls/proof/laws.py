"""What holds in the safe set while each input is its law, give or take its error, and then clamped."""

from collections.abc import Iterator, Sequence
from itertools import product

import sympy

from bpcc.estimators.ranges.proof.formulas import require
from bpcc.model.equations import Equations
from bpcc.proof.exact.margins import is_negative
from bpcc.proof.exact.ranges import Cell, ends_of
from bpcc.safe_sets.walls.walls import Law

Case = tuple[sympy.Expr, list[sympy.Expr]]  # a value, and what is at most 0 wherever it is the true one


class Laws:
    """In the safe set, the state is in the box and each of `inside` is at most 0."""

    def __init__(
        self, equations: Equations, laws: Sequence[Law], box: Cell, inside: Sequence[sympy.Expr]
    ) -> None:
        self._equations, self._inside = equations, list(inside)
        self._laws = dict(zip(equations.inputs, laws, strict=False))
        # No name in a spec can hold a space.
        self._errors = {u: sympy.Symbol(f"error of {u.name}", real=True) for u in self._laws}
        self._box = {
            **box,
            **{self._errors[u]: ends_of((-law.error, law.error)) for u, law in self._laws.items()},
        }

    def _values(self, u: sympy.Symbol) -> list[Case]:
        """Within its ends, and at each that it can be clamped to."""
        law = self._laws[u]
        (low, high), error = map(sympy.Rational, law.ends), sympy.Rational(law.error)
        ends = [(low, law.meaning - error - low), (high, high - law.meaning - error)]
        within = [low - law.meaning - error, law.meaning - error - high]
        return [(law.meaning + self._errors[u], within), *((end, [beyond]) for end, beyond in ends)]

    def _cases(self, expression: sympy.Expr) -> Iterator[Case]:
        inputs = [u for u in self._laws if expression.has(u)]
        # sympy would take sign(0) for 0.
        require(
            not sympy.Tuple(*expression.atoms(sympy.sign)).has(*inputs),
            "laws have no argument for the sign of an input",
        )
        for chosen in product(*map(self._values, inputs)):
            values = {u: value for u, (value, _) in zip(inputs, chosen, strict=True)}
            yield expression.xreplace(values), [each for _, where in chosen for each in where]

    def keep_negative(self, expression: sympy.Expr, wall: sympy.Expr | None = None) -> bool:
        """All over the safe set, or on the face of that wall."""
        inside = [each for each in self._inside if each != wall]
        return all(
            is_negative(value, self._box, [*inside, *where], wall) for value, where in self._cases(expression)
        )
