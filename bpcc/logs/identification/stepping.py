"""The spec's equations from sample to sample, as a linear system about a path.

A path holds, for each sample, the state, each load, and the inputs from before the record began. The loads
are the disturbances and then the params that vary.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.logs.recordings.records import Record
from bpcc.model.numeric import advance, evaluate, input_ends, matrices_at
from bpcc.model.plant import Plant
from bpcc.model.true_equations import Part, true_equations

Values = Mapping[str, float]
ADDED_DEAD_TIME = "dead time"  # beyond the spec's own. No param can have this name.

_MOST_STAGES = 40
_NUDGE = 1e-3  # of a signal's travel: wide enough that `sign` has a slope of moderate size
_Map = Callable[[Array], Array]  # of rows of [x, loads, u]


@dataclass(frozen=True)
class Affine:
    """gain · z + offset, for each sample. `doubt` is what each missing input may add."""

    gain: Array
    offset: Array
    doubt: Array

    def at(self, path: Array) -> Array:
        return (self.gain @ path[:, :, None])[:, :, 0] + self.offset


class Stepper:
    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.loads = [*plant.disturbances, *(p for p in plant.parameters if p.varies)]
        self.z = Blocks(state=plant.order, load=len(self.loads), earlier=len(plant.inputs))
        self._low, self._high = input_ends(plant)

    def dead_time(self, values: Values) -> float:
        own = {p.symbol: values.get(p.name, float(p.middle)) for p in self.plant.parameters}
        return max(0.0, evaluate(self.plant.timing.dead_time, own) + values.get(ADDED_DEAD_TIME, 0.0))

    def linearised(
        self, values: Values, record: Record, path: Array | None, blind: int = 0
    ) -> tuple[Affine, Affine]:
        """The next state, and the readings. Without a path, a nonlinear plant is its enclosure's middle.

        In the first `blind` samples, an input from before the record may be anything.
        """
        late = self.dead_time(values) / record.period * record.is_early
        whole, part = int(late), late % 1
        old, new = (self._held(record, whole + more, blind) for more in (1, 0))
        if path is None or not self.plant.varying:
            rates, sensors = (self._matrix(each, values) for each in ("dynamics", "measurement"))
            flow, sense = partial(self._linear_flow, rates, record.period), partial(_applied, sensors)
        else:
            flow = partial(self._curved_flow, values, path, record.period)
            sense = partial(_tangent, self._function("measurement", values), path)
        return flow(old, new, part), sense(self.z, old)

    def _held(self, record: Record, late: int, blind: int) -> "_Held":
        places = np.arange(len(record)) - late
        is_earlier, logged = (places < 0)[:, None], record.u[places.clip(0)]
        is_lost = np.where(is_earlier, (places + late < blind)[:, None], np.isnan(logged))
        known = np.where(is_earlier, 0.0, np.where(is_lost, (self._low + self._high) / 2, logged))
        return _Held(known, is_earlier, is_lost * (self._high - self._low))

    def _function(self, part: Part, values: Values) -> _Map:
        plant, equations, z = self.plant, true_equations(self.plant, part, True), self.z

        def function(rows: Array) -> Array:
            loads = dict(zip((load.name for load in self.loads), rows[z.load], strict=True))
            outside = [
                loads.get(e.name, values.get(e.name)) for e in (*plant.disturbances, *plant.parameters)
            ]
            found = equations(*rows[z.state], *rows[z.earlier], *outside)
            return np.array(np.broadcast_arrays(*found, rows[0])[:-1])

        return function

    def _matrix(self, part: Part, values: Values) -> Array:
        """Over [x, loads, u, 1]."""
        if not self.plant.varying:
            found = self._function(part, values)(np.eye(self.z.size, self.z.size + 1))
            return found - found[:, -1:] * (np.arange(self.z.size + 1) < self.z.size)
        own, xi = getattr(matrices_at(self.plant, self.plant.realisation, values), part), self.plant.columns
        unused = np.zeros((len(own), len(self.loads) - xi.count("load")))
        return np.hstack([own[:, xi.state], own[:, xi.load], unused, own[:, xi.input], own[:, xi.one]])

    def _linear_flow(self, rates: Array, period: float, old: "_Held", new: "_Held", part: float) -> Affine:
        z, generator = self.z, np.zeros((self.z.size + 1,) * 2)
        generator[z.state] = rates * period
        if not np.isfinite(generator).all():
            raise FloatingPointError
        whole = advance(self.plant, generator)[z.state]
        of_new = (advance(self.plant, generator * (1 - part))[z.state] if part else whole)[:, z.earlier]
        return _driven(z, whole[:, :-1], whole[:, -1], [(whole[:, z.earlier] - of_new, old), (of_new, new)])

    def _curved_flow(
        self, values: Values, path: Array, period: float, old: "_Held", new: "_Held", part: float
    ) -> Affine:
        z, rates = self.z, self._function("dynamics", values)
        change = (old.at(z, path) - new.at(z, path)).T[:, None]
        slopes = _tangent(rates, path, z, new).gain[:: 1 + len(path) // 16, :, z.state]
        if not np.isfinite(slopes).all():
            raise FloatingPointError
        speed = np.median(abs(np.linalg.eigvals(slopes)).max(axis=1)) * period

        def flow(rows: Array) -> Array:
            rows, before = rows.copy(), rows.copy()
            before[z.earlier] += change
            if self.plant.is_discrete:
                return rows[z.state] + period * (part * rates(before) + (1 - part) * rates(rows))
            stages = int(np.clip(ceil(2 * speed), 1, _MOST_STAGES))
            if part:
                rows[z.state] = _runge_kutta(rates, before, z.state, part * period, stages)
            return _runge_kutta(rates, rows, z.state, (1 - part) * period, stages)

        # Only the slope in the inputs takes both parts of the period to be alike.
        shared = _Held(
            new.at(z, path), np.zeros_like(new.is_earlier), part * old.doubt + (1 - part) * new.doubt
        )
        earlier = part * old.is_earlier + (1 - part) * new.is_earlier
        slope, value = _slopes(flow, path, z, shared.known)
        return _about(slope, value, path, z, earlier, shared.doubt)


@dataclass(frozen=True)
class _Held:
    known: Array
    is_earlier: Array  # it is the one from before the record
    doubt: Array

    def at(self, z: Blocks, path: Array) -> Array:
        return self.known + self.is_earlier * path[:, z.earlier]


def _driven(z: Blocks, gain: Array, offset: Array, drives: list[tuple[Array, _Held]]) -> Affine:
    gains = np.tile(gain, (len(drives[0][1].known), 1, 1))
    gains[:, :, z.earlier] = sum(push * held.is_earlier[:, None] for push, held in drives)
    return Affine(
        gains,
        offset + sum(held.known @ push.T for push, held in drives),
        sum(push * held.doubt[:, None] for push, held in drives),
    )


def _applied(matrix: Array, z: Blocks, held: _Held) -> Affine:
    return _driven(z, matrix[:, :-1], matrix[:, -1], [(matrix[:, z.earlier], held)])


def _tangent(function: _Map, path: Array, z: Blocks, held: _Held) -> Affine:
    return _about(*_slopes(function, path, z, held.at(z, path)), path, z, held.is_earlier, held.doubt)


def _about(slope: Array, value: Array, path: Array, z: Blocks, earlier: Array, doubt: Array) -> Affine:
    doubt = slope[:, :, z.earlier] * doubt[:, None]
    slope[:, :, z.earlier] *= earlier[:, None]
    return Affine(slope, value - (slope @ path[:, :, None])[:, :, 0], doubt)


def _slopes(function: _Map, path: Array, z: Blocks, inputs: Array) -> tuple[Array, Array]:
    """By central differences, for all samples at once."""
    points = np.hstack([path[:, : z.earlier.start], inputs])
    nudges = np.diag(_NUDGE * (np.ptp(points, axis=0) + _NUDGE * abs(points).max(axis=0)) + 1e-12)
    found = function(points.T[:, None] + np.hstack([nudges, -nudges, 0 * nudges[:, :1]])[:, :, None])
    slope = (found[:, : z.size] - found[:, z.size : -1]) / (2 * np.diag(nudges)[:, None])
    return slope.transpose(2, 0, 1).copy(), found[:, -1].T


def _runge_kutta(rates: _Map, rows: Array, state: slice, span: float, stages: int) -> Array:
    x, length = rows[state].copy(), span / stages

    def rate(moved: Array) -> Array:
        rows[state] = moved
        return rates(rows)

    for _ in range(stages):
        first = rate(x)
        second = rate(x + length / 2 * first)
        third = rate(x + length / 2 * second)
        x = x + length / 6 * (first + 2 * (second + third) + rate(x + length * third))
    return x
