"""A convex set that holds every set of the union, in the estimator's coordinates."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, inverse, is_zero, like, norm, upper
from bpcc.proof.ellipsoids import largest_norm
from bpcc.step.constants import Centres, Pair


@dataclass(frozen=True)
class Piece:
    """middle + edges · [-1, 1] + level · shape · v, for |v| <= 1."""

    middle: Array
    edges: Array
    level: Array
    shape: Array

    def centres_extent(self, rows: Array) -> Array:
        return abs(rows @ self.middle) + abs(rows @ self.edges).sum(axis=-1)


@dataclass(frozen=True)
class Hull:
    """The convex hull of its pieces. With none, it is the unit ball."""

    pieces: tuple[Piece, ...] = ()

    def extent(self, rows: Array) -> Array:
        """Upper bounds on |row · z|, along the last axis."""
        if not self.pieces:
            return norm(rows)
        found = [
            upper(p.centres_extent(rows) + (p.level * norm(rows @ p.shape) if p.level != 0 else 0))
            for p in self.pieces
        ]
        return np.max(found, axis=0)

    def largest_norm(self, rows: Array) -> Array:
        """A bound on |rows · z|."""
        if not self.pieces:
            return largest_norm(rows)
        return max(
            upper(norm(p.centres_extent(rows)) + p.level * largest_norm(rows @ p.shape)) for p in self.pieces
        )

    def whitening(self, order: int) -> Array:
        """In floats: coordinates in which the set is roughly a ball."""
        if not self.pieces:
            return np.eye(order)
        parts = [approximate(np.column_stack([p.middle, p.edges, p.level * p.shape])) for p in self.pieces]
        return np.linalg.inv(np.linalg.cholesky(sum(part @ part.T for part in parts) / len(parts)))


def from_pair(pair: Pair) -> Array:
    """Takes the pair's coordinates to the estimator's."""
    return like(np.eye(len(pair.weights)), pair.weights) if pair.turn is None else inverse(pair.turn)


def centre_sizes(centres: Centres) -> Array:
    """Bounds on each entry of [r, 1]."""
    return np.append(np.maximum(upper(abs(centres.low)), upper(abs(centres.high))), like(1, centres.state))


def box_extremes(rows: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The least and the most of each row · [r, 1] over a box of r."""
    slopes = rows[..., :-1]
    middle, radius = slopes @ (low + high) / 2 + rows[..., -1], abs(slopes) @ abs(high - low) / 2
    return middle - radius, middle + radius


def pair_pieces(centres: Centres, shape: Array, wall_errors: Array) -> tuple[Piece, ...]:
    """At level 1 - gap, a wall that one axis alone moves bounds that axis, and does so linearly in the level.

    So the sets at the level 0 and at the highest level hold all those between them in their hull.
    """
    states, levels = shape @ centres.state, np.array([0 * centres.least_gap, 1 - centres.least_gap])
    ends = np.array([[[end] * 2 for end in each] for each in (centres.low, centres.high)])
    ends = like(ends.reshape(2, centres.axes, 2), shape)
    for wall, error in zip(centres.walls, wall_errors, strict=True):
        moved = np.flatnonzero(~is_zero(wall[:-1]))
        if len(moved) == 1:
            axis, side = moved[0], int(float(wall[moved[0]]) > 0)
            reached = (1 - levels + error - wall[-1]) / wall[axis]
            if (2 * side - 1) * float((reached - ends[side, axis]).sum()) < 0:
                ends[side, axis] = reached
    middles, radii = (ends[1] + ends[0]).T / 2, (ends[1] - ends[0]).T / 2
    pieces = [
        Piece(states[:, :-1] @ middle + states[:, -1], states[:, :-1] * radius, level, shape)
        for middle, radius, level in zip(middles, radii, levels, strict=True)
    ]
    return tuple(pieces if centres.axes else pieces[1:])


def joined(pieces: Iterable[Iterable[Piece]]) -> Hull:
    return Hull(tuple(piece for each in pieces for piece in each))
