"""The switch of a spec that names none."""

import contextlib

import numpy as np
from flint import arb_mat

from bpcc.balls import high_precision
from bpcc.model.numeric import input_ends, matrices_at
from bpcc.model.plant import Plant, Switch


def default_switch(plant: Plant) -> Switch:
    """Blend, unless a residual asks for the paper's. Stored builds keep the rule of their own reading."""
    if plant.reading != 2:
        return Switch(blend=plant.reading > 2 and plant.residual is None)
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
