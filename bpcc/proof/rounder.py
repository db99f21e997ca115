"""Numbers of the target's precision."""

from fractions import Fraction

import numpy as np

from bpcc.balls import Array, approximate
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import Arithmetic

SPARE = 1 + 2e-4  # so that a checker on another machine agrees


class Rounder:
    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic

    def nearest(self, values: Array, negligible: Array = 0.0) -> Array:
        values = approximate(values)
        kept = abs(values) > np.maximum(negligible, self.arithmetic.tiny)
        return np.where(kept, values, 0.0).astype(self.arithmetic.dtype).astype(float)[()]

    def up(self, values: Array, spare: float = SPARE) -> Array:
        values = approximate(values) * spare * (1 + 4 * self.arithmetic.unit)
        return self.nearest(np.maximum(values, 2 * self.arithmetic.tiny))

    def _inward(self, end: Fraction, towards: int) -> float:
        value = float(self.nearest(float(end)))
        if (Fraction(value) - end) * towards >= 0:
            return value
        dtype = self.arithmetic.dtype
        return (
            float(np.nextafter(dtype(value), dtype(towards * np.inf)))
            if value
            else towards * self.arithmetic.tiny
        )

    def shape(self, ellipsoid: Array) -> Array:
        rough = approximate(ellipsoid)
        padded = (rough + rough.T) / 2 * SPARE + np.eye(len(rough)) * 2e-6 * np.trace(rough)
        return self.nearest(np.linalg.cholesky(padded).T)

    def input_ends(self, plant: Plant) -> tuple[Array, Array]:
        return np.array([self._inward(u.low, 1) for u in plant.inputs]), np.array(
            [self._inward(u.high, -1) for u in plant.inputs]
        )
