"""How often the C will round, at most. The search needs that before there is any C to count in.

Nothing rests on these figures: a design is proved again with the counts of its own C.
"""

from bpcc.model.enclosure import VARYING
from bpcc.model.plant import Plant
from bpcc.runtime.counts import Count, Counts, Step


def foreseen_counts(plant: Plant, owners: tuple[int, ...]) -> Counts:
    """`owners` are those of the model's channels, to which inexact timing adds."""
    n, inputs, sensors = plant.memory.size, len(plant.inputs), len(plant.sensors)
    k, estimated = len(set(owners) - {VARYING}), n + 1
    channels = len(owners) + n * inputs * bool(plant.timing.jitter)
    channels += 3 * sensors * bool(plant.timing.prelude or plant.has_dropouts)

    def adding(terms: int, base: int = 0) -> Count:
        return Count(terms + 1 + base, base, 2 * terms + 2 * inputs + base)

    bound, stacked = 2 * n + k * k + 16, n * (k + 1)
    return {
        Step.READING: Count(1, 0, 1),
        Step.INNOVATION: adding(estimated + 1),
        Step.WOKEN: adding(sensors, 1),
        Step.FIRST_CENTRE: adding(sensors + 1),
        Step.SIGNAL: adding(estimated + sensors + 1),
        Step.GUESS: adding(estimated + 2 * sensors + inputs + 2),
        Step.ESTIMATE: adding(estimated + sensors + inputs, 2),
        Step.SPREAD: adding(estimated + len(owners) + inputs, 2),
        Step.SEEN: adding(estimated),
        Step.TRANSIENT: Count(k + channels + 9, 0, (k + 6) * (channels + 2)),
        Step.EXPLAINED: adding(k + 1),
        Step.ALLOWED: adding(1),
        Step.DRIFT: adding(2),
        Step.ALLOWED_DRIFT: adding(1),
        Step.WINDOW: adding(stacked + 2 * inputs, 2),
        Step.AHEAD: adding(stacked + 2 + inputs, 2),
        Step.TURNED: adding(n),
        Step.OFFSET: adding(n + inputs + 1),
        Step.WALL: adding(inputs + 1),
        Step.RING: adding(3 + max((len(limit.parts) for limit in plant.limits), default=0)),
        Step.BOUND: Count(bound, 0, bound * bound),
        Step.TOTAL: adding(7),
        Step.REPORT: adding(2),
        Step.STEADY_INPUT: adding(inputs + 1),
        Step.LOCAL_READING: adding(inputs + 2),
        Step.FALLBACK_INPUT: adding(n, 2),
        # A state that stands alone may be a bare product after the first reading, and be fused.
        Step.FALLBACK: adding(n + sensors, 1 + (n == 1 or inputs > 1)),
        Step.DECAY: adding(2),
        Step.NEARER: adding(1),
        Step.SHIFT: adding(1),
        Step.RETREATED: adding(inputs, 2),
        Step.RETREAT_TEST: adding(3),
        Step.RETREAT_BOUND: adding(7),
        Step.SLEW: Count(1, 0, 1),
        Step.GLIDE: adding(2, 1),
        Step.STAND_IN: adding(2),
        Step.MISSED: adding(2),
    }
