"""The switch that the second reading of specs gave one that names none. Only stored builds meet it."""

import contextlib

import numpy as np
from flint import arb_mat

from bpcc.balls import high_precision
from bpcc.model.analysis.numeric import input_ends, matrices_at
from bpcc.model.plant import Plant
from bpcc.model.signals import Switch


def switch_of_reading_2(plant: Plant) -> Switch:
    limits_an_input = not plant.realisation.signals[:, plant.columns.input].is_zero_matrix
    with contextlib.suppress(ArithmeticError), np.errstate(all="ignore"):
        return Switch(blend=limits_an_input or _one_sample_spans_a_limit(plant))
    return Switch(blend=limits_an_input)


@high_precision()
def _one_sample_spans_a_limit(plant: Plant) -> bool:
    """At the nominal params. The exponential is flint's, so that a stored spec reads alike everywhere."""
    xi, matrices, (low, high) = plant.columns, matrices_at(plant, plant.realisation, {}), input_ends(plant)
    step = xi.stack(state=matrices.dynamics * float(plant.period))
    if not plant.is_discrete and np.isfinite(step).all():
        step = np.array(arb_mat(step.tolist()).exp().tolist(), float)
    swings = abs(matrices.signals[:, xi.state] @ step[xi.state, xi.input]) @ (high - low)
    return any(
        swings[rows].max() > 1.001 * (limit.high - limit.row_low)
        for limit, rows in zip(plant.limits, plant.limit_rows, strict=True)
        if limit.high is not None and limit.row_low is not None
    )
