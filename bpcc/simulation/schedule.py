"""When the calls of a run come, and which readings are lost. Every kind stays within the spec."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.model.dynamics.flow import dead_time
from bpcc.model.plant import Plant
from bpcc.simulation.surroundings import dwell_edges, longest_dwell

TIMINGS = ("hostile", "random", "none")
_LEVELS = 4  # of a random call's lateness, so that the motion between events can be kept
_USUAL_LOSS = 0.1


@dataclass(frozen=True)
class Schedule:
    late: Array  # each call, in periods
    lost: Array  # a column a sensor


def make_schedule(design: Design, kind: str, steps: int, rng: np.random.Generator) -> Schedule:
    """A hostile one has spells of the latest calls, and of as many lost readings as the spec allows."""
    if kind not in TIMINGS:
        raise InputError(f"timing is {kind!r}: choose one of {', '.join(TIMINGS)}")
    plant, samples = design.plant, np.arange(steps)

    def spells() -> Array:
        return np.searchsorted(dwell_edges(steps, longest_dwell(design), rng), samples, side="right") % 2 == 0

    late, lost = np.zeros(steps), np.zeros((steps, len(plant.sensors)), bool)
    if kind != "none" and plant.timing.jitter:
        late = spells() * 1.0 if kind == "hostile" else rng.integers(_LEVELS + 1, size=steps) / _LEVELS
    for index, sensor in enumerate(plant.sensors):
        if kind != "none" and sensor.dropout:
            wanted = (spells() if kind == "hostile" else rng.random(steps) < _USUAL_LOSS) & (samples > 0)
            in_a_row = samples - np.maximum.accumulate(np.where(wanted, 0, samples))
            lost[:, index] = in_a_row % (sensor.dropout + 1) > 0
    return Schedule(late * float(plant.timing.jitter / plant.period), lost)


def dead_time_at(plant: Plant, params: Mapping[str, float]) -> float:
    """In periods."""
    samples = dead_time(plant, params) / float(plant.period)
    if not 0 <= samples < np.inf:
        raise InputError("the dead time cannot be negative or infinite")
    return round(samples, 9)


def longest_wait(plant: Plant) -> dict[str, float]:
    """The end of each param that sets only the dead time, where that is longest."""
    ends = {p.name: (float(p.low), float(p.high)) for p in plant.dead_time_params}
    return {
        name: max((dead_time_at(plant, {name: end}), end) for end in own)[1] for name, own in ends.items()
    }
