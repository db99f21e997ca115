"""A plant whose calls and inputs come between the samples. Times are in periods, from the present sample."""

from collections import deque
from functools import cache

import numpy as np

from bpcc.balls import Array
from bpcc.model.numeric import calm_loads
from bpcc.model.true_equations import true_equations
from bpcc.simulation.motion import runge_kutta_stages
from bpcc.simulation.physics import Physics, by_limit
from bpcc.simulation.schedule import dead_time_at
from bpcc.simulation.surroundings import Surroundings


class LateMotion:
    """`outside` is the disturbances and then, if anything varies, the params."""

    def __init__(self, physics: Physics, surroundings: Surroundings, state: Array, held: Array) -> None:
        self._physics, self._plant, plant = physics, physics.plant, physics.plant
        self._outside, self._sensed = surroundings.knots, surroundings.sensed
        if plant.varying:
            self._outside = surroundings.with_params(plant, physics.params)
            self._rates, self._sensors = (
                true_equations(plant, part, False) for part in ("dynamics", "measurement")
            )
        self._is_aliased = self._sensed != surroundings.knots[: -1 : physics.substeps]
        self._stages, self._over = runge_kutta_stages(physics), cache(physics.flow_over)
        self._wait = dead_time_at(plant, physics.params)
        self._sample, self._time, self.x, self._u = 0, 0.0, state, held
        self._landings = deque[tuple[int, float, Array]]()
        self._stops = sorted(
            {*(np.arange(1, physics.substeps + 1) / physics.substeps).tolist(), self._phase} - {0.0}
        )
        self._points, self._firsts, self.shifted = list[Array](), list[int](), [state] * (self._phase == 0)

        # A built-in controller is given the state that its command will meet, for a calm and linear plant.
        ahead, xi = max(round(self._wait) - plant.memory.delay, 0), plant.columns
        self._flying = np.tile(held, (ahead + plant.memory.delay, 1))
        calm = physics.forcing(np.tile(calm_loads(plant)[:-1], (physics.substeps + 1, 1)))[0]
        leap, pushes, self._drift = np.eye(plant.order), list[Array](), 0 * calm
        for _ in range(ahead):
            pushes.insert(0, leap @ physics.step[:, xi.input])
            self._drift, leap = self._drift + leap @ calm, leap @ physics.step[:, xi.state]
        self._leap, self._ahead = np.hstack([leap, *pushes]), ahead

    @property
    def _phase(self) -> float:
        return round(self._wait % 1, 9)

    @property
    def lead(self) -> int:
        """The barrier at sample k is about `shifted[k + lead]`."""
        return int(self._wait) - self._plant.memory.delay

    def foreseen(self) -> Array:
        return self._leap @ np.append(self.x, self._flying[: self._ahead]) + self._drift

    def reading(self, late: float) -> Array:
        """At the next call, to which the plant first moves on."""
        self._firsts.append(len(self._points))
        self._note(self._outside_at(0.0))
        self._move_to(late)
        outside, count = self._outside_at(late), self._sensed.shape[1]
        outside[:count] = np.where(
            self._is_aliased[self._sample], self._sensed[self._sample], outside[:count]
        )
        if not self._plant.varying:
            return self._physics.matrices.measurement @ np.concatenate([self.x, self._u, outside, [1]])
        try:
            return np.array(self._sensors(*self.x.tolist(), *self._u.tolist(), *outside.tolist()), float)
        except (ArithmeticError, ValueError, TypeError):
            return np.full(len(self._plant.sensors), np.nan)

    def finish(self, result: Array) -> None:
        """Send the call's result on its way, and move on to the next sample."""
        whole, part = divmod(round(self._time + self._wait, 9), 1)
        self._landings.append((self._sample + int(whole), round(part, 9), result))
        self._flying = np.vstack([self._flying, result])[1:]
        self._move_to(1.0)
        self._sample, self._time = self._sample + 1, 0.0

    def _move_to(self, end: float) -> None:
        while self._time < end:
            while self._landings and self._landings[0][:2] <= (self._sample, self._time):
                self._u = self._landings.popleft()[2]
                self._note(self._outside_at(self._time))
            stop = min(end, next(stop for stop in self._stops if stop > self._time))
            if self._landings and self._landings[0][0] == self._sample:
                stop = min(stop, self._landings[0][1])
            before, after = self._outside_at(self._time), self._outside_at(stop)
            self.x, self._time = self._moved(before, after, round(stop - self._time, 12)), stop
            if not self._plant.is_discrete:
                self._note(after)
            if stop % 1 == self._phase:
                self.shifted.append(self.x)

    def _outside_at(self, time: float) -> Array:
        place = min(int(time * self._physics.substeps), self._physics.substeps - 1)
        before, after = self._outside[self._sample * self._physics.substeps + place :][:2]
        return before + (time * self._physics.substeps - place) * (after - before)

    def _note(self, outside: Array) -> None:
        self._points.append(np.concatenate([self.x, self._u, outside]))

    def _moved(self, before: Array, after: Array, time: float) -> Array:
        if not self._plant.varying:
            return self._over(time) @ np.concatenate([self.x, self._u, before, [1], after - before])
        count, x, u = int(np.ceil(self._stages * time)), self.x, self._u.tolist()
        length = time * float(self._plant.period) / count

        def rates(state: Array, share: float) -> Array:
            return np.array(
                self._rates(*state.tolist(), *u, *(before + share / count * (after - before)).tolist()), float
            )

        try:
            for stage in range(count):
                slopes = first = rates(x, stage)
                if not self._plant.is_discrete:
                    second = rates(x + length / 2 * first, stage + 0.5)
                    third = rates(x + length / 2 * second, stage + 0.5)
                    slopes = (first + 2 * (second + third) + rates(x + length * third, stage + 1)) / 6
                x = x + length * slopes
        except (ArithmeticError, ValueError, TypeError):
            return x * np.nan
        return x

    def signals(self) -> tuple[Array, Array, Array]:
        """At each sample of the run, and their least and greatest until the next."""
        points, xi = np.array(self._points), self._plant.columns
        if self._plant.varying:
            rows = np.column_stack(
                np.broadcast_arrays(*true_equations(self._plant, "signals", True)(*points.T))
            )
            values = by_limit(self._plant, rows)
        else:
            values = self._physics.signals(points[:, xi.state], points[:, xi.input], points[:, xi.load])
        lowest, highest = (each.reduceat(values, self._firsts) for each in (np.minimum, np.maximum))
        return values[self._firsts], lowest, highest
