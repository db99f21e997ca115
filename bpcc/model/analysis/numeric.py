"""The plant in floats, at chosen values of its params."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy
from flint import fmpq, fmpq_mat

from bpcc.balls import Array, high_precision
from bpcc.model.plant import Plant, Realisation
from bpcc.model.symbolic.piecewise import Table
from bpcc.model.symbolic.polynomials import Polynomial


@dataclass(frozen=True)
class PlantMatrices:
    """The matrices of a `Realisation`, with the same layouts."""

    dynamics: Array
    measurement: Array
    signals: Array
    start: Array


def evaluate(expression: sympy.Expr, values: Mapping[sympy.Symbol, float]) -> float:
    if expression.is_Symbol:
        return values[expression]
    if not expression.args:
        return float(expression)
    if isinstance(expression, Table):
        return float(expression.args[1].at(Fraction(evaluate(expression.args[0], values))))
    if isinstance(expression, Polynomial):
        return float(Polynomial(sympy.Float(evaluate(expression.args[0], values)), expression.args[1]))
    parts = [evaluate(part, values) for part in expression.args]
    if expression.is_Add or expression.is_Mul:
        return float(np.sum(parts) if expression.is_Add else np.prod(parts))
    return parts[0] ** parts[1] if expression.is_Pow else float(expression.func(*parts))


def matrices_at(plant: Plant, realisation: Realisation, values: Mapping[str, float]) -> PlantMatrices:
    """Params that `values` leaves out take the middle of their range, as do the nonlinear terms."""
    chosen = {p.symbol: float(values.get(p.name, p.middle)) for p in plant.parameters}
    chosen |= {term.symbol: float(values.get(str(term.symbol), term.middle)) for term in plant.terms}
    matrices = (realisation.dynamics, realisation.measurement, realisation.signals, realisation.start)
    return PlantMatrices(*(np.reshape([evaluate(entry, chosen) for entry in m], m.shape) for m in matrices))


def calm_loads(plant: Plant) -> Array:
    """[d, 1] with each disturbance at its middle."""
    return np.array([*(float(d.middle) for d in plant.disturbances), 1.0])


def input_ends(plant: Plant) -> tuple[Array, Array]:
    low, high = np.array([(u.low, u.high) for u in plant.inputs], float).T
    return low, high


def nearest_levels(plant: Plant, inputs: Array) -> Array:
    """By input along the last axis. One without levels stays as it is, and so does NaN."""
    for index, levels in ((j, np.array(u.levels, float)) for j, u in enumerate(plant.inputs) if u.levels):
        inputs, own = inputs.copy(), inputs[..., index]
        nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, own, "right")]
        inputs[..., index] = np.where(np.isnan(own), own, nearest)
    return inputs


def exponential(matrix: Array) -> Array:
    # Imported here, since the checker has no use for scipy.
    from scipy.linalg import expm, matrix_balance

    scale = matrix_balance(matrix, permute=False, separate=True)[1][0]
    return expm(matrix * scale / scale[:, None]) * scale[:, None] / scale


def advance(plant: Plant, generator: Array) -> Array:
    """The transition of a square generator that is already multiplied by its span of time."""
    return np.eye(len(generator)) + generator if plant.is_discrete else exponential(generator)


def corners(plant: Plant, most: int = 32) -> list[dict[str, float]]:
    """Every corner of the params' box, or a fixed sample of `most` when there are more."""
    count = len(plant.parameters)
    if 2**count <= most:
        choices = np.array(list(itertools.product((0, 1), repeat=count)))
    else:
        half = np.random.default_rng(0).integers(2, size=((most + 1) // 2, count))
        choices = np.vstack([half, 1 - half])[:most]
    return [
        {p.name: float(p.high if side else p.low) for p, side in zip(plant.parameters, choice, strict=True)}
        for choice in choices
    ]


@high_precision()
def nominal_poles(plant: Plant) -> Array:
    """From the factors of the exact characteristic polynomial, so that repeated poles stay equal.

    Those of a discrete plant are (z - 1) / period.
    """
    dynamics = matrices_at(plant, plant.realisation, {}).dynamics[:, : plant.order]
    exact = fmpq_mat(
        plant.order,
        plant.order,
        [fmpq(*Fraction(f"{entry:.15g}").as_integer_ratio()) for entry in dynamics.flat],
    )
    poles = [complex(root) for root, count in exact.charpoly().complex_roots() for _ in range(count)]
    return np.sort_complex(
        [complex(*(0.0 if abs(x) < 1e-12 * abs(p) else x for x in (p.real, p.imag))) for p in poles]
    )
