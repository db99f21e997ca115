"""Motions of the true equations in which the gauges follow mean + amplitude · sin. No controller is needed.

An orbit is [x, u] at a few even phases. Newton's method solves x(k + 1) - x(k) = the move in a period there,
where the shift by one sample turns each harmonic. Arrays are by plant, then by run.
"""

import itertools
from collections.abc import Callable

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.motions import Motions, furthest
from bpcc.search.trial.truth import Truth

PHASES, FINE = 7, 21  # at which an orbit is solved, and at which it is judged
HARMONICS = np.arange(PHASES // 2 + 1)
_NEWTON_STEPS, _SOLVED, _NEARLY = 5, 1e-5, 0.02  # the last lets friction stick
_FIRST_STRIDE, _PRECISION, _MOST_STRIDES = 0.15, 2e-3, 48
_OPEN_END, _FAR = 3, 200  # an end that nothing limits counts as this many times the other, or the enclosure's

Judge = Callable[[Array], Array]


def shifted(values: Array, radians: Array, count: int = PHASES) -> Array:
    """Along the last axis but one: the same motion that much later, at `count` phases."""
    turned = np.fft.rfft(values, axis=-2) * np.exp(1j * np.multiply.outer(radians, HARMONICS))[..., None]
    return np.fft.irfft(turned, count, axis=-2) * count / PHASES


class Orbits:
    """Means and amplitudes are in units of each axis of the nominal enclosure, from its rest."""

    def __init__(self, truth: Truth, axes: list[Motions], turns: Array) -> None:
        self.truth, statics, self._order = truth, axes[0].statics, truth.plant.order
        swings = [abs(m.sines(np.array([turn]))[0]) for m, turn in zip(axes, turns, strict=True)]
        ways = [abs(m.line) * (m.high - m.low) / 2 for m in axes]
        self._scale = np.max(swings + ways, axis=0)
        self._scale[self._scale == 0] = 1
        self._gauges = statics.gauges / abs(statics.gauges * self._scale).max(axis=1, keepdims=True)
        self._home, self._spans = statics.rest, truth.spans(float(truth.plant.period))
        units = [
            abs(row) @ (way if m.high > m.low else swing)
            for row, m, way, swing in zip(self._gauges, axes, ways, swings, strict=False)
        ]
        self._units = np.eye(len(axes), len(self._gauges)) * np.array(units)[:, None]
        self.axes, self._nominal = len(axes), axes

    def progress(self, points: Array) -> Array:
        return (points - self._home) @ self._gauges.T @ np.linalg.pinv(self._units)

    def _solved(self, guess: Array, mean: Array, amplitude: Array, turns: Array) -> tuple[Array, Array]:
        n, size, orbit = self._order, len(self._scale), guess.copy()
        wave = np.sin(2 * np.pi * np.arange(PHASES) / PHASES)[:, None]
        goal = self._gauges @ self._home + (mean[..., None, :] + amplitude[..., None, :] * wave) @ self._units
        change = shifted(np.eye(PHASES), turns) - np.eye(PHASES)
        linear = np.einsum("rpq,ij->rpiqj", change, np.diag(np.arange(size) < n))
        nudges = 1e-4 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]) * self._scale
        for _ in range(_NEWTON_STEPS):
            moves = np.einsum(
                "cij,crpkj->crpki", self._spans, self.truth.at("dynamics", orbit[..., None, :] + nudges)
            )
            moves = np.nan_to_num(moves / self._scale[:n], nan=1e9, posinf=1e9, neginf=-1e9)
            up = moves[..., 1 : size + 1, :] - moves[..., :1, :]
            down = moves[..., :1, :] - moves[..., size + 1 :, :]
            # The milder slope, so that a jump such as friction's counts as none.
            slopes = np.where(abs(up) < abs(down), up, down).mT / 1e-4
            rows = np.concatenate(
                [-slopes, np.broadcast_to(self._gauges * self._scale, (*slopes.shape[:3], size - n, size))],
                axis=-2,
            )
            matrix = linear + np.einsum("crpij,pq->crpiqj", rows, np.eye(PHASES))
            excess = np.concatenate(
                [change @ orbit[..., :n] / self._scale[:n] - moves[..., 0, :], orbit @ self._gauges.T - goal],
                axis=-1,
            )
            flat = matrix.reshape(*orbit.shape[:2], PHASES * size, -1) + 1e-14 * np.eye(PHASES * size)
            step = np.linalg.solve(flat, excess.reshape(*orbit.shape[:2], -1, 1)).reshape(orbit.shape)
            orbit = orbit - np.clip(step, -4, 4) * self._scale
            orbit[abs(orbit) < 1e-9 * self._scale] = 0
            if (left := abs(step).max(axis=(-1, -2))).max() < _SOLVED:
                break
        return orbit, left < _NEARLY

    def _followed(
        self,
        orbit: Array,
        path: Callable[[Array], tuple[Array, Array]],
        turns: Array,
        judge: Judge,
        most: float,
    ) -> tuple[Array, Array]:
        """How far along the path each run is judged good, and its orbit there."""
        reached = np.zeros(orbit.shape[:2])
        stride, has_failed = reached + _FIRST_STRIDE, reached > 0
        for _ in range(_MOST_STRIDES):
            tried = np.minimum(reached + stride, most)
            found, is_solved = self._solved(orbit, *path(tried[..., None]), turns)
            is_good = is_solved & judge(found)
            orbit = np.where(is_good[..., None, None], found, orbit)
            reached = np.where(is_good, tried, reached)
            has_failed |= ~is_good & is_solved
            stride = stride * np.where(is_good & ~has_failed, 1.4, 0.5)
            if np.all((stride < _PRECISION * np.maximum(reached, _FIRST_STRIDE)) | (reached >= most)):
                break
        return reached, orbit

    def reach(
        self,
        base: Array,
        way: Array,
        amplitude: Array,
        turns: Array,
        judge: Judge,
        most: float = _FAR,
        ripple: Array = 0.0,
    ) -> Array:
        """The largest t for which base + t · (way + amplitude · sin) + ripple · sin is judged good."""
        base = np.broadcast_to(base, (self.truth.count, len(turns), self.axes))
        orbit = np.broadcast_to(self._home, (*base.shape[:2], PHASES, len(self._home)))
        for share in (0, 0.25, 0.5, 0.75, 1) if base.any() else (0, 0):
            orbit, _ = self._solved(orbit, share * base, 0 * base, turns)
        return self._followed(orbit, lambda t: (base + t * way, t * amplitude + ripple), turns, judge, most)[
            0
        ]

    def allowed(self, turns: Array) -> Judge:
        """Whether an orbit keeps the limits, and the inputs' ranges and slews."""
        plant = self.truth.plant
        strides = np.array([float(u.stride(plant.period)) for u in plant.inputs])

        def judge(orbit: Array) -> Array:
            now, later = (shifted(orbit, samples * turns, FINE) for samples in (0, 1))
            is_slow = (abs(later - now)[..., self._order :] <= strides).all(axis=-1)
            return (self.truth.keeps_limits(now) & self.truth.is_in_range(now) & is_slow).all(axis=-1)

        return judge

    def steady_reach(self, ways: Array, most: float = _FAR) -> Array:
        turns = np.full(ways.shape[-2], 0.1)
        return self.reach(np.zeros(self.axes), ways, 0 * ways, turns, self.allowed(turns), most)

    def corners(self, bounded: list[int]) -> Array:
        """Of the steady range of those axes together: by plant, corner and axis."""
        halves = np.array([(m.high - m.low) / 2 or 1.0 for m in self._nominal])
        signs = np.array(list(itertools.product((-1, 0, 1), repeat=len(bounded))))
        headings = signs[np.isin(abs(signs).sum(axis=1), (1, len(bounded)))] @ np.eye(self.axes)[bounded]
        ways = np.reshape(furthest(self._nominal, halves, headings), (-1, self.axes)) / halves
        ways = np.unique((ways * np.isin(range(self.axes), bounded)).round(6), axis=0)
        ways = ways[ways.any(axis=1)]
        return (
            ways * self.steady_reach(ways, _OPEN_END)[..., None]
            if len(ways)
            else np.zeros((self.truth.count, 0, self.axes))
        )

    def steady_ends(self) -> tuple[Array, Array]:
        """Of each axis, for each plant."""
        ways = np.vstack([-np.eye(self.axes), np.eye(self.axes)])
        ends = self.steady_reach(ways).reshape(-1, 2, self.axes)
        other = np.where(ends[:, ::-1] < _FAR, _OPEN_END * ends[:, ::-1], 1.0)
        ends = np.where(ends < _FAR, ends, other)
        return -ends[:, 0], ends[:, 1]
