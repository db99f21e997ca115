"""What the true plant does with no filter: under off, under full input, and along gentle references."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.search.gains import Operating
from bpcc.model.analysis.numeric import corners
from bpcc.model.dynamics.batch import Batch, Rows, at_corners
from bpcc.safe_sets.walls.search.safe_set import SafeSet

STEPS = 400
MOST_OF_THE_WAY = 0.7
_CYCLES, _CORNERS, _STARTS = 10, 8, 96
_LOOK_AHEAD = 3  # steps


def long_run(batch: Batch, x: Array, u: Array, unknowns: Array) -> Iterator[tuple[float, Array]]:
    """The time and the states under constant inputs, in ever longer steps."""
    time, step = 0.0, float(batch.equations.plant.period) / 4
    for _ in range(110):
        x = batch.stepper(unknowns, step)(x, u)
        time, step = time + step, step * 1.2
        yield time, x


@dataclass(frozen=True)
class Path:
    """By sample, signal and case."""

    period: float
    x: Array
    u: Array
    unknowns: Array  # by signal and case, as is the next
    pushes: Array
    walls: Array  # the one that each case is aimed at


class Course:
    """For each wall that an input can cross, and each corner of the params, a way towards that wall."""

    def __init__(self, batch: Batch, safe_set: SafeSet) -> None:
        self.batch, self._rng, plant = batch, np.random.default_rng(0), batch.equations.plant
        self.offs = np.array([[own.off] for own in safe_set.walls.actuators])
        self._tested = [wall for wall in safe_set.walls.walls if wall.inputs]
        self.walls, self._limits = (
            batch.rows(e)
            for e in (
                [w.meaning for w in self._tested],
                [safe_set.limits[side] for side in safe_set.tested_sides],
            )
        )
        middle = batch.unknown_ends.mean(axis=1)
        # A param that only sets the start is free to give the start that suits a case.
        equations = batch.equations
        rows = sympy.Tuple(*equations.rates, *equations.readings, *equations.limited)
        self._is_free = np.array([not rows.has(symbol) for symbol in equations.unknowns], bool)[:, None]
        self._nominal = np.where(
            self._is_free, at_corners(self._rng, batch.unknown_ends, _STARTS), middle[:, None]
        )
        self._starts = batch.starts(np.random.default_rng(1), self._nominal)
        inside = safe_set.box.samples(self._rng, 200)
        self.sizes, self._limit_sizes = (self._rooms(each, inside) for each in (self.walls, self._limits))
        picked = [[own[p.name] for p in plant.parameters] for own in corners(plant, _CORNERS)]
        self._corners = np.array([[*own, *middle[len(own) :]] for own in picked]).reshape(len(picked), -1).T
        # Just inside, so that the error of a step cannot contradict the spec.
        self._corners += 1e-3 * (middle[:, None] - self._corners)
        self._aims = [self._aim(index) for index in range(len(self._tested))]
        self.seconds = np.array([aim[2] for aim in self._aims])  # that full input takes for most of the way

    def _rooms(self, rows: Rows, inside: tuple[Array, Array, Array]) -> Array:
        at_first, anywhere = (
            -rows(*each).min(axis=1) for each in ((self._starts, self.offs, self._nominal), inside)
        )
        return np.where(at_first > 0.02 * anywhere, at_first, anywhere)[:, None] + 1e-300

    def _aim(self, index: int) -> tuple[int, Array, float]:
        """The start and the full input that make the longest way to this wall, and the time that takes."""
        ends = [
            own if j in self._tested[index].inputs else self.offs[j]
            for j, own in enumerate(self.batch.input_ends)
        ]
        pushes = np.array(list(itertools.product(*ends))).T
        start, push = np.indices((_STARTS, pushes.shape[1])).reshape(2, -1)
        x, u, unknowns = self._starts[:, start], pushes[:, push], self._nominal[:, start]
        first, times, rises, is_free = self.walls(x, u, unknowns)[index], [], [], np.ones(len(start), bool)
        for time, moved in long_run(self.batch, x, u, unknowns):
            walls = np.nan_to_num(self.walls(moved, u, unknowns), nan=np.inf)
            times.append(time)
            rises.append(np.where(is_free, np.minimum(walls[index], 0) - first, 0))
            is_free &= (walls < 0).all(axis=0)
        most = np.max(rises, axis=0)
        taken = np.array(times)[(np.array(rises) >= MOST_OF_THE_WAY * most).argmax(axis=0)]
        best = np.where(most >= 0.6 * most.max(), taken / most**1.5, np.inf).argmin()
        return start[best], u[:, best], max(taken[best], float(self.batch.equations.plant.period))

    def progress(self, x: Array, unknowns: Array, wall: int | None = None) -> Array:
        """The share of the way to that wall's limit, or to the nearest."""
        shares = 1 + self._limits(x, self.offs, unknowns) / self._limit_sizes
        return shares.max(axis=0) if wall is None else shares[wall]

    def cases(self, walls: Sequence[int]) -> tuple[Array, Array, Array, Array]:
        """The start, the unknowns, the full input and the wall of each."""
        wall, corner = (
            each.ravel() for each in np.meshgrid(walls, range(self._corners.shape[1]), indexing="ij")
        )
        starts = np.array([self._aims[index][0] for index in wall])
        unknowns = np.where(self._is_free, self._nominal[:, starts], self._corners[:, corner])
        every = [
            self.batch.starts(np.random.default_rng(1), np.tile(own[:, None], _STARTS)) for own in unknowns.T
        ]
        x = np.array([own[:, start] for own, start in zip(every, starts, strict=True)]).T
        return x, unknowns, np.array([self._aims[index][1] for index in wall]).T, wall

    def groups(self) -> list[list[int]]:
        """Of the walls that are approached at about one pace."""
        paces = np.round(np.log(self.seconds / self.seconds.max()) / np.log(8))
        return [np.flatnonzero(paces == pace).tolist() for pace in np.unique(paces)]

    def gentle(self, walls: Sequence[int]) -> Path:
        """Each case follows a ramp to its wall, and then again a growing sine about the middle of the way."""
        x, unknowns, pushes, wall = (np.tile(each, 2) for each in self.cases(walls))
        cases, period = np.arange(len(wall)), float(self.batch.equations.plant.period)
        period *= np.ceil(2 * np.pi * _CYCLES * self.seconds[list(walls)].max() / STEPS / period)
        step, offs = self.batch.stepper(unknowns, period), self.offs + 0 * pushes
        first, xs, us, u = self.walls(x, offs, unknowns)[wall, cases], list[Array](), list[Array](), offs
        ahead = self.batch.stepper(unknowns, _LOOK_AHEAD * period)
        for time in np.arange(_LOOK_AHEAD, STEPS + _LOOK_AHEAD) / STEPS:
            sine = min(4 * time, 1) / 2 + time / 4 * np.sin(2 * np.pi * _CYCLES * time)
            goal = first * (1 - np.where(cases < len(cases) // 2, min(time, 0.999), sine))
            # One step of Newton's method, for the input that would meet the goal if it were held.
            nudge = 0.02 * (pushes - offs)
            here, there = (self.walls(ahead(x, own), offs, unknowns)[wall, cases] for own in (u, u + nudge))
            change = np.where(there > here, (goal - here) / (there - here), np.sign(goal - here))
            u = np.clip(u + change.clip(-10, 5) * nudge, np.minimum(offs, pushes), np.maximum(offs, pushes))
            xs, us, x = [*xs, x], [*us, u], step(x, u)
        return Path(period, np.array(xs), np.array(us), unknowns, pushes, wall)

    def operating(self, path: Path) -> Iterator[Operating]:
        """Near the end of each ramp."""
        batch, at = self.batch, int(0.9 * STEPS)
        for wall in np.unique(path.walls):
            own = np.flatnonzero(path.walls[: len(path.walls) // 2] == wall)
            x, u, unknowns = (
                each[:, own].mean(axis=1, keepdims=True) for each in (path.x[at], path.u[at], path.unknowns)
            )
            ends = [unknowns + np.diag(end - unknowns[:, 0]) for end in batch.unknown_ends.T]
            low, high = (batch.rates(np.tile(x, len(unknowns)), u, each) for each in ends)
            nudges = 1e-6 * (abs(x) + 1e-3)
            weights = (self.walls(x + np.diag(nudges[:, 0]), u, unknowns) - self.walls(x, u, unknowns))[
                wall
            ] / nudges[:, 0]
            blur = abs(batch.rates(x, u, unknowns))[:, 0] * float(batch.equations.plant.period)
            yield Operating(
                batch.slopes(x, u, unknowns)[0], (high - low) / 2, weights / self.sizes[wall], blur
            )
