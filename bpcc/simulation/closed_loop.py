"""Close the loop: command, filter, actuator, plant, sensor."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design, EllipsoidDesign, WallDesign
from bpcc.errors import InputError
from bpcc.firmware.compiled import CompiledFilter
from bpcc.model.analysis.numeric import calm_loads, input_ends, nearest_levels
from bpcc.model.dynamics.flow import Dynamics, by_limit, loads_of
from bpcc.model.dynamics.motion import Motion, held_inputs
from bpcc.model.plant import Plant
from bpcc.simulation.faults import Fault
from bpcc.simulation.run import Run
from bpcc.simulation.scenarios import Script
from bpcc.simulation.schedule import Schedule, dead_time_at
from bpcc.simulation.surroundings import Surroundings
from bpcc.simulation.true_plant import params_hold
from bpcc.step.interface import Filter, Signal, flattened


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
    if guard is None or not size or np.shape(guard.state().get("fallback", ())) != (size,):
        return None
    if isinstance(guard, CompiledFilter):
        return guard.view("fallback").copy
    return lambda: guard.state()["fallback"]


def _predictor(dynamics: Dynamics, samples: int) -> Array:
    """Takes [x, an input for each sample, 1] to the state after those samples, if it is calm and linear."""
    step, xi = dynamics.propagator(1.0), dynamics.plant.columns
    calm = step[:, xi.load] @ calm_loads(dynamics.plant)[:-1] + step[:, -1]
    leap, pushes, drift = np.eye(len(step)), list[Array](), 0 * calm
    for _ in range(samples):
        pushes.insert(0, leap @ step[:, xi.input])
        drift, leap = drift + leap @ calm, leap @ step[:, xi.state]
    return np.column_stack([leap, *pushes, drift])


@dataclass(frozen=True)
class Loop:
    design: Design
    dynamics: Dynamics
    picks: Array
    surroundings: Surroundings
    schedule: Schedule
    sensor_fault: Fault | None = None
    actuator_fault: Fault | None = None

    # Left alone, an unstable plant overflows. The run then shows an infinite share of its limits.
    @np.errstate(all="ignore")
    def run(self, script: Script, guard: Filter | None) -> Run:
        plant, dynamics, late = self.design.plant, self.dynamics, self.schedule.late
        is_in_ranges = params_hold(plant, dynamics.params) and bool((abs(self.picks) <= 1).all())
        x, wait = dynamics.matrices.start @ np.append(self.picks, 1.0), dead_time_at(plant, dynamics.params)
        held = held_inputs(plant, dynamics.params, self.picks, is_in_ranges)
        knots, sensed = self.surroundings.loads(dynamics, late)
        motion, calls = Motion(dynamics, x, held, wait, knots, late), _Calls(self, script, guard, held)
        rows = self._close(motion, calls, sensed, held, wait)
        states, inputs = np.split(rows, [plant.memory.size], axis=1)
        signals, lowest, highest, landed = motion.between_samples()

        if (reference := script.reference) is not None:
            calm = np.tile(calm_loads(plant)[:-1], (len(reference), 1))
            reference = by_limit(plant, dynamics.linearised.at("signals", np.hstack([reference, calm])))
        is_healthy = self.sensor_fault is None and self.actuator_fault is None
        return Run(
            design=self.design,
            params=dict(dynamics.params),
            filtered=guard is not None,
            model_holds=is_in_ranges
            and self.design.may_start(x, dynamics.params)
            and self.surroundings.allowed
            and is_healthy,
            state=states,
            disturbance=self.surroundings.sensed,
            readings=calls.readings,
            commands=calls.commands,
            inputs=inputs,
            status=calls.status,
            bound=calls.bound,
            barrier=self._barrier(states, landed, knots[:, 0], calls, wait),
            signals=signals,
            lowest=lowest,
            highest=highest,
            reference=reference,
            drifts={
                name: own[: -1 : self.surroundings.substeps] for name, own in self.surroundings.drifts.items()
            },
        )

    def _barrier(self, states: Array, landed: Array, loads: Array, calls: "_Calls", wait: float) -> Array:
        design, plant = self.design, self.design.plant
        if isinstance(design, WallDesign):
            return design.barrier(
                states,
                params={
                    **self.dynamics.params,
                    **dict(zip((each.name for each in loads_of(plant)), loads.T, strict=True)),
                },
            )
        assert isinstance(design, EllipsoidDesign)
        # This one is about the state that a result will meet, so it is not known for the end of the run.
        met, known = states.copy(), landed[max(int(wait) - plant.memory.delay, 0) :]
        met[:, : plant.order] = np.pad(known, [(0, len(met) - len(known)), (0, 0)], constant_values=np.nan)
        if calls.shows_fallback and design.constants.wake:
            calls.fallback[0] = design.reference_filter().woken_by(calls.readings[0])
        return design.barrier(met, calls.fallback)

    def _close(self, motion: Motion, calls: "_Calls", sensed: Array, held: Array, wait: float) -> Array:
        """For each sample, the whole state of `plant.memory` and then the call's result."""
        plant, memory, steps = self.design.plant, self.design.plant.memory, len(sensed)
        order, size, carried = plant.order, memory.size, memory.carried.argmax(axis=1)
        rows = np.zeros((steps + 1, size + len(held)))
        rows[0, :size] = memory.under(np.append(motion.state, held))
        # A built-in controller is given the state that its command will meet.
        ahead = int(np.clip(round(wait) - memory.delay, 0, steps))
        predictor = _predictor(self.dynamics, ahead)
        results = np.tile(held, (ahead + memory.delay + steps, 1))
        for k, (row, following) in enumerate(pairwise(rows)):
            state = row[:size].copy()
            if ahead:
                state[:order] = predictor @ np.concatenate([motion.state, *results[k : k + ahead], (1.0,)])
            row[size:] = results[k - steps] = u = calls.make(k, motion.reading(sensed[k]), state)
            if self.actuator_fault and (lands := k + motion.whole_wait) < steps:
                faulty = self.actuator_fault(lands * float(plant.period), as_given(plant, u))
                u = as_numbers(faulty, len(u), "actuator fault")
            motion.advance(u)
            following[:order], following[order:size] = motion.state, row[carried]
        return rows[:-1]


class _Calls:
    """What happens at each call: the sensors, the controller and the filter. It keeps their record."""

    def __init__(self, loop: Loop, script: Script, guard: Filter | None, held: Array) -> None:
        self._plant, self._guard, self._drive = loop.design.plant, guard, script.driver
        self._fault = loop.sensor_fault
        self._ends = input_ends(loop.design.plant)
        kept = loop.design.constants.kept.size if isinstance(loop.design, EllipsoidDesign) else 0
        self._lost = loop.schedule.lost if loop.schedule.lost.any() else None
        self._strides = np.array([float(u.stride(self._plant.period)) for u in self._plant.inputs])
        self._read_fallback, self._is_single = _fallback_reader(guard, kept), self._plant.is_single_loop
        self.readings, self._applied = loop.surroundings.noise.copy(), held
        steps = len(self.readings)
        self._latest = self.readings[0]
        self._is_slow = bool(self._plant.slow_inputs)
        self.commands = np.zeros((steps, len(self._strides)))
        self.fallback = np.full((steps, kept), np.nan)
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
            applied = nearest_levels(self._plant, applied)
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
