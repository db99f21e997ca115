"""What a plant can do within its limits: its steady states, sines and ramps, in floats."""

import numpy as np
from scipy.linalg import expm, matrix_balance

from bpcc.balls import Array
from bpcc.model.numeric import PlantMatrices
from bpcc.model.plant import Plant

_OPEN_END = 3  # an end that nothing limits is this many times as far as the nearest limit
_FREQUENCIES = np.logspace(-9, -0.3, 349)  # radians a sample


class NoSteadyStateError(ArithmeticError):
    """No constant input holds the plant strictly inside its limits."""


class Motions:
    """The steady states and sines of one plant, as vectors [x, u]."""

    def __init__(self, plant: Plant, matrices: PlantMatrices) -> None:
        self.n = n = plant.order
        loads = np.array([*(float(d.middle) for d in plant.disturbances), 1.0])
        self.dynamics, self.constant = matrices.dynamics[:, : n + 1], matrices.dynamics[:, n + 1 :] @ loads
        self.sensor, self.bias = matrices.measurement[0, : n + 1], matrices.measurement[0, n + 1 :] @ loads
        self.signals = np.zeros((len(plant.limits) + 1, n + 1))
        self.signals[:-1, :n], self.signals[-1, n] = matrices.signals[:, :n], 1
        ends = [(limit.low, limit.high) for limit in plant.limits] + [(plant.input.low, plant.input.high)]
        bounds = [[-np.inf if low is None else low, np.inf if high is None else high] for low, high in ends]
        self.bounds = np.array(bounds, float) - np.append(matrices.signals[:, n], 0)[:, None]
        self.start = matrices.start[:, -1]
        self.step = expm(np.vstack([self.dynamics, np.zeros(n + 1)]) * float(plant.period))[:n]

        self.line, point = steady_line(self.dynamics, self.constant)
        along = self.line[:n]
        self.rest = point + self.line * (along @ (self.start - point[:n])) / (along @ along or 1.0)
        self.low, self.high, self.primary = self._steady_range()
        self.middle = self.rest + self.line * (self.low + self.high) / 2
        self.rooms = abs(self.bounds - (self.signals @ self.middle)[:, None]).min(axis=1)

    def _steady_range(self) -> tuple[float, float, int | None]:
        """The allowed span of rest + t · line, and the first limit that moves along it."""
        value, slope = self.signals @ self.rest, self.signals @ self.line
        moving = abs(slope) > 1e-9 * abs(self.signals) @ abs(self.line)
        if np.any(~moving & ((value <= self.bounds[:, 0]) | (value >= self.bounds[:, 1]))):
            raise NoSteadyStateError
        if not moving.any():
            return 0.0, 0.0, None
        ends = np.sort((self.bounds[moving] - value[moving, None]) / slope[moving, None], axis=1)
        low, high = ends[:, 0].max(), ends[:, 1].min()
        if not low < high:
            raise NoSteadyStateError
        far = _OPEN_END * min(abs(low), abs(high))
        primary = next((int(i) for i in np.flatnonzero(moving[:-1])), None)
        return (-far if np.isinf(low) else low), (far if np.isinf(high) else high), primary

    def response(self, growth: Array) -> Array:
        """[x, 1] for the input growth^step, for each entry of `growth`."""
        shifted = growth[:, None, None] * np.eye(self.n) - self.step[:, : self.n]
        states = np.linalg.solve(shifted, self.step[None, :, self.n :])[..., 0]
        return np.column_stack([states, np.ones(len(growth))])

    def sines(self, turns: Array) -> Array:
        """The largest allowed sine at each frequency, in radians a sample."""
        phasors = self.response(np.exp(1j * turns))
        return phasors / (abs(phasors @ self.signals.T) / self.rooms).max(axis=1, keepdims=True)

    def halving_turn(self) -> float:
        signal = self.signals[self.primary or 0]
        amplitudes = abs(self.sines(_FREQUENCIES) @ signal)
        reach = (
            amplitudes.max() if self.primary is None else abs(signal @ self.line) * (self.high - self.low) / 2
        )
        below = (amplitudes < reach / 2) & np.maximum.accumulate(amplitudes >= reach / 2)
        return float(_FREQUENCIES[below.argmax() if below.any() else -1])

    def ramps(self, growth: complex) -> list[Array]:
        """A slowly growing sine, at the phase where it has a ramp's slope and no curvature."""
        assert self.primary is not None
        mode, signal = self.response(np.array([growth]))[0], self.signals[self.primary]
        ends = [t for t in (self.low, self.high) if abs(t) > 0.1 * (self.high - self.low)]
        return [mode * (1 - 1j) * t * (signal @ self.line) / (signal @ mode) for t in ends]

    def ports(self, motion: Array) -> Array:
        return np.array([motion[-1], self.sensor @ motion])


def steady_line(dynamics: Array, constant: Array) -> tuple[Array, Array]:
    """A direction and a point of the line of steady [x, u]."""
    square = np.vstack([dynamics, np.zeros(dynamics.shape[1])])
    columns = matrix_balance(square, permute=False, separate=True)[1][0]
    columns = columns / np.maximum(
        abs(dynamics * columns / columns[:-1, None]).max(axis=0), 1e-300
    ) ** dynamics.any(axis=0)
    rows = abs(dynamics * columns).max(axis=1, keepdims=True)
    rows[rows == 0] = 1
    balanced = dynamics * columns / rows
    line = np.linalg.svd(balanced)[2][-1]
    line = np.where(abs(line) > 1e-12, line, 0.0) * np.sign(line[abs(line).argmax()])
    return line * columns, np.linalg.lstsq(balanced, -constant / rows[:, 0], rcond=None)[0] * columns
