"""Several plants side by side on the spec's own equations, with each disturbance at its middle.

Points are [x, u], along the last axis. The first axis is the plant's.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.numeric import calm_loads, exponential, input_ends, matrices_at
from bpcc.model.analysis.true_equations import Part, true_equations
from bpcc.model.dynamics.flow import by_limit
from bpcc.model.plant import Plant


class Truth:
    def __init__(self, plant: Plant, params: Sequence[Mapping[str, float]]) -> None:
        self.plant, self.count = plant, len(params)
        self._params = np.array(
            [[each.get(p.name, float(p.middle)) for p in plant.parameters] for each in params]
        )
        self.linear = [
            matrices_at(plant, plant.realisation, each).dynamics[:, : plant.order] for each in params
        ]

    def at(self, part: Part, points: Array) -> Array:
        params = self._params.T.reshape(-1, self.count, *[1] * (points.ndim - 2))
        columns = (*np.moveaxis(points, -1, 0), *calm_loads(self.plant)[:-1], *params)
        rows = true_equations(self.plant, part, True)(*columns)
        return np.stack(np.broadcast_arrays(*rows, points[..., 0])[:-1], axis=-1).astype(float)

    def spans(self, seconds: float) -> Array:
        """For each plant, takes the first rate to the move in that time. Exact if it is linear."""
        n = self.plant.order
        if self.plant.is_discrete:
            return np.tile(seconds * np.eye(n), (self.count, 1, 1))
        generators = (np.block([[a * seconds, np.eye(n)], [np.zeros((n, 2 * n))]]) for a in self.linear)
        return np.array([seconds * exponential(each)[:n, n:] for each in generators])

    def is_in_range(self, points: Array) -> Array:
        (low, high), u = input_ends(self.plant), points[..., self.plant.order :]
        return ((low - 1e-6 * (high - low) <= u) & (u <= high + 1e-6 * (high - low))).all(axis=-1)

    def keeps_limits(self, points: Array) -> Array:
        signals, limits = by_limit(self.plant, self.at("signals", points)), self.plant.limits
        low = [-np.inf if limit.low is None else float(limit.low) for limit in limits]
        high = [np.inf if limit.high is None else float(limit.high) for limit in limits]
        return ((low <= signals) & (signals <= high)).all(axis=-1)
