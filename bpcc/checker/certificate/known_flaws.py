"""Why a build that an earlier bpcc verified fails now."""

from bpcc.model.plant import Plant
from bpcc.proof.checks import Obligation

_LAST_FLAWED_READING = 2


def known_causes(plant: Plant) -> list[Obligation]:
    """For a build whose proof has failed."""
    reads_a_load = not plant.realisation.measurement[:, plant.columns.load].is_zero_matrix
    is_read_late = plant.is_discrete and plant.timing.is_blind
    if plant.reading > _LAST_FLAWED_READING or not (is_read_late and reads_a_load):
        return []
    cause = (
        "bpcc 0.2.0 took the disturbance in a reading to be the one that a result meets after the delay, "
        "so this filter may cross a limit"
    )
    return [Obligation("late disturbance", False, None, cause)]
