"""A semidefinite solver for few unknowns in large matrices: minimise cᵀx such that each B - Σ x_i A_i >= 0.

Clarabel factors a system with a row for each entry of each matrix, which costs the sixth power of their
size. This factors the Schur complement, with a row for each unknown. It is the primal-dual method of
Helmberg, Rendl, Vanderbei and Wolkowicz, with Mehrotra's corrector. Like Clarabel, it is not trusted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from bpcc.balls import Array

_MOST_STEPS = 80
_GAP, _RESIDUAL = 1e-5, 1e-7
_USABLE = 1e3  # times those, where rounding stops the progress early
_TO_THE_EDGE = 0.95
_FIRST_SLACK, _FIRST_GAP = 100, 1000  # a cone whose data are larger starts as far out as they are


class _Signs:
    """The cone of vectors that are not negative, with the same operations as `_Matrices`."""

    def __init__(self, rows: Any, offset: Array) -> None:
        self._rows, self.offset, self.degree = rows.toarray(), offset, len(offset)
        self._used = np.flatnonzero(self._rows.any(axis=0))
        self.unit, self.scale = np.ones(len(offset)), abs(offset)

    def apply(self, x: Array) -> Array:
        return self._rows @ x

    def adjoint(self, dual: Array) -> Array:
        return dual @ self._rows

    def inverse(self, slack: Array) -> Array:
        return 1 / slack

    def product(self, left: Array, middle: Array, right: Array) -> Array:
        return left * middle * right

    def add_schur(self, total: Array, inverse: Array, dual: Array) -> None:
        scaled = self._rows[:, self._used] * np.sqrt(inverse * dual)[:, None]
        total[np.ix_(self._used, self._used)] += scaled.T @ scaled

    def decline(self, point: Array, step: Array) -> float:
        """One over the length of step at which the point leaves the cone."""
        return float((-step / point).max(initial=0))

    def packed(self, value: Array) -> Array:
        return value


class _Crosses:
    """Symmetric matrices, each as a sum of a few e vᵀ + v eᵀ, where e picks one row.

    An entry of an unknown matrix fills only a few rows and their columns, which makes its products cheap.
    """

    def __init__(self, flat: Any, size: int) -> None:
        whole = flat.toarray().reshape(-1, size, size)
        # Each entry goes to the fuller of its row and its column.
        fullness = np.count_nonzero(whole, axis=2) + np.arange(size) / size
        halves = whole * (1 + np.sign(fullness[:, :, None] - fullness[:, None])) / 2
        is_filled, self._count = halves.any(axis=2), len(whole)
        ranks, self._by_rank = is_filled.sum(axis=1), []
        for rank in np.unique(ranks):
            alike = np.flatnonzero(ranks == rank)
            rows = np.nonzero(is_filled[alike])[1].reshape(len(alike), rank)
            self._by_rank.append((alike, rows, halves[alike[:, None], rows]))
        self._by_row = [(np.flatnonzero(fills), halves[fills, row]) for row, fills in enumerate(is_filled.T)]

    def traces(self, left: Array, right: Array) -> Array:
        """Of A_i · left · A_j · right, for symmetric `left` and `right`."""
        found = np.zeros((self._count, self._count))
        for alike, rows, vectors in self._by_rank:
            parts = np.hstack([left[rows], vectors @ left, right[rows], vectors @ right])
            mirrored = parts.reshape(len(alike), 4, *vectors.shape[1:])[:, ::-1].reshape(parts.shape)
            products, own = parts.mT @ mirrored, np.zeros((self._count, len(alike)))
            for row, (filling, entries) in enumerate(self._by_row):
                own[filling] += entries @ products[:, row].T
            found[alike] = own.T
        return found


class _Matrices:
    """The cone of semidefinite matrices. `rows` are over the upper triangle by columns, as for Clarabel."""

    def __init__(self, rows: Any, offset: Array, size: int) -> None:
        self._places, self.unit, self.degree = np.tril_indices(size), np.eye(size), size
        (i, j), entries = self._places, np.arange(len(offset))
        self._weights = np.where(i == j, 1, np.sqrt(2))
        halves = np.tile(self._weights / 2, 2)
        unpack = scipy.sparse.csr_array(
            (halves, (np.append(i * size + j, j * size + i), np.tile(entries, 2)))
        )
        self._used = np.flatnonzero(abs(rows).sum(axis=0))
        self._flat = scipy.sparse.csr_array((unpack @ rows[:, self._used]).T)
        self._crosses = _Crosses(self._flat, size)
        self.offset, self._unknowns = (unpack @ offset).reshape(size, size), rows.shape[1]
        self.scale = abs(self.offset).max()

    def apply(self, x: Array) -> Array:
        return (x[self._used] @ self._flat).reshape(self.unit.shape)

    def adjoint(self, dual: Array) -> Array:
        return np.bincount(self._used, self._flat @ dual.ravel(), self._unknowns)

    def inverse(self, slack: Array) -> Array:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(slack), self.unit)

    def product(self, left: Array, middle: Array, right: Array) -> Array:
        whole = left @ middle @ right
        return (whole + whole.T) / 2

    def add_schur(self, total: Array, inverse: Array, dual: Array) -> None:
        total[np.ix_(self._used, self._used)] += self._crosses.traces(inverse, dual)

    def decline(self, point: Array, step: Array) -> float:
        return float(-scipy.linalg.eigh(step, point, eigvals_only=True, subset_by_index=(0, 0))[0])

    def packed(self, value: Array) -> Array:
        return value[self._places] * self._weights


@dataclass(frozen=True)
class Solution:
    x: Array
    dual: Array  # in the layout of the rows


def solve_schur(cost: Array, rows: Any, offset: Array, signs: int, sizes: list[int]) -> Solution | None:
    """offset - rows · x must be `signs` numbers that are not negative, then a matrix of each size."""
    rows, start = scipy.sparse.csr_array(rows), signs
    rows.eliminate_zeros()
    cones: list[_Signs | _Matrices] = [_Signs(rows[:signs], offset[:signs])]
    for size in sizes:
        own, start = slice(start, start + size * (size + 1) // 2), start + size * (size + 1) // 2
        cones.append(_Matrices(rows[own], offset[own], size))
    search, best, least = _Search(cost, cones), None, _USABLE
    for _ in range(_MOST_STEPS):
        if (error := search.error()) < least:
            duals = [cone.packed(dual) for cone, dual in zip(cones, search.duals, strict=True)]
            best, least = Solution(search.x, np.concatenate(duals)), error
        try:
            if error <= 1 or not search.advance():
                break
        except (np.linalg.LinAlgError, ValueError):
            break
    return best


class _Search:
    def __init__(self, cost: Array, cones: list[_Signs | _Matrices]) -> None:
        self._cost, self._cones, self.x = cost, cones, np.zeros(len(cost))
        sizes = [np.maximum(_FIRST_SLACK, cone.scale) for cone in cones]
        self._slacks = [cone.unit * size for cone, size in zip(cones, sizes, strict=True)]
        self.duals = [cone.unit * _FIRST_GAP / size for cone, size in zip(cones, sizes, strict=True)]
        self._degree = sum(cone.degree for cone in cones)

    def _residuals(self) -> list[Array]:
        return [
            cone.offset - cone.apply(self.x) - slack
            for cone, slack in zip(self._cones, self._slacks, strict=True)
        ]

    def error(self) -> float:
        """At most 1 for a solution."""
        gap = _inner(self._slacks, self.duals) / (1 + abs(self._cost @ self.x))
        slope = self._cost + sum(
            cone.adjoint(dual) for cone, dual in zip(self._cones, self.duals, strict=True)
        )
        outside = max(
            (abs(residual) / (1 + abs(slack))).max(initial=0)
            for residual, slack in zip(self._residuals(), self._slacks, strict=True)
        )
        return max(gap / _GAP, abs(slope).max() / (1 + abs(self._cost).max()) / _GAP, outside / _RESIDUAL)

    def advance(self) -> bool:
        cones, slacks, duals, residuals = self._cones, self._slacks, self.duals, self._residuals()
        inverses, schur = (
            [cone.inverse(s) for cone, s in zip(cones, slacks, strict=True)],
            np.zeros((len(self.x),) * 2),
        )
        for cone, inverse, dual in zip(cones, inverses, duals, strict=True):
            cone.add_schur(schur, inverse, dual)
        np.fill_diagonal(schur, (1 + 1e-13) * np.diag(schur) + 1e-30)
        factor = scipy.linalg.cho_factor(schur.T, overwrite_a=True)

        def direction(aims: list[Array]) -> tuple[Array, list[Array], list[Array], float, float]:
            """The Newton step to dual = aim, with the longest lengths for the slacks and for the duals."""
            parts = list(zip(cones, inverses, residuals, duals, aims, strict=True))
            pull = sum(
                cone.adjoint(aim - cone.product(inverse, r, dual)) for cone, inverse, r, dual, aim in parts
            )
            dx = scipy.linalg.cho_solve(factor, -self._cost - pull)
            ds = [r - cone.apply(dx) for cone, _, r, _, _ in parts]
            dz = [
                aim - z - cone.product(inverse, step, z)
                for (cone, inverse, _, z, aim), step in zip(parts, ds, strict=True)
            ]
            return dx, ds, dz, self._length(slacks, ds), self._length(duals, dz)

        _, ds, dz, ahead, dual_ahead = direction([0 * dual for dual in duals])
        gap = _inner(slacks, duals)
        share = _inner(_moved(slacks, ds, ahead), _moved(duals, dz, dual_ahead)) / gap
        target = max(share ** max(1.0, 3 * min(ahead, dual_ahead) ** 2), 0.01) * gap / self._degree
        parts = zip(cones, inverses, ds, dz, strict=True)
        dx, ds, dz, ahead, dual_ahead = direction(
            [target * inverse - cone.product(inverse, s, z) for cone, inverse, s, z in parts]
        )
        self.x, self._slacks, self.duals = (
            self.x + ahead * dx,
            _moved(slacks, ds, ahead),
            _moved(duals, dz, dual_ahead),
        )
        return max(ahead, dual_ahead) > 1e-4

    def _length(self, points: list[Array], steps: list[Array]) -> float:
        decline = max(cone.decline(*pair) for cone, *pair in zip(self._cones, points, steps, strict=True))
        return _TO_THE_EDGE / max(decline, _TO_THE_EDGE)


def _inner(left: list[Array], right: list[Array]) -> float:
    return float(sum((a * b).sum() for a, b in zip(left, right, strict=True)))


def _moved(points: list[Array], steps: list[Array], length: float) -> list[Array]:
    return [point + length * step for point, step in zip(points, steps, strict=True)]
