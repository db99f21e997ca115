"""How well a law keeps the walls at samples of their faces, and how that changes with each number."""

from typing import NamedTuple

import numpy as np

from bpcc.balls import Array
from bpcc.model.dynamics.batch import at_corners
from bpcc.safe_sets.walls.search.boundary import Samples
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.duties import Duties, Features, harshness
from bpcc.safe_sets.walls.search.faces import NUDGE, Faces

_PARENTS, _ROWS = 10, 48  # samples, for each duty
_EASE = 0.002  # of an input's range, added to a law's error so that its proof is quick
_STEADY = 0.3  # how far the bends follow one set of samples, whose noise the search would chase


class Rows(NamedTuple):
    """A sample for each duty that it has."""

    at: Samples
    owners: Array
    signs: Array  # of the law's worst errors
    scales: Array
    floors: Array  # the part of each scale that is not its gain
    excess: Array  # in shares of the inputs' range


class Survey:
    """`law` is by input and feature, in each input's range, and for features that are centred and scaled.

    Raises ArithmeticError.
    """

    def __init__(self, faces: Faces, box: Box, features: Features) -> None:
        self._faces, self._features, self._batch, motions = faces, features, faces.batch, faces.motions
        equations, self._spans = faces.batch.equations, np.ptp(faces.batch.input_ends, axis=1)
        duties = [equations.rate_of(faces.links[place].meaning) for place in faces.tested]
        duties += [excess for _, excess in equations.sides if excess.has(*equations.inputs)]
        if not duties:
            raise ArithmeticError("no input acts on a limit")
        # A state that has no bound of its own needs one from the walls.
        for index, end in sorted(box.open_ends - box.harmless_ends):
            way = (equations.states[index] - motions.ends[index, end]) / np.ptp(motions.ends[index])
            duties.append((2 * end - 1) * way - 0.3)
        duties.append(harshness(self._batch, motions.ends) / faces.symbols[-1] - 1)
        self._duties, self.count = Duties(self._batch, duties, faces.symbols), len(duties)
        self.widths, self.usual_harshness = np.zeros(len(features.meanings)), 1.0  # at which they are so
        self._errors, self._bent = 0 * self._spans, 0 * self.widths

        anything = faces.allowed(at_corners(faces.rng, self._batch.unknown_ends, faces.samples.x.shape[1]))
        values, (x, u, unknowns) = features.values(faces.samples.x, anything), motions.inner
        middles, sizes = values.mean(axis=1), values.std(axis=1) + 1e-9 * abs(values).max(axis=1) + 1e-300
        self._basis = np.diag(1 / sizes)
        self._basis[:, 0], self._basis[0] = -middles / sizes, np.eye(len(sizes))[0]
        # The first law gives about the input of each rest.
        at_rest, ridge = (
            self._basis @ features.values(x, unknowns),
            1e-3 * x.shape[1] * np.diag(np.arange(len(sizes)) > 0),
        )
        self.law = np.linalg.solve(at_rest @ at_rest.T + ridge, at_rest @ (u.T / self._spans)).T

    @property
    def weights(self) -> Array:
        """Of the plain features, by input."""
        return self._spans[:, None] * self.law @ self._basis

    def restlessness(self) -> Array:
        """The slope in each weight of how far the law is from the inputs that would hold the rests."""
        x, u, unknowns = self._faces.motions.rests
        values = np.nan_to_num(self._basis @ self._features.values(x, unknowns))
        return (np.tanh(self.law @ values - u / self._spans[:, None]) @ values.T).ravel() / x.shape[1]

    def harshest(self) -> float:
        samples, knobs = self._faces.samples, self._faces.knobs
        owners = np.full(samples.x.shape[1], self.count - 1)
        return knobs[-1] * (
            1 + np.nanmax(self._duties.plain(samples, owners, self._batch.input_ends[:, :1], knobs))
        )

    def error_shares(self, widths: Array) -> Array:
        """Of each input's range, that such widths of the features would cause."""
        return abs(self.law) @ (np.diag(self._basis) * widths / 2)

    def errors(self, widths: Array) -> Array:
        """Of laws whose ranges are that wide."""
        bends = np.max([abs(self.weights @ self._bends()).max(axis=1) for _ in range(5)], axis=0)
        return 0.501 * widths + bends + _EASE * self._spans

    def _bends(self) -> Array:
        """Under the law, with its last errors. With several inputs that is slow to prove, so under any."""
        inside, ends, rng = self._faces.inside(), self._batch.input_ends, self._faces.rng
        u = at_corners(rng, ends, inside.x.shape[1])
        if len(ends) == 1:
            errors = (u - ends.mean()) * 2 * self._errors / self._spans
            u = self._features.inputs(inside, self.weights, errors).clip(*ends[0])
        return self._features.bends(inside, u)

    def rows(self) -> Rows:
        """The worst of some new samples, for each duty."""
        (faces := self._faces).sample()
        widths = self.widths * faces.knobs[-1] / self.usual_harshness
        self._bent += _STEADY * (abs(self._bends()).max(axis=1) - self._bent)
        self._doubts = faces.hardness * np.diag(self._basis) * (widths / 2 + self._bent)
        has = np.ones((self.count, faces.samples.x.shape[1]), bool)
        has[: len(faces.tested)] = faces.samples.active[faces.tested]
        owners, places = np.nonzero(has)
        at, self._errors = faces.samples.taken(places), self._spans * (abs(self.law) @ self._doubts + _EASE)
        gains = np.nan_to_num(self._duties.gains(at, owners, faces.knobs))
        wanted = self._features.inputs(at, self.weights, (signs := np.sign(gains)) * self._errors[:, None])
        found, scales = self._duties.clamped(at, owners, wanted, faces.knobs), abs(gains).sum(axis=0)
        pushes, on_walls = scales.copy(), np.flatnonzero(owners < len(faces.tested))
        if len(on_walls):
            pushes[on_walls] = faces.pushes(at.taken(on_walls), faces.tested[owners[on_walls]])
        chosen, parents, floors = [np.zeros(0, int)], [np.zeros(0, int)], np.ones(len(owners))
        for own in (np.flatnonzero(owners == duty) for duty in np.unique(owners)):
            # Where the inputs hardly move a wall, a small fault would seem huge.
            if scales[own].any():
                floors[own] = 0.2 * pushes[own].mean() + 0.1 * abs(found[own]).mean()
            scales[own] = np.maximum(scales[own], floors[own]) + 1e-300
            own = own[np.argsort(-found[own] / scales[own])]
            # Many are one corner over again, and the next may be another.
            spread = own[np.unique(np.geomspace(1, len(own), _ROWS).astype(int) - 1)]
            kinds = np.unique(np.packbits(at.active[:, own], axis=0), axis=1, return_index=True)[1]
            parents.append(np.union1d(own[np.sort(kinds)[:_PARENTS]], spread[:_PARENTS:2]))
            chosen.append(np.union1d(spread, own[kinds]))
        faces.worst, rows = [at.taken(np.concatenate(parents))], np.concatenate(chosen)
        excess = np.nan_to_num(found / scales, nan=1)
        return Rows(at.taken(rows), owners[rows], signs[:, rows], scales[rows], floors[rows], excess[rows])

    def slopes(self, rows: Rows, strides: Array) -> tuple[Array, Array, Array]:
        """Of each excess: in the knobs, by stride; in the law's weights; and in their sizes."""
        at, owners, faces, count = rows.at, rows.owners, self._faces, len(strides) + 1
        moved, knobs, errors = (
            faces.carried(at, strides),
            faces.nudged(len(owners), strides),
            rows.signs * self._errors[:, None],
        )
        wanted = self._features.inputs(
            moved, self.weights, np.tile(errors, count) * knobs[-1] / faces.knobs[-1]
        )
        found = self._duties.clamped(moved, np.tile(owners, count), wanted, knobs).reshape(count, -1)
        # A wall that only gets flatter does no better for that.
        gains = abs(self._duties.gains(moved, np.tile(owners, count), knobs)).sum(axis=0).reshape(count, -1)
        totals = np.maximum(gains, rows.floors) @ (owners[:, None] == owners) + 1e-300
        found *= totals[0] / totals
        pushed = [
            self._duties.clamped(
                at, owners, self._features.inputs(at, self.weights, errors + nudge[:, None]), faces.knobs
            )
            for nudge in NUDGE * np.diag(self._spans)
        ]
        by_knob, by_input = (
            (each - found[0]) / rows.scales / NUDGE for each in (found[1:], np.array(pushed))
        )
        ends, rates = self._batch.input_ends, self._features.rates(at)
        u = wanted[:, : len(owners)].clip(ends[:, :1], ends[:, 1:])
        ageing = at.others[0] * (rates[:, 0] + np.einsum("fjs,js->fs", rates[:, 1:], u))
        landed = self._basis @ (self._features.values(at.x, at.unknowns) - ageing)
        by_weight = np.einsum("js,fs->sjf", by_input, landed).reshape(len(owners), -1)
        by_size = np.einsum("js,f->sjf", abs(by_input), self._doubts).reshape(len(owners), -1)
        return np.nan_to_num(by_knob.T), np.nan_to_num(by_weight), np.nan_to_num(by_size)

    def stiffness(self) -> Array:
        """Rows in the law's weights, for the samples at which each is stiffest."""
        rates, found = self._features.rates(self._faces.inside()), []
        for j, unit in enumerate(np.eye(len(self._spans))):
            pulls = -self._faces.time * self._spans[j] * self._basis @ rates[:, 1 + j]
            found += [
                np.outer(unit, pulls[:, at]).ravel() for at in np.argsort(-self.law[j] @ pulls)[[0, 3, 20]]
            ]
        return np.array(found)
