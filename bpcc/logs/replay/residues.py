"""What the true equations add along a log to the linear plant that has whatever varies at its middle.

With these as further known inputs, the relations of `parity.py` hold for a nonlinear plant too. Each is
evaluated at points of the box that the filter leaves for the state, so its doubt is sampled and not proved.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.logs.replay.judge import Findings
from bpcc.model.numeric import matrices_at
from bpcc.model.plant import Plant
from bpcc.model.true_equations import Part, true_equations

_POINTS = 24  # corners, each with its opposite


@dataclass(frozen=True)
class Residues:
    """A row a sample. NaN where the state or the input is not known."""

    rates: Array  # until the next sample
    rate_slack: Array
    readings: Array
    reading_slack: Array


@np.errstate(all="ignore")
def residues_along(plant: Plant, found: Findings, applied: Array, previous: Array) -> Residues:
    """`applied` acts from each sample on, and `previous` until it."""
    low, high = found.state - found.state_doubt, found.state + found.state_doubt
    if plant.is_discrete:
        swept = low, high
    else:
        swept = (
            np.minimum(low, np.vstack([low[1:], low[-1:]])),
            np.maximum(high, np.vstack([high[1:], high[-1:]])),
        )
    unseen = plant.realisation.measurement[:, plant.columns.input].is_zero_matrix
    sensed = np.nan_to_num(previous) if unseen else previous
    return Residues(
        *_spread(plant, "dynamics", *swept, applied), *_spread(plant, "measurement", low, high, sensed)
    )


def _spread(plant: Plant, part: Part, low: Array, high: Array, inputs: Array) -> tuple[Array, Array]:
    others, equations = (*plant.disturbances, *plant.parameters), true_equations(plant, part, True)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_POINTS, plant.order + len(others)))
    least, most = np.inf, -np.inf
    for picks in np.vstack(
        [signs, -signs, np.hstack([0 * signs[:, : plant.order], signs[:, plant.order :]])[:4]]
    ):
        states = (low + high + picks[: plant.order] * (high - low)) / 2
        values = [
            float(each.middle) + pick * float(each.radius)
            for each, pick in zip(others, picks[plant.order :], strict=True)
        ]
        loads, params = np.split(values, [len(plant.disturbances)])
        fixed = {p.name: value for p, value in zip(plant.parameters, params, strict=True) if not p.varies}
        linear = getattr(matrices_at(plant, plant.realisation, fixed), part)
        true = np.column_stack(
            np.broadcast_arrays(*equations(*states.T, *inputs.T, *values), states[:, 0])[:-1]
        )
        residue = true - plant.columns.join(state=states, input=inputs, load=loads, one=1) @ linear.T
        least, most = np.minimum(least, residue), np.maximum(most, residue)
    return np.add(least, most) / 2, np.subtract(most, least) / 2
