"""Run the step's own parts at rests and along sines, to set its smoothing and to measure what it leaves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.walls.blueprint import Drill, LooseSensor
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.search.walls.filters import Bench, Filters, first_of
from bpcc.search.walls.paths import MOST_OF_THE_WAY
from bpcc.search.walls.rests import Axis, Rests
from bpcc.search.walls.trial import ROUGH, Tried

_LEVELS = np.append(np.arange(0, 0.8, 0.05), 1 - np.geomspace(0.2, 0.002, 24))
_AMPLITUDES, _PHASES = np.arange(0.05, 1, 0.05), 6
_SHARES = np.array([1, 0.5, 0.25, 0.125, 0.0625, 0.03125, 0.015625, 2.0**-7, 2.0**-8])
_SETTLING, _MOST_SETTLING, _WATCHED, _LEANING, _DRILLING = 40, 400, 8, 120, 400  # samples

# Of the sample, the filters, the box and the states. None ends the run.
Control = Callable[[int, Filters, list[Any], Array], Array | None]


class SteeredTrial:
    def __init__(self, rests: Rests, bench: Bench, pair: WallPair) -> None:
        self._rests, self._bench, self._pair, self._batch = rests, bench, pair, rests.batch
        self._plant, self._corners = rests.batch.equations.plant, rests.unknowns.shape[1]
        self._period, self._delay = (
            float(self._plant.period),
            float((self._plant.timing.least + self._plant.timing.most) / 2),
        )
        self._quantities = rests.batch.rows([own.meaning for own in pair.tracking.quantities])
        self._walls = rests.batch.rows(
            [pair.walls.walls[test.wall].meaning for test in pair.walls.wall_tests]
        )

    def _run(
        self,
        points: Array,
        unknowns: Array,
        samples: int,
        control: Control,
        misread: Callable[[Array], Array] = np.array,
        is_at_rest: bool = False,
    ) -> Array:
        """With an estimator that knows where it sets out from. Gives the alarms by sample and case."""
        filters, (x, u) = Filters(self._plant, self._pair), np.split(points, [self._rests.order])
        values, step, alarms = (
            self._quantities(x, u, unknowns),
            self._batch.stepper(unknowns, self._period),
            list[Array](),
        )
        filters.resume({"low": values - 1e-6 * abs(values), "high": values + 1e-6 * abs(values)})
        filters.assume(u)
        whole, part = divmod(self._delay / self._period, 1)
        sent = [u] * (int(whole) + 2)
        for k in range(samples):
            box, alarm = filters.sense(misread(self._bench.read(x, sent[0 if part else 1], unknowns)))
            if (result := control(k, filters, box, x)) is None:
                break
            sent, alarms = (
                [*sent[1:], result],
                [*alarms, alarm | np.zeros(x.shape[1], bool)],
            )
            filters.commit(box, sent[-1])
            x = x if is_at_rest else step(x, sent[0] * part + sent[1] * (1 - part))
        return np.array(alarms)

    def _needed(
        self, points: Callable[[float], Array], unknowns: Array, is_at_rest: bool = False
    ) -> tuple[Array, Array]:
        """By test, the least share at which the inputs of these motions pass; and how much of B is hidden."""
        needed, hidden, widths = list[Array](), list[Array](), list[Array]()

        def planned(k: int, filters: Filters, box: list[Any], x: Array) -> Array | None:
            u = points((k + 0.5) * self._period + self._delay)[self._rests.order :]
            widths.append(np.array([np.nanmean(own.high - own.low) for own in box]))
            if (
                needed
                or k >= (_MOST_SETTLING if is_at_rest else _SETTLING)
                or (k >= _SETTLING and (widths[-1] <= 1.01 * widths[-_SETTLING // 2]).all())
            ):
                rooms, rises = filters.tests(box, u)
                needed.append(np.where(rises <= 0, 0, np.where(rooms > 0, rises / rooms, np.inf)))
                gains = np.array([[test.gain] for test in self._pair.walls.wall_tests])
                hidden.append(
                    (gains * (-self._walls(x, u, unknowns) - rooms[: len(gains)])).max(axis=0, initial=0)
                )
            return u if len(needed) < _WATCHED else None

        self._run(points(0), unknowns, _MOST_SETTLING + _WATCHED, planned, is_at_rest=is_at_rest)
        return np.nan_to_num(np.max(needed, axis=0), nan=np.inf), np.mean(hidden, axis=0)

    def _at_levels(self, axis: Axis, levels: Array) -> tuple[Array, Array]:
        """Points and unknowns. `levels` is by corner first."""
        unknowns = np.repeat(self._rests.unknowns, levels[0].size, axis=1)
        return self._rests.at(
            axis.state, (axis.middle + axis.radius * levels.T).T.ravel(), unknowns
        ), unknowns

    def _holds(self, axis: Axis) -> tuple[Array, Array, float]:
        """By corner, side and share; which tests end a steady range; and how much of B is hidden."""
        points, unknowns = self._at_levels(axis, np.tile([-_LEVELS, _LEVELS], (self._corners, 1, 1)))
        by_test, hidden = self._needed(lambda _: points, unknowns, is_at_rest=True)
        needed, at_ends = by_test.max(axis=0), by_test[:, len(_LEVELS) - 1 :: len(_LEVELS)]
        passes = (needed.reshape(self._corners, 2, 1, -1) <= _SHARES[:, None]).cumprod(axis=3)
        return (
            np.append(0, _LEVELS)[passes.sum(axis=3)],
            (at_ends >= at_ends.max(axis=0)).any(axis=1),
            float(hidden[needed <= 1].max(initial=0)),
        )

    def _pushes(self, axis: Axis, sides: Array) -> Array:
        """Each input at the end that first takes the axis that way, or at its rest if it does little for
        that.
        """
        rests, ends = self._rests, self._batch.input_ends
        middle = rests.at(axis.state, axis.middle[-1:], rests.unknowns[:, -1:])
        own, pulls = np.split(rests.slopes(middle, rests.unknowns[:, -1:])[0], [rests.order], axis=1)
        powers = (np.linalg.matrix_power(own, power)[axis.state] @ pulls for power in range(rests.order))
        first = next((each for each in powers if each.any()), pulls[0]) * np.ptp(ends, axis=1)
        pushes = np.where(np.outer(first, sides) > 0, ends[:, 1:], ends[:, :1])
        return np.where(abs(first[:, None]) > 0.3 * abs(first).max(), pushes, middle[rests.order :])

    def _smooth_share(self, starts: Sequence[Array], others: Array) -> int:
        """The place of the largest share that is smooth, under a command that leans on each end of each axis.

        `starts` are levels by corner, side and share. It is tried for the tests whose `others` are NaN.
        """
        rough = np.max(
            [self._roughness(*each, others) for each in zip(self._rests.axes, starts, strict=True)], axis=0
        )
        return int((rough <= max(ROUGH, 1.3 * rough.min())).argmax())

    def _roughness(self, axis: Axis, levels: Array, others: Array) -> Array:
        sides, tried = (np.broadcast_to(each, levels.shape) for each in (np.c_[[-1, 1]], _SHARES))
        (points, unknowns), pushes = self._at_levels(axis, sides * levels), self._pushes(axis, sides.ravel())
        shares, results = np.where(np.isnan(others), tried.ravel(), others), []

        def leaning(k: int, filters: Filters, box: list[Any], x: Array) -> Array:
            results.append(filters.cut(box, pushes, shares))
            return results[-1]

        self._run(points, unknowns, _SETTLING + _LEANING, leaning)
        steps = (
            abs(np.diff(results[-_LEANING // 2 :], axis=0)).mean(axis=0)
            / np.ptp(self._batch.input_ends, axis=1)[:, None]
        )
        return np.nan_to_num(steps.max(axis=0), nan=1).reshape(-1, len(_SHARES)).max(axis=0)

    def _swing(self, axis: Axis, frequency: float, shares: Array) -> float:
        rests = self._rests
        turns, sizes = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES), rests.largest_sines(axis, frequency)
        waves = np.einsum("ic,c,a,p->icap", rests.phasors(axis, frequency), sizes, _AMPLITUDES, turns)
        middles, unknowns = self._at_levels(axis, np.zeros(waves.shape[1:]))
        needed, _ = self._needed(
            lambda t: middles + (waves.reshape(len(waves), -1) * np.exp(1j * frequency * t)).real, unknowns
        )
        passes = (needed <= shares).all(axis=0).reshape(waves.shape[1:]).all(axis=(0, 2))
        return float(np.append(0, _AMPLITUDES)[passes.cumprod().sum()])

    def tried(self) -> tuple[Tried, Array]:
        """And the frequency of each axis."""
        axes, walls = self._rests.axes, self._pair.walls
        holds, are_ends, hidden = zip(*map(self._holds, axes), strict=True)
        is_end, choices = np.any(are_ends, axis=0)[:, None], list(np.geomspace(1e-4, 0.3, 25) / self._period)
        chosen = self._smooth_share(holds, np.where(is_end, np.nan, 1.0))
        is_wall = np.c_[: len(is_end)] < len(walls.wall_tests)  # a limit that holds an input has no share
        shares = np.where(is_wall, np.where(is_end, _SHARES[chosen], np.nan), 1.0)
        if np.isnan(shares).any():
            # The others, such as a limit on speed, are met on the way from the far side.
            shares[np.isnan(shares)] = _SHARES[self._smooth_share([-0.5 + 0 * own for own in holds], shares)]
        frequencies = [self._rests.halving_frequency(axis, choices) for axis in axes]
        swings = [self._swing(*each, shares) for each in zip(axes, frequencies, strict=True)]
        tests = tuple(
            replace(own, share=share)
            for own, share in zip(walls.wall_tests, shares[:, 0].tolist(), strict=False)
        )
        pair, least = (
            replace(self._pair, walls=replace(walls, wall_tests=tests)),
            [own[..., chosen].min() for own in holds],
        )
        return Tried(pair, np.array(least), np.array(swings), self._waking(shares), max(hidden)), np.array(
            frequencies
        )

    def _waking(self, shares: Array) -> int | None:
        """From init, at the rests that are nearest to some starts."""
        rests, axis, rng, touched = self._rests, self._rests.axes[0], np.random.default_rng(0), []
        unknowns, filters = np.tile(rests.unknowns, 8), Filters(self._plant, self._pair)
        x = self._batch.starts(rng, unknowns)
        u = rests.at(axis.state, x[axis.state], unknowns)[rests.order :]
        step, is_start = self._batch.stepper(unknowns, self._period), np.isfinite(u).all(axis=0)
        for _ in range(_SETTLING):
            box, alarm = filters.sense(self._bench.read(x, u, unknowns))
            is_start &= ~alarm
            touched.append((filters.cut(box, u, shares) != u).any(axis=0))
            filters.commit(box, u)
            x = step(x, u) if self._plant.timing.most else x
        refused = (np.array(touched) & is_start).any(axis=1)
        return None if refused[-1] else int(np.flatnonzero(refused).max(initial=-1) + 1)

    def drill(self, tried: Tried) -> Drill:
        """Full input from the middle: with no filter, with it, and with each sensor hanging in the air."""
        axis, plant, walls = self._rests.axes[0], self._plant, tried.pair.walls
        shares = np.c_[[own.share for own in walls.wall_tests] + [1.0] * len(walls.limit_tests)]
        probes = [index for index, sensor in enumerate(plant.sensors) if not sensor.is_known]
        kind = np.tile(np.arange(2 + len(probes)), self._corners)
        points, unknowns = self._at_levels(axis, np.zeros((self._corners, 2 + len(probes))))
        pushes, is_loose, air, ways = (
            self._pushes(axis, np.ones(len(kind))),
            np.zeros((len(plant.sensors), len(kind)), bool),
            list[Array](),
            [],
        )
        is_loose[probes] = kind == 2 + np.c_[: len(probes)]

        def misread(y: Array) -> Array:
            air[:] = air or [y]
            return np.where(is_loose, air[0], y)

        def pushing(k: int, filters: Filters, box: list[Any], x: Array) -> Array:
            ways.append((x[axis.state] - points[axis.state]) / np.repeat(axis.radius, 2 + len(probes)))
            return np.where(kind == 1, filters.cut(box, pushes, shares), pushes)

        alarms, reached = (
            self._run(points, unknowns, _DRILLING, pushing, misread),
            np.nan_to_num(ways, nan=np.inf),
        )
        bare, filtered = (first_of(reached[:, kind == own] >= MOST_OF_THE_WAY).max() for own in (0, 1))
        loose = []
        for own in range(2, 2 + len(probes)):
            last = int(first_of(alarms[:, kind == own]).max())
            furthest = reached[: last + int(np.ceil(self._delay / self._period)) + 1, kind == own].max()
            loose.append(
                LooseSensor(
                    last < _DRILLING, last * self._period + self._delay, float(np.clip(furthest, 0, 1e3))
                )
            )
        times = (float(each * self._period * (bare < _DRILLING)) for each in (bare, filtered))
        return Drill(next(times), next(times), bool(filtered < _DRILLING), tuple(loose), tried.hidden)
