"""The shape of a design's safe set in floats, for summaries, pictures and simulations."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.model.analysis.numeric import calm_loads, matrices_at
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.sampling.hull import from_pair
from bpcc.proof.witness import Witness
from bpcc.step.centres import affine, choose_centre, gap_at
from bpcc.step.constants import Centres, Constants, Pair

_MOST_MEMBERS = 4000  # of one pair's sets, in a picture of the union


@dataclass(frozen=True)
class Shadow:
    """Over many sets of the union, some signals are centres[i] + levels[i] · extent · z, for |z| <= 1."""

    centres: Array
    levels: Array
    extent: Array


@dataclass(frozen=True)
class LimitUse:
    """The span of a limited signal over the safe set, at the nominal params."""

    name: str
    low: float | None
    high: float | None
    reached_low: float
    reached_high: float
    is_round: bool = False

    @property
    def keeps_out(self) -> bool:
        return self.is_round and self.low is not None

    @property
    def origin(self) -> float:
        """Where none of the limit is in use: its middle, or for a one-sided limit the safe set's."""
        if self.keeps_out:
            return self.reached_high
        if self.low is None or self.high is None:
            return 0.0 if self.is_round else (self.reached_low + self.reached_high) / 2
        return (self.low + self.high) / 2

    @property
    def share(self) -> float:
        """Of the limit's span, or for a one-sided limit of the way from the centre to it."""
        if self.is_round and self.low is not None:
            return (self.origin - self.reached_low) / (self.origin - self.low)
        if self.is_round and self.high:
            return self.reached_high / self.high
        centre, reach = (self.reached_low + self.reached_high) / 2, (self.reached_high - self.reached_low) / 2
        rooms = [abs(end - centre) for end in (self.low, self.high) if end is not None]
        return reach * len(rooms) / sum(rooms)


@dataclass(frozen=True)
class SafeSet:
    plant: Plant
    realisation: Realisation
    constants: Constants
    witness: Witness

    def shadows(self, rows: Array) -> list[Shadow]:
        """Of the signals with these rows, for each pair."""
        plant, xi, found = self.plant, self.plant.columns, []
        over_state = rows[:, xi.span("state", "input")] @ plant.memory.limited
        offset = over_state @ self.witness.centre + rows[:, xi.span("load", "one")] @ calm_loads(plant)
        for pair in self.constants.pairs:
            extent, r = over_state @ self.witness.basis @ from_pair(pair), _some_centres(pair.centres)
            centres = offset + affine(pair.centres.state, r) @ extent.T
            found.append(Shadow(centres, 1 - gap_at(pair.centres, r), extent))
        return found

    @property
    def outline(self) -> Array:
        """The basis of an ellipsoid about `witness.centre` that is about as large as the safe set."""
        if self.constants.is_plain:
            return self.witness.basis
        squares = [_square_about(pair) for pair in self.constants.pairs]
        return self.witness.basis @ np.linalg.cholesky(np.mean(squares, axis=0))

    def span_of(self, rows: Array) -> tuple[float, float]:
        """Over the safe set: of one signal, or of the norm of several."""
        reached = list[float]()
        for shadow in self.shadows(rows):
            centres = np.linalg.norm(shadow.centres, axis=1) if len(rows) > 1 else shadow.centres[:, 0]
            reach = shadow.levels * np.linalg.norm(shadow.extent, 2)
            reached += [float((centres - reach).min()), float((centres + reach).max())]
        return max(min(reached), 0.0 if len(rows) > 1 else -np.inf), max(reached)

    def limit_use(self) -> list[LimitUse]:
        signals, uses = matrices_at(self.plant, self.realisation, {}).signals, []
        for limit, rows in zip(self.plant.limits, self.plant.limit_rows, strict=True):
            low, high = (None if end is None else float(end) for end in (limit.low, limit.high))
            uses.append(LimitUse(limit.name, low, high, *self.span_of(signals[rows]), bool(limit.parts)))
        return uses

    def barrier(self, state: Sequence[float] | Array, fallback_state: Sequence[float] | Array) -> Array:
        """The true B, along the last axis.

        `state` is x in `realisation`, then the rest of `plant.memory`. `fallback_state` is the filter's.
        """
        order, kept = self.constants.order, self.constants.kept
        if np.shape(state)[-1:] != (order,) or np.shape(fallback_state)[-1:] not in ((order,), (kept.size,)):
            raise InputError(
                f"this barrier takes two states of {order} numbers each, counting samples of delay; "
                "the second may also be the filter's whole `fallback`"
            )
        z = (np.asarray(state) - self.witness.centre) @ np.linalg.inv(self.witness.basis).T
        held = np.asarray(fallback_state, float)
        held = held if held.shape[-1] == kept.size else kept.join(state=held)
        found = np.full(np.broadcast_shapes(z.shape[:-1], held.shape[:-1]), np.nan)
        for index, pair in enumerate(self.constants.pairs):
            x = (z if pair.turn is None else z @ pair.turn.T) - affine(
                pair.centres.state, held[..., kept.centre][..., : pair.centres.axes]
            )
            local = np.sqrt((x**2).sum(axis=-1) + (x - held[..., kept.state]) ** 2 @ (pair.weights - 1))
            found = np.where(held[..., kept.pair].sum(axis=-1) == index, local, found)
        return found + held[..., kept.gap].sum(axis=-1)


def _some_centres(centres: Centres) -> Array:
    """A grid over the box, moved as the C would move it, so that it takes in the edges."""
    count = min(129, int(_MOST_MEMBERS ** (1 / max(centres.axes, 1))))
    grid = np.array(list(itertools.product(*np.linspace(centres.low, centres.high, count).T)))
    found = np.vstack([grid, choose_centre(centres, affine(centres.state, grid))])
    return found[gap_at(centres, found) <= centres.most_gap]


def _square_about(pair: Pair) -> Array:
    ends = pair.centres.state * np.append(np.maximum(-pair.centres.low, pair.centres.high), 1)
    columns = from_pair(pair) @ np.hstack([ends, np.eye(len(ends))])
    return columns @ columns.T
