"""What a log leaves open and the C never has to: the first state, and samples that were lost."""

import itertools

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from bpcc.balls import Array
from bpcc.runtime.constants import Constants

_MOST_CORNERS = 32
_FADED = 1e-3  # of the steady innovation
_LARGE_START = 1e3  # the response to a start error is followed until one this large has faded


class ErrorDynamics:
    """How an error in the estimate moves. The first axis is the nominal params, then their corners."""

    def __init__(self, constants: Constants) -> None:
        f = constants.filters
        count = len(f.spread_input)
        if 2**count <= _MOST_CORNERS:
            signs = np.array(list(itertools.product((1, -1), repeat=count)))
        else:
            signs = np.random.default_rng(0).choice((1, -1), (_MOST_CORNERS, count))
        deltas = np.vstack([np.zeros((1, count)), signs])
        channels = f.spread_channel * (deltas @ f.ownership)[:, None]
        self.sensor = f.sensor
        self.gain = f.gain + channels @ f.channel_innovation
        self.input = f.input + np.tensordot(deltas, f.spread_input, 1)
        self.coasting = np.eye(len(f.step)) + f.step + channels @ f.channel_state
        self.corrected = self.coasting - self.gain @ self.sensor
        self.telling = f.sensor / (_FADED * constants.innovation[:, None])  # 1 is too small to matter

    def transition(self, has_reading: bool) -> Array:
        return self.corrected if has_reading else self.coasting


class GapDoubt:
    """An ellipsoid round the error that lost readings and inputs have left in the estimate."""

    def __init__(self, dynamics: ErrorDynamics) -> None:
        self._dynamics = dynamics
        self._shapes: Array | None = None
        # Sums of ellipsoids are made tight in what the sensor will come to see.
        seen = dynamics.telling.T @ dynamics.telling
        self._metric = solve_discrete_lyapunov(dynamics.corrected[0].T, seen)
        self._metric += 1e-9 * np.trace(self._metric) * np.eye(len(seen))

    def in_readings(self) -> Array:
        sensor = self._dynamics.sensor
        return (
            0.0
            if self._shapes is None
            else np.sqrt(abs((sensor @ self._shapes * sensor).sum(axis=2)).max(axis=0))
        )

    def advance(self, lost_innovations: Array, lost_inputs: Array) -> None:
        """Each argument bounds what this sample lacks, and is 0 if it lacks nothing."""
        dynamics = self._dynamics
        if self._shapes is not None:
            transition = dynamics.transition(not lost_innovations.any())
            self._shapes = transition @ self._shapes @ transition.mT
            if self._cost(self._shapes) < 1:
                self._shapes = None
        for sizes, gains in ((lost_innovations, dynamics.gain), (lost_inputs, dynamics.input)):
            for index in sizes.nonzero()[0]:
                if (column := gains[..., index, None] * sizes[index]).any():
                    self._add(column * column.mT)

    def _cost(self, shapes: Array) -> float:
        return float((shapes * self._metric).sum(axis=(1, 2)).max())

    def _add(self, shapes: Array) -> None:
        if self._shapes is not None:
            ratio = np.sqrt(self._cost(self._shapes) / self._cost(shapes))
            shapes = (1 + 1 / ratio) * self._shapes + (1 + ratio) * shapes
        self._shapes = shapes


def start_response(dynamics: ErrorDynamics, has_reading: Array) -> tuple[Array, Array, Array]:
    """How an error e in the first state shows at each sample, until it has faded.

    Each innovation moves by rows · e, give or take slack · |e|, and the estimate by at most sizes · |e|.
    """
    response = np.broadcast_to(np.eye(dynamics.sensor.shape[1]), dynamics.corrected.shape)
    faded = min(1 / np.linalg.norm(dynamics.telling), _FADED) / _LARGE_START
    rows, slack, sizes = [], [], []
    for present in has_reading:
        seen = dynamics.sensor @ response
        rows.append(seen[0].copy())
        slack.append(np.sqrt(((seen - seen[0]) ** 2).sum(axis=2).max(axis=0)))
        sizes.append(np.sqrt((response**2).sum(axis=(1, 2)).max()))
        if not faded < sizes[-1] < 1e100:
            break
        response = dynamics.transition(present) @ response
    return np.array(rows), np.array(slack), np.maximum.accumulate(sizes[::-1])[::-1]
