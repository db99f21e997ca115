"""Ellipsoids that hold the state of a stable filter. The matrix E stands for {E^½ v : |v| <= 1}."""

from collections.abc import Iterator

import numpy as np
from flint import arb_mat

from bpcc.balls import (
    Array,
    approximate,
    from_flint,
    holds_balls,
    is_positive_definite,
    is_zero,
    like,
    middles,
    product,
    radii,
    root,
    to_flint,
    upper,
)

_THICKNESS = 1e-9
_BLOCKS_AN_OCTAVE = 4
_TIME_CONSTANTS = 12  # of the squared error, after which an impulse response counts as its tail


class UnstableError(ArithmeticError):
    """The filter does not decay as fast as the witness says."""


def _times(matrix: Array, vector: Array) -> Array:
    """A large matrix of balls stays in flint's form, since converting it costs more than the product."""
    return from_flint(matrix * to_flint(vector[:, None]))[:, 0] if holds_balls(vector) else matrix @ vector


class Reach:
    """For e⁺ = A e + inputs, where |e|² is allowed to keep the share `decay` each period."""

    def __init__(self, matrix: Array, decay: Array, metric: Array) -> None:
        self.matrix = matrix
        self.decay, self.identity = decay, like(np.eye(len(matrix)), matrix)
        # Lyapunov's equation, over the entries of one triangle.
        self._triangle = i, j = np.triu_indices(len(matrix))
        mirrored = np.where(i == j, 0, 1)
        paired = matrix[i][:, i] * matrix[j][:, j] + matrix[i][:, j] * matrix[j][:, i] * mirrored
        equations = like(np.eye(len(i)), matrix) - paired / decay
        self._solver = to_flint(equations).inv() if holds_balls(matrix) else np.linalg.inv(equations)
        # Lyapunov's theorem: a positive solution for a positive forcing shows that A/√decay is stable.
        if not (0 < decay < 1 and is_positive_definite(self._solve(self.identity))):
            raise UnstableError("the estimator does not decay at its stated rate")
        costs = _times(self._solver.transpose(), like(approximate(metric)[i, j] * (1 + mirrored), matrix))
        self._cost = self._symmetric(approximate(costs) / (1 + mirrored))

    def _symmetric(self, entries: Array) -> Array:
        whole = np.empty(self.matrix.shape, entries.dtype)
        whole[self._triangle] = whole[self._triangle[::-1]] = entries
        return whole

    def _solve(self, forcing: Array) -> Array:
        return self._symmetric(_times(self._solver, forcing[self._triangle]))

    def accumulate(self, forcing: Array) -> Array:
        """A positive definite E with E >= A E Aᵀ / decay + forcing."""
        thickness = _THICKNESS * float(np.trace(approximate(forcing))) + 1e-60
        return self._solve(forcing + self.identity * thickness)

    def shrinking_from(self, start: Array) -> Array:
        """An ellipsoid that holds `start`, and that A shrinks at the rate `decay`."""
        found = self.accumulate(start)
        try:
            return found * covering_scale(start, found) ** 2
        except ArithmeticError:
            return found  # too thin to tighten, but it holds its own forcing as it stands

    def invariant(self, columns: Array) -> Array:
        """An ellipsoid that e never leaves when the inputs are columns · v with each |v_l| <= 1."""
        rough = approximate(columns)
        return self.accumulate(
            box_cover(columns, np.einsum("il,ij,jl->l", rough, self._cost, rough)) / (1 - self.decay)
        )

    def peak_to_peak(self, columns: Array) -> list[Array]:
        """Ellipsoids whose sum holds e when it starts at zero: tighter than `invariant`. Balls only.

        e is a sum over the past of A^t · column · v. By Cauchy-Schwarz, a block of m such terms
        lies in m times the block's Gramian. Blocks lengthen as the response slows.
        """
        matrix, exact, rest = self._exactly(columns)
        acting = [to_flint(column[:, None]) for column in exact.T if not is_zero(column).all()]
        parts = []
        for length, reached, gramians in self._blocks(matrix, [g * g.transpose() for g in acting]):
            back = reached.transpose() * length
            parts += [from_flint(reached * gramian * back) for gramian in gramians]
        return [*parts, self.invariant(from_flint(reached) @ exact), rest]

    def peak_along(self, row: Array, columns: Array) -> Array:
        """The reach of `peak_to_peak` along one row, from the row's own Gramians, which is far quicker."""
        matrix, exact, rest = self._exactly(columns)
        total, inputs = support(row, rest), to_flint(exact)
        for length, reached, gramians in self._blocks(matrix.transpose(), [to_flint(np.outer(row, row))]):
            moved = reached.transpose() * inputs
            for gramian in gramians:
                total += root((from_flint(moved) * from_flint(gramian * moved)).sum(axis=0) * length).sum()
        return upper(total + support(row, self.invariant(from_flint(moved))))

    def _exactly(self, columns: Array) -> tuple[arb_mat, Array, Array]:
        """The middles of A and the columns, and an ellipsoid for what their radii add to e.

        Left in place, the radii would grow with each of the many products that follow.
        """
        slack = radii(self.matrix) @ support(self.identity, self.invariant(columns)) + radii(columns).sum(
            axis=1
        )
        return to_flint(middles(self.matrix)), middles(columns), self.invariant(np.diag(upper(slack)))

    def _blocks(self, jump: arb_mat, gramians: list[arb_mat]) -> Iterator[tuple[int, arb_mat, list[arb_mat]]]:
        """Each block's length, the power that it starts at, and the Gramians over that length.

        Last comes the power that the tail starts at, with no Gramians.
        """
        reached, length, time = jump**0, 1, 0
        while time < _TIME_CONSTANTS / (1 - float(self.decay)):
            for _ in range(_BLOCKS_AN_OCTAVE * (1 if time else 2)):
                yield length, reached, gramians
                reached, time = jump * reached, time + length
            gramians = [gramian + jump * gramian * jump.transpose() for gramian in gramians]
            jump, length = jump * jump, 2 * length
        yield length, reached, []


