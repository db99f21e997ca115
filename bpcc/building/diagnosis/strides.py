"""Whether one sample is enough for an input to take a curved plant across a limit's whole range."""

from itertools import product

import numpy as np

from bpcc.building.diagnosis.findings import Finding
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant
from bpcc.plain_text import duration

_CASES = 32


@np.errstate(all="ignore")
def stride_findings(plant: Plant) -> list[Finding]:
    """From the start, on the true equations."""
    if plant.is_discrete or not plant.terms:
        return []
    batch, rng, period = Batch(Equations(plant, plant.realisation)), np.random.default_rng(0), plant.period
    unknowns, sides = at_corners(rng, batch.unknown_ends, _CASES), batch.equations.sides
    starts, step = batch.starts(rng, unknowns), batch.stepper(unknowns, float(period))
    excesses, idle = batch.rows([side.excess for side in sides]), batch.input_ends[:, :1]
    reached = [excesses(step(starts, np.c_[list(u)]), idle, unknowns) for u in product(*batch.input_ends)]
    shares = {
        limit.name: way / float(limit.high - limit.low)
        for (limit, _), way in zip(sides, np.ptp(reached, axis=0).max(axis=1), strict=True)
        if limit.low is not None and limit.high is not None and limit.low < limit.high
    }
    return [
        Finding(
            plant.lines.get("sample", plant.inputs[0].line),
            f"the sample rate may be too slow: within {duration(float(period))}, the choice of input "
            f"moves `{name}` by {share:.1f} times its whole range",
        )
        for name, share in shares.items()
        if 1 < share < np.inf
    ]
