"""Cover a function of one variable with straight pieces."""

from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import Curve, rounded
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.model.symbolic.numerical import compiled
from bpcc.model.symbolic.piecewise import Table, TableSlope

_MOST_PIECES, _SAMPLES = 28, 65
_CLOSE, _SMALL = 5e-4, 0.03  # of the function on a piece, where that is no less than this share of its most
_SPARE = 1.25  # so that the proof of a piece is short


@lru_cache(maxsize=64)
def covering(
    function: sympy.Expr, low: float, high: float, is_wrapped: bool, dtype: type[np.floating]
) -> Curve:
    values = compiled([function], [VARIABLE])
    is_table = isinstance(function, Table | TableSlope)

    def line(start: Fraction, end: Fraction) -> tuple[float, float, float, float]:
        """Its value where the piece begins, its slope, how far it strays, and the function's size."""
        if is_table:
            points = function.args[1]
            rise = points.slopes[sum(x <= start for x in points.xs)]
            at, rise = (points.at(start), rise) if isinstance(function, Table) else (rise, 0)
            return float(dtype(float(at))), float(dtype(float(rise))), 0.0, float(abs(rise * start))
        xs: Array = float(start) + float(end - start) * np.linspace(0, 1, _SAMPLES)
        ys, run = values(xs)[0], xs - rounded(start, -1, dtype)
        slope = float(dtype((ys[-1] - ys[0]) / (xs[-1] - xs[0])))
        rest = ys - slope * run
        value = float(dtype((rest.max() + rest.min()) / 2))
        return value, slope, abs(rest - value).max(), abs(ys).max()

    inner = [x for x in function.args[1].xs if low < x < high] if is_table else []
    lines = {ends: line(*ends) for ends in pairwise([Fraction(low), *inner, Fraction(high)])}
    while not is_table and len(lines) < _MOST_PIECES:
        least = _SMALL * max(own[3] for own in lines.values()) + 1e-300
        errors = {ends: own[2] / max(own[3], least, is_wrapped) for ends, own in lines.items()}
        start, end = worst = max(errors, key=errors.__getitem__)
        if errors[worst] < _CLOSE:
            break
        del lines[worst]
        lines |= {
            ends: line(*ends)
            for ends in pairwise([start, Fraction(rounded(_cut(start, end), 1, dtype)), end])
        }

    pieces, unit = [], float(np.finfo(dtype).eps)
    for (start, end), (value, slope, error, size) in sorted(lines.items()):
        value, slope = (0.0 if abs(each) < np.finfo(dtype).tiny else each for each in (value, slope))
        rounding = 16 * unit * (size + abs(value) + abs(slope) * float(end - start) + error)
        floor = 64 * float(np.finfo(dtype).tiny) * (1 + abs(slope))
        pieces.append((value, slope, rounded(_SPARE * error + rounding + floor, 1, dtype)))
    knots = (*(start for start, _ in sorted(lines)), Fraction(high))
    return Curve(function, is_wrapped, knots, *zip(*pieces, strict=True))


def _cut(start: Fraction, end: Fraction) -> float:
    """Where a range spans many decades, most of a curve lies near 0."""
    if start < 0 < end:
        return 0.0
    near, far = sorted((float(start), float(end)), key=abs)
    return far / 8 if abs(far) > 16 * abs(near) else (near + far) / 2
