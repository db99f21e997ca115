"""A law for each input that turns the flow inwards on every wall, by linear programs on samples.

A law is a sum of features: the states, the known signals, and the terms that act beside an input, so that it
can cancel them.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, Rows, at_corners
from bpcc.model.equations import Equations
from bpcc.model.symbolic.piecewise import Larger
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Ranges
from bpcc.proof.exact.signs import derivative, range_or_none
from bpcc.safe_sets.walls.proof.laws import bend_of
from bpcc.safe_sets.walls.search.box import Points
from bpcc.safe_sets.walls.search.safe_set import SafeSet

_SAMPLES, _FIRST_ROWS, _MOST_PROGRAMS = 3000, 150, 30
_LOOKS, _PARENTS, _CHILDREN = 6, 12, 25
_MORE_BEND = 1.5  # than the samples show
_PRICE = 0.06  # of a weight, beside the push that it gives
_STIFFEST = 0.5  # of the gain that would settle in one sample
_SLIGHT, _MOST_ERROR = 0.01, 0.25  # of an input's range
_LEAST_TRAVEL = Fraction(1, 50)  # of the widest


def features_of(equations: Equations, safe_set: SafeSet) -> list[sympy.Expr]:
    read, ranges = [*equations.states, *equations.followed.values()], Ranges(safe_set.spans)
    used = sympy.Tuple(*equations.rates, *equations.limited)
    plain = [*(each for each in read if used.has(each)), *_places(equations, safe_set)]
    unread = {s: sympy.Rational(sum(ends) / 2) for s, ends in equations.unknowns.items() if s not in read}
    found = [sympy.S.One, *plain]
    for rate in (*equations.rates, *equations.limited):
        nominal = rate.xreplace(dict.fromkeys(rate.atoms(sympy.sign), sympy.S.Zero) | unread)
        idle = nominal.xreplace(dict.fromkeys(equations.inputs, sympy.S.Zero))
        for gain in filter(None, (simplified(nominal.diff(u)) for u in equations.inputs)):
            terms = [*sympy.Add.make_args(sympy.expand_mul(idle)), *plain]
            found += [simplified(term / gain).as_coeff_Mul()[1] for term in terms if term != 0]
    return [
        each
        for each in dict.fromkeys(found)
        if not each.has(*equations.inputs)
        and _gains(equations, equations.rate_of(each)) is not None
        and all(range_or_none(ranges, own) for own in (each, *(derivative(each, x) for x in read)))
    ]


def _places(equations: Equations, safe_set: SafeSet) -> Iterator[sympy.Expr]:
    """Where a signal is between two limits that are set at run time, from -1 to 1."""
    for low, high in pairwise(safe_set.limits.values()):
        travel = simplified(-low - high)
        if travel.free_symbols and travel.free_symbols <= {*equations.followed.values()}:
            least, most = (sympy.Rational(str(end)) for end in Ranges(safe_set.spans)(travel))
            floor = most * sympy.Rational(_LEAST_TRAVEL)
            yield (high - low) / (travel if least >= floor else Larger(travel, floor))


class _Duty(NamedTuple):
    """To turn the flow inwards on a wall, or with none, to keep a limit that holds an input."""

    wall: sympy.Expr | None
    place: int  # of that wall
    rows: Rows  # with the inputs at 0: what must be below 0, and its gain in each input


def _gains(equations: Equations, expression: sympy.Expr) -> list[sympy.Expr] | None:
    """In each input, if it is affine in them."""
    gains = [simplified(expression.diff(u)) for u in equations.inputs]
    return None if any(each.has(*equations.inputs) for each in gains) else gains


def _affine(batch: Batch, expression: sympy.Expr) -> Rows:
    """Or, if it is curved in one input, a line with the same sign as it has, provided that it is monotone."""
    if (gains := _gains(batch.equations, expression)) is not None:
        return batch.rows([expression, *gains])
    held, value = np.c_[[expression.has(u) for u in batch.equations.inputs]], batch.rows([expression])
    if held.sum() > 1:
        raise ArithmeticError("a law needs inputs that act in proportion, where several act on one limit")

    def line(x: Array, u: Array, unknowns: Array) -> Array:
        low, high = (end + 0 * u for end in batch.input_ends.T[..., None])
        at_low, at_high = (value(x, end, unknowns)[0] for end in (low, high))
        sign, way = np.where(at_high >= at_low, 1.0, -1.0), high - low
        safe, unsafe = np.where(sign > 0, low, high), np.where(sign > 0, high, low)
        for _ in range(20):
            is_safe = value(x, middle := (safe + unsafe) / 2, unknowns)[0] < 0
            safe, unsafe = np.where(is_safe, middle, safe), np.where(is_safe, unsafe, middle)
        edge = safe + sign * way * (np.maximum(at_low, at_high) < 0)
        return np.vstack([-sign * (held * edge).sum(axis=0), held * sign])

    return line


class _Samples(NamedTuple):
    """Each along its last axis. Under a law, offsets + gains · u must be below 0."""

    owners: Array  # the duty of each
    offsets: Array
    gains: Array
    values: Array  # of each feature
    lags: Array  # the age times each feature's rate: with the inputs at 0, and then for each input
    x: Array
    others: Array  # inputs, the age, and the unknowns as they were since the result landed
    unknowns: Array


class LawSearch:
    """Raises ArithmeticError if no law can be sought."""

    def __init__(self, batch: Batch, safe_set: SafeSet, features: Sequence[sympy.Expr]) -> None:
        equations, walls, timing = batch.equations, safe_set.walls.walls, batch.equations.plant.timing
        self._batch, self._box, self._ends, self._rng = (
            batch,
            safe_set.box,
            batch.input_ends,
            np.random.default_rng(0),
        )
        self._walls = batch.rows([*(wall.meaning for wall in walls), *safe_set.start.lasting])
        self._duties = [
            _Duty(wall.meaning, i, _affine(batch, equations.rate_of(wall.meaning)))
            for i, wall in enumerate(walls)
            if wall.inputs
        ]
        self._duties += [
            _Duty(None, 0, _affine(batch, excess))
            for _, excess in equations.sides
            if excess.has(*equations.inputs)
        ]
        if not self._duties:
            raise ArithmeticError("no input acts on a limit")
        rates, time = [equations.rate_of(each) for each in features], float(timing.period + timing.jitter)
        self._features, self._rates = batch.rows(features), [_affine(batch, each) for each in rates]
        self._is_loose = np.array([[each in equations.loose] for each in equations.unknowns], bool).reshape(
            -1, 1
        )
        self._other_ends = np.vstack([self._ends, (0, time), batch.unknown_ends])
        x, u, unknowns = self._box.samples(self._rng, _SAMPLES)
        self._tolerance = 1e-9 * np.nanmax(abs(self._walls(x, u, unknowns)), axis=1, keepdims=True, initial=0)
        self._found = list[_Samples]()
        self._add([(x, at_corners(self._rng, self._other_ends, _SAMPLES), unknowns)] * len(self._duties))
        self._sizes = abs(self._at.values).max(axis=1, initial=0) + 1e-300
        smooth = (each.xreplace(dict.fromkeys(each.atoms(sympy.sign), sympy.S.One)) for each in rates)
        bends = batch.rows([bend_of(equations, each) for each in smooth])(
            self._at.x, self._at.others[: len(u)], self._at.unknowns
        )
        self._bends = _MORE_BEND * time**2 / 2 * bends

    def _add(self, nearby: Sequence[Points]) -> None:
        """For each duty, the samples that these lead to."""
        count = len(self._ends)
        for place, ((wall, index, rows), points) in enumerate(zip(self._duties, nearby, strict=True)):
            if wall is not None:
                points = self._box.on_face(
                    points, wall, lambda x, u, p, index=index: self._walls(x, u[:count], p)[index]
                )
            is_inside = (self._walls(points[0], points[1][:count], points[2]) <= self._tolerance).all(axis=0)
            x, others, unknowns = (each[:, is_inside] for each in points)
            idle, earlier = 0 * others[:count], np.where(self._is_loose, others[count + 1 :], unknowns)
            offset, gains = np.split(rows(x, idle, unknowns), [1])
            scale = np.ptp(self._ends, axis=1) @ abs(gains)
            scale = np.maximum(scale, 1e-6 * scale.max(initial=0)) + 1e-300
            lags = np.array([each(x, idle, earlier) for each in self._rates]) * others[count]
            values = self._features(x, idle, unknowns)
            self._found.append(
                _Samples(
                    place + 0 * scale, offset[0] / scale, gains / scale, values, lags, x, others, unknowns
                )
            )
        self._at = _Samples(*(np.concatenate(each, axis=-1) for each in zip(*self._found, strict=True)))

    def _look_near(self, badness: Array) -> None:
        """The worst points lie where faces meet, which few first samples do."""
        nearby, ranges = [], (self._box.ends, self._other_ends, self._batch.unknown_ends)
        for place in range(len(self._duties)):
            own = np.flatnonzero(self._at.owners == place)
            worst, moved = np.repeat(own[np.argsort(-badness[own])[:_PARENTS]], _CHILDREN), []
            steps = 10 ** self._rng.uniform(-3, 0, len(worst))
            for values, ends in zip(self._at[-3:], ranges, strict=True):
                shape = len(values), len(worst)
                nudges = (
                    steps
                    * np.ptp(ends, axis=1)[:, None]
                    * self._rng.normal(size=shape)
                    * (self._rng.random(shape) < 0.4)
                )
                moved.append((values[:, worst] + nudges).clip(ends[:, :1], ends[:, 1:]))
            nearby.append((moved[0], moved[1], moved[2]))
        self._add(nearby)

    def laws(self, widths: Array, spare: float) -> Array | None:
        """The gentlest weights, by input and feature, that leave that share of the inputs' range to spare."""
        if len(np.unique(self._at.owners)) < len(self._duties) / 2:
            return None  # the set is too thin to sample
        if (found := self._gentlest(widths, spare, np.ones((len(self._ends), len(widths)), bool))) is None:
            return None
        matters = abs(found) * self._sizes > _SLIGHT * np.ptp(self._ends, axis=1)[:, None]
        plainer = self._gentlest(widths, spare, matters) if found[~matters].any() else None
        return found if plainer is None else plainer

    def errors(self, weights: Array, widths: Array) -> Array:
        """Of laws whose ranges are that wide."""
        return 0.501 * widths + abs(weights @ self._bends).max(axis=1) + 1e-6 * np.ptp(self._ends, axis=1)

    def _gentlest(self, widths: Array, spare: float, used: Array) -> Array | None:
        rows = np.arange(0, len(self._at.offsets), len(self._at.offsets) // _FIRST_ROWS + 1)
        doubts, weights = widths / 2 + abs(self._bends).max(axis=1), np.zeros(used.shape)
        for _ in range(_MOST_PROGRAMS):
            best = np.minimum(self._at.gains * self._ends[:, :1], self._at.gains * self._ends[:, 1:]).sum(
                axis=0
            )
            if (self._at.offsets + best > -spare).any() or (
                found := self._solved(rows, weights, doubts, spare, used)
            ) is None:
                return None
            weights = found
            for looks in range(_LOOKS + 1):
                excess = self._excess(weights, abs(weights) @ doubts, spare)
                if excess.max() > 0 or looks == _LOOKS:
                    break
                self._look_near(excess)
            if excess.max() <= 0:
                return weights
            rows = np.union1d(rows, np.argsort(-excess)[: _FIRST_ROWS // 3])
        return None

    def _wanted(self, weights: Array, rows: Array | slice) -> tuple[Array, Array]:
        """Each feature as it landed, had the inputs left the sample's duty at 0; and its slope in them.

        If a law is then on the safe side of those inputs, so is the true one, unless it is too stiff.
        """
        at = self._at
        offsets, gains, values, lags = (
            each[..., rows] for each in (at.offsets, at.gains, at.values, at.lags)
        )
        near = weights @ values
        critical = near - gains * (offsets + (gains * near).sum(axis=0)) / (
            (gains * gains).sum(axis=0) + 1e-300
        )
        critical = critical.clip(self._ends[:, :1], self._ends[:, 1:])
        return values - lags[:, 0] - np.einsum("fjs,js->fs", lags[:, 1:], critical), lags[:, 1:]

    def _excess(self, weights: Array, errors: Array, spare: float) -> Array:
        at, (values, pulls) = self._at, self._wanted(weights, slice(None))
        wanted = weights @ values + np.sign(at.gains) * errors[:, None]
        wanted = np.where(
            (at.gains != 0).sum(axis=0) > 1, wanted.clip(self._ends[:, :1], self._ends[:, 1:]), wanted
        )
        stiffness = -np.einsum("jf,fjs->js", weights, pulls).min(axis=0)
        return np.maximum(
            at.offsets + spare / 2 + (at.gains * wanted).sum(axis=0), stiffness - 1.1 * _STIFFEST
        )

    def _solved(self, rows: Array, last: Array, doubts: Array, spare: float, used: Array) -> Array | None:
        """In each input's range, and each feature's size."""
        from scipy.optimize import linprog

        spans, (values, pulls), units = (
            np.ptp(self._ends, axis=1),
            self._wanted(last, rows),
            np.eye(len(last)),
        )
        gains, values, doubts = (
            self._at.gains[:, rows].T * spans,
            values.T / self._sizes,
            doubts / self._sizes,
        )
        # Each block is what a weight adds by its value and by its size, and the most that the sum may be.
        blocks = [
            (
                np.einsum("sj,sf->sjf", gains, values),
                np.einsum("sj,f->sjf", abs(gains), doubts),
                -self._at.offsets[rows] - spare,
            )
        ]
        blocks.append(
            (0 * (errors := np.einsum("sj,f->sjf", units, doubts)), errors, np.full(len(spans), _MOST_ERROR))
        )
        is_shared = (gains != 0).sum(axis=1) > 1
        for j, unit in enumerate(units):
            stiffness = np.einsum("j,fs->sjf", -unit * spans, pulls[:, j] / self._sizes[:, None])
            blocks.append((stiffness, 0 * stiffness, np.full(len(rows), _STIFFEST)))
            # Where several inputs share the work, none may count on going beyond its range.
            ways = np.sign(gains[is_shared, j])
            ends = np.where(ways > 0, -self._ends[j, 0], self._ends[j, 1]) * abs(ways) / spans[j]
            blocks.append(
                (
                    np.einsum("s,j,sf->sjf", -ways, unit, values[is_shared]),
                    np.einsum("s,j,f->sjf", -abs(ways), unit, doubts),
                    ends,
                )
            )
        own, added, bounds = map(np.concatenate, zip(*blocks, strict=True))
        own, added = (each.reshape(len(bounds), -1) for each in (own, added))
        # The less a law pushes beyond what is needed, the less a command's test must allow for.
        pushes = -own[: len(rows)].mean(axis=0)
        costs = np.tile(_PRICE * (1 + 10 * doubts), 2 * len(spans)) + np.append(pushes, -pushes)
        allowed = [(0, None if each else 0) for each in np.tile(used.ravel(), 2)]
        if not (
            found := linprog(costs, np.hstack([added + own, added - own]), bounds, bounds=allowed)
        ).success:
            return None
        weights = np.subtract(*found.x.reshape(2, len(spans), -1))
        return np.where(abs(weights) > 1e-7, weights, 0) * spans[:, None] / self._sizes
