"""The language in which the audit states what the C must compute.

A formula fixes its terms and their constants, but not the order in which a sum is added up.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bpcc.balls import Array
from bpcc.proof.reader.conditions import ALWAYS, Condition
from bpcc.proof.reader.reals import Real
from bpcc.step.counts import Step


@dataclass(frozen=True, eq=False)
class Sum:
    """base + constant + Σ weight · term."""

    terms: tuple[tuple[float, Term], ...]
    constant: float = 0.0
    base: Term | None = None
    step: Step | None = None
    surcharge: int = 0  # roundings that are counted beyond its own


@dataclass(frozen=True, eq=False)
class Apply:
    """One of the operations of a `Real`."""

    operation: str
    operands: tuple[Term, ...]
    test: Condition = ALWAYS


Term = Real | Sum | Apply  # a `Real` stands for that very value in the C


def _is_nothing(term: Term) -> bool:
    if isinstance(term, Sum):
        return not (term.terms or term.constant or term.base)
    if isinstance(term, Apply):
        return term.operation in ("fabs", "multiply") and all(map(_is_nothing, term.operands))
    return term.exact == 0


def total(
    *parts: Term | tuple[float, Term],
    constant: float = 0.0,
    base: Term | None = None,
    step: Step | None = None,
) -> Sum:
    weighted = (part if isinstance(part, tuple) else (1.0, part) for part in parts)
    terms = tuple((float(weight), term) for weight, term in weighted if weight and not _is_nothing(term))
    return Sum(terms, float(constant), None if base is None or _is_nothing(base) else base, step)


def linear(
    step: Step | None,
    *products: tuple[Array, Sequence[Term]],
    constant: Array | None = None,
    base: Sequence[Term] | None = None,
) -> list[Sum]:
    """base + constant + Σ matrix · vector, row by row. A vector of no entries stands for zero."""
    return [
        total(
            *(
                term
                for matrix, vector in products
                if vector
                for term in zip(matrix[row], vector, strict=True)
            ),
            constant=0.0 if constant is None else constant[row],
            base=base[row] if base else None,
            step=step,
        )
        for row in range(len(products[0][0]))
    ]


def affine(step: Step | None, matrix: Array, vector: Sequence[Term]) -> list[Sum]:
    """matrix · [vector, 1]."""
    return linear(step, (matrix[:, :-1], vector), constant=matrix[:, -1])


def times(a: Term, b: Term) -> Apply:
    return Apply("multiply", (a, b))


def square(term: Term) -> Apply:
    return times(term, term)


def sqrt(term: Term) -> Apply:
    return Apply("sqrt", (term,))


def fabs(term: Term) -> Apply:
    return Apply("fabs", (term,))


def dot(a: Iterable[Term], b: Iterable[Term]) -> Sum:
    return total(*map(times, a, b))


def norm(vector: Sequence[Term]) -> Apply:
    return fabs(vector[0]) if len(vector) == 1 else sqrt(dot(vector, vector))


def largest(*terms: Term) -> Term:
    return Apply("larger", terms) if len(terms) > 1 else terms[0]


def either(test: Condition, yes: Term, no: Term) -> Apply:
    return Apply("choose", (yes, no), test)
