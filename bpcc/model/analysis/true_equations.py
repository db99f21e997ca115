"""The spec's own equations as functions, with no enclosure: each term is given its meaning."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import sympy

from bpcc.model.plant import Plant
from bpcc.model.region import Term
from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic.numerical import compiled, quotient

# Of each state, input and disturbance, and then each uncertain param.
Equations = Callable[..., list[Any]]
Part = Literal["dynamics", "measurement", "signals"]


def true_equations(plant: Plant, part: Part, for_arrays: bool) -> Equations:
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
    meanings = {t.symbol: t.meaning if t.per == 1 else quotient(t.meaning, t.per) for t in terms}
    rows = [row.xreplace(meanings) for row in matrix * sympy.Matrix([*signals, 1])]
    return compiled(rows, [*signals, *params], for_arrays)
