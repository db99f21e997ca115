"""The spec's equations from sample to sample, as a linear system about a path.

A path holds, for each sample, the state, each load, and the inputs from before the record began. The loads
are the disturbances and then the params that vary.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.logs.recordings.records import Record
from bpcc.model.analysis.numeric import input_ends
from bpcc.model.dynamics.flow import Dynamics, as_matrix, dead_time, loads_of
from bpcc.model.plant import Plant

Values = Mapping[str, float]
ADDED_DEAD_TIME = "dead time"  # beyond the spec's own. No param can have this name.

_MOST_STEPS = 40  # of Runge-Kutta in a period
_NUDGE = 1e-3  # of a signal's travel: wide enough that `sign` has a slope of moderate size
_UNLIKE = 1000  # times the true slopes
_Map = Callable[[Array, Array, Array], Array]  # of x, the loads, and some inputs along a first axis


@dataclass(frozen=True)
class Affine:
    """gain · z + offset, for each sample. The doubt in each input spans that column of `doubt`."""

    gain: Array
    offset: Array
    doubt: Array

    def at(self, path: Array) -> Array:
        return (self.gain @ path[:, :, None])[:, :, 0] + self.offset


@dataclass(frozen=True)
class _Held:
    """The input that acts in one part of each period."""

    known: Array
    is_earlier: Array  # it is the one from before the record
    doubt: Array


class Stepper:
    def __init__(self, plant: Plant) -> None:
        self.plant, self.loads = plant, loads_of(plant)
        self.z = Blocks(state=plant.order, load=len(self.loads), earlier=len(plant.inputs))
        self._low, self._high = input_ends(plant)
        self.terms = _first_terms(plant)
        self._latest = Dynamics.of(plant, self.terms)

    def dead_time(self, values: Values) -> float:
        return max(0.0, dead_time(self.plant, values) + values.get(ADDED_DEAD_TIME, 0.0))

    def linearised(
        self, values: Values, record: Record, path: Array | None, blind: int = 0
    ) -> tuple[Affine, Affine]:
        """The next state, and the readings. Without a path, a nonlinear plant has constant `terms`.

        In the first `blind` samples, an input from before the record may be anything.
        """
        dynamics, (old, new), part = self._along(values, record, path, blind)
        acting, about = [old, new] if part else [new], None if dynamics.is_linear else path

        def flow(x: Array, loads: Array, inputs: Array) -> Array:
            return dynamics.advance(x, inputs, [part] * (len(inputs) - 1), np.array([loads, loads]))

        return self._tangent(flow, about, acting), self._sensed(dynamics, about, old)

    def sensed(self, plant: Plant, values: Values, record: Record, path: Array, blind: int) -> Affine:
        """The readings of a nonlinear plant that differs from this one only in its sensors."""
        dynamics, (old, _), _ = self._along(values, record, path, blind)
        return self._sensed(replace(dynamics, plant=plant), path, old)

    def _sensed(self, dynamics: Dynamics, path: Array | None, held: _Held) -> Affine:
        def sense(x: Array, loads: Array, inputs: Array) -> Array:
            return dynamics.at("measurement", np.concatenate([x, *inputs, loads], axis=-1))

        return self._tangent(sense, path, [held])

    def swaying(self, values: Values, record: Record, path: Array, radii: Array) -> Array:
        """How far each next state may be from that under steady loads, if they sway within the period."""
        dynamics, held, part = self._along(values, record, path, 0)
        # A load that multiplies an input changes its effect where the input lands.
        some, parts = slice(1 if dynamics.is_linear else None), 16 if dynamics.is_linear or part else 4
        weights = np.pad(np.ones(parts - 1), 1, constant_values=0.5) / parts  # of each knot, in a load's mean
        x, loads = path[some, self.z.state], path[some, self.z.load]
        inputs = [self._value(own, path)[some] for own in held]
        found = np.zeros(path[:, self.z.state].shape)
        for push in np.diag(_NUDGE * radii) if not self.plant.is_discrete else ():
            # A pulse at each knot, less its mean.
            pulses = loads + np.multiply.outer(np.eye(parts + 1) - weights, push)[:, :, None]
            x_each, *u_each = (np.broadcast_to(own, (parts + 1, *own.shape)) for own in (x, *inputs))
            moved = dynamics.advance(x_each, np.array(u_each), [part], pulses)
            found += abs(moved - moved.mean(axis=0)).sum(axis=0) / _NUDGE
        return found

    def _along(
        self, values: Values, record: Record, path: Array | None, blind: int
    ) -> tuple[Dynamics, list[_Held], float]:
        """Also the inputs before and after the landing in each period, and when that is."""
        # 0.15 / 0.05 is just under 3, which would show each input to the sensors a sample early.
        whole, part = divmod(round(self.dead_time(values) / record.period, 12) * record.is_early, 1)
        held = [self._held(record, int(whole) + more, blind) for more in (1, 0)]
        params = self.terms | {p.name: values[p.name] for p in self.plant.parameters if p.name in values}
        # Many trials in a row differ only in their noise and loads.
        if (params, record.period) != (self._latest.params, self._latest.period):
            self._latest = replace(self._latest, params=params, period=record.period)
        if path is None or self._latest.is_linear:
            return self._latest.linearised, held, part
        some = slice(None, None, 1 + len(path) // 16)
        points = np.hstack([path[:, self.z.state], self._value(held[1], path), path[:, self.z.load]])[some]
        slopes = _slopes(lambda rows: self._latest.at("dynamics", rows), points)[0][:, :, self.z.state]
        if not np.isfinite(slopes).all():
            raise FloatingPointError
        speed = np.median(abs(np.linalg.eigvals(slopes)).max(axis=1)) * record.period
        return replace(self._latest, given_steps=int(np.clip(ceil(2 * speed), 1, _MOST_STEPS))), held, part

    def _held(self, record: Record, late: int, blind: int) -> _Held:
        places = np.arange(len(record)) - late
        is_earlier, logged = (places < 0)[:, None], record.u[places.clip(0)]
        is_lost = np.where(is_earlier, (places + late < blind)[:, None], np.isnan(logged))
        known = np.where(is_earlier, 0.0, np.where(is_lost, (self._low + self._high) / 2, logged))
        errors = 0.0 if record.u_errors is None else record.u_errors[places.clip(0)]
        return _Held(known, is_earlier, np.where(is_lost, self._high - self._low, 2 * errors))

    def _value(self, held: _Held, path: Array) -> Array:
        return held.known + held.is_earlier * path[:, self.z.earlier]

    def _tangent(self, function: _Map, path: Array | None, inputs: list[_Held]) -> Affine:
        """Without a path, the function is affine."""
        z, own = self.z, self.z.span("state", "load")

        def of_rows(rows: Array) -> Array:
            each = np.array(np.split(rows[..., own.stop :], len(inputs), axis=-1))
            return function(rows[..., z.state], rows[..., z.load], each)

        if path is None:
            matrix = as_matrix(of_rows, own.stop + len(inputs) * z.count("earlier"))
            slope, offset = matrix[None, :, :-1], matrix[:, -1]
        else:
            points = np.hstack([path[:, own], *(self._value(held, path) for held in inputs)])
            slope, value = _slopes(of_rows, points)
            offset = value - (slope @ points[:, :, None])[:, :, 0]
        gain, doubt = np.zeros((len(inputs[0].known), slope.shape[1], z.size)), 0.0
        gain[:, :, own] = slope[:, :, own]
        for push, held in zip(np.split(slope[:, :, own.stop :], len(inputs), axis=2), inputs, strict=True):
            gain[:, :, z.earlier] += push * held.is_earlier[:, None]
            offset = offset + (push * held.known[:, None]).sum(axis=2)
            doubt = doubt + push * held.doubt[:, None]
        return Affine(gain, offset, doubt)


def _first_terms(plant: Plant) -> dict[str, float]:
    """A constant for each nonlinear term that is not to be at the middle of its enclosure.

    An open-sided limit can leave an enclosure so wide that its middle is nothing like the plant at its start.
    """
    true, loads = Dynamics.of(plant, {}), [float(load.middle) for load in loads_of(plant)]
    points = np.array([[*true.matrices.start[:, -1], *u, *loads] for u in input_ends(plant)])
    with np.errstate(all="ignore"):
        middle, own = (
            abs(_slopes(partial(each.at, "dynamics"), points)[0]).max(axis=(0, 2))
            for each in (true.linearised, true)
        )
    if not (middle > _UNLIKE * own).any():
        return {}
    return {str(term.symbol): min(max(float(term.low), 0.0), float(term.high)) for term in plant.terms}


def _slopes(function: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
    """By central differences, for all rows at once. Also the values."""
    nudges = np.diag(_NUDGE * (np.ptp(points, axis=0) + _NUDGE * abs(points).max(axis=0)) + 1e-12)
    found = function(points + np.vstack([nudges, -nudges, 0 * nudges[0]])[:, None])
    slope = (found[: len(nudges)] - found[len(nudges) : -1]) / (2 * np.diag(nudges)[:, None, None])
    return slope.transpose(1, 2, 0), found[-1]
