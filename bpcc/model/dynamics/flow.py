"""The flow of one plant: a matrix exponential if it is linear and constant, and else Runge-Kutta.

A point is [x, u, loads] along the last axis, and any other axes are a batch. The loads are the disturbances
and then the params that vary. Times count in periods. Where the equations are undefined, the result is NaN.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.model.analysis.numeric import PlantMatrices, evaluate, exponential, matrices_at
from bpcc.model.analysis.true_equations import Equations, Part, true_equations
from bpcc.model.plant import Plant, Realisation
from bpcc.model.signals import Disturbance, Parameter

_STEPS_A_RADIAN, _LEAST_STEPS, _MOST_STEPS = 5, 2, 2000
_UNDEFINED = ArithmeticError, ValueError, TypeError  # what plain floats raise
_LARGE = 2.0**60  # so that an offset does not round a slope away

Columns = list[Any]  # each a float or an array. One point is far quicker as plain floats.


class Segment(NamedTuple):
    """A part of a period in which the inputs are held and the loads are linear."""

    start: float
    first: Array
    last: Array


def loads_of(plant: Plant) -> list[Disturbance | Parameter]:
    return [*plant.disturbances, *(p for p in plant.parameters if p.varies)]


def dead_time(plant: Plant, params: Mapping[str, float]) -> float:
    """In seconds."""
    values = {p.symbol: params.get(p.name, float(p.middle)) for p in plant.parameters}
    return float(evaluate(plant.timing.dead_time, values))


def as_matrix(affine: Callable[[Array], Array], size: int) -> Array:
    """Over [argument, 1]."""
    values = affine(_LARGE * np.eye(size + 1, size))
    return np.vstack([(values[:-1] - values[-1]) / _LARGE, values[-1]]).T


def by_limit(plant: Plant, rows: Array) -> Array:
    """From a column for each row of the limits to a column a limit."""
    columns = [
        np.linalg.norm(rows[..., own], axis=-1) if limit.parts else rows[..., own.start]
        for limit, own in zip(plant.limits, plant.limit_rows, strict=True)
    ]
    return np.stack(columns, axis=-1)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Params that are left out are at their middle."""

    plant: Plant
    params: Mapping[str, float]
    realisation: Realisation
    period: float  # s
    is_linear: bool
    given_steps: int | None = None  # of Runge-Kutta in a period
    _propagators: dict[float, Array] = field(default_factory=dict, init=False)

    @staticmethod
    def of(plant: Plant, params: Mapping[str, float], realisation: Realisation | None = None) -> "Dynamics":
        """Only a plant that is linear and constant can have another realisation than its own."""
        return Dynamics(
            plant, params, realisation or plant.realisation, float(plant.period), not plant.varying
        )

    @property
    def linearised(self) -> "Dynamics":
        """With each nonlinear term at the middle of its enclosure, and no param varying."""
        return self if self.is_linear else replace(self, is_linear=True)

    @cached_property
    def point(self) -> Blocks:
        return Blocks(state=self.plant.order, input=len(self.plant.inputs), load=len(loads_of(self.plant)))

    @cached_property
    def matrices(self) -> PlantMatrices:
        return matrices_at(self.plant, self.realisation, self.params)

    @cached_property
    def steps(self) -> int:
        if self.given_steps:
            return self.given_steps
        speed = abs(np.linalg.eigvals(self.matrices.dynamics[:, self.point.state])).max() * self.period
        return int(np.clip(ceil(_STEPS_A_RADIAN * speed), _LEAST_STEPS, _MOST_STEPS))

    def at(self, part: Part, points: Array) -> Array:
        if self.is_linear:
            matrix = getattr(self.matrices, part)
            return points[..., : matrix.shape[1] - 1] @ matrix[:, :-1].T + matrix[:, -1]
        equations, columns, loads = self._equations(part, points.ndim > 1), _columns(points), self.point.load
        try:
            return _joined(equations(*columns[: loads.start], *self._with_params(columns[loads])), points)
        except _UNDEFINED:
            return np.full((*points.shape[:-1], getattr(self.realisation, part).rows), np.nan)

    def segments(
        self, x: Array, inputs: Array, landings: Sequence[float], knots: Array, stops: Sequence[float] = ()
    ) -> Iterator[Segment]:
        """One period, cut at each landing, knot and stop.

        Along their first axes, each of the `inputs` after the first acts from its landing on, and the
        `knots` are the loads at even times from 0 to 1.
        """
        parts, sampled = len(knots) - 1, x
        cuts = {*(knot / parts for knot in range(parts + 1)), *(t for t in (*landings, *stops) if 0 < t < 1)}
        before = knots[0]
        for start, end in pairwise(sorted(cuts)):
            u, knot = inputs[bisect_right(landings, start)], min(int(end * parts), parts - 1)
            after = knots[knot] + (end * parts - knot) * (knots[knot + 1] - knots[knot])
            first = np.concatenate([x, u, before], axis=-1)
            if self.plant.is_discrete:
                rates = self.at("dynamics", np.concatenate([sampled, u, knots[0]], axis=-1))
                x = x + (end - start) * self.period * rates
            elif self.is_linear:
                matrix = self.propagator(round(end - start, 12))
                x = np.concatenate([first, after - before], axis=-1) @ matrix[:, :-1].T + matrix[:, -1]
            else:
                x = self._runge_kutta(first, after - before, end - start)
            yield Segment(start, first, np.concatenate([x, u, after], axis=-1))
            before = after

    def advance(
        self, x: Array, inputs: Array, landings: Sequence[float], knots: Array, end: float = 1
    ) -> Array:
        """The state at that time in the period."""
        for segment in self.segments(x, inputs, landings, knots, (end,)):
            if segment.start >= end:
                break
            x = segment.last[..., self.point.state]
        return x

    def propagator(self, span: float) -> Array:
        """Takes [point, the loads' rise, 1] to the state after that time, by the linear matrices."""
        if span not in self._propagators:
            point, rates = self.point, self.matrices.dynamics * span * self.period
            over = Blocks(point=point.size, rise=point.count("load"), one=1)
            generator = np.zeros((over.size, over.size))
            generator[point.state, : rates.shape[1] - 1] = rates[:, :-1]
            generator[point.state, over.one] = rates[:, -1:]
            generator[point.load, over.rise] = np.eye(over.count("rise"))
            whole = np.eye(over.size) + generator if self.plant.is_discrete else exponential(generator)
            self._propagators[span] = whole[point.state]
        return self._propagators[span]

    @cached_property
    def _constants(self) -> list[float | None]:
        return [None if p.varies else float(self.params.get(p.name, p.middle)) for p in self.plant.parameters]

    @cached_property
    def _equations(self) -> Callable[[Part, bool], Equations]:
        return cache(partial(true_equations, self.plant))

    def _with_params(self, loads: Columns) -> Columns:
        """The disturbances and then every param, as `true_equations` takes them."""
        count = len(self.plant.disturbances)
        varying = iter(loads[count:])
        return loads[:count] + [next(varying) if value is None else value for value in self._constants]

    def _runge_kutta(self, first: Array, rise: Array, span: float) -> Array:
        """From the first point, while its loads rise evenly."""
        rates, point, columns = self._equations("dynamics", first.ndim > 1), self.point, _columns(first)
        count, ramps = (
            max(1, ceil(self.steps * span - 1e-9)),
            list(zip(columns[point.load], _columns(rise), strict=True)),
        )
        x, length = columns[point.state], span * self.period / count

        def others(steps: float) -> Columns:
            return columns[point.input] + self._with_params([a + steps / count * b for a, b in ramps])

        def moved(time: float, slopes: Columns) -> Columns:
            return [a + time * b for a, b in zip(x, slopes, strict=True)]

        try:
            after = others(0)
            for step in range(count):
                before, middle, after = after, others(step + 0.5), others(step + 1)
                k1 = rates(*x, *before)
                k2 = rates(*moved(length / 2, k1), *middle)
                k3 = rates(*moved(length / 2, k2), *middle)
                slopes = zip(k1, k2, k3, rates(*moved(length, k3), *after), strict=True)
                x = moved(length / 6, [a + 2 * (b + c) + d for a, b, c, d in slopes])
            return _joined(x, first)
        except _UNDEFINED:
            return first[..., point.state] * np.nan


def _columns(points: Array) -> Columns:
    return list(np.moveaxis(points, -1, 0).copy()) if points.ndim > 1 else points.tolist()


def _joined(columns: Columns, points: Array) -> Array:
    if points.ndim == 1:
        return np.array(columns, float)
    return np.stack(np.broadcast_arrays(*columns, points[..., 0])[:-1], axis=-1, dtype=float)
