"""The paper's convex problem for the identifier's gain b_z."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

from bpcc.paper.barrier import BarrierPair
from bpcc.paper.identifier import Identifier
from bpcc.paper.plant import PaperPlant
from bpcc.safe_sets.ellipsoids.search.lmi import from_lower_triangle
from bpcc.sdp.solver import solve

_STRICT = 1e-6  # room in the scaled inequality, for the solver's tolerance


@dataclass(frozen=True)
class Estimator:
    identifier: Identifier
    radius: float  # r_e
    rate: float  # μ_e


def find_estimator(plant: PaperPlant, pair: BarrierPair, bandwidth: float) -> Estimator | None:
    """The b_z problem, in states where X = I, with a search for μ_e."""
    metric, n = pair.error_metric, plant.order
    root = np.linalg.cholesky(metric).T
    inverse_root = np.linalg.inv(root)
    sensor_size = np.linalg.norm(plant.sensor @ inverse_root)
    sensor, shift = (plant.sensor @ inverse_root)[None] / sensor_size, root @ plant.shift @ inverse_root
    gain, squared, rate = cp.Variable((n, 1)), cp.Variable((1, 1)), cp.Parameter(nonneg=True)
    dynamics = shift / bandwidth - gain @ sensor
    lmi = from_lower_triangle([[dynamics + dynamics.T + rate * np.eye(n)], [-gain.T, -rate * squared]])
    problem = cp.Problem(cp.Minimize(squared[0, 0]), [lmi << -_STRICT * np.eye(n + 1)])
    found: list[Estimator] = []

    def radius_at(log_rate: float) -> float:
        mu_e = float(np.exp(log_rate))
        rate.value = mu_e / bandwidth
        if solve(problem):
            identifier = Identifier(plant, inverse_root @ gain.value[:, 0] * bandwidth / sensor_size)
            radius = identifier.least_radius(metric, mu_e) * (1 + 1e-4)
            if identifier.margin(metric, mu_e, radius) > 0:
                found.append(Estimator(identifier, radius, mu_e))
                return radius
        return 1e6

    # b_z has no effect on errors that the sensor does not see, so their decay caps μ_e.
    unseen = (plant.shift.T @ metric + metric @ plant.shift)[:-1, :-1]
    fastest = -eigh(unseen, metric[:-1, :-1], eigvals_only=True)[-1] if n > 1 else 100 * bandwidth
    if fastest > 0:
        minimize_scalar(radius_at, bounds=np.log([1e-3 * fastest, fastest]), options={"xatol": 0.05})
    return min(found, key=lambda estimator: estimator.radius, default=None)
