"""The library's functions without their allowance for rounding, for trials, which are long."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.estimators.ranges.formulas import Curve
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.safe_sets.walls.step.program import WallProgram
from bpcc.step.form.running import Floats, Machine


def quick_machine(program: WallProgram) -> Machine:
    precision, library = program.layout.plant.precision, program.flow.library
    least, most = np.minimum, np.maximum

    def of(low: Any, high: Any) -> SimpleNamespace:
        return SimpleNamespace(low=low, high=high)

    def times(_: Any, x: Any, y: Any) -> SimpleNamespace:
        a, b, c, d = x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high
        return of(least(least(a, b), least(c, d)), most(most(a, b), most(c, d)))

    quick: dict[str, Callable[..., Any]] = {
        "range_of": lambda _, low, high: of(low, high),
        "smaller": lambda _, a, b: least(a, b),
        "larger": lambda _, a, b: most(a, b),
        "plus": lambda _, a, b: of(a.low + b.low, a.high + b.high),
        "minus": lambda _, a, b: of(a.low - b.high, a.high - b.low),
        "shifted": lambda _, x, a, b: of(x.low + a.low, x.high + b.high),
        "scaled": lambda _, k, x: of(
            least(k.low * x.low, k.high * x.low), most(k.low * x.high, k.high * x.high)
        ),
        "times": times,
        "hull": lambda _, a, b: of(least(a.low, b.low), most(a.high, b.high)),
        "meet": lambda _, a, b: of(most(a.low, b.low), least(a.high, b.high)),
    }

    def covered(curve: Curve) -> Callable[..., SimpleNamespace]:
        pieces = np.array(curve.pieces(ARITHMETIC[precision].dtype)).T

        def function(_: Any, x: Any) -> SimpleNamespace:
            low, high = (np.asarray(each)[..., None] for each in (x.low, x.high))
            if curve.is_wrapped:
                turns = 2 * np.pi * np.rint((low + high) / (4 * np.pi))
                fits = (low - turns >= -5) & (high - turns <= 5)
                low, high = np.where(fits, low - turns, -4), np.where(fits, high - turns, 4)
            # Only the pieces that some range reaches.
            first, last = np.searchsorted(pieces[1], low), np.searchsorted(pieces[0], high, "right")
            near = first + np.arange(max(np.max(last - first), 1))
            start, end, value, slope, slack = pieces[:, np.minimum(near, pieces.shape[1] - 1)]
            a, b = (value + slope * (each.clip(start, end) - start) for each in (low, high))
            spare = np.where((low <= end) & (high >= start), slack, -np.inf)
            return of(
                (np.minimum(a, b) - spare).min(axis=-1)[()], (np.maximum(a, b) + spare).max(axis=-1)[()]
            )

        return function

    assert program.step  # once it is written, all its curves are known
    curves = {function: covered(curve) for curve, function in program.flow.formulas.curves.items()}
    return Machine(Floats(precision), curves | {getattr(library, name): own for name, own in quick.items()})
