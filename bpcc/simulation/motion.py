"""How one plant moves through one run: exactly if it is linear and constant, and else by Runge-Kutta."""

import math
from collections.abc import Sequence

import numpy as np

from bpcc.balls import Array
from bpcc.model.true_equations import true_equations
from bpcc.simulation.physics import Physics, by_limit
from bpcc.simulation.surroundings import Surroundings

_STAGES_A_RADIAN, _LEAST_STAGES, _MOST_STAGES = 5, 2, 2000  # a stage is one Runge-Kutta step


def runge_kutta_stages(physics: Physics) -> int:
    """In a period."""
    plant = physics.plant
    speed = abs(np.linalg.eigvals(physics.matrices.dynamics[:, : plant.order])).max() * float(plant.period)
    return (
        1
        if plant.is_discrete
        else int(np.clip(math.ceil(_STAGES_A_RADIAN * speed), _LEAST_STAGES, _MOST_STAGES))
    )


class LinearMotion:
    """Each method takes [x, u] at a sample."""

    def __init__(self, physics: Physics, surroundings: Surroundings) -> None:
        self._physics, self._knots = physics, surroundings.knots
        self._offsets, self._forcing = (
            physics.sensor_offsets(surroundings.sensed),
            physics.forcing(self._knots),
        )

    def reading(self, k: int, point: Array) -> Array:
        return self._offsets[k] + self._physics.sensors.dot(point)

    def advance(self, k: int, point: Array) -> Array:
        return self._forcing[k] + self._physics.step.dot(point)

    def signals(self, states: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """At each sample of the run, and their least and greatest until the next."""
        physics = self._physics
        at_samples = physics.signals(states, inputs, self._knots[: -1 : physics.substeps])
        return at_samples, *physics.signal_extremes(states, inputs, self._knots)


class TrueMotion:
    """Follows the spec's own equations, with params that drift. Where they fail, the state is NaN."""

    def __init__(self, physics: Physics, surroundings: Surroundings) -> None:
        self._plant = plant = physics.plant
        self._rates, self._sensors = (
            true_equations(plant, part, False) for part in ("dynamics", "measurement")
        )
        self._stages, self._substeps = runge_kutta_stages(physics), physics.substeps
        self._outside = surroundings.with_params(plant, physics.params)
        self._sensed = np.hstack(
            [surroundings.sensed, self._outside[: -1 : self._substeps, len(plant.disturbances) :]]
        )
        # Takes the knots of one period to the ends and the middle of each stage.
        places, own = np.linspace(0, self._substeps, 2 * self._stages + 1), np.arange(self._substeps + 1)
        self._between = np.column_stack([np.interp(places, own, own == knot) for knot in own])
        self._watched = np.unique(
            np.linspace(1, self._stages, min(self._stages, self._substeps)).round().astype(int)
        )
        self._path = np.full((len(self._sensed), len(self._watched), plant.order), np.nan)

    def reading(self, k: int, point: Array) -> Array:
        try:
            return np.array(self._sensors(*point.tolist(), *self._sensed[k].tolist()), float)
        except (ArithmeticError, ValueError, TypeError):
            return np.full(len(self._plant.sensors), np.nan)

    def advance(self, k: int, point: Array) -> Array:
        order, length = self._plant.order, float(self._plant.period) / self._stages
        x, u, path = point[:order].tolist(), point[order:].tolist(), []
        outside = (self._between @ self._outside[k * self._substeps : (k + 1) * self._substeps + 1]).tolist()

        def rates(place: int, time: float = 0.0, slopes: Sequence[float] = x) -> list[float]:
            return self._rates(*[a + time * b for a, b in zip(x, slopes, strict=True)], *u, *outside[place])

        try:
            for place in range(0, 2 * self._stages, 2):
                slopes = first = rates(place)
                if not self._plant.is_discrete:
                    second = rates(place + 1, length / 2, first)
                    third = rates(place + 1, length / 2, second)
                    parts = zip(first, second, third, rates(place + 2, length, third), strict=True)
                    slopes = [(a + 2 * (b + c) + d) / 6 for a, b, c, d in parts]
                x = [a + length * b for a, b in zip(x, slopes, strict=True)]
                path.append(x)
            self._path[k] = [path[stage - 1] for stage in self._watched]
        except (ArithmeticError, ValueError, TypeError):
            pass
        return self._path[k, -1]

    def signals(self, states: Array, inputs: Array) -> tuple[Array, Array, Array]:
        each_period = np.lib.stride_tricks.sliding_window_view(self._outside, self._substeps + 1, axis=0)[
            :: self._substeps
        ]
        found = [self._signals_at(states, inputs, each_period[..., 0])]
        for stage, moved in zip(
            () if self._plant.is_discrete else self._watched, self._path.swapaxes(0, 1), strict=False
        ):
            found.append(self._signals_at(moved, inputs, each_period @ self._between[2 * stage]))
        return found[0], np.min(found, axis=0), np.max(found, axis=0)

    def _signals_at(self, *columns: Array) -> Array:
        rows = true_equations(self._plant, "signals", True)(*np.hstack(columns).T)
        return by_limit(self._plant, np.column_stack(np.broadcast_arrays(*rows)))


def motion_of(physics: Physics, surroundings: Surroundings) -> LinearMotion | TrueMotion:
    return (TrueMotion if physics.plant.varying else LinearMotion)(physics, surroundings)
