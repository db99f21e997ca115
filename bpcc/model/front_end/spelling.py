"""Give each nonlinear term one form, however it is spelt. Each rule is an identity."""

from dataclasses import replace
from fractions import Fraction

import sympy

from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic.polynomials import Polynomial
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.system import System

_LEAST_DEGREE = 4  # below which the terms are few, and each has a meaning
_PARTS = ("dynamics", "constraints", "measurement", "signals")


def respelt(system: System) -> System:
    names = (*system.states, *(each.name for each in (*system.inputs, *system.disturbances)))
    signals = list(map(signal_symbol, names))
    terms, spans = list(system.nonlinearities), list(system.places.nonlinearities)
    first, one = system.columns.nonlinearity.start, system.columns.one.start
    rows = {part: [dict(enumerate(row)) for row in getattr(system, part).tolist()] for part in _PARTS}
    merged = set[int]()
    for row in (row for part in rows.values() for row in part):
        for column, x in enumerate(signals):
            own = [
                first + at
                for at, term in enumerate(system.nonlinearities)
                if row[first + at] != 0 and _is_polynomial(term, x)
            ]
            curved = sympy.Add(*(row[at] * terms[at - first] for at in own))
            # The linear term belongs to it too, unless that holds other params.
            for linear in (row[column], sympy.S.Zero) if own else ():
                if found := _gathered(curved + linear * x, x):
                    scale, whole, constant = found
                    if whole not in terms:
                        terms, spans = [*terms, whole], [*spans, spans[own[0] - first]]
                    row |= dict.fromkeys(own, sympy.S.Zero) | {first + terms.index(whole): scale}
                    row[column], row[one] = row[column] - linear, row[one] + constant
                    merged |= {*own}
                    break
    used = {at for part in rows.values() for row in part for at, entry in row.items() if entry != 0}
    kept = [at for at in range(first + len(terms)) if at in used or at not in merged]
    return replace(
        system,
        nonlinearities=tuple(_within(terms[at - first], signals) for at in kept[first:]),
        places=replace(system.places, nonlinearities=tuple(spans[at - first] for at in kept[first:])),
        **{
            part: sympy.ImmutableMatrix(len(own), len(kept), [row.get(at, 0) for row in own for at in kept])
            for part, own in rows.items()
        },
    )


def _is_polynomial(term: sympy.Expr, x: sympy.Symbol) -> bool:
    return bool(term.free_symbols == {x} and term.is_polynomial(x))


def _gathered(expression: sympy.Expr, x: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr] | None:
    """As a scale times one term, plus a constant; if it is long, and its shape holds no param."""
    constant, *others = sympy.Poly(expression, x).all_coeffs()[::-1]
    if len(others) < _LEAST_DEGREE or sum(each != 0 for each in others) < 3:
        return None
    shape = [sympy.cancel(each / others[-1]) for each in others]
    if not all(each.is_Rational for each in shape):
        return None
    power = (x + shape[-2] / len(shape)) ** len(shape)  # as of radiation, which then needs no table
    if sympy.Poly(power, x).all_coeffs()[-2::-1] == shape:
        return others[-1], power, constant - others[-1] * power.subs(x, 0)
    return (
        others[-1],
        Polynomial.of(x, [Fraction(0), *(Fraction(each.p, each.q) for each in shape)]),
        constant,
    )


def _within(term: sympy.Expr, signals: list[sympy.Symbol]) -> sympy.Expr:
    if not term.has(sympy.Add) or isinstance(term, Polynomial):
        return term
    for x in (x for x in signals if _is_polynomial(term, x)):
        if found := _gathered(term, x):
            return found[0] * found[1] + found[2]
    parts = [_within(part, signals) for part in term.args]
    term = term if parts == [*term.args] else term.func(*parts)
    return _with_corners(term) if term.is_Add else term


def _with_corners(total: sympy.Expr) -> sympy.Expr:
    """a + |a| is twice the positive part of a, which cannot seem to be below 0."""
    for scale, call in (each.as_coeff_Mul() for each in total.args):
        for side in (1, -1) if isinstance(call, sympy.Abs) else ():
            rest = sympy.expand_mul(total - scale * call - side * scale * call.args[0])
            if not rest.free_symbols & call.free_symbols:
                return rest + 2 * scale * PositivePart(side * call.args[0])
    return total
