"""How far each limited signal can go about a centre, at the samples and between them."""

import itertools
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, is_zero, like, norm, root, upper
from bpcc.blocks import Blocks
from bpcc.estimators.observer.proof.wake import least_norm
from bpcc.model.uncertainty.enclosure import LimitRows, UncertainModel
from bpcc.proof.ellipsoids import largest_norm
from bpcc.proof.sampling.blur import Pace
from bpcc.proof.sampling.period import Period
from bpcc.proof.sampling.prelude import enclosing
from bpcc.proof.sampling.remainders import Remainders, nominal_bends

_MOST_SIGNED_TERMS = 3


@dataclass(frozen=True)
class Room:
    """One side of a limit holds in the set of level γ about the centre r if

        γ · reach + between <= flat · [r, 1] - |ring · [r, 1]|,

    where a keep-out has + in place of -, and a flat limit has a ring of no rows.
    """

    flat: Array
    ring: Array
    keeps_out: bool
    reach: Array
    between: Array


def over_state(model: UncertainModel, limit: LimitRows) -> Array:
    """The limit's rows over the barrier's state, which holds every input that they need."""
    return limit.rows[..., model.xi.span("state", "input")] @ model.memory.limited


def limit_rooms(
    model: UncertainModel, limit: LimitRows, resting: Array, basis: Array, sizes: Array, between: Array
) -> list[Room]:
    """For sets resting · [r, 1] + basis · z, with |z| <= γ and |[r, 1]| <= sizes.

    What the params add at the centre changes sign as it moves, so each choice of signs is a room.
    """
    rows, over = over_state(model, limit), Blocks(centre=len(sizes) - 1, one=1)
    nominal, *terms = rows @ resting + over.join(one=limit.rows[..., model.xi.one])
    moving = [not limit.is_round and not is_zero(term[:, over.centre]).all() for term in terms]
    signed = [index for index in range(len(terms)) if moving[index]][:_MOST_SIGNED_TERMS]
    fixed = sum(norm(abs(term) @ sizes) for index, term in enumerate(terms) if index not in signed)
    fixed = fixed + norm(limit.rows[..., model.xi.load].mT).sum()
    reach, rooms = sum(largest_norm(term @ basis) for term in rows), []
    ring, linear = (nominal, 0 * nominal[0]) if limit.is_round else (nominal[:0], nominal[0])
    for end, side in ((end, side) for end, side in ((limit.high, 1), (limit.low, -1)) if end is not None):
        for signs in itertools.product((1, -1), repeat=len(signed)):
            added = sum(sign * terms[index][0] for sign, index in zip(signs, signed, strict=True))
            flat = over.join(one=side * end - fixed) - side * linear - added
            rooms.append(Room(flat, ring, limit.keeps_out, reach, between))
    return rooms


def prelude_excess(period: Period, limit: LimitRows) -> Array:
    """The most by which a limit can be broken before the first result lands."""
    assert period.prelude
    zonotopes = period.prelude.zonotopes
    # A keep-out is not convex, so it is tested on one set that holds them all.
    nominal, *terms = limit.rows[:, None] @ (enclosing(zonotopes)[None] if limit.keeps_out else zonotopes)
    unsure = sum((norm(abs(term).sum(axis=-1)) for term in terms), 0 * nominal[:, 0, 0])
    if limit.is_round:
        low, high = least_norm(nominal[0]), norm(abs(nominal).sum(axis=-1))
    else:
        low, high = (nominal[:, 0, 0] + side * abs(nominal[:, 0, 1:]).sum(axis=-1) for side in (-1, 1))
    sides = [] if limit.low is None else [limit.low - low + unsure]
    return upper(np.concatenate(sides + ([] if limit.high is None else [high + unsure - limit.high]))).max()


def input_rooms(low: Array, high: Array, steady: Array, reach: Array, error: Array) -> list[Room]:
    """For a fallback whose inputs are steady · [r, 1], give or take γ · reach + error."""
    over = Blocks(centre=steady.shape[1] - 1, one=1)
    return [
        Room(side * (over.join(one=ends[index]) - row), steady[:0], False, reach[index], error[index])
        for index, row in enumerate(steady)
        for ends, side in ((high, 1), (low, -1))
    ]


