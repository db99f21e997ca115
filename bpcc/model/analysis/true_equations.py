"""The spec's own equations as functions, with no enclosure: each term is given its meaning."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import sympy

from bpcc.model.plant import Plant
from bpcc.model.region import Term
from bpcc.model.signals import signal_symbol

# Of each state, input and disturbance, and then each uncertain param.
Equations = Callable[..., list[Any]]
Part = Literal["dynamics", "measurement", "signals"]

_quotient = sympy.Function("quotient")
_FOR_NUMBERS = {
    "quotient": lambda rise, run: rise / run if run else 0.0,
    "PositivePart": lambda x: max(x, 0.0),
    "sign": lambda x: math.copysign(bool(x), x),
}
_FOR_ARRAYS = {
    "quotient": lambda rise, run: rise / np.where(run == 0, np.inf, run),
    "PositivePart": lambda x: np.maximum(x, 0.0),
}


def true_equations(plant: Plant, part: Part, for_arrays: bool) -> Equations:
    """The form for plain numbers is far quicker, and raises ArithmeticError or ValueError where undefined."""
    names = (*plant.realisation.states, *(each.name for each in (*plant.inputs, *plant.disturbances)))
    params = tuple(p.symbol for p in plant.parameters)
    return _compiled(getattr(plant.realisation, part), plant.terms, names, params, for_arrays)


@lru_cache(maxsize=32)
def _compiled(
    matrix: sympy.ImmutableMatrix,
    terms: tuple[Term, ...],
    names: tuple[str, ...],
    params: tuple[sympy.Symbol, ...],
    for_arrays: bool,
) -> Equations:
    signals = [signal_symbol(name) for name in names]
    meanings = {t.symbol: t.meaning if t.per == 1 else _quotient(t.meaning, t.per) for t in terms}
    # Only these plain names reach the code that sympy writes, never one of the spec's.
    plain = {symbol: sympy.Symbol(f"v{index}") for index, symbol in enumerate((*signals, *params))}
    rows = [row.xreplace(meanings).xreplace(plain) for row in matrix * sympy.Matrix([*signals, 1])]
    rows = [
        row.xreplace({n: sympy.Float(n, 17) for n in row.atoms(sympy.Rational) if n.q > 1024}) for row in rows
    ]
    modules = [_FOR_ARRAYS, "numpy"] if for_arrays else [_FOR_NUMBERS, "math"]
    return sympy.lambdify(list(plain.values()), rows, modules, cse=True, docstring_limit=0)
