"""Walls with their knobs, and ever new samples of the faces that they make."""

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.proof.exact.start import Start
from bpcc.safe_sets.walls.search.boundary import Boundary, Samples
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.outline import Knob, Motions, Outline

NUDGE = 1e-4  # of a stride, for slopes
_FRESH, _AFAR, _CHILDREN = 700, 100, 4
_FAR = 200  # ranges, to which a state that needs no bound is sampled
_START_ROOM = 0.01


class Faces:
    """The last knob is in no wall. It stays above the harshness, on which the estimate's widths depend.

    A sample's `others` are the age of the result, and the unknowns as they were since it landed.
    """

    def __init__(self, batch: Batch, start: Start, box: Box, motions: Motions, outline: Outline) -> None:
        self.batch, self.motions, self.outline = batch, motions, outline
        self.rng, plant = np.random.default_rng(0), batch.equations.plant
        knobs = [*outline.knobs, Knob(sympy.Symbol("harshness", real=True), 1.0, 0.1, 1e-3)]
        self.symbols, self.links = (
            [knob.symbol for knob in knobs],
            [link for chain in outline.chains for link in chain.links],
        )
        self.knobs, self.units, self.least, self.slight = np.array([knob[1:] for knob in knobs], float).T
        self._chains = np.array(
            [index for index, chain in enumerate(outline.chains) for _ in chain.links], int
        )
        self.kept, self.tested = (
            [*range(len(outline.chains))],
            np.flatnonzero([bool(link.inputs) for link in self.links]),
        )
        self._walls, self._lasting = (
            batch.rows([link.meaning for link in self.links], self.symbols),
            batch.rows(start.lasting),
        )
        self.time = float(plant.period + plant.timing.jitter)
        self._other_ends, self._frame = np.vstack([(0, self.time), batch.unknown_ends]), motions.ends.copy()
        for index, end in box.open_ends:
            way = (_FAR if (index, end) in box.harmless_ends else 1) * np.ptp(motions.ends[index])
            self._frame[index, end] += (2 * end - 1) * way
        self.hardness = 0.0  # the share of all that is uncertain which counts so far
        self.worst = list[Samples]()  # near which to look next
        nudges = abs(motions.nudged - motions.nudged[:, :1]).max(axis=1)
        self._pool = motions.inner[0] + at_corners(
            self.rng, np.outer(nudges, (-1, 1)), motions.inner[0].shape[1]
        )
        self._shape = np.diag(np.ptp(self._pool, axis=1) + 1e-300)
        self._reshape(self._pool)
        for _ in range(3):
            self.sample()

    def _values(self, x: Array, unknowns: Array, knobs: Array | None = None) -> Array:
        """Of each wall, and then of the frame round the samples."""
        found = self._walls(
            x, self.batch.input_ends[:, :1], unknowns, *(self.knobs if knobs is None else knobs)
        )
        found[~np.isin(self._chains, self.kept)] = -1
        return np.vstack([found, self._frame[:, :1] - x, x - self._frame[:, 1:]])

    def allowed(self, unknowns: Array) -> Array:
        """Each that the settings rule out is moved until they just allow it."""
        x, u, known = self.motions.rests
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
        self.boundary = Boundary(self._values, self._shape)

    def sample(self) -> None:
        """Fresh samples, the worst of the last ones, and some that are near those."""
        rng, pool, ends = self.rng, self._pool, self.batch.unknown_ends
        first, second = pool[:, rng.integers(pool.shape[1], size=(2, _FRESH))].swapaxes(0, 1)
        x = first + rng.uniform(-0.3, 0.5, _FRESH) * (second - first)
        # By itself the pool would drift, and leave whole faces unseen.
        x[:, :_AFAR] = rng.choice(self.motions.others[0], _AFAR, axis=1)
        x += self._shape @ rng.normal(size=x.shape) * rng.random(_FRESH) ** 2
        live = np.append(np.isin(self._chains, self.kept), np.ones(2 * len(x), bool))
        is_tested = np.isin(range(len(live)), self.tested)
        chances = live * (1 + 3 * is_tested)
        active = np.c_[: len(live)] == rng.choice(len(live), _FRESH, p=chances / chances.sum())
        others = at_corners(rng, self._other_ends, _FRESH)
        tried = [Samples(x, at_corners(rng, ends, _FRESH), active, others)]
        for worst in self.worst:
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
                    nudged(near.others, self._other_ends),
                ),
            ]
        every = tried[0].joined(*tried[1:])
        usual = self.motions.rests[2][:, :1]
        eased = every.unknowns.clip(*(usual + self.hardness * (end - usual) for end in ends.T[..., None]))
        self.samples = self.boundary.settled(every._replace(unknowns=self.allowed(eased)), rng)
        if self.samples.x.shape[1] < _FRESH // 20:
            raise ArithmeticError("no law was found that keeps the limits")
        self._pool = self.samples.x
        self._reshape(self._pool)

    def inside(self) -> Samples:
        """The samples, and as many between them."""
        x = self.samples.x
        between = x + self.rng.random(x.shape[1]) * (self.rng.permutation(x, axis=1) - x)
        is_inside = (self._values(between, self.samples.unknowns) <= 0).all(axis=0)
        return self.samples.joined(self.samples._replace(x=between).taken(is_inside))

    def _turned(
        self, x: Array, unknowns: Array, strides: Array, ruler: Boundary | None = None
    ) -> tuple[Array, Array, Array]:
        """Distances beyond the walls; their slopes in the knobs, which come last; and the normals."""
        distances, normals, sizes = (ruler or self.boundary).planes(x, unknowns)
        count = len(self.knobs) + 1
        found = self._values(np.tile(x, count), np.tile(unknowns, count), self.nudged(x.shape[1], strides))
        found = found.reshape(len(found), count, -1).transpose(2, 0, 1)
        return distances, (found[..., 1:] - found[..., :1]) / sizes[..., None] / NUDGE, normals

    def nudged(self, count: int, strides: Array) -> Array:
        """The knobs for that many samples, and again with each knob in turn moved by a little of its
        stride.
        """
        return np.repeat(np.c_[self.knobs, self.knobs[:, None] + NUDGE * np.diag(strides)], count, axis=1)

    def carried(self, at: Samples, strides: Array) -> Samples:
        """The samples, and again as each knob in turn is nudged and takes them along."""
        _, turns, normals = self._turned(at.x, at.unknowns, strides)
        moves = np.pad(self.boundary.back(normals, at.active, NUDGE * turns), [(0, 0), (0, 0), (1, 0)])
        found = at.taken(np.tile(np.arange(at.x.shape[1]), len(self.knobs) + 1))
        return found._replace(x=found.x + moves.transpose(1, 2, 0).reshape(len(at.x), -1))

    def pushes(self, at: Samples, walls: Array) -> Array:
        """How fast the inputs could move a wall for each sample, if their effects on the states never
        cancelled.
        """
        _, normals, sizes = self.boundary.planes(at.x, at.unknowns)
        own, middle = (np.arange(len(walls)), walls), self.batch.input_ends.mean(axis=1, keepdims=True)
        slopes = (normals[own] * sizes[own][:, None]) @ np.linalg.inv(self._shape)
        changes = (
            np.subtract(
                *(self.batch.rates(at.x, middle + side * half[:, None], at.unknowns) for side in (1, -1))
            )
            for half in np.diag(np.ptp(self.batch.input_ends, axis=1) / 2)
        )
        return np.nan_to_num(abs(slopes.T) * sum(map(abs, changes))).sum(axis=0)

    def start_rows(self, strides: Array) -> tuple[Array, Array]:
        """How far the start is beyond each wall, and the slopes of that."""
        x, _, unknowns = self.motions.starts
        worst = np.unique(np.argsort(-self._values(x, unknowns), axis=1)[:, [0, x.shape[1] // 20]])
        distances, turns, _ = (
            each[:, : len(self._chains)] for each in self._turned(x[:, worst], unknowns[:, worst], strides)
        )
        # A start may lie on a limit.
        is_guard = np.array([self.outline.chains[index].side is None for index in self._chains], bool)
        is_near = distances > -1
        return (distances + _START_ROOM * is_guard)[is_near], turns[is_near]

    def wishes(self, ruler: Boundary, blur: Array, strides: Array) -> tuple[Array, Array]:
        """How far the rests are beyond the walls, and then other points; and the slopes in each knob."""
        rng, lacks, slopes = np.random.default_rng(1), [], []
        for (x, u, unknowns), is_rest in ((self.motions.rests, True), (self.motions.others, False)):
            x, u, unknowns = (np.tile(each, 1 + is_rest) for each in (x, u, unknowns))
            # The filter knows neither the state nor the params.
            believed = unknowns.copy()
            unread = [
                each not in self.batch.equations.followed.values() for each in self.batch.equations.unknowns
            ]
            believed[unread] = at_corners(rng, self.batch.unknown_ends, x.shape[1])[unread]
            signs = rng.choice((-1, 1), (len(x), x.shape[1] // (1 + is_rest)))
            x += blur[:, None] * (np.hstack([signs, -signs]) if is_rest else signs)
            x += 3 * is_rest * self.time * self.batch.rates(x, u, believed)
            distances, turns, _ = (
                each[:, : len(self._chains)] for each in self._turned(x, believed, strides, ruler)
            )
            furthest = np.where(self._chains[:, None] == self._chains, distances[:, None], -np.inf).max(
                axis=2
            )
            beyond = np.maximum(distances + 0.01, 0) * (distances >= furthest)
            pulls = np.minimum(beyond / 0.02, 1) / (1 + beyond.sum(axis=1, keepdims=True)) ** (
                1 if is_rest else 2
            )
            ways = np.nan_to_num(np.where(beyond < 0.02, beyond**2 / 0.04, beyond - 0.01)).sum(axis=1)
            lacks.append(np.mean(np.log1p(ways) if is_rest else ways / (1 + ways)))
            slopes.append(np.nan_to_num(pulls[..., None] * turns).sum(axis=(0, 1)) / x.shape[1])
        return np.array(lacks), np.array(slopes)

    def extents(self) -> Array:
        """Of each state."""
        return np.c_[self._pool.min(axis=1), self._pool.max(axis=1)]
