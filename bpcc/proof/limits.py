"""How far each limited signal can go, at the samples and between them."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, is_zero, like, norm, upper
from bpcc.model.enclosure import LimitRows, UncertainModel
from bpcc.proof.ellipsoids import largest_norm
from bpcc.proof.envelope import Frame
from bpcc.proof.period import Period
from bpcc.proof.remainders import Remainders


@dataclass(frozen=True)
class SignalReach:
    """The signal stays within centre ± (offset + at_samples + between_samples)."""

    centre: Array  # for a round limit, its distance from the middle of the disc
    offset: Array  # what the params and the disturbances can add at the centre
    at_samples: Array
    between_samples: Array

    def rooms(self, limit: LimitRows) -> list[Array]:
        """What each side of the limit leaves for `at_samples` and `between_samples`."""
        sides = ((limit.high, 1), (limit.low, -1))
        return [sign * (end - self.centre) - self.offset for end, sign in sides if end is not None]


def over_state(model: UncertainModel, limit: LimitRows) -> Array:
    """The limit's rows over the barrier's state, which holds every input that they need."""
    return limit.rows[..., model.xi.span("state", "input")] @ model.memory.limited


def signal_reach(period: Period, frame: Frame, remainders: Remainders, limit: LimitRows) -> SignalReach:
    model, rows = period.model, over_state(period.model, limit)
    at_centre = rows @ frame.centre + limit.rows[..., model.xi.one][..., 0]
    from_loads = norm(limit.rows[..., model.xi.load].mT).sum()
    blends = _blends_for(model, limit)
    return SignalReach(
        centre=norm(at_centre[0]) if limit.is_round else at_centre[0, 0],
        offset=norm(at_centre[1:]).sum() + from_loads,
        at_samples=sum(largest_norm(term @ frame.basis) for term in rows),
        between_samples=sum(
            overshoot(period, remainders, term[:, model.xi.state], blends) for term in limit.rows if blends
        ),
    )


def _blends_for(model: UncertainModel, limit: LimitRows) -> tuple[str, ...]:
    """An input jumps at the samples, so the safe set bounds a signal that holds one at only one end."""
    if is_zero(limit.rows[..., model.xi.input]).all():
        return () if model.is_discrete else ("uniform", "fitted")
    if model.memory.delay:
        return () if model.is_discrete else ("start",)
    return ("end",)


def overshoot(period: Period, remainders: Remainders, rows: Array, blends: tuple[str, ...]) -> Array:
    """A bound on how far rows · x(t) is from (1 - λ) · start + λ · end, for some λ(t) in [0, 1].

    A slow signal suits λ = t/T; a fast one jumps early, and a fitted λ follows it.
    """
    if period.cells:
        return max(
            overshoot(cell.period, own, rows, blends)
            for cell, own in zip(period.cells, remainders.cells, strict=True)
        )
    path = period.path.seen_by(rows)
    moved = approximate(path.values - path.values[0]) * approximate(remainders.envelope.radius)
    moved, uniform = moved.reshape(len(moved), -1), approximate(path.times) / float(period.model.period)
    shapes = {
        "uniform": uniform,
        "fitted": moved @ moved[-1] / (moved[-1] @ moved[-1] + 1e-300),
        "start": 0 * uniform,
        "end": 0 * uniform + 1,
    }
    return min(
        norm(np.array([_distance_from_blend(period, remainders, row[None], blend) for row in rows]))
        for blend in (like(np.clip(shapes[name], 0, 1), rows) for name in blends)
    )


def _distance_from_blend(period: Period, remainders: Remainders, row: Array, blend: Array) -> Array:
    envelope, weights = remainders.envelope, blend[:, None]
    at_grid, bends = 0 * blend, 0 * blend[1:]
    for flow in (period.path, *period.sensitivities):
        seen = flow.seen_by(row)
        values = seen.values[:, 0]
        at_grid = at_grid + envelope.extent(values - (1 - weights) * values[0] - weights * values[-1])
        bends = bends + seen.bends[:, 0] @ envelope.sizes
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
