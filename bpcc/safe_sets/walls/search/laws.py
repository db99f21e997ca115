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
from bpcc.model.dynamics.batch import Batch, Rows
from bpcc.model.equations import Equations
from bpcc.model.symbolic.piecewise import Larger
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Ranges
from bpcc.proof.exact.signs import derivative, range_or_none
from bpcc.safe_sets.walls.search.box import Points
from bpcc.safe_sets.walls.search.safe_set import SafeSet

_SAMPLES, _FIRST_ROWS, _MOST_PROGRAMS, _ROUNDS = 3000, 150, 50, 24
_LOOKS, _PARENTS, _CHILDREN = 6, 12, 25
_MORE_MOTION = 1.15  # than the samples show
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


def _affine(batch: Batch, expression: sympy.Expr) -> Rows:
    gains = [simplified(expression.diff(u)) for u in batch.equations.inputs]
    if any(each.has(*batch.equations.inputs) for each in gains):
        raise ArithmeticError("a law needs inputs that act in proportion")
    return batch.rows([expression, *gains])


class LawSearch:
    """Raises ArithmeticError if a wall's rate is not affine in the inputs."""

    def __init__(self, batch: Batch, safe_set: SafeSet, features: Sequence[sympy.Expr]) -> None:
        equations, box, walls = batch.equations, safe_set.box, safe_set.walls.walls
        self._batch, self._ends = batch, batch.input_ends
        self._time = float(equations.plant.period + equations.plant.timing.jitter)
        self._walls = batch.rows([*(wall.meaning for wall in walls), *safe_set.start.lasting])
        self._box, self._rng, self._feature_rows = box, np.random.default_rng(0), batch.rows(features)
        self._motions, points = (
            batch.rows([equations.rate_of(each) for each in features]),
            box.samples(self._rng, _SAMPLES),
        )
        self._tolerance = 1e-9 * np.nanmax(abs(self._walls(*points)), axis=1, keepdims=True, initial=0)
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
        self._found = list[tuple[Array, ...]]()
        self._add([points] * len(self._duties))
        if not self._offsets.size:
            raise ArithmeticError("the limits leave no room")
        self._sizes = abs(self._values).max(axis=1) + 1e-300

    def _add(self, nearby: Sequence[Points]) -> None:
        """For each duty, the samples that these lead to. On each, offset + gains · u must be below 0."""
        for place, ((wall, index, rows), points) in enumerate(zip(self._duties, nearby, strict=True)):
            if wall is not None:
                points = self._box.on_face(points, wall, lambda *at, index=index: self._walls(*at)[index])
            is_inside = (self._walls(*points) <= self._tolerance).all(axis=0)
            x, u, unknowns = (each[:, is_inside] for each in points)
            offset, gains = np.split(rows(x, 0 * u, unknowns), [1])
            scale = np.ptp(self._ends, axis=1) @ abs(gains)
            scale = np.maximum(scale, 1e-6 * scale.max(initial=0)) + 1e-300
            self._found.append(
                (
                    place + 0 * scale,
                    offset[0] / scale,
                    gains / scale,
                    self._feature_rows(x, u, unknowns),
                    x,
                    u,
                    unknowns,
                )
            )
        self._owners, self._offsets, self._gains, self._values, *self._points = map(
            np.hstack, zip(*self._found, strict=True)
        )

    def _look_near(self, badness: Array) -> None:
        """The worst points lie where faces meet, which few first samples do."""
        nearby, ranges = [], (self._box.ends, self._ends, self._batch.unknown_ends)
        for place in range(len(self._duties)):
            own = np.flatnonzero(self._owners == place)
            worst, moved = np.repeat(own[np.argsort(-badness[own])[:_PARENTS]], _CHILDREN), []
            steps = 10 ** self._rng.uniform(-3, 0, len(worst))
            for values, ends in zip(self._points, ranges, strict=True):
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
        if (found := self._gentlest(widths, spare, np.ones((len(self._ends), len(widths)), bool))) is None:
            return None
        matters = abs(found) * self._sizes > _SLIGHT * np.ptp(self._ends, axis=1)[:, None]
        plainer = self._gentlest(widths, spare, matters) if found[~matters].any() else None
        return found if plainer is None else plainer

    def _gentlest(self, widths: Array, spare: float, used: Array) -> Array | None:
        rows, motions = np.arange(0, len(self._offsets), len(self._offsets) // _FIRST_ROWS + 1), 0 * widths
        for _ in range(_MOST_PROGRAMS):
            best = np.minimum(self._gains * self._ends[:, :1], self._gains * self._ends[:, 1:]).sum(axis=0)
            doubts = widths / 2 + self._time * motions
            if (self._offsets + best > -spare).any() or (
                weights := self._solved(rows, doubts, spare, used)
            ) is None:
                return None
            errors = abs(weights) @ doubts
            for looks in range(_LOOKS + 1):
                excess = self._offsets + spare / 2 + self._harms(weights, errors)
                if excess.max() > 0 or looks == _LOOKS:
                    break
                self._look_near(excess)
            needed = _MORE_MOTION * abs(self._moving(weights, errors)).max(axis=(0, 2))
            if excess.max() <= 0 and (abs(weights) @ needed <= abs(weights) @ motions + 1e-300).all():
                return weights
            rows, motions = (
                np.union1d(rows, np.argsort(-excess)[: _FIRST_ROWS // 3]),
                np.maximum(motions, 1.05 * needed),
            )
        return None

    def _harms(self, weights: Array, errors: Array) -> Array:
        wanted = weights @ self._values + np.sign(self._gains) * errors[:, None]
        return (self._gains * wanted.clip(self._ends[:, :1], self._ends[:, 1:])).sum(axis=0)

    def _moving(self, weights: Array, errors: Array) -> Array:
        """The rate of each feature under the laws, at each corner of their errors."""
        (x, _, unknowns), found = self._points, []
        for corner in np.ndindex((2,) * len(errors)):
            # The proof lets a law be twice its error beyond its ends.
            wanted, error = weights @ self._values, errors[:, None]
            u = wanted.clip(self._ends[:, :1] - error, self._ends[:, 1:] + error) + error * (
                2 * np.c_[[*corner]] - 1
            )
            found.append(self._motions(x, u, unknowns))
        return np.array(found)

    def errors(self, weights: Array, widths: Array) -> Array:
        """Of laws whose ranges are that wide."""
        errors = widths / 2
        for _ in range(_ROUNDS):
            rates = abs(np.einsum("jf,cfs->jcs", weights, self._moving(weights, errors))).max(axis=(1, 2))
            errors = 0.501 * widths + _MORE_MOTION * self._time * rates + 1e-6 * np.ptp(self._ends, axis=1)
        return errors

    def _solved(self, rows: Array, doubts: Array, spare: float, used: Array) -> Array | None:
        from scipy.optimize import linprog

        spans = np.ptp(self._ends, axis=1)
        gains, values, doubts = (
            self._gains[:, rows].T * spans,
            self._values[:, rows].T / self._sizes,
            doubts / self._sizes,
        )
        direct, unsure = (
            [np.einsum("sj,sf->sjf", gains, values)],
            [np.einsum("sj,f->sjf", abs(gains), doubts)],
        )
        bounds = [-self._offsets[rows] - spare]
        # Where several inputs share the work, none may count on going beyond its range.
        is_shared = (gains != 0).sum(axis=1) > 1
        for j, unit in enumerate(np.eye(len(spans))):
            ways = np.sign(gains[is_shared, j])
            direct.append(np.einsum("s,j,sf->sjf", -ways, unit, values[is_shared]))
            unsure.append(np.einsum("s,j,f->sjf", -abs(ways), unit, doubts))
            bounds.append(np.where(ways > 0, -self._ends[j, 0], self._ends[j, 1]) * abs(ways) / spans[j])
        direct.append(np.zeros((len(spans), len(spans), len(doubts))))
        unsure.append(np.einsum("sj,f->sjf", np.eye(len(spans)), doubts))
        bounds.append(np.full(len(spans), _MOST_ERROR))
        own, added = (np.concatenate(each).reshape(-1, len(spans) * len(doubts)) for each in (direct, unsure))
        costs = np.tile(0.1 + 10 * doubts + np.ptp(self._values, axis=1) / self._sizes, 2 * len(spans))
        found = linprog(
            costs,
            np.hstack([added + own, added - own]),
            np.concatenate(bounds),
            bounds=[(0, None if each else 0) for each in np.tile(used.ravel(), 2)],
        )
        if not found.success:
            return None
        weights = np.subtract(*found.x.reshape(2, len(spans), -1))
        return np.where(abs(weights) > 1e-7, weights, 0) * spans[:, None] / self._sizes
