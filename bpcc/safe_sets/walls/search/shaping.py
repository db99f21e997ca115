"""Grow the walls and tune their law together, by linear programs on samples of the faces.

Each program may move a number only so far. That stride grows while it keeps its direction, and else shrinks.
"""

from typing import NamedTuple

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.proof.exact.start import Start
from bpcc.safe_sets.walls.search.boundary import Boundary, Samples
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.duties import Duties, Features, harshness
from bpcc.safe_sets.walls.search.outline import Knob, Motions, Outline
from bpcc.safe_sets.walls.walls import Wall

_FRESH, _PARENTS, _CHILDREN, _ROWS = 700, 10, 4, 24  # samples; the last three are for each duty
_NUDGE = 1e-4
_PENALTY, _PRICE, _INERTIA = 30.0, 0.001, 2e-5  # of a duty that is failed, of a weight, and of a move
_VOLUME = 0.1  # beside the rests
_STIFFEST = 0.5  # of the gain that would settle in one sample
_SLIGHT = 0.004  # of an input's range
_TOLERATED = 0.04  # an excess that a step may leave for the next to mend
_MOST_BLUR = 0.04  # of a range. A bound on the estimate that is far above this says little of it at rest.
_FAR = 200  # ranges, to which a state that needs no bound is sampled
_START_ROOM = 0.01
_PATIENCE = 6
_LAW_STEPS, _MOST_SETTLING = 6, 80
_CLEAN, _MOST_POLISHES = 4, 30


class _Rows(NamedTuple):
    """A sample for each duty that it has."""

    at: Samples
    owners: Array
    signs: Array  # of the law's worst errors
    scales: Array
    excess: Array  # in shares of the inputs' range


class _Before(NamedTuple):
    knobs: Array
    law: Array
    faults: float