def cover(parts: Array, metric: Array) -> Array:
    """One ellipsoid round the sum of a stack of them, made tight in `metric`."""
    shares = _shares((approximate(parts) * approximate(metric)).sum(axis=(1, 2)), parts)
    return product((1 / shares)[None], parts.reshape(len(parts), -1)).reshape(parts.shape[1:]) * shares.sum()


def sum_support(rows: Array, parts: Array) -> Array:
    """Upper bounds on |row · e| over the sum of a stack of ellipsoids."""
    pairs = (rows[:, :, None] * rows[:, None]).reshape(len(rows), parts[0].size)
    return root(product(pairs, parts.reshape(len(parts), -1).T)).sum(axis=1)


def _shares(costs: Array, other: Array) -> Array:
    """Weights for Cauchy-Schwarz. Any positive ones are sound, and these are the tightest."""
    return like(np.sqrt(abs(costs)) + 1e-9 * np.sqrt(abs(costs).max(initial=0)) + 1e-100, other)


def box_cover(columns: Array, costs: Array | None = None) -> Array:
    """An ellipsoid round {columns · v : |v_l| <= 1}."""
    shares = _shares((approximate(columns) ** 2).sum(axis=0) if costs is None else costs, columns)
    return product(columns / shares, columns.T) * shares.sum()


def support(rows: Array, ellipsoid: Array) -> Array:
    """Upper bounds on |row · e| over the ellipsoid."""
    return root(((rows @ ellipsoid) * rows).sum(axis=-1))


def covering_scale(inner: Array, outer: Array) -> Array:
    """A factor by which `outer` must grow to hold `inner`."""
    ratios = np.linalg.eigvals(np.linalg.solve(approximate(outer), approximate(inner)))
    for slack in (1e-7, 1e-4, 1e-2, 1.0):
        scale = like(np.sqrt(abs(ratios).max()) * (1 + slack) + 1e-30, outer)
        if not holds_balls(outer) or is_positive_definite(outer * scale * scale - inner):
            return scale
    raise ArithmeticError("an error ellipsoid is too thin to check")


def weighted_radius(ellipsoid: Array, weights: Array) -> Array:
    """A bound on √Σ weights[i] e[i]² over the ellipsoid."""
    return covering_scale(ellipsoid, np.diag(1 / weights))


def largest_norm(rows: Array, ellipsoid: Array | None = None) -> Array:
    """A bound on |rows · e| over the ellipsoid, or over the unit ball."""
    image = rows @ rows.T if ellipsoid is None else rows @ ellipsoid @ rows.T
    return root(image[0, 0]) if len(rows) == 1 else covering_scale(image, like(np.eye(len(rows)), rows))
