"""How far a log's numbers may be from the signals that they stand for."""

import numpy as np

from bpcc.balls import Array
from bpcc.logs.tables.cells import printed_step
from bpcc.model.analysis.numeric import input_ends
from bpcc.model.plant import Plant

_SIX_DIGITS = 5e-6
_COARSEST_INPUT = 0.01  # of its radius; rounder values are taken to be exact levels
_ABSURD = 1e4  # times a large reading


def _rounding(columns: Array) -> Array:
    return np.array([printed_step(column) for column in columns.T]) / 2


def _noise(plant: Plant) -> Array:
    return np.array([float(sensor.noise) for sensor in plant.sensors])


def _large(column: Array) -> float:
    sizes = abs(column[np.isfinite(column) & (column != 0)])
    return float(np.quantile(sizes, 0.9)) if len(sizes) else 1.0


def without_absurd(plant: Plant, y: Array, times: float = _ABSURD) -> Array:
    """NaN for a reading that is so far beyond the others that it would drown them in any arithmetic."""
    most = times * (_noise(plant) + [_large(column) for column in y.T])
    return np.where(abs(y) <= np.minimum(most, 1e30), y, np.nan)


def reading_errors(plant: Plant, y: Array) -> Array:
    """Noise, and the log's few digits."""
    noise = _noise(plant)
    least = np.where(noise > 0, 0, [_large(column) / 10 for column in y.T])  # no reading is taken to be exact
    return noise + np.minimum(_rounding(y), noise) + _SIX_DIGITS * np.maximum(abs(y), least)


def input_errors(plant: Plant, u: Array) -> Array:
    """The log's few digits, and the part of each change that jitter may hold back."""
    low, high = input_ends(plant)
    digits = np.minimum(_rounding(u), _COARSEST_INPUT * (high - low) / 2) + _SIX_DIGITS * np.maximum(
        -low, high
    )
    changes = abs(np.diff(u, axis=0, prepend=np.nan))
    return digits + np.where(np.isnan(changes), high - low, changes) * float(
        plant.timing.jitter / plant.period
    )