def between_samples(period: Period, remainders: Remainders, limit: LimitRows, one_set: bool = False) -> Array:
    """A union bounds only the sum of a limit's terms, so they share one λ. One set bounds each term."""
    model, blends = period.model, _blends_for(period.model, limit)
    if not blends:
        return upper(0 * model.period)
    of_state = limit.rows[..., model.xi.state]
    found = overshoot(period, remainders, of_state, blends)
    if one_set and len(of_state) > 1:
        found = min(found, upper(sum(overshoot(period, remainders, term[None], blends) for term in of_state)))
    if period.jitter:
        found = found + sum(norm(abs(term) @ period.jitter.bulge) for term in of_state)
        if not is_zero(limit.rows[..., model.xi.input]).all():
            # Until the call, the signal still has the last input, with which it ended the last period.
            pace, wait = Pace(period, remainders), like(model.timing.jitter, of_state)
            found = found + wait * sum(norm(pace.fastest(term)) for term in of_state)
    if limit.is_round and limit.low is not None:
        # Two samples may be in different sets, so the chord between them may cut the disc.
        stride = sum(norm(_stride(period, remainders, term)) for term in of_state)
        found = found + root(limit.low * limit.low + stride * stride / 4) - limit.low
    return upper(found)


def _stride(period: Period, remainders: Remainders, rows: Array) -> Array:
    """Bounds on how far each row · x moves in a period."""
    envelope, xi = remainders.envelope, period.model.xi
    force = remainders.mean_force + period.forces.join(gap=envelope.extent(period.mean_signals))
    nominal = envelope.extent(rows @ period.step - xi.join(state=rows))
    return (
        nominal
        + abs(rows @ period.mean_response) @ force
        + abs(rows) @ (remainders.rest + (period.jitter.stray if period.jitter else 0))
    )


def _blends_for(model: UncertainModel, limit: LimitRows) -> tuple[str, ...]:
    """An input jumps at the samples, so the safe set bounds a signal that holds one at only one end."""
    if is_zero(limit.rows[..., model.xi.input]).all():
        return () if model.is_discrete else ("uniform", "fitted")
    if model.memory.delay:
        return () if model.is_discrete else ("start",)
    return ("end",)


def overshoot(period: Period, remainders: Remainders, terms: Array, blends: tuple[str, ...]) -> Array:
    """Sums how far each term's rows · x(t) can be from (1 - λ) · start + λ · end, for one λ(t) in [0, 1].

    A slow signal suits λ = t/T; a fast one jumps early, and a fitted λ follows it.
    """
    if period.cells:
        return max(
            overshoot(cell.period, own, terms, blends)
            for cell, own in zip(period.cells, remainders.cells, strict=True)
        )
    path = period.path.seen_by(np.vstack(list(terms)))
    moved = approximate(path.values - path.values[0]) * approximate(remainders.envelope.radius)
    moved, uniform = moved.reshape(len(moved), -1), approximate(path.times) / float(period.model.period)
    shapes = {
        "uniform": uniform,
        "fitted": moved @ moved[-1] / (moved[-1] @ moved[-1] + 1e-300),
        "start": 0 * uniform,
        "end": 0 * uniform + 1,
    }
    return min(
        upper(
            sum(
                norm(np.array([_distance_from_blend(period, remainders, row[None], blend) for row in rows]))
                for rows in terms
            )
        )
        for blend in (like(np.clip(shapes[name], 0, 1), terms) for name in blends)
    )


def _distance_from_blend(period: Period, remainders: Remainders, row: Array, blend: Array) -> Array:
    envelope, weights = remainders.envelope, blend[:, None]
    at_grid, bends = 0 * blend, 0 * blend[1:]
    for flow in (period.path, *period.sensitivities):
        seen = flow.seen_by(row)
        values = seen.values[:, 0]
        at_grid = at_grid + envelope.extent(values - (1 - weights) * values[0] - weights * values[-1])
        own = nominal_bends(period, seen, envelope) if flow is period.path else seen.bends @ envelope.sizes
        bends = bends + own[:, 0]
    at_grid = upper(at_grid)

    # A force before t counts with weight 1 - λ, and one after t with weight λ.
    times = period.path.times / period.model.period
    least, most = np.minimum(blend[1:], blend[:-1]), np.maximum(blend[1:], blend[:-1])
    exposure = times[1:] * (1 - least) + (1 - times[:-1]) * most
    steady = (abs(row @ period.mean_response) @ remainders.peak_force)[0]
    ripple = (abs(row) @ period.ripple_response @ remainders.peak_force)[0]
    return upper(
        np.maximum(at_grid[1:], at_grid[:-1]) + bends + exposure * steady + (1 + most) * ripple
    ).max()
