"""Many plants at once, each with its own params, for searches that must be quick however stiff they are.

An array has a row for each signal and a column for each plant. A step is exact for a linear plant.
"""

from collections.abc import Callable, Sequence

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.equations import Equations
from bpcc.model.symbolic.numerical import compiled

Rows = Callable[..., Array]  # of the states, the inputs, the unknowns and any further numbers


def at_corners(rng: np.random.Generator, ends: Array, count: int) -> Array:
    """Points within these ends. Every other one is a corner, and the rest are half at their ends."""
    places = rng.random((len(ends), count))
    places = np.where(rng.random(places.shape) < 1 - np.arange(count) % 2 / 2, places.round(), places)
    low, high = np.reshape(ends, (-1, 2)).T[..., None]
    return low * (1 - places) + high * places


class Batch:
    def __init__(self, equations: Equations) -> None:
        self.equations, plant = equations, equations.plant
        self.input_ends = np.array([(u.low, u.high) for u in plant.inputs], float)
        self.unknown_ends = np.array(list(equations.unknowns.values()), float).reshape(-1, 2)
        slopes = [rate.diff(x) for rate in equations.rates for x in equations.states]
        self.is_linear = not any(each.has(*equations.states, *equations.inputs) for each in slopes)
        self.rates = self.rows(equations.rates)
        self._slopes = self.rows(slopes) if self.is_linear else None
        self._start = compiled(list(equations.start.values()), [*equations.spreads, *equations.unknowns])

    def rows(self, expressions: Sequence[sympy.Expr], more: Sequence[sympy.Symbol] = ()) -> Rows:
        own = self.equations
        function = compiled(expressions, [*own.states, *own.inputs, *own.unknowns, *more])

        def rows(x: Array, u: Array, unknowns: Array, *others: float) -> Array:
            found = np.empty((len(expressions), x.shape[1]))
            for row, value in zip(found, function(*x, *u, *unknowns, *others), strict=True):
                row[:] = value
            return found

        return rows

    def starts(self, rng: np.random.Generator, unknowns: Array) -> Array:
        spreads = at_corners(rng, [(-1, 1)] * len(self.equations.spreads), unknowns.shape[1])
        return np.array([row + np.zeros(unknowns.shape[1]) for row in self._start(*spreads, *unknowns)])

    def slopes(self, x: Array, u: Array, unknowns: Array) -> Array:
        """By plant, rate and state."""
        if self._slopes:
            return self._slopes(x, u, unknowns).T.reshape(-1, len(x), len(x))
        nudges, rates = (
            1e-6 * (abs(x) + 1e-3 * abs(x).max(axis=1, keepdims=True)) + 1e-12,
            self.rates(x, u, unknowns),
        )
        moved = [x + nudges * unit[:, None] for unit in np.eye(len(x))]
        found = [
            (self.rates(each, u, unknowns) - rates) / nudge for each, nudge in zip(moved, nudges, strict=True)
        ]
        return np.nan_to_num(np.transpose(found), posinf=0, neginf=0)

    def stepper(self, unknowns: Array, seconds: float) -> Callable[[Array, Array], Array]:
        """Gives the states that much later, with the inputs held."""
        kept = list[Array]()

        def step(x: Array, u: Array) -> Array:
            if not (kept and self.is_linear):
                kept[:] = [_integral(self.slopes(x, u, unknowns), seconds)]
            return x + np.einsum("pij,jp->ip", kept[0], self.rates(x, u, unknowns))

        return step


def _integral(slopes: Array, seconds: float) -> Array:
    """Of e^(slopes t), from 0 to that time, by halving."""
    halvings = int(np.clip(np.log2(abs(slopes).sum(axis=2).max() * seconds + 1e-9) + 4, 0, 80))
    time, one = seconds / 2**halvings, np.eye(slopes.shape[1])
    series = one + 0 * slopes
    for order in range(7, 1, -1):
        series = one + slopes @ series * (time / order)
    found = series * time
    for _ in range(halvings):
        found = 2 * found + found @ slopes @ found
    return found
