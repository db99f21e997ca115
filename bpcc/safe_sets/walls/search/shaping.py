"""Grow the walls and tune their law together, by linear programs on samples of the faces.

Each program may move a number only so far. That stride grows while it keeps its direction, and else shrinks.
What is uncertain comes in bit by bit, since a set that is far from safe would rather collapse than be mended.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from bpcc.balls import Array
from bpcc.safe_sets.walls.search.boundary import Boundary
from bpcc.safe_sets.walls.search.faces import Faces
from bpcc.safe_sets.walls.search.survey import Rows, Survey
from bpcc.safe_sets.walls.walls import Wall

_PENALTY, _PRICE, _INERTIA = 3000.0, 0.04, 2e-4  # of a duty that is failed, of a weight, and of a move
_LENIENCY = 0.27  # of that penalty while the set grows, so that a slight fault is not mended at any cost
_WISH, _CALM = 250.0, 3.0  # for a large set, and for a law that pushes no harder than it must
_STIFFEST = 0.5  # of the gain that would settle in one sample
_SLIGHT = 0.004  # of an input's range, as are the next two
_TOLERATED = 0.04  # an excess that a step may leave for the next to mend
_HARDER = 0.03  # the error that one step may add
_MOST_BLUR = 0.04  # of a range. A bound on the estimate that is far above this says little of it at rest.
_VOLUMES = 0.025, 0.1  # the worth of other points beside the rests, which rises as those lack less than this:
_HELD = 0.006
_GAIN = 0.02  # of what the set lacks, which is worth more steps
_PATIENCE, _LAW_STEPS, _MOST_SETTLING, _CLEAN, _MOST_POLISHES = 10, 6, 80, 4, 40


class _Before(NamedTuple):
    numbers: Array
    faults: float


class Shaper:
    """Its numbers are the knobs, and then the law's weights. Raises ArithmeticError."""

    def __init__(self, faces: Faces, survey: Survey) -> None:
        self._faces, self._survey, self._count = faces, survey, len(faces.knobs)
        self.spare = 0.01  # of the inputs' range
        self._before: _Before | None = None
        self._ruler: Boundary | None = None  # it stays put, so that steps of growth can be compared
        self._volume = _VOLUMES[0]
        self._lack = np.inf  # of the set, before the last move
        self._strides = np.append(0.5 * faces.units, np.full(survey.law.size, 0.1))
        self._last, self._is_fixed = 0 * self._strides, np.zeros(len(self._strides), bool)

    @property
    def _numbers(self) -> Array:
        return np.append(self._faces.knobs, self._survey.law)

    def _take(self, numbers: Array) -> None:
        self._faces.knobs = np.maximum(numbers[: self._count], self._faces.least)
        self._survey.law = numbers[self._count :].reshape(self._survey.law.shape)

    @property
    def _longest(self) -> Array:
        """Of the strides."""
        return np.append(self._faces.units, np.full(self._survey.law.size, 0.2)) + 0.2 * abs(self._numbers)

    @property
    def walls(self) -> tuple[Wall, ...]:
        return self._faces.outline.walls(self._faces.knobs[:-1], self._faces.kept)

    @property
    def leans_on_estimate(self) -> bool:
        return bool((self._survey.error_shares(self._widths) > self.spare / 2).any())

    @property
    def is_let_down(self) -> bool:
        """Whether the estimate is wider than the set was shaped for."""
        return bool((self._survey.error_shares(self._widths - self._survey.widths) > self.spare / 2).any())

    def expect(self, states: Array, features: Array) -> None:
        """That the estimate of each is at most so wide, in the set as it now is."""
        faces, survey = self._faces, self._survey
        self._widths, self._before = features, None
        self._blur = np.minimum(states / 4, _MOST_BLUR * np.ptp(faces.extents(), axis=1))
        survey.widths = (
            np.minimum(survey.widths * faces.knobs[-1] / survey.usual_harshness, features)
            if faces.hardness
            else features
        )
        survey.usual_harshness = usual = survey.harshest() * (1 + self.spare)
        faces.knobs, faces.units[-1], faces.least[-1] = (
            np.append(faces.knobs[:-1], usual),
            0.05 * usual,
            0.7 * usual,
        )
        self._strides[self._count - 1] = faces.units[-1]

    def _harden(self) -> bool:
        """False if all that is uncertain already counts."""
        faces, survey = self._faces, self._survey
        if faces.hardness < 1:
            faces.hardness = min(faces.hardness + 0.125, 1)
            return True
        more = survey.error_shares(self._widths - survey.widths).max()
        survey.widths = (
            self._widths
            if more <= _HARDER
            else survey.widths + _HARDER / more * (self._widths - survey.widths)
        )
        return bool(more > 0)

    def _step(self, is_growing: bool, may_move: bool = True) -> float:
        """Gives the worst excess before it, beside half the spare; or infinity while not all counts."""
        rows, law = self._survey.rows(), self._survey.law.ravel()
        stiffness, (outside, by_start) = (
            self._survey.stiffness(),
            self._faces.start_rows(self._strides[: self._count]),
        )
        worst = max(
            rows.excess.max(initial=-1) + self.spare / 2,
            outside.max(initial=-1) - 1e-7,
            (stiffness @ law).max() - 1.1 * _STIFFEST,
        )
        faults = outside.max(initial=0) + sum(
            rows.excess[rows.owners == own].max(initial=-self.spare) + self.spare
            for own in range(self._survey.count)
        )
        before, self._before = self._before, None
        if before and worst > _TOLERATED and faults > 1.05 * before.faults + 0.01:
            self._strides *= np.where(abs(self._numbers - before.numbers) > 0.2 * self._strides, 0.5, 0.9)
            self._take(before.numbers)
            self._last = 0 * self._last
            return np.inf
        if worst < _TOLERATED / 2 and self._harden():
            return np.inf
        if may_move and (worst > 0 or is_growing):
            self._before = _Before(self._numbers, faults)
            self._move(self._best_move(rows, stiffness, outside, by_start, is_growing and worst < _TOLERATED))
        return worst

    def _best_move(
        self, rows: Rows, stiffness: Array, outside: Array, by_start: Array, is_growing: bool
    ) -> Array:
        """In strides.

        The unknowns are each move up and down, the size of each weight, and a slack for each duty.
        """
        from scipy.optimize import linprog

        count, law, duties = self._count, self._survey.law.ravel(), self._survey.count
        (own, strides), ones = np.split(self._strides, [count]), np.eye(len(law))
        by_knob, by_weight, by_size = self._survey.slopes(rows, own)
        blocks = [
            (
                np.c_[by_knob, by_weight * strides],
                by_size,
                rows.owners,
                by_size @ abs(law) - rows.excess - self.spare,
            ),
            (np.pad(stiffness * strides, [(0, 0), (count, 0)]), 0, duties, _STIFFEST - stiffness @ law),
            (
                np.pad(by_start, [(0, 0), (0, len(law))]),
                0,
                duties + 1,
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
                    -1.0 * (np.c_[owners + np.zeros(len(moves))] == np.arange(duties + 2)),
                ]
                for moves, sizes, owners, _ in blocks
            ]
        )
        lacks, slopes = self._faces.wishes(self._ruler or self._faces.boundary, self._blur, own)
        self._lack, slopes = lacks @ (1, self._volume), (1, self._volume) @ slopes
        wishes = np.append(_WISH * slopes, _CALM * self._survey.restlessness() * strides)
        prices = _PRICE * is_growing * (np.arange(len(law)) % self._survey.law.shape[1] > 0)
        inertia = _INERTIA * self._strides / self._longest
        # While it only mends, it gains nothing by a move, and so makes the few that lose least.
        losses = np.r_[wishes, -wishes].clip(-np.inf if is_growing else 0)
        penalty = _PENALTY * (_LENIENCY if is_growing and self._ruler else 1)
        costs = np.r_[np.tile(inertia, 2) + losses, prices, np.full(duties + 2, penalty)]
        down = np.append(np.minimum((self._faces.knobs - self._faces.least) / own, 1), np.ones(len(law)))
        most = np.r_[~self._is_fixed, down * ~self._is_fixed, np.full(len(law) + duties + 2, np.inf)]
        bounds = np.concatenate([each[-1] for each in blocks])
        if not all(np.isfinite(each).all() for each in (costs, matrix, bounds)):
            raise ArithmeticError("its equations overflow")
        found = linprog(costs, matrix, bounds, bounds=np.c_[0 * costs, most])
        return np.subtract(*found.x[: 2 * len(down)].reshape(2, -1)) if found.success else 0 * down

    def _move(self, shares: Array) -> None:
        self._take(self._numbers + shares * self._strides)
        factors = np.where(shares * self._last < 0, 0.6, np.where(abs(shares) > 0.99, 1.4, 1))
        self._strides = (self._strides * factors).clip(0.01 * self._longest, self._longest)
        self._last = np.where(shares != 0, shares, self._last)

    def settle(self, is_eager: bool) -> bool:
        """Whether the first walls can be mended. The law alone has the first try."""
        self._is_fixed[: self._count] = True
        for step in range(_MOST_SETTLING):
            self._is_fixed &= step < _LAW_STEPS
            if step > _MOST_SETTLING * (0.3 + self._faces.hardness):
                break
            if self._step(is_eager) < _TOLERATED / 2:
                return True
        return False

    def grow(self, steps: int) -> None:
        """It ends at the best set that had no more than slight faults, since a step may well lose.

        Short strides may only be stuck, so it begins with longer ones.
        """
        self._is_fixed[:], self._strides = False, np.maximum(self._strides, 0.15 * self._longest)
        self._ruler, best, least, mark, waited = self._faces.boundary, None, np.inf, np.inf, 0
        rests = self._faces.wishes(self._ruler, self._blur, self._strides[: self._count])[0][0]
        self._volume = float(np.clip(_VOLUMES[0] * _HELD / (rests + 1e-9), *_VOLUMES))
        for _ in range(steps):
            numbers, waited = self._numbers, waited + 1
            if self._step(is_growing=True) < self.spare and self._lack < least:
                best, least = numbers, self._lack
                if least < (1 - _GAIN) * mark:
                    mark, waited = least, 0
            if waited > _PATIENCE and best is not None:
                break
        if best is not None:
            self._take(best)
        self._before = None
        self._step(is_growing=False, may_move=False)

    def polish(self) -> bool:
        """Whether many samples in a row then find no fault."""
        worsts = list[float]()
        while len(worsts) < _MOST_POLISHES and (len(worsts) < _CLEAN or max(worsts[-_CLEAN:]) > 0):
            worsts.append(self._step(is_growing=False))
        # Some of the spare may do for a proof.
        return max(worsts[-_CLEAN:]) < self.spare / 3

    def drop_guards(self) -> None:
        """Each that the others make needless."""
        faces = self._faces
        for index in (index for index in faces.kept[::-1] if faces.outline.chains[index].may_go):
            worst = max(self._worst_wall(), -self.spare) + self.spare / 2
            before, faces.kept = copy(vars(faces)), [each for each in faces.kept if each != index]
            if any(self._worst_wall() > worst for _ in range(_CLEAN)):
                vars(faces).update(before)

    def _worst_wall(self) -> float:
        rows = self._survey.rows()
        return rows.excess[rows.owners < self._survey.count - 1].max(initial=-1)

    def simplify(self) -> bool:
        """Drop each knob and weight that does little, unless what is left cannot then be polished."""
        faces, survey, before = self._faces, self._survey, (self._numbers, self._is_fixed.copy())
        is_slight = np.append(abs(faces.knobs) < faces.slight, abs(survey.law) < _SLIGHT)
        is_slight[self._count :: survey.law.shape[1]] = False
        self._is_fixed |= is_slight
        self._take(self._numbers * ~is_slight)
        if self.polish():
            return True
        self._take(before[0])
        self._is_fixed, self._before = before[1], None
        return self.polish()
