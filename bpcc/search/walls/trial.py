"""Run the step's own parts along the paths, to set its smoothing and to measure what it leaves.

A path may take millions of samples. So the estimator follows it at a slower rate, and short stretches of each
ramp are then run at the true rate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.search.walls.filters import Bench, Filters, first_of
from bpcc.search.walls.paths import STEPS, Course, Path

_STRETCHES = np.unique((STEPS * (1 - np.geomspace(0.95, 0.003, 40))).astype(int))
_RAMPING, _LEANING, _SETTLING = 40, 160, (60, 240)  # samples
ROUGH = 0.02  # of an input's range: its mean change in a sample, while it rests at a wall
_SHARES = np.array([float(f"{share:.2g}") for share in np.geomspace(1, 1e-4, 37)], np.float32).astype(float)
_KEPT = ("low", "high", "earlier_low", "earlier_high", "last_reading")


@dataclass(frozen=True)
class Tried:
    pair: WallPair  # with its shares set
    holds: Array  # by wall, as is the next
    swings: Array
    waking: int | None
    hidden: float  # how far the bound on the barrier is above the true one, near a wall


def try_out(course: Course, bench: Bench, pair: WallPair, paths: Sequence[Path]) -> Tried:
    walls, runs = pair.walls, [_Run(course, bench, pair, path) for path in paths]
    shares, (holds, swings) = np.ones(len(walls.tested_inputs)), np.ones((2, len(walls.wall_tests)))
    for run in runs:
        for wall, share in run.smooth_shares():
            shares[wall] = 1 if all(walls.actuators[j].levels for j in walls.tested_inputs[wall]) else share
    for run in runs:
        for wall in np.unique(run.path.walls):
            holds[wall], swings[wall] = run.hold(wall, shares), run.swing(wall, shares)
    tested = tuple(
        replace(own, share=float(share)) for own, share in zip(walls.wall_tests, shares, strict=False)
    )
    woken = [run.waking(shares) for run in runs]
    waking = None if None in woken else max(filter(None, woken), default=0)
    hidden = max((run.hidden for run in runs), default=0.0)
    return Tried(replace(pair, walls=replace(walls, wall_tests=tested)), holds, swings, waking, hidden)


class _Run:
    def __init__(self, course: Course, bench: Bench, pair: WallPair, path: Path) -> None:
        self._course, self._bench, self._pair, self.path = course, bench, pair, path
        self._plant, self._ramps = course.batch.equations.plant, len(path.walls) // 2
        # What the slower rate has added to a range must first die away, where it does so soon.
        slopes = [own.rate.slopes[1] * float(self._plant.period) for own in pair.tracking.quantities]
        self._settling = int(
            max([_SETTLING[0], *(-6 / each for each in slopes if each <= -6 / _SETTLING[1])])
        )
        self._states, cases = self._follow(), np.arange(len(path.walls))
        # These are by sample, and in the end by stretch and case.
        stretch, case = np.indices((len(_STRETCHES), len(cases))).reshape(2, -1)
        found = self._as_planned(stretch, case, self._settling, _RAMPING)
        self._tests, self._progress, walls = (
            own.reshape(*own.shape[:-1], len(_STRETCHES), -1) for own in found
        )
        self._first_tests = self._as_planned(None, cases[: self._ramps], 0, _SETTLING[0])[0]

        self._rooms, self._rises = (
            np.take_along_axis(self._tests[:, part], path.walls[None, None, None], 1)[:, 0] for part in (0, 1)
        )
        gaps = -self._rooms - np.take_along_axis(walls, path.walls[None, None, None], 1)[:, 0]
        last = (first_of((self._tests[:, 0, : walls.shape[1]] <= 0).any(axis=(0, 1))) - 1).clip(0)
        self.hidden = float(
            (gaps.mean(axis=0)[last, cases] / course.sizes[path.walls, 0])[: self._ramps].max().clip(0)
        )

    def _as_planned(self, stretch: Array | None, case: Array, skipped: int, samples: int) -> list[Array]:
        """The tests, the progress and the true walls, under the path's own inputs."""
        path, course, found = self.path, self._course, []
        at, unknowns = 0 * case if stretch is None else _STRETCHES[stretch], path.unknowns[:, case]

        def planned(k: int, filters: Filters, box: list[Any], x: Array) -> Array:
            u = path.u[np.minimum(at + int(k * self._plant.period / path.period), STEPS - 1), :, case].T
            if k >= skipped:
                tests = filters.tests(box, self._pulsed(u, path.pushes[:, case]))
                found.append((tests, course.progress(x, unknowns), course.walls(x, u, unknowns)))
            return u

        self._at_the_true_rate(stretch, case, skipped + samples, planned)
        return list(map(np.array, zip(*found, strict=True)))

    def _pulsed(self, u: Array, pushes: Array) -> Array:
        has_levels = np.array([[bool(own.levels)] for own in self._plant.inputs])
        return np.where(has_levels & (u != self._course.offs), pushes, u)

    def _follow(self) -> dict[str, Array]:
        """The estimator's state by stretch, entry and case."""
        path, states = self.path, []
        slow, before = self._bench.slower(path.period), self._course.offs + 0 * path.pushes
        kept = [name for name in _KEPT if hasattr(slow.state, name)]
        for k, (x, u) in enumerate(zip(path.x, path.u, strict=True)):
            if k in _STRETCHES:
                states.append(
                    [np.array(np.broadcast_arrays(*slow.entries(name), u[0])[:-1]) for name in kept]
                )
            if path.period > self._plant.period:
                slow.trust_each_reading()
            slow.commit(slow.sense(self._bench.read(x, before, path.unknowns))[0], before := u)
        return dict(zip(kept, map(np.array, zip(*states, strict=True)), strict=True))

    def _at_the_true_rate(
        self,
        stretch: Array | None,
        case: Array,
        samples: int,
        control: Callable[[int, Filters, list[Any], Array], Array],
    ) -> None:
        """With no stretch, from init."""
        path, timing, filters = self.path, self._plant.timing, Filters(self._plant, self._pair)
        unknowns = path.unknowns[:, case]
        x, before = path.x[0][:, case], self._course.offs + 0 * path.pushes[:, case]
        if stretch is not None:
            x, before = path.x[_STRETCHES[stretch], :, case].T, path.u[_STRETCHES[stretch] - 1, :, case].T
            filters.resume({name: own[stretch, :, case].T for name, own in self._states.items()})
        step = self._course.batch.stepper(unknowns, float(timing.period))
        filters.assume(before)
        whole, part = divmod(float((timing.least + timing.most) / 2 / timing.period), 1)
        sent = [before] * (int(whole) + 2)
        for k in range(samples):
            box, _ = filters.sense(self._bench.read(x, sent[0 if part else 1], unknowns))
            sent = [*sent[1:], control(k, filters, box, x)]
            filters.commit(box, sent[-1])
            x = step(x, sent[0] * part + sent[1] * (1 - part))

    def smooth_shares(self) -> Iterator[tuple[int, float]]:
        """For each wall, the largest share at which a command that leans on it gets a steady result."""
        path, course, timing = self.path, self._course, self._plant.timing
        # A run would not show the slow swing that a longer dead time can give.
        wait = float(timing.most / timing.period)
        most = 1 / (1 + wait / self._pair.walls.horizon / 2) if wait > _LEANING / 4 else 1
        shares = _SHARES[max(most, _SHARES[-1]) >= _SHARES]
        share, case = (each.ravel() for each in np.meshgrid(shares, range(self._ramps), indexing="ij"))
        needed = np.where(self._rooms > 0, self._rises / self._rooms, np.inf).mean(axis=0)
        stretch = (first_of(~(needed[:, case] <= share)) - 1).clip(0)
        pushes, caps = path.pushes[:, case], []

        def leaning(k: int, filters: Filters, box: list[Any], x: Array) -> Array:
            rooms, full, idle = filters.tests(box, pushes, course.offs + 0 * pushes)
            cap = np.where(full > idle, (share * rooms - idle) / (full - idle), np.inf).min(axis=0)
            caps.append(np.nan_to_num(cap, posinf=1))
            return course.offs + caps[-1].clip(0, 1) * (pushes - course.offs)

        self._at_the_true_rate(stretch, case, self._settling + _LEANING, leaning)
        # Where the wall is not reached in the time, its cap shows how the result would move.
        settled = np.array(caps[self._settling :])
        steps = np.diff(np.where(settled.min(axis=0) < 1, settled.clip(0, 1), settled), axis=0)
        changes = abs(steps - np.median(steps, axis=0)).mean(axis=0) * (settled.mean(axis=0) < 3)
        for wall in np.unique(path.walls):
            rough = changes.reshape(len(shares), -1)[:, path.walls[: self._ramps] == wall].max(axis=1)
            # Slow runs may be quiet for want of time, so a share counts only if the next smaller ones do too.
            is_smooth = np.convolve(rough <= max(ROUGH, 1.3 * np.quantile(rough, 0.25)), np.ones(3))[2:] == 3
            yield wall, shares[is_smooth.argmax()]

    def _is_touched(self, shares: Array) -> Array:
        """Nothing is known once a path has crossed a limit, as it may on its way to another."""
        is_allowed = np.minimum.accumulate((self._progress < 1).all(axis=0))
        return ~(self._tests[:, 1] <= shares[:, None, None] * self._tests[:, 0]).all(axis=1) & is_allowed

    def hold(self, wall: int, shares: Array) -> float:
        own = np.flatnonzero(self.path.walls[: self._ramps] == wall)
        reached = self._progress[..., own]
        first = reached[self._is_touched(shares)[..., own]].min(initial=1)
        return float(reached[reached < first].max(initial=0)) if first < 1 else 1.0

    def swing(self, wall: int, shares: Array) -> float:
        own = self._ramps + np.flatnonzero(self.path.walls[self._ramps :] == wall)
        first = first_of(self._is_touched(shares)[..., own].any(axis=0)).min()
        return float(np.append(0, _STRETCHES)[first] / STEPS) if first < len(_STRETCHES) else 1.0

    def waking(self, shares: Array) -> int | None:
        passes = (self._first_tests[:, 1] <= shares[:, None] * self._first_tests[:, 0]).all(axis=(1, 2))
        return int(np.flatnonzero(~passes).max(initial=-1) + 1) if passes[-1] else None
