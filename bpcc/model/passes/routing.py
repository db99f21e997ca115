"""The pass that allows for timing: the dead time's route, and the earlier inputs that the state must hold."""

from dataclasses import replace

import sympy

from bpcc.capacity import MAX_STATES
from bpcc.language.diagnostics import Problem, Refusal, Report, SpecError
from bpcc.model.passes.held_inputs import with_steady_holds
from bpcc.model.plant import Plant
from bpcc.model.signals import Input
from bpcc.model.symbolic.param_space import show
from bpcc.model.timing import Route

_MOST_AS_STATES = 3  # samples of delay: so few cost little as states, which are exact


def by_route(plant: Plant, route: Route | None) -> Plant:
    """With no rests, and by the usual route unless one is given. Raises ValueError if that is not open.

    Raises SpecError for too many states, or an input with a slew that may start anywhere in a range.
    """
    whole = plant.timing.whole_samples
    as_states, queued = Route(states=whole), Route(queued=whole)
    fits = _with_route(plant, as_states).memory.size <= MAX_STATES
    if route is None:
        route = as_states if plant.reading < 2 or (fits and whole <= _MOST_AS_STATES) else queued
    elif route not in (Route(), queued, *[as_states] * fits):
        raise ValueError("the dead time cannot take that route")
    plant, places = _with_route(plant, route), plant.system.places
    if (size := plant.memory.size) > MAX_STATES:
        message = f"order {plant.order} plus {size - plant.order} delayed or remembered inputs is too large"
        raise SpecError(
            [Problem(places.dynamics[0], f"{message}: the limit is {MAX_STATES}", "reduce the model")]
        )
    # No one input is steadiest for the enclosure of a term that holds an input, so each may then be anywhere.
    is_steady = (size > plant.order or plant.timing.most) and not plant.has_input_in_terms
    report, inputs = Report(), with_steady_holds(plant) if is_steady else plant.system.inputs
    held = [report.attempt(places.inputs[j], _as_held, plant, j, u) or u for j, u in enumerate(inputs)]
    report.raise_if_any()
    return replace(plant, inputs=tuple(held), rests=())


def _inputs_in(plant: Plant, rows: sympy.ImmutableMatrix) -> set[int]:
    gains = rows[:, plant.columns.input]
    return {index for index in range(gains.cols) if any(gains[:, index])}


def _with_route(plant: Plant, route: Route) -> Plant:
    """A delay's own states give a limit the input in effect, and a slew the last result."""
    needed = _inputs_in(plant, plant.realisation.measurement)
    if not route.states:
        needed |= {*_inputs_in(plant, plant.realisation.signals), *plant.slow_inputs}
    remembered = range(len(plant.inputs)) if plant.timing.jitter else sorted(needed)
    return replace(plant, timing=replace(plant.timing, route=route), remembered=tuple(remembered))


def _as_held(plant: Plant, index: int, actuator: Input) -> Input:
    """Nothing is claimed before init, so an input with no effect after it may start at any value."""
    (low, high), is_slow = actuator.held, actuator.is_slow(plant.period)
    acts_later = plant.timing.most or plant.timing.jitter
    is_read = index in _inputs_in(plant, plant.realisation.measurement)
    if not (acts_later or is_read or (is_slow and actuator.hold_is_stated)):
        return replace(actuator, held=(actuator.held_middle,) * 2) if index in plant.remembered else actuator
    if is_slow and low < high:
        raise Refusal(
            f"`{actuator.name}` has a slew, so the filter must know where it starts, "
            f"and that can be anywhere in [{show(low)}, {show(high)}]",
            f"state it, as in `start {actuator.name} = {show(actuator.held_middle)}`",
        )
    return actuator
