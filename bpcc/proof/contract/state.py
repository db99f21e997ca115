"""What `init` must store, and what else may be in NAME_state."""

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants
from bpcc.step.interface import first_results


def first_state(plant: Plant, c: Constants) -> dict[str, Array]:
    """The fields that the proof is about. An array of ints stands for unsigneds."""
    sensors, zero = len(plant.sensors), np.zeros(1, int)
    fields = {"estimate": c.filters.start, "bound_squared": np.array(c.switching.start), "status": zero}
    if c.wake:
        fields |= {"fallback": c.kept.join(gap=c.wake.gap, pair=c.wake.pair), "asleep": zero + 1}
    else:
        fields["fallback"] = c.filters.start[: c.order]
    if len(c.filters.spread_input):
        fields["spread"] = np.zeros(c.filters.spread_input.shape[:2])
    if c.transient:
        fields["transient"] = np.array(c.transient.start)
    if c.drift:
        fields |= dict.fromkeys(("drift", "explained_drift"), np.zeros(sensors))
    if not plant.is_single_loop:
        fields["doubted"] = zero
    if is_patient(plant, c):
        fields["waited"] = zero
    if plant.kept_inputs:
        fields["last"] = first_results(plant, c)
    if c.dropouts:
        fields |= dict.fromkeys(("last_reading", "missed"), np.zeros(sensors))
        fields["missing"] = np.array([sensor.dropout for sensor in plant.sensors])
    if ahead := c.lookahead:
        fields |= {"window": ahead.start, "new_window": 0 * ahead.start, "oldest": zero}
        fields["queue"] = np.tile(ahead.held, plant.timing.route.queued)
    return {name: np.ravel(values) for name, values in fields.items()}


def is_patient(plant: Plant, c: Constants) -> bool:
    """A blend for which no command is gentle need not count: it cannot claim hand-back."""
    return c.is_patient(plant.switch.blend and bool(np.all(c.switching.gentle >= 0)))