class Shaper:
    """Raises ArithmeticError."""

    def __init__(
        self, batch: Batch, start: Start, box: Box, motions: Motions, outline: Outline, features: Features
    ) -> None:
        self._batch, self._motions, self._features, self._outline = batch, motions, features, outline
        equations, self._rng = batch.equations, np.random.default_rng(0)
        knobs = [*outline.knobs, Knob(sympy.Symbol("harshness", real=True), 1.0, 0.1, 1e-3)]
        links = [(index, link) for index, chain in enumerate(outline.chains) for link in chain.links]
        symbols, self._spans = [knob.symbol for knob in knobs], np.ptp(batch.input_ends, axis=1)
        self._walls = batch.rows([link.meaning for _, link in links], symbols)
        self._chains, self.kept = np.array([index for index, _ in links], int), [*range(len(outline.chains))]
        self._tested = np.array([place for place, (_, link) in enumerate(links) if link.inputs], int)
        duties = [equations.rate_of(links[place][1].meaning) for place in self._tested]
        duties += [excess for _, excess in equations.sides if excess.has(*equations.inputs)]
        if not duties:
            raise ArithmeticError("no input acts on a limit")
        # A state that has no bound of its own needs one from the walls.
        self._frame = motions.ends.copy()
        for index, end in box.open_ends - box.harmless_ends:
            size, side = np.ptp(motions.ends[index]), 2 * end - 1
            duties.append(side * (equations.states[index] - motions.ends[index, end]) / size - 0.3)
            self._frame[index, end] += side * size
        for index, end in box.harmless_ends:
            self._frame[index, end] += (2 * end - 1) * _FAR * np.ptp(motions.ends[index])
        # The last knob stays above the harshness, on which the estimate's widths depend.
        duties.append(harshness(batch, motions.ends) / symbols[-1] - 1)
        self._duties, self._count = Duties(batch, duties, symbols), len(duties)
        self._lasting = batch.rows(start.lasting)
        self.knobs, self._units, self._least, self._slight = (
            np.array([knob[1:] for knob in knobs], float).reshape(-1, 4).T
        )
        self.spare = 0.01  # of the inputs' range
        self._before: _Before | None = None
        self._hardness = 0.0  # the share of all that is uncertain which counts so far
        self._begin()

    def _begin(self) -> None:
        x, u, unknowns = self._motions.inner
        nudges = self._motions.nudged - self._motions.nudged[:, :1]
        cloud = x + at_corners(self._rng, np.outer(abs(nudges).max(axis=1), (-1, 1)), x.shape[1])
        self._shape, self._pool, self._worst = np.diag(np.ptp(cloud, axis=1) + 1e-300), cloud, list[Samples]()
        self._reshape(cloud)
        for _ in range(3):
            self._sample()
        anything = self._allowed(at_corners(self._rng, self._batch.unknown_ends, self._pool.shape[1]))
        values = self._features.values(self._pool, anything)
        middles, sizes = values.mean(axis=1), values.std(axis=1) + 1e-9 * abs(values).max(axis=1) + 1e-300
        # From plain features to ones that are centred and scaled.
        self._basis = np.diag(1 / sizes)
        self._basis[:, 0], self._basis[0] = -middles / sizes, np.eye(len(sizes))[0]
        at_rest = self._basis @ self._features.values(x, unknowns)
        ridge = 1e-3 * x.shape[1] * np.diag(np.arange(len(sizes)) > 0)
        self._law = np.linalg.solve(at_rest @ at_rest.T + ridge, at_rest @ (u.T / self._spans)).T
        self._strides = np.append(0.5 * self._units, np.full(self._law.size, 0.1))
        self._last, self._is_fixed = 0 * self._strides, np.zeros(len(self._strides), bool)

    def expect(self, states: Array, features: Array) -> None:
        """That the estimate of each is at most so wide, in the set as it now is."""
        self._widths, self._before = features, None
        self._blur = np.minimum(states / 4, _MOST_BLUR * np.ptp(self.extents(), axis=1))
        owners = np.full(self.samples.x.shape[1], self._count - 1)
        excess = self._duties.plain(self.samples, owners, self._batch.input_ends[:, :1], self.knobs)
        self._harshness = self.knobs[-1] * (1 + np.nanmax(excess)) * (1 + self.spare)
        self.knobs, self._units[-1] = np.append(self.knobs[:-1], self._harshness), 0.05 * self._harshness
        self._least[-1], self._strides[len(self.knobs) - 1] = 0.7 * self._harshness, self._units[-1]

    @property
    def leans_on_estimate(self) -> bool:
        return bool((self._errors > self.spare * self._spans).any())

    @property
    def walls(self) -> tuple[Wall, ...]:
        return self._outline.walls(self.knobs[:-1], self.kept)

    @property
    def weights(self) -> Array:
        """By input and feature."""
        return self._spans[:, None] * self._law @ self._basis

    def errors(self, widths: Array) -> Array:
        """Of laws whose ranges are that wide."""
        bends = np.max([abs(self.weights @ self._bends()).max(axis=1) for _ in range(5)], axis=0)
        return 0.501 * widths + bends + 1e-6 * self._spans

    def _bends(self) -> Array:
        inside = self._inside()
        return self._features.bends(inside, at_corners(self._rng, self._batch.input_ends, inside.x.shape[1]))

    def _inside(self) -> Samples:
        """The samples, and as many between them."""
        x = self.samples.x
        between = x + self._rng.random(x.shape[1]) * (self._rng.permutation(x, axis=1) - x)
        is_inside = (self._values(between, self.samples.unknowns) <= 0).all(axis=0)
        return self.samples.joined(self.samples._replace(x=between).taken(is_inside))

    def _values(self, x: Array, unknowns: Array, knobs: Array | None = None) -> Array:
        """Of each wall, and then of the frame round the samples."""
        found = self._walls(
            x, self._batch.input_ends[:, :1], unknowns, *(self.knobs if knobs is None else knobs)
        )
        found[~np.isin(self._chains, self.kept)] = -1
        return np.vstack([found, self._frame[:, :1] - x, x - self._frame[:, 1:]])

    def _allowed(self, unknowns: Array) -> Array:
        """Each that the settings rule out is moved until they just allow it."""
        x, u, known = self._motions.rests
        for step in 0.5 ** np.arange(12) if len(self._lasting(x[:, :1], u[:, :1], known[:, :1])) else ():
            if step == 1:
                shares, way = np.ones(unknowns.shape[1]), unknowns - known[:, :1]
                safe = np.zeros(unknowns.shape[1])
            tried = np.minimum(safe + step, shares)
            is_allowed = (
                self._lasting(np.tile(x[:, :1], len(safe)), u[:, :1], known[:, :1] + tried * way) <= 0
            )
            safe = np.where(is_allowed.all(axis=0), tried, safe)
            unknowns = known[:, :1] + safe * way
        return unknowns

    def _reshape(self, x: Array) -> None:
        own = np.linalg.solve(self._shape, x)
        self._shape = self._shape @ np.linalg.cholesky(np.atleast_2d(np.cov(own)) + 1e-6 * np.eye(len(x)))
        self._boundary = Boundary(self._values, self._shape)

    def _sample(self) -> None:
        """Fresh samples, the worst of the last ones, and some that are near those."""
        rng, pool, ends = self._rng, self._pool, self._batch.unknown_ends
        first, second = pool[:, rng.integers(pool.shape[1], size=(2, _FRESH))].swapaxes(0, 1)
        x = first + rng.uniform(-0.3, 0.5, _FRESH) * (second - first)
        x += self._shape @ rng.normal(size=x.shape) * rng.random(_FRESH) ** 2
        live = np.append(np.isin(self._chains, self.kept), np.ones(2 * len(x), bool))
        is_tested = np.isin(range(len(live)), self._tested)
        chances = live * (1 + 3 * is_tested)
        active = np.c_[: len(live)] == rng.choice(len(live), _FRESH, p=chances / chances.sum())
        others = at_corners(rng, self._features.other_ends, _FRESH)
        tried = [Samples(x, at_corners(rng, ends, _FRESH), active, others)]
        for worst in self._worst:
            near = worst.taken(np.repeat(np.arange(worst.x.shape[1]), _CHILDREN))
            steps = 10 ** rng.uniform(-2, 0.3, near.x.shape[1])

            def nudged(values: Array, ends: Array, steps: Array = steps) -> Array:
                moves = rng.normal(size=values.shape) * (rng.random(values.shape) < 0.3)
                return (values + 3 * steps * np.ptp(ends, axis=1)[:, None] * moves).clip(
                    ends[:, :1], ends[:, 1:]
                )

            tried += [
                worst._replace(active=worst.active & live[:, None]),
                Samples(
                    near.x + steps * (self._shape @ rng.normal(size=near.x.shape)),
                    nudged(near.unknowns, ends),
                    near.active & live[:, None] & (rng.random(near.active.shape) < 0.85),
                    nudged(near.others, self._features.other_ends),
                ),
            ]
        every = tried[0].joined(*tried[1:])
        usual = self._motions.rests[2][:, :1]
        eased = every.unknowns.clip(*(usual + self._hardness * (end - usual) for end in ends.T[..., None]))
        self.samples = self._boundary.settled(every._replace(unknowns=self._allowed(eased)), rng)
        if self.samples.x.shape[1] < _FRESH // 20:
            raise ArithmeticError("no law was found that keeps the limits")
        self._pool = self.samples.x
        self._reshape(self._pool)

    def _doubts(self) -> Array:
        """Of each centred feature."""
        return (
            self._hardness
            * np.diag(self._basis)
            * (self._widths * self.knobs[-1] / self._harshness / 2 + abs(self._bends()).max(axis=1))
        )

    def _judged(self) -> _Rows:
        """The worst of some new samples, for each duty."""
        self._sample()
        has = np.ones((self._count, self.samples.x.shape[1]), bool)
        has[: len(self._tested)] = self.samples.active[self._tested]
        owners, places = np.nonzero(has)
        at, self._errors = self.samples.taken(places), self._spans * (abs(self._law) @ self._doubts())
        gains = np.nan_to_num(self._duties.gains(at, owners, self.knobs))
        wanted = self._features.inputs(at, self.weights, (signs := np.sign(gains)) * self._errors[:, None])
        found, scales = self._duties.clamped(at, owners, wanted, self.knobs), abs(gains).sum(axis=0)
        chosen, parents = [np.zeros(0, int)], [np.zeros(0, int)]
        for own in (np.flatnonzero(owners == duty) for duty in np.unique(owners)):
            floor = 0.1 * (scales[own].mean() + abs(found[own]).mean()) if scales[own].any() else 1
            scales[own] = np.maximum(scales[own], floor) + 1e-300
            own = own[np.argsort(-found[own] / scales[own])]
            # Many are one corner over again, and the next may be another.
            spread = own[np.unique(np.geomspace(1, len(own), 2 * _ROWS).astype(int) - 1)]
            kinds = np.unique(np.packbits(at.active[:, own], axis=0), axis=1, return_index=True)[1]
            parents.append(np.union1d(own[np.sort(kinds)[:_PARENTS]], spread[:_PARENTS:2]))
            chosen.append(np.union1d(spread, own[kinds]))
        self._worst, rows = [at.taken(np.concatenate(parents))], np.concatenate(chosen)
        excess = np.nan_to_num(found / scales, nan=1)
        return _Rows(at.taken(rows), owners[rows], signs[:, rows], scales[rows], excess[rows])

    def _turned(self, x: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        """Distances beyond the walls; their slopes in the knobs, which come last; and the normals."""
        distances, normals, sizes = self._boundary.planes(x, unknowns)
        count = len(self.knobs) + 1
        found = self._values(np.tile(x, count), np.tile(unknowns, count), self._nudged(x.shape[1]))
        found = found.reshape(len(found), count, -1).transpose(2, 0, 1)
        return distances, (found[..., 1:] - found[..., :1]) / sizes[..., None] / _NUDGE, normals

    def _nudged(self, count: int) -> Array:
        """The knobs for that many samples, and again with each knob in turn moved by a little of its
        stride.
        """
        strides = self._strides[: len(self.knobs)]
        return np.repeat(np.c_[self.knobs, self.knobs[:, None] + _NUDGE * np.diag(strides)], count, axis=1)

    def _slopes(self, rows: _Rows) -> tuple[Array, Array, Array]:
        """Of each excess: in the knobs, by stride; in the law's weights; and in their sizes."""
        at, owners, count = rows.at, rows.owners, len(self.knobs) + 1
        _, turns, normals = self._turned(at.x, at.unknowns)
        moves = np.pad(self._boundary.back(normals, at.active, _NUDGE * turns), [(0, 0), (0, 0), (1, 0)])
        places, errors = np.tile(np.arange(len(owners)), count), rows.signs * self._errors[:, None]
        moved = at.taken(places)
        moved = moved._replace(x=moved.x + moves.transpose(1, 2, 0).reshape(len(at.x), -1))
        harsher = self._nudged(len(owners))[-1] / self.knobs[-1]
        wanted = self._features.inputs(moved, self.weights, errors[:, places] * harsher)
        found = self._duties.clamped(moved, owners[places], wanted, self._nudged(len(owners))).reshape(
            count, -1
        )
        # A wall that only gets flatter does no better for that.
        gains = abs(self._duties.gains(moved, owners[places], self._nudged(len(owners)))).sum(axis=0)
        totals = gains.reshape(count, -1) @ (owners[:, None] == owners) + 1e-300
        found *= totals[0] / totals
        pushed = (
            self._duties.clamped(
                at, owners, self._features.inputs(at, self.weights, errors + nudge[:, None]), self.knobs
            )
            for nudge in _NUDGE * np.diag(self._spans)
        )
        by_knob, by_input = (
            (each - found[0]) / rows.scales / _NUDGE for each in (found[1:], np.array([*pushed]))
        )
        ends, rates = self._batch.input_ends, self._features.rates(at)
        u = wanted[:, : len(owners)].clip(ends[:, :1], ends[:, 1:])
        ageing = at.others[0] * (rates[:, 0] + np.einsum("fjs,js->fs", rates[:, 1:], u))
        landed = self._basis @ (self._features.values(at.x, at.unknowns) - ageing)
        by_weight = np.einsum("js,fs->sjf", by_input, landed).reshape(len(owners), -1)
        by_size = np.einsum("js,f->sjf", abs(by_input), self._doubts()).reshape(len(owners), -1)
        return np.nan_to_num(by_knob.T), np.nan_to_num(by_weight), np.nan_to_num(by_size)

    def _stiffness(self) -> Array:
        """Rows in the law's weights, for the samples at which each is stiffest."""
        rates, found = self._features.rates(self._inside()), []
        for j, unit in enumerate(np.eye(len(self._spans))):
            pulls = -self._features.time * self._spans[j] * self._basis @ rates[:, 1 + j]
            found += [
                np.outer(unit, pulls[:, at]).ravel() for at in np.argsort(-self._law[j] @ pulls)[[0, 3, 20]]
            ]
        return np.array(found)

    def _start_rows(self) -> tuple[Array, Array]:
        """How far the start is beyond each wall, and the slopes of that."""
        x, _, unknowns = self._motions.starts
        worst = np.unique(np.argsort(-self._values(x, unknowns), axis=1)[:, [0, x.shape[1] // 20]])
        distances, turns, _ = (
            each[:, : len(self._chains)] for each in self._turned(x[:, worst], unknowns[:, worst])
        )
        # A start may lie on a limit.
        is_guard = np.array([self._outline.chains[index].side is None for index in self._chains], bool)
        is_near = distances > -1
        return (distances + _START_ROOM * is_guard)[is_near], turns[is_near]

    def _wishes(self) -> Array:
        """The slope in each knob of how far the rests, and less so other points, are beyond the walls."""
        rng, found = np.random.default_rng(1), np.zeros(len(self.knobs))
        for (x, u, unknowns), is_rest in ((self._motions.rests, True), (self._motions.others, False)):
            # The filter knows neither the state nor the params.
            believed = unknowns.copy()
            unread = [
                each not in self._batch.equations.followed.values() for each in self._batch.equations.unknowns
            ]
            believed[unread] = at_corners(rng, self._batch.unknown_ends, x.shape[1])[unread]
            x = x + self._blur[:, None] * rng.choice((-1, 1), x.shape)
            x += 3 * is_rest * self._features.time * self._batch.rates(x, u, believed)
            distances, turns, _ = (each[:, : len(self._chains)] for each in self._turned(x, believed))
            beyond = np.maximum(distances + 0.01, 0)
            pulls = np.minimum(beyond / 0.02, 1) / (1 + beyond.sum(axis=1, keepdims=True)) ** (
                1 if is_rest else 2
            )
            found += (
                np.nan_to_num(pulls[..., None] * turns).sum(axis=(0, 1))
                / x.shape[1]
                * (1 if is_rest else _VOLUME)
            )
        return found

    def _step(self, is_growing: bool) -> float:
        """Gives the worst excess before it, beside half the spare."""
        from scipy.optimize import linprog

        rows, count, law = self._judged(), len(self.knobs), self._law.ravel()
        by_knob, by_weight, by_size = self._slopes(rows)
        stiffness, (outside, by_start) = self._stiffness(), self._start_rows()
        worst = max(
            rows.excess.max(initial=-1) + self.spare / 2,
            outside.max(initial=-1) - 1e-7,
            (stiffness @ law).max() - 1.1 * _STIFFEST,
        )
        before, self._before = self._before, None
        faults = sum(
            rows.excess[rows.owners == own].max(initial=-self.spare) + self.spare
            for own in range(self._count)
        )
        faults += outside.max(initial=0)
        if before and worst > _TOLERATED and faults > before.faults + 0.01:
            moved = np.append(self.knobs - before.knobs, self._law - before.law)
            self._strides *= np.where(abs(moved) > 0.2 * self._strides, 0.45, 0.8)
            self.knobs, self._law, self._last = before.knobs, before.law, 0 * self._last
            return worst
        if worst <= 0 and not is_growing:
            return worst
        self._before = _Before(self.knobs, self._law, faults)
        is_growing &= worst < _TOLERATED
        # The unknowns are each move up and down, by stride; the size of each weight; and a slack for each
        # duty.
        strides, ones = self._strides[count:], np.eye(len(law))
        blocks = [
            (
                np.c_[by_knob, by_weight * strides],
                by_size,
                rows.owners,
                by_size @ abs(law) - rows.excess - self.spare,
            ),
            (np.pad(stiffness * strides, [(0, 0), (count, 0)]), 0, self._count, _STIFFEST - stiffness @ law),
            (
                np.pad(by_start, [(0, 0), (0, len(law))]),
                0,
                self._count + 1,
                -outside - 1e-4 * by_start.any(axis=1),
            ),
            *(
                (np.pad(side * ones * strides, [(0, 0), (count, 0)]), -ones, -1, -side * law)
                for side in (-1, 1)
            ),
        ]
        matrix = np.vstack(
            [
                np.c_[
                    moves,
                    -moves,
                    sizes + np.zeros((len(moves), len(law))),
                    -1.0 * (np.c_[owners + np.zeros(len(moves))] == np.arange(self._count + 2)),
                ]
                for moves, sizes, owners, _ in blocks
            ]
        )
        wishes = np.pad(self._wishes() if is_growing else np.zeros(count), (0, len(law)))
        prices = _PRICE * (np.arange(len(law)) % self._law.shape[1] > 0)
        inertia = _INERTIA * self._strides / self._longest
        costs = np.r_[
            inertia + wishes, inertia - wishes, prices * is_growing, np.full(self._count + 2, _PENALTY)
        ]
        down = np.append(np.minimum((self.knobs - self._least) / self._strides[:count], 1), np.ones(len(law)))
        most = np.r_[~self._is_fixed, down * ~self._is_fixed, np.full(len(law) + self._count + 2, np.inf)]
        found = linprog(
            costs, matrix, np.concatenate([each[-1] for each in blocks]), bounds=np.c_[0 * costs, most]
        )
        if found.success:
            self._move(np.subtract(*found.x[: 2 * len(down)].reshape(2, -1)), is_growing)
        return worst

    @property
    def _longest(self) -> Array:
        """Of the strides."""
        return np.append(self._units, np.full(self._law.size, 0.2)) + 0.2 * abs(
            np.append(self.knobs, self._law)
        )

    def _move(self, shares: Array, is_growing: bool) -> None:
        count, moves = len(self.knobs), shares * self._strides
        self.knobs = np.maximum(self.knobs + moves[:count], self._least)
        self._law = self._law + moves[count:].reshape(self._law.shape)
        factors = np.where(shares * self._last < 0, 0.6, np.where(abs(shares) > 0.99, 1.4, 1))
        self._strides = (self._strides * factors).clip(0.01 * self._longest, self._longest)
        self._last = np.where(shares != 0, shares, self._last)

    def settle(self, is_eager: bool) -> bool:
        """Whether the first walls can be mended, by the law alone if need be."""
        self._is_fixed[: len(self.knobs)] = True
        for step in range(_MOST_SETTLING):
            self._is_fixed &= step < _LAW_STEPS
            if step > _MOST_SETTLING * (0.3 + self._hardness):
                break
            if self._step(is_eager) < _TOLERATED / 2:
                if self._hardness == 1:
                    return True
                self._hardness, self._before = min(self._hardness + 0.125, 1), None
        return False

    def grow(self, steps: int) -> bool:
        """Whether more steps may gain more."""
        self._is_fixed[:], self._before, path = False, None, [self.knobs]
        for _ in range(steps):
            worst = self._step(is_growing=True)
            path.append(self.knobs)
            moves = abs(self.knobs - path[-_PATIENCE:][0]) / (self._units + 0.2 * abs(self.knobs))
            if len(path) > _PATIENCE and worst < self.spare and moves[:-1].max(initial=0) < 0.1:
                return False
        return True

    def polish(self) -> bool:
        """Whether many samples in a row then find no fault."""
        clean, self._before = 0, None
        for _ in range(_MOST_POLISHES):
            clean = (clean + 1) * (self._step(is_growing=False) <= 0)
            if clean == _CLEAN:
                return True
        return False

    def simplify(self) -> bool:
        """Drop each guard, knob and weight that does little, and polish what is left."""
        self._before = None
        for index in (index for index in self.kept[::-1] if self._outline.chains[index].may_go):
            before = dict(vars(self))
            self.kept = [each for each in self.kept if each != index]
            tries = (self._judged() for _ in range(3))
            if any((rows.excess[rows.owners < self._count - 1] > -self.spare / 2).any() for rows in tries):
                vars(self).update(before)
        is_slight = np.append(abs(self.knobs) < self._slight, abs(self._law) < _SLIGHT)
        is_slight[len(self.knobs) :: self._law.shape[1]] = False
        self._is_fixed |= is_slight
        self.knobs = self.knobs * ~is_slight[: len(self.knobs)]
        self._law = self._law * ~is_slight[len(self.knobs) :].reshape(self._law.shape)
        return self.polish()

    def extents(self) -> Array:
        """Of each state."""
        return np.c_[self._pool.min(axis=1), self._pool.max(axis=1)]
