"""How well a law does at samples of the safe set: each duty is a number that must be below 0."""

from collections.abc import Sequence

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.symbolic.signed_powers import with_sides_apart
from bpcc.proof.exact.signs import derivative
from bpcc.safe_sets.walls.proof.laws import bend_of
from bpcc.safe_sets.walls.search.boundary import Samples
from bpcc.safe_sets.walls.search.laws import gains_of
from bpcc.safe_sets.walls.search.outline import nominal

_MORE_BEND = 1.5  # than the samples show
_LEAK = 0.03  # of the harm that a clamp hides, so that a law can find its way back


def harshness(batch: Batch, ends: Array) -> sympy.Expr:
    """How unsure the rates of the hidden states are, at a point.

    It is about 1 in the middle of those ends.
    """
    equations, rng = batch.equations, np.random.default_rng(0)
    read, sizes = sympy.Tuple(*equations.readings), np.ptp(ends, axis=1)
    x, u, unknowns = (at_corners(rng, each, 60) for each in (ends, batch.input_ends, batch.unknown_ends))
    x = (x + 3 * ends.mean(axis=1, keepdims=True)) / 4
    travels = float(equations.plant.period) / 2 * np.nanmax(abs(batch.rates(x, u, unknowns)), axis=1)
    doubts = {own: way for own, way in zip(equations.states, travels, strict=True) if read.has(own)}
    doubts |= dict(zip(equations.unknowns, np.ptp(batch.unknown_ends, axis=1), strict=True))
    found = sympy.Add(
        *(
            abs(derivative(nominal(batch, rate, [*equations.unknowns]), each)) * float(doubt / size)
            for state, rate, size in zip(equations.states, equations.rates, sizes, strict=True)
            for each, doubt in doubts.items()
            if not read.has(state)
        )
    )
    found = found.xreplace(
        dict(zip(equations.inputs, map(sympy.Float, batch.input_ends.mean(axis=1)), strict=True))
    )
    values = batch.rows([found])(x, u, unknowns)
    usual = np.median(values[is_finite]) if (is_finite := np.isfinite(values)).any() else 0
    return 0.8 * found / usual + 0.2 if usual > 0 else sympy.S.One


class Features:
    def __init__(self, batch: Batch, meanings: Sequence[sympy.Expr]) -> None:
        self.meanings, self._batch, equations = meanings, batch, batch.equations
        self._time = float(equations.plant.period + equations.plant.timing.jitter)
        rates = [equations.rate_of(each) for each in meanings]
        self._values = batch.rows(meanings)
        self._rates = batch.rows(
            [own for rate in rates for own in (rate, *(gains_of(equations, rate) or ()))]
        )
        smooth = (
            each.xreplace(dict.fromkeys(each.atoms(sympy.sign), sympy.S.One))
            for each in map(with_sides_apart, rates)
        )
        self._bends = batch.rows([bend_of(equations, each) for each in smooth])
        self._is_loose = np.array([each in equations.loose for each in equations.unknowns], bool)[:, None]
        self._idle = np.zeros((len(batch.input_ends), 1))

    def values(self, x: Array, unknowns: Array) -> Array:
        return self._values(x, self._idle, unknowns)

    def rates(self, at: Samples) -> Array:
        """By feature: with the inputs at 0, and then the gain in each."""
        found = self._rates(at.x, self._idle, np.where(self._is_loose, at.others[1:], at.unknowns))
        return found.reshape(len(self.meanings), len(self._idle) + 1, -1)

    def bends(self, at: Samples, u: Array) -> Array:
        """How far each strays from a straight line while a result acts."""
        return _MORE_BEND * self._time**2 / 2 * np.nan_to_num(self._bends(at.x, u, at.unknowns))

    def inputs(self, at: Samples, weights: Array, errors: Array) -> Array:
        """Before the clamp, with those errors, by input and sample."""
        ends, lags = self._batch.input_ends, np.tensordot(weights, self.rates(at), 1) * at.others[0]
        aimed, pulls = weights @ self.values(at.x, at.unknowns) - lags[:, 0] + errors, lags[:, 1:]
        own, found = np.einsum("jjs->js", pulls), aimed
        for _ in range(1 + (len(ends) > 1)):
            u = found.clip(ends[:, :1], ends[:, 1:])
            found = (aimed - np.einsum("jks,ks->js", pulls, u) + own * u) / np.maximum(1 + own, 0.3)
        return found


class Duties:
    """`owners` picks one duty for each sample. Each knob has one value, or one for each sample."""

    def __init__(self, batch: Batch, duties: Sequence[sympy.Expr], knobs: Sequence[sympy.Symbol]) -> None:
        self._rows, self._ends = batch.rows(duties, knobs), batch.input_ends

    def plain(self, at: Samples, owners: Array, u: Array, knobs: Array) -> Array:
        return self._rows(at.x, u, at.unknowns, *knobs)[owners, np.arange(len(owners))]

    def clamped(self, at: Samples, owners: Array, wanted: Array, knobs: Array) -> Array:
        found = self.plain(at, owners, u := wanted.clip(self._ends[:, :1], self._ends[:, 1:]), knobs)
        spans = np.ptp(self._ends, axis=1)[:, None]
        beyond = self.plain(at, owners, u + spans * np.tanh((wanted - u) / spans), knobs)
        return found + _LEAK * np.fmax(beyond - found, 0)

    def gains(self, at: Samples, owners: Array, knobs: Array) -> Array:
        """From one end of each input to the other."""
        middle, halves = self._ends.mean(axis=1, keepdims=True), np.diag(np.ptp(self._ends, axis=1) / 2)
        return np.array(
            [
                np.subtract(
                    *(self.plain(at, owners, middle + side * half[:, None], knobs) for side in (1, -1))
                )
                for half in halves
            ]
        )
