"""Shape the transient ellipsoid so that an unsure start does not keep the fallback in charge."""

import cvxpy as cp
import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.error import ErrorAnalysis
from bpcc.proof.ellipsoids import covering_scale, weighted_radius
from bpcc.sdp.solver import solve

_NEGLIGIBLE = 1e-3  # of error radius: such a start error is simply allowed for ever
_SHARES = (0.02, 0.06, 0.15, 0.4, 1.0)  # of the ellipsoid; each widens the lasting error a little more


def start_columns(analysis: ErrorAnalysis, weights: Array, room: float) -> Array:
    """For `ErrorWitness`. `room` is the error radius that would still let a first command pass."""

    def radius(ellipsoid: Array) -> float:
        return weighted_radius(analysis.ahead(ellipsoid), weights)

    start, metric = analysis.start_error, analysis.witness.metric
    negligible = radius(analysis.from_start) < _NEGLIGIBLE
    if negligible and not analysis.tracked.any():
        return np.zeros((len(start), 0))
    forcing = start if negligible else _least_forcing(analysis, weights)
    if analysis.tracked.any():
        tracked, own = analysis.transient_set(), analysis.reach.accumulate(forcing)
        options = [share * (metric * tracked).sum() / (metric * own).sum() for share in _SHARES]
        radii = [covering_scale(start, both := tracked + weight * own) * radius(both) for weight in options]
        forcing = forcing * next((w for w, r in zip(options, radii, strict=True) if r <= room), options[-1])
    values, vectors = np.linalg.eigh(forcing)
    return vectors * np.sqrt(np.maximum(values, 0))


def _least_forcing(analysis: ErrorAnalysis, weights: Array) -> Array:
    """E - A E Aᵀ / decay, for the smallest E that holds the start error and shrinks at that rate."""
    decay, size = analysis.reach.decay, len(analysis.start_error)
    factor = np.linalg.cholesky(analysis.from_start + 1e-9 * np.trace(analysis.from_start) * np.eye(size))
    to_unit = np.linalg.inv(factor)
    matrix, start = to_unit @ analysis.reach.matrix @ factor, to_unit @ analysis.start_error @ to_unit.T
    cost = factor[: len(weights)].T * weights @ factor[: len(weights)]
    shape = cp.Variable((size, size), symmetric=True)
    forcing = (shape - matrix @ shape @ matrix.T / decay) / (1 - decay)
    constraints = [shape >> start, forcing >> 1e-5 * np.eye(size)]
    if not solve(
        cp.Problem(cp.Minimize(cp.trace((cost / np.trace(cost) + 1e-4 * np.eye(size)) @ shape)), constraints)
    ):
        return analysis.start_error
    return factor @ forcing.value @ factor.T * (1 - decay)
