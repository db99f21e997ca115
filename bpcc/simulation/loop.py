"""Set up one run from a user's choices."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design, EllipsoidDesign, WallDesign
from bpcc.building.subject import Spec, subject_of
from bpcc.errors import InputError
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.plant import Plant
from bpcc.simulation.closed_loop import Loop, as_given, as_numbers
from bpcc.simulation.faults import Fault
from bpcc.simulation.pushing import Pushing
from bpcc.simulation.run import Run
from bpcc.simulation.scenarios import SCENARIOS, Scenario, Script
from bpcc.simulation.schedule import longest_wait, make_schedule
from bpcc.simulation.surroundings import Signal, make_drifts, make_surroundings
from bpcc.simulation.swaying import Swaying
from bpcc.simulation.tracker import Tracker
from bpcc.simulation.true_plant import ParamChoice, StartChoice, choose_params, choose_start, true_dynamics
from bpcc.step.interface import Filter

Controller = Callable[..., Any]  # of t and y, and perhaps of the input last applied
Command = str | Controller | Sequence[float] | Array
FilterChoice = Literal["c", "reference"] | Filter | None

MOST_STEPS = 2_000_000
MOST_SUBSTEPS = 16_000_000  # in a whole run
_MOST_SCENARIO_STEPS = 200_000
_CLEARLY_BROKEN = 1.1
_MOST_DRAWS = 50  # for settings that leave the start room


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
    drift: str | None = None,
    timing: str = "hostile",
) -> Run:
    """Run a filter against the plant. docs/python.md describes every choice.

    `design` may also be a build folder, or spec text or a path.
    `command` is a scenario's name, one value a sample, `controller(t, y) -> u`, or for anti-windup
    `controller(t, y, applied) -> u`, which also gets the result of the step before. Unless chosen,
    disturbance, noise, drift and start are random within the spec, and extreme for "hostile". Runs with
    the same seed meet the same plant and surroundings, whatever the filter.
    """
    _require_whole("seed", seed, 0)
    _require_whole("substeps", substeps, 1)
    design = subject_of(design).design()
    substeps = 1 if design.plant.is_discrete else substeps
    param_rng, start_rng, load_rng, command_rng, drift_rng, timing_rng = np.random.default_rng(seed).spawn(6)
    hostile = isinstance(command, str) and command == "hostile"
    if timing == "hostile" and (params is None or isinstance(params, Mapping)):
        params = longest_wait(design.plant) | dict(params or {})
    for _ in range(_MOST_DRAWS):
        dynamics = true_dynamics(design, choose_params(design.plant, params, param_rng))
        picks = choose_start(
            design.plant, ("corner" if hostile else "random") if start is None else start, start_rng
        )
        if design.may_start(dynamics.matrices.start @ np.append(picks, 1.0), dynamics.params):
            break
    steps, script = _script(
        design, dynamics.params, command, _length(design, duration, steps), substeps, command_rng
    )

    usual = "hostile" if hostile else "random"
    disturbance, noise = (usual if signal is None else signal for signal in (disturbance, noise))
    surroundings = make_surroundings(design, disturbance, noise, steps, substeps, load_rng)
    drifts = make_drifts(design, dynamics.params, drift or usual, steps, substeps, drift_rng)
    surroundings = replace(surroundings, drifts=drifts)
    schedule = make_schedule(design, timing, steps, timing_rng)
    loop = Loop(design, dynamics, picks, surroundings, schedule, sensor_fault, actuator_fault)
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


def _affordable(steps: int, plant: Plant, substeps: int) -> int:
    most = min(MOST_STEPS, MOST_SUBSTEPS // substeps)
    if steps > most:
        seconds = float(most * plant.period)
        raise InputError(f"the run is too long: at most {most:,} samples, which is {seconds:.6g} s")
    return steps


def _script(
    design: Design,
    params: Mapping[str, float],
    command: Command,
    steps: int | None,
    substeps: int,
    rng: np.random.Generator,
) -> tuple[int, Script]:
    if isinstance(command, str):
        scenario = _fit_scenario(design, params, command)
        steps = _affordable(steps or min(scenario.steps, _MOST_SCENARIO_STEPS), design.plant, substeps)
        return steps, scenario.script(steps, rng)
    if callable(command):
        if steps is None:
            raise InputError("a controller in the loop needs a duration or a number of steps")
        return _affordable(steps, design.plant, substeps), _controlled(design.plant, command)
    try:
        values = np.asarray(command, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    count = len(design.plant.inputs)
    values = values[:, None] if values.ndim == count == 1 else values
    if values.shape[1:] != (count,) or not len(values):
        rows = "numbers" if count == 1 else f"rows of {count} numbers"
        raise InputError(f"a command is a scenario's name, a list of {rows}, or a function of t and y")
    last = len(values) - 1
    return _affordable(steps or len(values), design.plant, substeps), Script(
        lambda k, *_: values[min(k, last)]
    )


def _controlled(plant: Plant, controller: Controller) -> Script:
    try:
        parameters = list(inspect.signature(controller).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    required = [
        p
        for p in parameters
        if p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    by_place = len(required) == 3
    by_name, period = not by_place and any(p.name == "applied" for p in parameters[2:]), float(plant.period)

    def driver(k: int, y: Array, _state: Array, last: Array) -> Array:
        arguments, applied = (k * period, as_given(plant, y)), as_given(plant, last)
        wanted = controller(*arguments, *[applied] * by_place, **({"applied": applied} if by_name else {}))
        return as_numbers(wanted, len(last), "controller")

    return Script(driver)


def _quickest(design: Design, params: Mapping[str, float], name: str) -> tuple[Scenario | Pushing, Dynamics]:
    if isinstance(design, WallDesign):
        dynamics = true_dynamics(design, params)
        return (Swaying if design.pair.walls.laws else Pushing)(name, design, dynamics), dynamics
    assert isinstance(design, EllipsoidDesign)
    try:
        dynamics = true_dynamics(design, params)
        with np.errstate(divide="raise", invalid="raise"):
            tracker = Tracker(design, dynamics)
    except (ArithmeticError, ValueError):
        # Far outside the spec the plant may have no steady state, or be beyond control.
        dynamics = true_dynamics(design, {})
        tracker = Tracker(design, dynamics)
    return Scenario(name, design, tracker), dynamics


def _fit_scenario(design: Design, params: Mapping[str, float], name: str) -> Scenario | Pushing:
    """The scenario, slowed until the actuator has time to break a limit, if it can at all."""
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}: choose one of {', '.join(SCENARIOS)}")
    quickest, dynamics = _quickest(design, params, name)
    rng, breaking = np.random.default_rng(0), None
    for scenario in quickest.variants():
        if scenario.steps > _MOST_SCENARIO_STEPS:
            continue
        steps = scenario.trial_steps
        calm = make_surroundings(design, "none", "none", steps, 1, rng)
        loop = Loop(
            design,
            dynamics,
            choose_start(design.plant, "nominal", rng),
            calm,
            make_schedule(design, "none", steps, rng),
        )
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
