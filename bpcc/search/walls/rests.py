"""The states in which a plant can rest, and the sines that it can follow about the middle of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.numeric import corners
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.symbolic.signed_powers import without_friction
from bpcc.proof.exact.start import Start

_CREEPING = 4.0 ** np.arange(-3, 1)
_CORNERS, _GRID, _NEWTON, _PHASES = 8, 401, 12, 24


@dataclass(frozen=True)
class Axis:
    """One state moves, and the others that can be chosen stay put. Each array is by corner of the params."""

    state: int
    middle: Array
    radius: Array


def allowed_corners(batch: Batch, start: Start) -> Array:
    """Of the unknowns, where the settings leave room. The middle is last, if it is one."""
    plant, middle = batch.equations.plant, batch.unknown_ends.mean(axis=1, keepdims=True)
    picked = [[own[p.name] for p in plant.parameters] for own in corners(plant, 4 * _CORNERS)]
    every = np.array([[*own, *middle[len(own) :, 0]] for own in picked]).reshape(len(picked), -1).T
    # Just inside, so that the error of a step cannot contradict the spec.
    every = np.hstack([np.random.default_rng(0).permutation((every + 1e-3 * (middle - every)).T).T, middle])
    excesses = batch.rows(start.lasting)(
        np.zeros((plant.order, every.shape[1])), batch.input_ends[:, :1], every
    )
    allowed = every[:, (excesses < 0).all(axis=0)]
    return allowed[:, -_CORNERS - 1 :]


class Rests:
    """A point is [x, u] by row, and a case by column.

    Raises ArithmeticError if there is no rest within the limits.
    """

    def __init__(self, batch: Batch, states: Array, unknowns: Array) -> None:
        """`states` are the ends of a box that holds the safe set."""
        self.batch, self.unknowns, equations, rng = batch, unknowns, batch.equations, np.random.default_rng(0)
        self.order, self._ends = len(equations.states), np.vstack([states, batch.input_ends])
        self.sizes, self._excesses = (
            np.ptp(self._ends, axis=1) + 1e-300,
            batch.rows([side.excess for side in equations.sides]),
        )
        # Dry friction has no slope, and may be 0 at rest.
        self._smooth = batch.rows([*map(without_friction, equations.rates)])
        starts = batch.starts(rng, at_corners(rng, batch.unknown_ends, 200)).mean(axis=1)
        self._guess = np.append(starts, batch.input_ends.mean(axis=1))[:, None]
        self._chosen = self._free_states()
        self.axes = [axis for state in self._chosen if (axis := self._axis(state))]
        if not self.axes:
            raise ArithmeticError("it cannot rest within the limits")

    def slopes(self, points: Array, unknowns: Array) -> Array:
        """By case, rate, and entry of the point."""
        nudged = [self._rates(points + nudge[:, None], unknowns) for nudge in 1e-6 * np.diag(self.sizes)]
        return np.nan_to_num(
            np.transpose(np.array(nudged) - self._rates(points, unknowns)) / (1e-6 * self.sizes)
        )

    def _rates(self, points: Array, unknowns: Array) -> Array:
        return self._smooth(points[: self.order], points[self.order :], unknowns)

    def _free_states(self) -> list[int]:
        from scipy.linalg import null_space, qr

        scaled = self.slopes(self._guess, self.unknowns[:, -1:])[0] * self.sizes
        free = null_space(scaled / (abs(scaled).max(axis=1, keepdims=True) + 1e-300), 1e-7)[: self.order]
        return sorted(qr(free.T, pivoting=True)[2][: np.linalg.matrix_rank(free, 1e-6)].tolist())

    def at(self, state: int, values: Array, unknowns: Array) -> Array:
        """NaN where it finds no rest. One that is out of reach at once, as past a clamp, is crept up on."""
        points, first = self._guess + 0 * values, self._guess[state]
        points[state] = values
        found = self._nearest(points, unknowns)
        if (is_missed := np.isnan(found[0])).any():
            way, own = values[is_missed] - first, unknowns[:, is_missed]
            home = points = self._nearest(self._guess + 0 * way, own)
            for share in _CREEPING:
                points = home + 4 * (points - home)
                points[state] = first + share * way
                points = self._nearest(points, own)
            found[:, is_missed] = points
        return found

    def _nearest(self, points: Array, unknowns: Array) -> Array:
        """By Newton's method, with the chosen states as they are."""
        points, others = points.copy(), [i for i in range(len(self.sizes)) if i not in self._chosen]
        for _ in range(_NEWTON):
            slopes = self.slopes(points, unknowns)[..., others] * self.sizes[others]
            rows = abs(slopes).max(axis=2) + 1e-300
            gaps = np.nan_to_num(self._rates(points, unknowns).T / rows)
            points[others] -= (
                np.einsum("cij,cj->ic", np.linalg.pinv(slopes / rows[..., None]), gaps).clip(-0.5, 0.5)
                * self.sizes[others, None]
            )
            if abs(gaps).max() < 1e-10:
                break
        return np.where((abs(gaps).max(axis=1) < 1e-7) & np.isfinite(points).all(axis=0), points, np.nan)

    def are_allowed(self, points: Array, unknowns: Array) -> Array:
        x, u, ends = points[: self.order], points[self.order :], self.batch.input_ends
        return (self._excesses(x, u, unknowns) <= 0).all(axis=0) & (
            abs(u - u.clip(ends[:, :1], ends[:, 1:])) == 0
        ).all(axis=0)

    def _axis(self, state: int) -> Axis | None:
        grid, unknowns = (
            np.linspace(self._ends[state, 0], self._ends[state, 1], _GRID),
            np.repeat(self.unknowns, _GRID, axis=1),
        )
        points = self.at(state, np.tile(grid, self.unknowns.shape[1]), unknowns)
        is_allowed = self.are_allowed(points, unknowns).reshape(-1, _GRID)
        if not (is_allowed.sum(axis=1) > 1).all():
            return None
        low, high = grid[is_allowed.argmax(axis=1)], grid[::-1][is_allowed[:, ::-1].argmax(axis=1)]
        half = (grid[1] - grid[0]) / 2
        return Axis(state, (low + high) / 2, (high - low) / 2 + half)

    def phasors(self, axis: Axis, frequency: float) -> Array:
        """Of a sine along the axis, with its radius, by the linearised plant."""
        slopes = self.slopes(self.at(axis.state, axis.middle, self.unknowns), self.unknowns)
        chosen = np.eye(len(self.sizes))[self._chosen] + 0 * slopes[:, :1]
        matrix = (
            np.concatenate([slopes - 1j * frequency * np.eye(*slopes.shape[1:]), chosen], axis=1) * self.sizes
        )
        rows = abs(matrix).max(axis=2, keepdims=True)
        column = self.order + self._chosen.index(axis.state)
        return (np.linalg.pinv(matrix / rows)[..., column] / rows[:, column] * self.sizes).T * axis.radius

    def largest_sines(self, axis: Axis, frequency: float) -> Array:
        """The share of each phasor that the limits allow."""
        shares, turns = np.linspace(0.02, 1, 50), np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        waves = np.einsum("ic,s,p->icsp", self.phasors(axis, frequency), shares, turns).real
        points = self.at(axis.state, axis.middle, self.unknowns)[..., None, None] + waves
        unknowns = np.repeat(self.unknowns, len(shares) * _PHASES, axis=1)
        is_allowed = self.are_allowed(points.reshape(len(points), -1), unknowns).reshape(points.shape[1:])
        return np.append(0, shares)[is_allowed.all(axis=2).cumprod(axis=1).sum(axis=1)]

    def halving_frequency(self, axis: Axis, frequencies: Sequence[float]) -> float:
        return next(
            (each for each in frequencies if np.median(self.largest_sines(axis, each)) < 0.5), frequencies[-1]
        )
