"""Close the loop: command, filter, actuator, plant, sensor."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.model.numeric import calm_loads, input_ends
from bpcc.model.plant import Plant
from bpcc.runtime.compiled import CompiledFilter
from bpcc.runtime.interface import Filter, Signal, flattened
from bpcc.simulation.faults import Fault
from bpcc.simulation.late_motion import LateMotion
from bpcc.simulation.motion import motion_of
from bpcc.simulation.physics import Physics, params_hold
from bpcc.simulation.run import Run
from bpcc.simulation.scenarios import Script
from bpcc.simulation.schedule import Schedule
from bpcc.simulation.surroundings import Surroundings


def as_given(plant: Plant, values: Array) -> Signal:
    """In the form that `step` takes, and a copy, so that a user's function may keep or change it."""
    return float(values[0]) if plant.is_single_loop else np.array(values)


def as_numbers(value: Any, count: int, source: str) -> Array:
    if (numbers := flattened(value, count)) is None:
        wanted = "one number" if count == 1 else f"{count} numbers"
        raise InputError(f"the {source} returned {value!r}, which is not {wanted}")
    return numbers


def _fallback_reader(guard: Filter | None, size: int) -> Callable[[], Array] | None:
    """None for a filter that does not show a fallback's state. Copying all of the C's state is slow."""
    if guard is None or np.shape(guard.state().get("fallback", ())) != (size,):
        return None
    if isinstance(guard, CompiledFilter):
        return guard.view("fallback").copy
    return lambda: guard.state()["fallback"]


