"""What a plant can do within its limits along one axis: its steady range, sines and ramps, in floats.

A plant has an axis for each independent way in which its inputs move its steady state.
"""

import numpy as np
from scipy.optimize import linprog

from bpcc.balls import Array
from bpcc.model.analysis.numeric import PlantMatrices
from bpcc.model.analysis.statics import NoSteadyStateError, Statics
from bpcc.model.plant import Plant

_OPEN_END = 3  # an end that nothing limits is this many times as far as the nearest limit
SHORT_END = 0.1  # of the steady range
_FREQUENCIES = np.logspace(-9, -0.3, 349)  # radians a sample


class Motions:
    """Vectors are [x, u]. The steady range is rest + t · line, for t from `low` to `high`."""

    def __init__(self, statics: Statics, axis: int) -> None:
        self.statics, self._axis, self.name = statics, axis, statics.names[axis]
        self.line, self.gauge, self.rest = statics.lines[:, axis], statics.gauges[axis], statics.rest
        self.primary = statics.primaries[axis]  # the row of `signals` that is the gauge, if one is
        self.signals, self.bounds = statics.signals, statics.bounds
        self.low, self.high = self._steady_range()
        self.middle = self.rest + self.line * (self.low + self.high) / 2
        self.rooms = self._rooms_at(self.middle)

    def _rooms_at(self, point: Array) -> Array:
        return abs(self.bounds - (self.signals @ point)[:, None]).min(axis=1)

    def _steady_range(self) -> tuple[float, float]:
        value, slope = self.signals @ self.rest, self.signals @ self.line
        moving = abs(slope) > 1e-9 * abs(self.signals) @ abs(self.line)
        moving &= np.isfinite(self.bounds).any(axis=1)
        if np.any(~moving & ((value <= self.bounds[:, 0]) | (value >= self.bounds[:, 1]))):
            raise NoSteadyStateError
        if self.primary is not None and not moving[self.primary]:
            self.primary = None
        if not moving.any():
            return 0.0, 0.0
        ends = np.sort((self.bounds[moving] - value[moving, None]) / slope[moving, None], axis=1)
        low, high = ends[:, 0].max(), ends[:, 1].min()
        if not low < high:
            raise NoSteadyStateError
        if (region := self.statics.plant.region) and region.hugs_limits:
            is_limit = np.arange(len(value))[moving] < self.statics.limited.stop
            if is_limit[ends[:, 0].argmax()] != is_limit[ends[:, 1].argmin()]:
                room = abs(low if is_limit[ends[:, 0].argmax()] else high)
                low, high = max(low, -room), min(high, room)
        far = _OPEN_END * min(abs(low), abs(high))
        return (-far if np.isinf(low) else low), (far if np.isinf(high) else high)

    def response(self, growth: Array) -> Array:
        """The motion growth^step along this axis, for each entry of `growth`."""
        s = self.statics
        shifted = growth[:, None, None] * np.eye(s.size)[s.x] - s.step
        # With one input, that input is the unit, as no gauge is sure to answer at every frequency.
        gauges = s.gauges if len(s.gauges) > 1 else np.eye(s.size)[s.u]
        system = np.concatenate([shifted, np.broadcast_to(gauges, (len(growth), *gauges.shape))], axis=1)
        return np.linalg.solve(system, np.eye(s.size)[s.u][self._axis])

    def sines(self, turns: Array, about: Array | None = None) -> Array:
        """The largest allowed sine at each frequency, in radians a sample, by default about the middle."""
        phasors, rooms = (
            self.response(np.exp(1j * turns)),
            self.rooms if about is None else self._rooms_at(about),
        )
        uses, plant = abs(phasors @ self.signals.T) / rooms, self.statics.plant
        for index in plant.slow_inputs:
            change = 2 * abs(np.sin(turns / 2) * phasors[:, self.statics.u][:, index])
            uses = np.column_stack([uses, change / float(plant.inputs[index].stride(plant.period))])
        return phasors / uses.max(axis=1, keepdims=True)

    def halving_turn(self) -> float | None:
        """Where the limits halve a sine. None if no limit on the states feels this axis."""
        sines, limited = self.sines(_FREQUENCIES), self.statics.limited
        if self.primary is None:
            shares = abs(sines @ self.signals[limited].T) / self.rooms[limited]
            felt = (shares.max(axis=0) > 1e-3) & self.signals[limited, self.statics.x].any(axis=1)
            if not felt.any():
                return None
            amplitudes = shares[:, felt.argmax()]
            reach = amplitudes.max()
        else:
            amplitudes, reach = (
                abs(sines @ self.gauge),
                abs(self.gauge @ self.line) * (self.high - self.low) / 2,
            )
        below = (amplitudes < reach / 2) & np.maximum.accumulate(amplitudes >= reach / 2)
        return float(_FREQUENCIES[below.argmax() if below.any() else -1])

    def far_ends(self) -> list[float]:
        """An end that the plant starts at is no test of reach."""
        return [end for end in (self.low, self.high) if abs(end) > SHORT_END * (self.high - self.low)]

    def ramps(self, growth: complex) -> list[Array]:
        """A slowly growing sine, at the phase where it has a ramp's slope and no curvature."""
        mode = self.response(np.array([growth]))[0]
        return [
            mode * (1 - 1j) * end * (self.gauge @ self.line) / (self.gauge @ mode) for end in self.far_ends()
        ]

    def nearest(self, state: Array) -> float:
        """The t of the steady state that is most like this x."""
        x = self.statics.x
        moved = self.gauge[x] @ (state - self.rest[x]) / (self.gauge @ self.line)
        return float(moved if self.low == self.high else np.clip(moved, self.low, self.high))

    def ports(self, motion: Array, growth: complex = 1.0) -> Array:
        """[the input that `step` returns, the reading without its bias] during this motion."""
        s = self.statics
        reading = s.sensors[:, s.x] @ motion[s.x] + s.sensors[:, s.u] @ motion[s.u] / growth
        timing = s.plant.timing
        late = 1.0 if timing.is_blind else growth ** float(sum(timing.offsets) / 2 / timing.period)
        return np.append(motion[s.u] * growth**timing.route.states, reading * late)

    def steady_ports(self, point: Array) -> Array:
        return self.ports(point) + np.append(0 * point[self.statics.u], self.statics.bias)


def axes_of(plant: Plant, matrices: PlantMatrices, whole: bool = False) -> list[Motions]:
    statics = Statics(plant, matrices, whole)
    if not statics.names:
        raise NoSteadyStateError
    return [Motions(statics, axis) for axis in range(len(statics.names))]


def furthest(axes: list[Motions], scale: Array, headings: Array) -> list[Array]:
    """The t of the steady state that goes furthest against each heading, with every axis free to help."""
    first, lines = axes[0], np.column_stack([motions.line for motions in axes])
    sides = np.vstack([-first.signals, first.signals])
    rooms = np.append(-first.bounds[:, 0], first.bounds[:, 1]) - sides @ first.rest
    slopes = sides @ lines * scale / np.maximum(rooms, 1e-9 * abs(sides @ lines) @ scale + 1e-300)[:, None]
    found = [linprog(heading, slopes, np.ones(len(slopes)), bounds=(None, None)) for heading in headings]
    return [each.x * scale for each in found if each.success]


def axis_turns(axes: list[Motions]) -> list[float]:
    """An axis that no limit feels keeps pace with the slowest that one does."""
    turns = [motions.halving_turn() for motions in axes]
    slowest = min(filter(None, turns), default=float(_FREQUENCIES[-1]) / 10)
    return [turn or slowest for turn in turns]
