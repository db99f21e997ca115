"""The watch that a plant should have beside an observer, if any."""

import contextlib
from dataclasses import replace

from bpcc.estimators.ranges.formulas import outward
from bpcc.estimators.ranges.schedule import Grain, Schedule
from bpcc.estimators.ranges.search.constants import Writer
from bpcc.estimators.ranges.search.plan import Plan
from bpcc.estimators.ranges.watch import Watch, stated_bounds, watched_equations
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.ranges import cell_of


def watch_for(plant: Plant) -> Watch | None:
    """Known signals are always watched.

    The states cost more, so only a spec that says what to do on an alarm pays.
    """
    if any(u.failsafe_is_stated and u.failsafe is not None for u in plant.inputs) and not plant.is_discrete:
        with contextlib.suppress(ArithmeticError, ValueError):
            equations = watched_equations(plant, has_states=True)
            if _reads_an_integral(equations) and stated_bounds(equations):
                return _watch(equations)
    return _watch(watched_equations(plant, has_states=False)) if plant.known_signals else None


def _reads_an_integral(equations: Equations) -> bool:
    """An observer all but follows such a reading if it stands still, and so is slow to doubt it."""
    free = [x for x, rate in zip(equations.states, equations.rates, strict=True) if not rate.has(x)]
    return any(reading.has(*free) for reading in equations.readings)


def _watch(equations: Equations) -> Watch:
    plant, dtype = equations.plant, ARITHMETIC[equations.plant.precision].dtype
    bounds = [outward(ends, dtype) for ends in stated_bounds(equations) or ()]
    ranges = zip(
        (*equations.states, *equations.inputs),
        (*bounds, *((u.low, u.high) for u in plant.inputs)),
        strict=True,
    )
    spans, grain = cell_of(equations.unknowns | dict(ranges)), Grain.of(plant.timing, substeps=0)
    writer = Writer(Plan(equations, spans), spans, None)
    tracking = writer.tracking(Schedule(plant.timing, grain, 1), grain)
    # One pass is enough for an alarm.
    return Watch(
        replace(tracking, links=(), order=tuple(dict.fromkeys(tracking.order))),
        bool(equations.states),
        tuple(writer.sensor_spans),
    )
