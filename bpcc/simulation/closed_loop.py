"""Close the loop: command, filter, actuator, plant, sensor."""

from collections.abc import Callable
from dataclasses import dataclass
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
from bpcc.simulation.motion import motion_of
from bpcc.simulation.physics import Physics, params_hold
from bpcc.simulation.run import Run
from bpcc.simulation.scenarios import Script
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
        plant, physics, motion = self.design.plant, self.physics, motion_of(self.physics, self.surroundings)
        memory, xi, period, (low, high) = plant.memory, plant.columns, float(plant.period), input_ends(plant)
        ys = self.surroundings.noise.copy()
        steps, size, x, u = len(ys), memory.size, xi.state, xi.input
        # Places in a row, which is the state and then the new input. Picking keeps an overflow apart.
        acts, carries, sensed = (m.argmax(axis=1) for m in (memory.acting, memory.carried, memory.sensed))
        rows = np.zeros((steps + 1, size + memory.inputs))
        rows[0, :size] = physics.start(self.picks)
        wanted, felt = np.zeros((2, steps, memory.inputs))
        constants, status, bound = self.design.constants, np.zeros(steps, int), np.full(steps, np.nan)
        fallback = np.full((steps, constants.kept.size), np.nan)
        read_fallback = _fallback_reader(guard, constants.kept.size)
        applied = physics.held_inputs(self.picks)
        seen, remembered = rows[0, sensed], u.start + np.array(memory.remembered, int)
        drive, is_single = script.driver, plant.is_single_loop

        for k, (row, y, command, following) in enumerate(zip(rows, ys, wanted, rows[1:], strict=False)):
            seen[x] = row[x]
            y += motion.reading(k, seen)
            if self.sensor_fault:
                y[:] = as_numbers(self.sensor_fault(k * period, as_given(plant, y)), len(y), "sensor fault")
            command[:] = drive(k, y, row[:size], applied)
            applied = row[size:]
            if guard is None:
                np.minimum(np.maximum(command, low), high, out=applied)
            else:
                bound[k] = guard.bound
                if read_fallback:
                    fallback[k] = read_fallback()
                applied[:] = (
                    guard.step(y.item(), command.item())
                    if is_single
                    else guard.step(y.copy(), command.copy())
                )
                status[k] = guard.status
            acting = row[acts]
            if self.actuator_fault:
                faulty = self.actuator_fault(k * period, as_given(plant, acting[u]))
                acting[u] = as_numbers(faulty, memory.inputs, "actuator fault")
            felt[k] = acting[u]
            following[x] = motion.advance(k, acting)
            if size > x.stop:
                seen[remembered], following[x.stop : size] = acting[remembered], row[carries]

        if read_fallback and constants.wake:
            fallback[0] = self.design.reference_filter().woken_by(ys[0])
        states, reference = rows[:-1, :size], script.reference
        signals, lowest, highest = motion.signals(states[:, x], felt)
        if reference is not None:
            reference = physics.signals(reference[:, x], reference[:, u], calm_loads(plant)[:-1])
        return Run(
            design=self.design,
            params=physics.params,
            filtered=guard is not None,
            model_holds=self._model_holds,
            state=states,
            disturbance=self.surroundings.sensed,
            readings=ys,
            commands=wanted,
            inputs=rows[:-1, size:],
            status=status,
            bound=bound,
            barrier=self.design.barrier(states, fallback),
            signals=signals,
            lowest=lowest,
            highest=highest,
            reference=reference,
            drifts={name: knots[: -1 : physics.substeps] for name, knots in self.surroundings.drifts.items()},
        )
