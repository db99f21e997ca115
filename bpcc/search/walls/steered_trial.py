"""Run the step's own parts at rests and along sines, to set its smoothing and to measure what it leaves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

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
_SHARES = np.array([float(f"{share:.2g}") for share in np.geomspace(1, 0.004, 17)], np.float32).astype(float)
_SETTLING, _MOST_SETTLING, _WATCHED, _LEANING, _DRILLING = 40, 400, 10, 150, 400  # samples
_EASINGS, _EASING_ROUNDS = (
    np.array([0.71, 0.5, 0.25, 0.13, 0.063, 0.032]),
    (6, 2),
)  # the fewer where a step is long
_FIRMINGS = np.array([1.4, 2, 4, 32])  # like those, factors on a share
_FIRMNESS = 0.003  # the worth in steady range of a share that is e times as large, for quick motions
_SURE = 1.25  # times the share that a rest needs
_NEAR = 0.1  # a share that rests need of a test
_LEAN = 0.5  # of the way to full input

# Of the sample, the filters, the box and the states. None ends the run.
Control = Callable[[int, Filters, list[Any], Array], Array | None]


def chatter_cost(rough: Array) -> Array:
    """In steady range."""
    return 0.2 * np.log(np.maximum(rough / ROUGH, 1))


class _Seen(NamedTuple):
    """Each by sample, test and case."""

    rooms: Array
    rises: Array
    gains: Array  # of the rise, over an input's range
    unseen: Array  # the true room that the filter cannot count on

    @property
    def needed(self) -> Array:
        """By test and case, the least share at which all pass."""
        found = np.where(self.rises <= 0, 0, np.where(self.rooms > 0, self.rises / self.rooms, np.inf))
        return np.nan_to_num(found.max(axis=0), nan=np.inf, posinf=np.inf)


class SteeredTrial:
    def __init__(self, rests: Rests, bench: Bench, pair: WallPair) -> None:
        self._rests, self._bench, self._pair, self._batch = rests, bench, pair, rests.batch
        self._plant, self._corners = rests.batch.equations.plant, rests.unknowns.shape[1]
        self._period, self._delay = (
            float(self._plant.period),
            float((self._plant.timing.least + self._plant.timing.most) / 2),
        )
        self.roughness = 0.0  # once it is tried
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

    def _watched(self, points: Callable[[float], Array], unknowns: Array, is_at_rest: bool = False) -> _Seen:
        """The tests of the inputs of these motions, once the estimate has settled."""
        seen, widths, ends = list[Array](), list[Array](), self._batch.input_ends

        def planned(k: int, filters: Filters, box: list[Any], x: Array) -> Array | None:
            u = points((k + 0.5) * self._period + self._delay)[self._rests.order :]
            widths.append(np.array([np.nanmean(own.high - own.low) for own in box]))
            if (
                seen
                or k >= (_MOST_SETTLING if is_at_rest else _SETTLING)
                or (k >= _SETTLING and (widths[-1] <= 1.01 * widths[-_SETTLING // 2]).all())
            ):
                nudged = u + 0.1 * np.diag(np.ptp(ends, axis=1))[..., None]
                rooms, rises, *others = filters.tests(box, u, *nudged)
                true = np.pad(-self._walls(x, u, unknowns), [(0, len(self._pair.walls.limit_tests)), (0, 0)])
                seen.append(
                    np.array([rooms, rises, 10 * abs(np.array(others) - rises).max(axis=0), true - rooms])
                )
            return u if len(seen) < _WATCHED else None

        self._run(points(0), unknowns, _MOST_SETTLING + _WATCHED, planned, is_at_rest=is_at_rest)
        return _Seen(*np.swapaxes(seen, 0, 1))

    def _at_levels(self, axis: Axis, levels: Array) -> tuple[Array, Array]:
        """Points and unknowns. `levels` is by corner first."""
        unknowns = np.repeat(self._rests.unknowns, levels[0].size, axis=1)
        return self._rests.at(
            axis.state, (axis.middle + axis.radius * levels.T).T.ravel(), unknowns
        ), unknowns

    def _at_rests(self, axis: Axis) -> _Seen:
        points, unknowns = self._at_levels(axis, np.tile([-_LEVELS, _LEVELS], (self._corners, 1, 1)))
        return self._watched(lambda _: points, unknowns, is_at_rest=True)

    def _hold(self, seen: _Seen, shares: Array) -> float:
        passes = (seen.needed <= shares).all(axis=0).reshape(-1, len(_LEVELS))
        return float(np.append(0, _LEVELS)[passes.cumprod(axis=1).sum(axis=1).min()])

    def _sure_hold(self, seen: _Seen, shares: Array) -> float:
        """A wall along the rests needs about one share all the way, so a little more may stop a ramp."""
        return self._hold(seen, np.where(shares < 1, shares / _SURE, shares))

    def _quiet_shares(self, seen: _Seen) -> Array:
        """For each test, the largest that keeps noise out of the results where a command leans on it."""
        jumps = abs(np.diff(_SHARES[:, None, None, None] * seen.rooms - seen.rises, axis=1)).mean(axis=1)
        rough, shares = jumps / seen.gains.mean(axis=0), np.ones(len(seen.needed))  # by share, test and case
        for test, own in enumerate(seen.needed[: len(self._pair.walls.wall_tests)]):
            nearest = np.argsort(-np.where(np.isfinite(own), own, -1))[: 2 * self._corners]
            found = np.nan_to_num(np.median(rough[:, test, nearest], axis=1))
            shares[test] = _SHARES[(found <= max(ROUGH, 1.3 * found.min())).argmax()]
        return shares

    def _shares(self, seen: _Seen) -> tuple[Array, float]:
        """For each test, and how rough they leave the results.

        A test that is met on the way, as of a speed, gets a quiet one. Those that end the steady range are
        eased, one or all at a time, while a command that leans there chatters.
        """
        needed, count = seen.needed, len(self._pair.walls.wall_tests)  # a limit that holds an input has none
        hold, levels = self._hold(seen, np.ones((len(needed), 1))), np.resize(_LEVELS, needed.shape[1])
        quiet, asked = self._quiet_shares(seen), needed[:, levels <= hold].max(axis=1, initial=0)
        ends = np.flatnonzero((asked > np.minimum(quiet, _NEAR) / 2)[:count])
        groups = np.vstack([np.isin(range(len(needed)), ends), np.eye(len(needed), dtype=bool)[ends]])
        shares = np.where(groups[0], 1, quiet)[:, None]
        edge = _LEVELS[hold < _LEVELS].min(initial=1)  # from short of which a slow plant would not get there
        rough = self._leaning(shares, edge)[:, 0]
        for done in range(_EASING_ROUNDS[self._pair.tracking.substeps > 1] if len(ends) else 0):
            if rough.max() <= ROUGH and not done:
                break
            factors = np.append(_EASINGS, _FIRMINGS[: None if done else 0])
            eased = np.hstack([np.where(group[:, None], shares * factors, shares) for group in groups])
            tried = _SHARES[(eased[..., None] <= _SHARES[1:] * 1.1).sum(axis=-1)]
            found, holds = (
                self._leaning(tried, edge),
                np.array([self._sure_hold(seen, each[:, None]) for each in tried.T]),
            )
            worths = holds + _FIRMNESS * np.log(tried).sum(axis=0) - chatter_cost(found).sum(axis=0)
            if (
                worths.max()
                <= self._sure_hold(seen, shares)
                + _FIRMNESS * np.log(shares).sum()
                - chatter_cost(rough).sum()
            ):
                break
            shares, rough = tried[:, [worths.argmax()]], found[:, worths.argmax()]
        return shares, float(rough.max())

    def _leaning(self, shares: Array, level: float) -> Array:
        """By end of an axis and column of shares, the mean change of a result under a command that leans on
        it.
        """
        return np.vstack([self._leaning_along(axis, shares, level) for axis in self._rests.axes])

    def _leaning_along(self, axis: Axis, shares: Array, level: float) -> Array:
        sides = np.broadcast_to(np.c_[[-1, 1]], (self._corners, 2, shares.shape[1]))
        (points, unknowns), pushes = self._at_levels(axis, sides * level), self._pushes(axis, sides.ravel())
        pushes = points[self._rests.order :] + _LEAN * (pushes - points[self._rests.order :])
        tiled, results = np.tile(shares, 2 * self._corners), []

        def leaning(k: int, filters: Filters, box: list[Any], x: Array) -> Array:
            results.append(filters.results(box, pushes, tiled))
            return results[-1]

        self._run(points, unknowns, _LEANING, leaning)
        steps = abs(np.diff(results[-_LEANING // 3 :], axis=0)).mean(axis=0)
        steps = np.nan_to_num((steps / np.ptp(self._batch.input_ends, axis=1)[:, None]).max(axis=0), nan=1)
        return steps.reshape(sides.shape).max(axis=0)

    def _pushes(self, axis: Axis, sides: Array) -> Array:
        """Each input at the end that takes the axis that way, or at its rest if it does little for that."""
        from scipy.linalg import expm

        rests, ends = self._rests, self._batch.input_ends
        middle = rests.at(axis.state, axis.middle[-1:], rests.unknowns[:, -1:])
        slopes = np.pad(rests.slopes(middle, rests.unknowns[:, -1:])[0], [(0, len(ends)), (0, 0)])
        growth = max(np.linalg.eigvals(slopes).real.max(), 1 / (_LEANING * self._period))
        first = expm(slopes / growth)[axis.state, rests.order :] * np.ptp(ends, axis=1)
        pushes = np.where(np.outer(first, sides) > 0, ends[:, 1:], ends[:, :1])
        return np.where(abs(first[:, None]) > 0.3 * abs(first).max(), pushes, middle[rests.order :])

    def _swing(self, axis: Axis, frequency: float, shares: Array) -> float:
        rests = self._rests
        turns, sizes = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES), rests.largest_sines(axis, frequency)
        waves = np.einsum("ic,c,a,p->icap", rests.phasors(axis, frequency), sizes, _AMPLITUDES, turns)
        middles, unknowns = self._at_levels(axis, np.zeros(waves.shape[1:]))
        needed = self._watched(
            lambda t: middles + (waves.reshape(len(waves), -1) * np.exp(1j * frequency * t)).real, unknowns
        ).needed
        passes = (needed <= shares).all(axis=0).reshape(waves.shape[1:]).all(axis=(0, 2))
        return float(np.append(0, _AMPLITUDES)[passes.cumprod().sum()])

    def tried(self) -> tuple[Tried, Array]:
        """And the frequency of each axis."""
        axes, walls = self._rests.axes, self._pair.walls
        rested, choices = [*map(self._at_rests, axes)], list(np.geomspace(1e-4, 0.3, 25) / self._period)
        shares, self.roughness = self._shares(
            seen := _Seen(*(np.concatenate(each, axis=-1) for each in zip(*rested, strict=True)))
        )
        gains, passes = np.c_[[test.gain for test in walls.wall_tests]], (seen.needed <= 1).all(axis=0)
        hidden = float((gains * seen.unseen.mean(axis=0)[: len(gains), passes]).max(initial=0))
        frequencies = [self._rests.halving_frequency(axis, choices) for axis in axes]
        swings = [self._swing(*each, shares) for each in zip(axes, frequencies, strict=True)]
        tests = tuple(
            replace(own, share=share)
            for own, share in zip(walls.wall_tests, shares[:, 0].tolist(), strict=False)
        )
        pair, least = (
            replace(self._pair, walls=replace(walls, wall_tests=tests)),
            [self._hold(own, shares) for own in rested],
        )
        return Tried(pair, np.array(least), np.array(swings), self._waking(shares), hidden), np.array(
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
            return np.where(kind == 1, filters.results(box, pushes, shares), pushes)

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
