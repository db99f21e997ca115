"""Exact expressions as Python functions of floats or arrays."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy

from bpcc.model.symbolic.piecewise import Points

quotient = sympy.Function("quotient")  # 0 where the divisor is

_FOR_NUMBERS = {
    "quotient": lambda rise, run: rise / run if run else 0.0,
    "PositivePart": lambda x: max(x, 0.0),
    "sign": lambda x: math.copysign(bool(x), x),
    "Larger": max,
    "Polynomial": lambda x, points: float(np.polyval(points[1][::-1], x)),
    "Table": lambda x, points: float(np.interp(x, *points[:2])),
    "TableSlope": lambda x, points: points[2][bisect_right(points[0], x)],
}
_FOR_ARRAYS = {
    "quotient": lambda rise, run: rise / np.where(run == 0, np.inf, run),
    "PositivePart": lambda x: np.maximum(x, 0.0),
    "Larger": np.maximum,
    "Polynomial": lambda x, points: np.polyval(points[1][::-1], x),
    "DiracDelta": lambda x, *_: 0 * x,
    "Table": lambda x, points: np.interp(x, *points[:2]),
    "TableSlope": lambda x, points: points[2][np.searchsorted(points[0], x, "right")],
}


def compiled(
    rows: Sequence[sympy.Expr], arguments: Sequence[sympy.Symbol], for_arrays: bool = True
) -> Callable[..., list[Any]]:
    """The form for plain numbers is far quicker, and raises ArithmeticError or ValueError where undefined."""
    # Only these plain names reach the code that sympy writes, never one of the spec's.
    plain = {symbol: sympy.Symbol(f"v{index}") for index, symbol in enumerate(arguments)}
    tables = {each: f"points{i}" for i, each in enumerate({p for row in rows for p in row.atoms(Points)})}
    named = plain | {each: sympy.Symbol(name) for each, name in tables.items()}
    rows = [row.xreplace(named) for row in rows]
    rows = [
        row.xreplace({n: sympy.Float(n, 17) for n in row.atoms(sympy.Rational) if n.q > 1024}) for row in rows
    ]
    known: dict[str, Any] = {
        name: [np.array(part, float) for part in (each.xs, each.ys, each.slopes)]
        for each, name in tables.items()
    }
    modules = [known | _FOR_ARRAYS, "numpy"] if for_arrays else [known | _FOR_NUMBERS, "math"]
    return sympy.lambdify(list(plain.values()), rows, modules, cse=True, docstring_limit=0)