@dataclass(frozen=True)
class Loop:
    design: Design
    physics: Physics
    picks: Array
    surroundings: Surroundings
    sensor_fault: Fault | None = None
    actuator_fault: Fault | None = None
    schedule: Schedule | None = None  # without one, all is on time

    @property
    def _model_holds(self) -> bool:
        return (
            params_hold(self.design.plant, self.physics.params)
            and bool((abs(self.picks) <= 1).all())
            and self.surroundings.allowed
            and self.sensor_fault is None
            and self.actuator_fault is None
        )

    # Left alone, an unstable plant overflows. The run then shows an infinite share of its limits.
    @np.errstate(over="ignore", invalid="ignore")
    def run(self, script: Script, guard: Filter | None) -> Run:
        plant, physics, timing = self.design.plant, self.physics, self.design.plant.timing
        calls, xi, size = _Calls(self, script, guard), plant.columns, plant.memory.size
        rows = np.zeros((len(calls.readings) + 1, size + len(plant.inputs)))  # the state, then the new input
        rows[0, :size] = physics.start(self.picks)
        is_on_time = not timing.prelude and not timing.dead_time.free_symbols
        met, (signals, lowest, highest) = (self._on_time if is_on_time else self._late)(calls, rows)
        if calls.shows_fallback and self.design.constants.wake:
            calls.fallback[0] = self.design.reference_filter().woken_by(calls.readings[0])
        if (reference := script.reference) is not None:
            reference = physics.signals(
                reference[:, xi.state], reference[:, xi.input], calm_loads(plant)[:-1]
            )
        return Run(
            design=self.design,
            params=physics.params,
            filtered=guard is not None,
            model_holds=self._model_holds,
            state=rows[:-1, :size],
            disturbance=self.surroundings.sensed,
            readings=calls.readings,
            commands=calls.commands,
            inputs=rows[:-1, size:],
            status=calls.status,
            bound=calls.bound,
            barrier=self.design.barrier(met, calls.fallback),
            signals=signals,
            lowest=lowest,
            highest=highest,
            reference=reference,
            drifts={name: knots[: -1 : physics.substeps] for name, knots in self.surroundings.drifts.items()},
        )

    def _felt(self, k: int, u: Array) -> Array:
        if self.actuator_fault is None:
            return u
        plant = self.design.plant
        return as_numbers(
            self.actuator_fault(k * float(plant.period), as_given(plant, u)), len(u), "actuator fault"
        )

    def _on_time(self, calls: "_Calls", rows: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """Fills `rows`. Returns the states that the barrier is about, and the signals."""
        memory, xi, motion = (
            self.design.plant.memory,
            self.design.plant.columns,
            motion_of(self.physics, self.surroundings),
        )
        size, x, u, felt = memory.size, xi.state, xi.input, np.zeros(calls.commands.shape)
        # Places in a row. Picking keeps an overflow apart.
        acts, carries, sensed = (m.argmax(axis=1) for m in (memory.acting, memory.carried, memory.sensed))
        seen, remembered = rows[0, sensed], u.start + np.array(memory.remembered, int)
        for k, (row, following) in enumerate(pairwise(rows)):
            seen[x] = row[x]
            row[size:] = calls.make(k, motion.reading(k, seen), row[:size])
            acting = row[acts]
            felt[k] = acting[u] = self._felt(k, acting[u])
            following[x] = motion.advance(k, acting)
            if size > x.stop:
                seen[remembered], following[x.stop : size] = acting[remembered], row[carries]
        return rows[:-1, :size], motion.signals(rows[:-1, x], felt)

    def _late(self, calls: "_Calls", rows: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        """The same. The barrier is about a dead time later, so it is not known for the end of the run."""
        memory, x = self.design.plant.memory, self.design.plant.columns.state
        motion = LateMotion(
            self.physics, self.surroundings, rows[0, x].copy(), self.physics.held_inputs(self.picks)
        )
        size, carries = memory.size, memory.carried.argmax(axis=1)
        for k, (row, following) in enumerate(pairwise(rows)):
            foreseen = np.append(motion.foreseen(), row[x.stop : size])
            row[size:] = calls.make(
                k, motion.reading(self.schedule.late[k] if self.schedule else 0.0), foreseen
            )
            motion.finish(self._felt(k, row[size:]))
            following[x], following[x.stop : size] = motion.x, row[carries]
        met, known = rows[:-1, :size].copy(), motion.shifted[max(motion.lead, 0) :][: len(rows) - 1]
        met[:, x] = np.nan
        met[: len(known), x] = np.reshape(known, (-1, x.stop))
        return met, motion.signals()


class _Calls:
    """What happens at each call: the sensors, the controller and the filter. It keeps their record."""

    def __init__(self, loop: Loop, script: Script, guard: Filter | None) -> None:
        self._plant, self._guard, self._drive = loop.design.plant, guard, script.driver
        self._fault, self._ends, kept = (
            loop.sensor_fault,
            input_ends(loop.design.plant),
            loop.design.constants.kept,
        )
        self._lost = loop.schedule.lost if loop.schedule and loop.schedule.lost.any() else None
        self._strides = np.array([float(u.stride(self._plant.period)) for u in self._plant.inputs])
        self._read_fallback, self._is_single = _fallback_reader(guard, kept.size), self._plant.is_single_loop
        self.readings, self._applied = loop.surroundings.noise.copy(), loop.physics.held_inputs(loop.picks)
        steps, self._latest, self._is_slow = (
            len(self.readings),
            self.readings[0],
            bool(self._plant.slow_inputs),
        )
        self.commands, self.fallback = (
            np.zeros((steps, len(self._strides))),
            np.full((steps, kept.size), np.nan),
        )
        self.status, self.bound = np.zeros(steps, int), np.full(steps, np.nan)

    @property
    def shows_fallback(self) -> bool:
        return self._read_fallback is not None

    def make(self, k: int, true_reading: Array, state: Array) -> Array:
        """Returns the result. The controller is given the latest reading that was not lost."""
        y, command, guard = self.readings[k], self.commands[k], self._guard
        y += true_reading
        if self._fault:
            faulty = self._fault(k * float(self._plant.period), as_given(self._plant, y))
            y[:] = as_numbers(faulty, len(y), "sensor fault")
        self._latest = y if self._lost is None else np.where(self._lost[k], self._latest, y)
        command[:] = self._drive(k, self._latest, state, self._applied)
        if self._lost is not None:
            y[self._lost[k]] = np.nan
        if guard is None:
            applied = np.minimum(np.maximum(command, self._ends[0]), self._ends[1])
            if self._is_slow:
                applied = np.clip(applied, self._applied - self._strides, self._applied + self._strides)
        else:
            self.bound[k] = guard.bound
            if self._read_fallback:
                self.fallback[k] = self._read_fallback()
            result = (
                guard.step(y.item(), command.item())
                if self._is_single
                else guard.step(y.copy(), command.copy())
            )
            applied, self.status[k] = np.array(result, float, ndmin=1), guard.status
        self._applied = applied
        return applied
