"""Close the loop: command, filter, actuator, plant, sensor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from bpcc.api import Spec
from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.runtime.interface import Filter
from bpcc.simulation.faults import Fault
from bpcc.simulation.physics import ParamChoice, Physics, StartChoice, choose_params, choose_start
from bpcc.simulation.run import Run
from bpcc.simulation.scenarios import SCENARIOS, Scenario, Script
from bpcc.simulation.subject import design_of
from bpcc.simulation.surroundings import Signal, Surroundings, make_surroundings
from bpcc.simulation.tracker import Tracker

Controller = Callable[[float, float], Any]  # returns one number, bare or in an array
Command = str | Controller | Sequence[float] | Array
FilterChoice = Literal["c", "reference"] | Filter | None

MOST_STEPS = 2_000_000
MOST_SUBSTEPS = 16_000_000  # in a whole run
_MOST_SCENARIO_STEPS = 200_000
_CLEARLY_BROKEN = 1.1


def simulate(
    design: Design | Spec,
    command: Command = "step",
    *,
    duration: float | None = None,
    steps: int | None = None,
    params: ParamChoice = None,
    filter: FilterChoice = "c",
    disturbance: Signal | None = None,
    noise: Signal | None = None,
    start: StartChoice | None = None,
    sensor_fault: Fault | None = None,
    actuator_fault: Fault | None = None,
    seed: int = 0,
    substeps: int = 8,
) -> Run:
    """Run a filter against the continuous plant. docs/simulate.md describes every choice.

    `design` may also be a build folder, or spec text or a path.
    `command` is a scenario's name, one value a sample, or `controller(t, y) -> u`. Unless chosen,
    disturbance, noise and start are random within the spec, and extreme for "hostile". Runs with
    the same seed meet the same plant and surroundings, whatever the filter.
    """
    _require_whole("seed", seed, 0)
    _require_whole("substeps", substeps, 1)
    design = design_of(design)
    param_rng, start_rng, load_rng, command_rng = np.random.default_rng(seed).spawn(4)
    hostile = isinstance(command, str) and command == "hostile"
    physics = Physics(design, choose_params(design.plant, params, param_rng), substeps)
    picks = choose_start(
        design.plant, ("corner" if hostile else "random") if start is None else start, start_rng
    )
    steps, script = _script(design, physics, command, _length(design, duration, steps), command_rng)

    usual = "hostile" if hostile else "random"
    disturbance, noise = (usual if signal is None else signal for signal in (disturbance, noise))
    surroundings = make_surroundings(design, disturbance, noise, steps, substeps, load_rng)
    loop = _Loop(design, physics, picks, surroundings, sensor_fault, actuator_fault)
    return loop.run(script, _make_filter(design, filter))


def _require_whole(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def _length(design: Design, duration: float | None, steps: int | None) -> int | None:
    if duration is None:
        if steps is not None:
            _require_whole("steps", steps, 1)
        return steps
    if steps is not None:
        raise InputError("give duration or steps, not both")
    if not (isinstance(duration, Real) and 0 < duration < math.inf):
        raise InputError(f"the duration must be a positive number of seconds, not {duration!r}")
    return max(round(min(duration / float(design.plant.period), 1e18)), 1)


def _affordable(steps: int, physics: Physics) -> int:
    most = min(MOST_STEPS, MOST_SUBSTEPS // physics.substeps)
    if steps > most:
        seconds = float(most * physics.plant.period)
        raise InputError(f"the run is too long: at most {most:,} samples, which is {seconds:.6g} s")
    return steps


def _script(
    design: Design, physics: Physics, command: Command, steps: int | None, rng: np.random.Generator
) -> tuple[int, Script]:
    if isinstance(command, str):
        scenario = _fit_scenario(design, physics.params, command)
        steps = _affordable(steps or min(scenario.steps, _MOST_SCENARIO_STEPS), physics)
        return steps, scenario.script(steps, rng)
    if callable(command):
        if steps is None:
            raise InputError("a controller in the loop needs a duration or a number of steps")
        controller, period = command, float(design.plant.period)
        return _affordable(steps, physics), Script(lambda k, y, _: controller(k * period, y))
    try:
        values = np.asarray(command, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values):
        raise InputError("a command is a scenario's name, a list of numbers, or a function of t and y")
    last = len(values) - 1
    return _affordable(steps or len(values), physics), Script(lambda k, _, __: values[min(k, last)])


def _fit_scenario(design: Design, params: dict[str, float], name: str) -> Scenario:
    """The scenario, slowed until the actuator has time to break a limit, if it can at all."""
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}: choose one of {', '.join(SCENARIOS)}")
    try:
        physics = Physics(design, params, 1)
        with np.errstate(divide="raise", invalid="raise"):
            tracker = Tracker(design, physics)
    except (ArithmeticError, ValueError):
        # Far outside the spec the plant may have no steady state, or be beyond control.
        physics = Physics(design, {}, 1)
        tracker = Tracker(design, physics)

    rng, breaking = np.random.default_rng(0), None
    quickest = Scenario(name, design, tracker)
    for scenario in quickest.variants():
        if scenario.steps > _MOST_SCENARIO_STEPS:
            continue
        steps = scenario.trial_steps
        calm = make_surroundings(design, "none", "none", steps, 1, rng)
        loop = _Loop(design, physics, choose_start(design.plant, "nominal", rng), calm)
        trial = loop.run(scenario.script(steps, rng), None)
        if trial.worst_share > _CLEARLY_BROKEN:
            return scenario
        if not trial.limits_hold:
            breaking = breaking or scenario
    return breaking or quickest


def _make_filter(design: Design, choice: FilterChoice) -> Filter | None:
    if choice is None:
        return None
    if choice in ("c", "reference"):
        return design.c_filter() if choice == "c" else design.reference_filter()
    if isinstance(choice, str) or not all(hasattr(choice, part) for part in ("reset", "step", "state")):
        raise InputError(f'filter is {choice!r}: choose "c", "reference" or None, or give a Filter')
    choice.reset()
    return choice


@dataclass(frozen=True)
class _Loop:
    design: Design
    physics: Physics
    picks: Array
    surroundings: Surroundings
    sensor_fault: Fault | None = None
    actuator_fault: Fault | None = None

    @property
    def _model_holds(self) -> bool:
        values = self.physics.params
        return (
            all(
                float(p.low) <= values.get(p.name, float(p.middle)) <= float(p.high)
                for p in self.design.plant.parameters
            )
            and bool((abs(self.picks) <= 1).all())
            and self.surroundings.allowed
            and self.sensor_fault is None
            and self.actuator_fault is None
        )

    # Left alone, an unstable plant overflows. The run then shows an infinite share of its limits.
    @np.errstate(over="ignore", invalid="ignore")
    def run(self, script: Script, guard: Filter | None) -> Run:
        plant, physics, knots = self.design.plant, self.physics, self.surroundings.knots
        n, total, period = plant.order, plant.order + plant.delay, float(plant.period)
        low, high = float(plant.input.low), float(plant.input.high)
        offsets = (physics.sensor_offsets(self.surroundings.sensed) + self.surroundings.noise).tolist()
        steps, advance = len(offsets), np.column_stack([physics.transition, physics.input])

        # A row is x, the inputs on their way, and the new one; so column n is what the plant feels.
        rows = np.zeros((steps + 1, total + 1))
        rows[0, :total], rows[1:, :n] = physics.start(self.picks), physics.forcing(knots)
        ys, wanted, applied, felt = np.zeros((4, steps))
        status, bound = np.zeros(steps, int), np.full(steps, np.nan)
        fallback = np.full((steps, total), np.nan)
        shows_fallback = guard is not None and np.shape(guard.state().get("fallback", ())) == (total,)

        for k in range(steps):
            row = rows[k]
            y = float(physics.sensor @ row[:n]) + offsets[k]
            if self.sensor_fault:
                y = _number(self.sensor_fault(k * period, y), "sensor fault")
            command = _number(script.driver(k, y, row[:total]), "controller")
            if guard is None:
                u = min(max(command, low), high)
            else:
                bound[k] = guard.bound
                if shows_fallback:
                    fallback[k] = guard.state()["fallback"]
                u = guard.step(y, command)
                status[k] = guard.status
            ys[k], wanted[k], applied[k], row[total] = y, command, u, u
            acting = row[: n + 1]
            if self.actuator_fault:
                faulty = _number(self.actuator_fault(k * period, row[n]), "actuator fault")
                acting = np.append(row[:n], faulty)
            felt[k] = acting[n]
            rows[k + 1, :n] += advance @ acting
            if plant.delay:
                rows[k + 1, n:total] = row[n + 1 :]

        states = rows[:-1, :total]
        lowest, highest = physics.signal_extremes(states[:, :n], felt, knots)
        return Run(
            design=self.design,
            params=physics.params,
            filtered=guard is not None,
            model_holds=self._model_holds,
            state=states,
            disturbance=self.surroundings.sensed,
            y=ys,
            wanted=wanted,
            applied=applied,
            status=status,
            bound=bound,
            barrier=self.design.barrier(states, fallback),
            signals=physics.signals(states[:, :n]),
            lowest=lowest,
            highest=highest,
            reference=None if script.reference is None else physics.signals(script.reference),
        )


def _number(value: float | Array, source: str) -> float:
    """An array of one element counts, since that is what `-K @ x` gives."""
    try:
        return float(value if isinstance(value, float) else np.asarray(value).item())
    except (TypeError, ValueError):
        raise InputError(f"the {source} returned {value!r}, which is not one number") from None
