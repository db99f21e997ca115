"""The set within the walls, in floats, for summaries, pictures and simulations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.design.geometry import LimitUse
from bpcc.errors import InputError
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.dynamics.flow import by_limit
from bpcc.model.equations import Equations
from bpcc.safe_sets.walls.walls import Walls

_SAMPLES = 6000
_UNBOUNDED = 2**30  # times the start's size


def unknowns_at(equations: Equations, params: Mapping[str, Any]) -> Array:
    """A column, or one for each case. What is left out is at its middle."""
    values = (params.get(symbol.name, float(sum(own)) / 2) for symbol, own in equations.unknowns.items())
    return np.array(np.broadcast_arrays(np.zeros(1), *values))[1:]


def evaluated(
    equations: Equations, expressions: Sequence[sympy.Expr], states: Array, params: Mapping[str, Any]
) -> Array:
    """By expression and case, of states that are by case."""
    x, u = states.T[: len(equations.states)], np.zeros(len(equations.inputs))
    return Batch(equations).rows(expressions)(x, u, unknowns_at(equations, params))


def barrier(
    equations: Equations, walls: Walls, state: Sequence[float] | Array, params: Mapping[str, Any]
) -> Array:
    states = np.asarray(state, float)
    if states.shape[-1:] not in ((len(equations.states),), (equations.plant.memory.size,)):
        raise InputError(f"a state has {equations.plant.memory.size} numbers")
    parts = [1 + test.gain * walls.walls[test.wall].meaning for test in walls.wall_tests]
    found = evaluated(equations, parts, states.reshape(-1, states.shape[-1]), params)
    return found.max(axis=0, initial=0).reshape(states.shape[:-1])[()]


def sampled_ends(batch: Batch, walls: Walls) -> Array:
    """The box, with a few times its start for a state that has no bound."""
    rng, ends = np.random.default_rng(0), np.array(walls.box, float)
    sizes = abs(batch.starts(rng, at_corners(rng, batch.unknown_ends, 50))).max(axis=1, keepdims=True) + 1
    return np.where(abs(ends) > _UNBOUNDED * sizes, 3 * sizes * np.sign(ends), ends)


@np.errstate(all="ignore")
def limit_use(equations: Equations, walls: Walls) -> list[LimitUse]:
    batch, plant, rng = Batch(equations), equations.plant, np.random.default_rng(0)
    x, u = (at_corners(rng, ends, _SAMPLES) for ends in (sampled_ends(batch, walls), batch.input_ends))
    unknowns = unknowns_at(equations, {})
    x[:, :50] = batch.starts(rng, np.tile(unknowns, 50))
    is_inside = (batch.rows([wall.meaning for wall in walls.walls])(x, u, unknowns) <= 1e-12).all(axis=0)
    signals = by_limit(
        plant, batch.rows(equations.limited)(x, u, unknowns).T[is_inside | (np.arange(_SAMPLES) < 50)]
    )
    found = []
    for limit, own in zip(plant.limits, signals.T, strict=True):
        low, high = (None if end is None else float(end) for end in (limit.low, limit.high))
        reached = np.clip(
            [own.min(), own.max()], -np.inf if low is None else low, np.inf if high is None else high
        )
        found.append(LimitUse(limit.name, low, high, float(reached[0]), float(reached[1]), bool(limit.parts)))
    return found
