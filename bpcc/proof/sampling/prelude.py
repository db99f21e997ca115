"""Where the plant can go from its start under the held input, before any result has landed."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from bpcc.balls import Array, approximate, ball, is_zero, powers_applied, size, upper
from bpcc.blocks import Blocks
from bpcc.model.uncertainty.enclosure import UncertainModel
from bpcc.proof.sampling.flow import exponential_flow, halvings_for
from bpcc.proof.sampling.small_gain import small_gain

_PIECES = 4


@dataclass(frozen=True)
class Prelude:
    """Between two times of a grid, ξ lies in the convex hull of the zonotopes at those two."""

    times: Array
    zonotopes: Array  # each is [middle, edges] over ξ
    pieces: tuple[Array, ...]  # a few zonotopes over x that between them hold all of those

    def extent(self, rows: Array) -> Array:
        """Upper bounds on each |row · ξ|."""
        return upper(abs(rows @ self.zonotopes).sum(axis=-1)).max(axis=0)

    def reach_from(self, point: Array) -> Array:
        """Upper bounds on each entry of |x - point|."""
        return np.max([upper(abs(p[:, 0] - point) + abs(p[:, 1:]).sum(axis=1)) for p in self.pieces], axis=0)


def prelude_of(model: UncertainModel, length: Fraction) -> Prelude:
    """The disturbances and all of each δ q count as forces, so this holds whether δ varies or not."""
    xi, start = model.xi, _start(model)
    calm = xi.join(state=1, input=1, one=1).astype(int).astype(object)
    generator, rows = xi.stack(state=model.dynamics * calm), model.rows[:, xi.state]
    forces = Blocks(load=xi.count("load"), channel=len(rows))
    columns = forces.join(load=model.dynamics[:, xi.load], channel=model.columns[model.outputs.state])
    seen = np.vstack([ball(np.eye(model.order)), rows])
    follow = _by_steps if model.is_discrete else _by_flow
    times, path, bends, gains = follow(model, generator, length, seen, columns)
    to_state, to_channel = np.split(gains, [model.order], axis=1)

    path, bends = path @ start, upper(bends @ abs(start).sum(axis=1))
    nominal = upper(abs(model.rows @ path).sum(axis=-1)).max(axis=0) + abs(model.rows) @ bends.max(axis=0)
    loaded = (abs(model.rows[:, xi.load]) + to_channel[-1][:, forces.load]).sum(axis=1)
    peaks = small_gain(to_channel[-1][:, forces.channel], nominal + loaded)
    cells = upper(bends[:, xi.state] + to_state @ forces.join(load=1, channel=peaks))
    slack = np.maximum(np.vstack([cells[:1], cells]), np.vstack([cells, cells[-1:]]))
    boxes = xi.join(state=slack, load=1)[..., None] * np.eye(xi.size, dtype=int)
    zonotopes = np.concatenate([path, boxes], axis=-1)
    ends = np.unique(np.linspace(0, len(times) - 1, _PIECES + 1).astype(int))
    pieces = (enclosing(zonotopes[a : b + 1, xi.state]) for a, b in pairwise(ends))
    return Prelude(times, zonotopes, tuple(pieces))


def _start(model: UncertainModel) -> Array:
    xi = model.xi
    middle = xi.join(state=model.start_middle[xi.state], input=model.held_middle, one=1)
    edges = np.hstack(
        [xi.stack(state=model.start_edges[xi.state]), xi.stack(input=np.diag(model.held_radius))]
    )
    return np.column_stack([middle, ball(edges)[:, ~is_zero(edges).all(axis=0)]])


def _by_flow(
    model: UncertainModel, generator: Array, length: Fraction, seen: Array, columns: Array
) -> tuple[Array, Array, Array, Array]:
    """A grid, the nominal path on it, its bends, and each force's gain to `seen` by each cell's end."""
    state = model.xi.state
    flow = exponential_flow(generator, ball(length), halvings_for(generator[state, state], length))
    gains = flow.part(state, state).driven_by(columns).seen_by(seen).absolute_integrals().cumsum(axis=0)
    return flow.times, flow.values, flow.bends, upper(gains)


def _by_steps(
    model: UncertainModel, generator: Array, length: Fraction, seen: Array, columns: Array
) -> tuple[Array, Array, Array, Array]:
    state, count, identity = model.xi.state, int(length / model.timing.period), ball(np.eye(len(generator)))
    path = powers_applied(identity + generator * model.period, identity, count + 1)
    gains = abs(seen @ (path[:-1, state, state] @ (columns * model.period))).cumsum(axis=0)
    return np.arange(count + 1).astype(object) * model.period, path, 0 * path[1:], upper(gains)


def enclosing(zonotopes: Array) -> Array:
    """One zonotope round a stack: the edges that they share, and a box for the rest."""
    rough = approximate(zonotopes)
    shared = ball((rough.max(axis=0) + rough.min(axis=0)) / 2)
    shared = shared * (abs(rough).min(axis=0) > abs(rough).max(axis=0) / 2).astype(int).astype(object)
    shared[:, 0] = ball((rough.max(axis=0) + rough.min(axis=0))[:, 0] / 2)
    whole = np.hstack([shared, ball(np.diag(size(abs(zonotopes - shared).sum(axis=-1)).max(axis=0)))])
    return whole[:, ~is_zero(whole).all(axis=0) | (np.arange(whole.shape[1]) == 0)]


def with_late_start(model: UncertainModel) -> UncertainModel:
    """The shifted plant starts where the true one is after the lateness."""
    (least, most), blocks, state = model.timing.lateness, model.memory.blocks, model.xi.state
    if not most:
        return model
    early = prelude_of(model, most)
    first = max(index for index, time in enumerate(early.times[:-1]) if not index or time <= ball(least))
    found = enclosing(early.zonotopes[first + (least == most) :, state])
    middle, inputs = model.start_middle.copy(), np.diag(model.start_radius)[:, state.stop :]
    middle[state], edges = found[:, 0], ball(np.hstack([blocks.stack(plant=found[:, 1:]), inputs]))
    return replace(
        model,
        start_middle=middle,
        start_radius=upper(abs(edges).sum(axis=1)),
        start_edges=edges[:, ~is_zero(edges).all(axis=0)],
    )
