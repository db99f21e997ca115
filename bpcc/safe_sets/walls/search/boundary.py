"""Samples of the faces, edges and corners of a set whose walls keep moving."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpcc.balls import Array

_STEPS, _NEAR, _NUDGE = 12, 1e-6, 1e-5

Values = Callable[[Array, Array], Array]  # of each wall, from states and unknowns


class Samples(NamedTuple):
    """Each along its last axis."""

    x: Array
    unknowns: Array
    active: Array  # the walls that it lies on
    others: Array  # whatever else its user keeps with it

    def taken(self, places: Array) -> "Samples":
        return Samples(*(each[..., places] for each in self))

    def joined(self, *others: "Samples") -> "Samples":
        return Samples(*(np.concatenate(each, axis=-1) for each in zip(self, *others, strict=True)))


class Boundary:
    """`shape` takes a ball to about the set, and distances are in its terms."""

    def __init__(self, values: Values, shape: Array) -> None:
        self._values, self._shape = values, shape

    def planes(self, x: Array, unknowns: Array) -> tuple[Array, Array, Array]:
        """By sample and wall: the distance beyond it, its normal, and the size of its slope."""
        nudges = np.hstack([np.zeros((len(x), 1)), _NUDGE * self._shape])
        found = self._values(
            (x[:, None] + nudges[..., None]).reshape(len(x), -1), np.tile(unknowns, len(x) + 1)
        )
        found = found.reshape(len(found), len(x) + 1, -1).transpose(2, 0, 1)
        slopes = np.nan_to_num(found[..., 1:] - found[..., :1], posinf=0, neginf=0) / _NUDGE
        sizes = np.sqrt((slopes * slopes).sum(axis=2)) + 1e-100
        return found[..., 0] / sizes, slopes / sizes[..., None], sizes

    def back(self, normals: Array, active: Array, distances: Array) -> Array:
        """The least move of the states that undoes these distances, which are by sample, wall and case."""
        across = (normals * active.T[..., None]).transpose(0, 2, 1)
        square = across @ across.transpose(0, 2, 1) + 1e-9 * np.eye(normals.shape[2])
        return -self._shape @ np.linalg.solve(square, across @ np.where(active.T[..., None], distances, 0))

    def settled(self, samples: Samples, rng: np.random.Generator) -> Samples:
        """Each is moved onto its walls, and onto any that it is beyond. One that cannot be is dropped."""
        found = [samples.taken(np.zeros(0, int))]
        for _ in range(_STEPS):
            x, active = samples.x, samples.active.copy()
            distances, normals, _ = self.planes(x, samples.unknowns)
            off = np.where(active.T, abs(distances), 0).max(axis=1)
            beyond = np.where(active.T, 0, distances)
            is_done = (off < _NEAR) & (beyond.max(axis=1) < _NEAR)
            found.append(samples.taken(is_done))
            adds = np.flatnonzero((beyond.max(axis=1) >= _NEAR) & (off < 0.05))
            full = adds[active[:, adds].sum(axis=0) >= len(x)]
            active[(rng.random((len(active), len(full))) * active[:, full]).argmax(axis=0), full] = False
            active[beyond[adds].argmax(axis=1), adds] = True
            moved = x + self.back(normals, active, distances.clip(-3, 3)[..., None])[..., 0].T
            is_live = ~is_done & np.isfinite(moved).all(axis=0) & np.isfinite(off)
            if not (samples := samples._replace(x=moved, active=active).taken(is_live)).x.size:
                break
        return found[0].joined(*found[1:])
