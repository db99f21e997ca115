"""Sums, selections and marks, from which a step's values are built."""

import operator
from collections.abc import Iterable, Sequence
from functools import reduce

from bpcc.step.counts import Step
from bpcc.step.form.nodes import (
    REAL,
    TRUTH,
    WHOLE,
    Function,
    Op,
    Operand,
    Value,
    is_zero,
    number,
    typed,
    without_effects,
)
from bpcc.step.form.writing import Body
from bpcc.step.formulas import Sum

Term = tuple[float, Value | None]  # a weight, and what it multiplies. None is 1.
NEVER = typed(number(0, WHOLE), TRUTH)


def weighted(terms: Iterable[Term]) -> Value:
    """Without any term that is 0, or any product with 1."""
    parts, signs = list[Value](), list[int]()
    for weight, operand in terms:
        if weight and not is_zero(operand):
            signs.append(-1 if parts and weight < 0 else 1)
            own = float(weight) * signs[-1]
            is_unit = operand is not None and abs(own) == 1
            scaled = number(own) if operand is None else operand if is_unit else own * operand
            parts.append(-scaled if is_unit and own < 0 else scaled)
    if len(parts) > 1:
        return Value(Op.SUM, REAL, *parts, detail=tuple(signs))
    return parts[0] if parts else number(0.0)


def terms_of(rule: Sum, **operands: Iterable[Value | None]) -> list[list[Term]]:
    """For each row, the terms in these operands that are not zero. Spare entries of an operand are left."""
    parts = [
        (matrix.tolist(), list(operands[name])) for name, matrix in rule.terms.items() if name in operands
    ]
    return [
        [term for matrix, values in parts for term in zip(matrix[row], values, strict=False) if term[0]]
        for row in range(len(parts[0][0]))
    ]


def rows_of(rule: Sum, **operands: Iterable[Value | None]) -> list[Value]:
    """Whole formulas, for a rule without a base."""
    return [counted(rule.step, weighted(row)) for row in terms_of(rule, **operands)]


def plus(large: Value, terms: Sequence[Term]) -> Value:
    """The small terms are added up first, so that the large one is rounded only once."""
    terms = [term for term in terms if not is_zero(term[1])]
    return large + weighted(terms) if len(terms) > 1 else weighted([(1, large), *terms])


def on_base(bases: Iterable[Value], rows: Iterable[Sequence[Term]]) -> list[Value]:
    return [plus(base(each), row) for each, row in zip(bases, rows, strict=False)]


def base(value: Value) -> Value:
    return Value(Op.BASE, REAL, value)


def counted(step: Step | None, value: Value) -> Value:
    return Value(Op.COUNTED, REAL, value, detail=step) if step else value


def sqrt(value: Value) -> Value:
    return Value(Op.SQRT, REAL, typed(value, REAL))


def nearest(value: Value) -> Value:
    return Value(Op.NEAREST, REAL, typed(value, REAL))


def to_real(count: Value) -> Value:
    return Value(Op.TO_REAL, REAL, typed(count, WHOLE))


def select(test: Value, yes: Operand, no: Operand) -> Value:
    kind = next((each.type for each in (yes, no) if isinstance(each, Value)), REAL)
    return Value(
        Op.SELECT, kind, typed(test, TRUTH), *(without_effects(typed(each, kind)) for each in (yes, no))
    )


def bit(place: Value) -> Value:
    return Value(Op.SHIFT, WHOLE, number(1, WHOLE), place)


def all_of(tests: Iterable[Value]) -> Value:
    return reduce(operator.and_, (typed(test, TRUTH) for test in tests))


def any_of(tests: Iterable[Value]) -> Value:
    return reduce(operator.or_, (typed(test, TRUTH) for test in tests))


def squares(values: Iterable[Value]) -> Value:
    return weighted((1, each * each) for each in values if not is_zero(each))


def norm(values: Sequence[Value]) -> Value:
    return abs(values[0]) if len(values) == 1 else sqrt(squares(values))


def _larger() -> Function:
    body = Body("larger")
    a, b = body.takes(a=REAL, b=REAL)
    return body.function(select(b <= a, a, b))


def _between() -> Function:
    body = Body("between", "NaN gives the low end.")
    value, low, high = body.takes(value=REAL, low=REAL, high=REAL)
    return body.function(select(value > high, high, select(value >= low, value, low)))


larger, between = _larger(), _between()
