"""Choose the cells of `proof.sampling.cells`, and fit one sampled model to them."""

import math
from dataclasses import replace

import numpy as np

from bpcc.balls import in_floats
from bpcc.proof.sampling.cells import MOST_CELLS, SampledFit, analyse_cells, with_fit
from bpcc.proof.sampling.period import Period
from bpcc.safe_sets.ellipsoids.search.start import FirstGuess
from bpcc.safe_sets.ellipsoids.search.task import Task

_GENTLE = 0.03  # a loop gain within one period, below which the remainders are small as they are


def cuts_for(period: Period) -> tuple[int, ...]:
    """The strongest direction is cut first, for as long as the cells last."""
    owners, gains = np.array(period.model.owners, int), abs(period.peak_gain[:, period.forces.gap])
    strengths = np.bincount(owners, np.diag(gains))
    cuts = np.ones(len(strengths), int)
    while len(cuts) and (strengths / cuts).max() > _GENTLE:
        strongest = (strengths / cuts).argmax()
        if math.prod(cuts) // cuts[strongest] * (cuts[strongest] + 1) > MOST_CELLS:
            break
        cuts[strongest] += 1
    return tuple(cuts.tolist())


def with_cells(task: Task) -> Task:
    cuts = () if task.plant.is_discrete or task.period.model.is_varying.any() else cuts_for(task.period)
    if math.prod(cuts) == 1:
        return task
    exact = analyse_cells(task.exact_period.model, task.halvings, cuts)
    cells, model = in_floats(exact), task.period.model
    states = np.sqrt(np.diag(FirstGuess(task).reference))[model.xi.state, None]
    scales = model.xi.join(state=states[:, 0], input=(model.input_high - model.input_low) / 2, load=1, one=1)
    columns, rows = [], []
    for channel in range(len(model.rows)):
        slope = np.mean(
            [c.period.sensitivities[channel].values[-1] / c.widths[channel] for c in cells], axis=0
        )
        heading = np.linalg.svd(slope / states * scales)[0][:, 0]
        columns.append(heading * states[:, 0] * slope.any())
        rows.append(heading @ (slope / states))
    # Half-way between the outermost cells and the innermost, the misfit is as large on either side.
    effects = [(np.transpose(columns) * c.centres) @ rows for c in cells]
    steps = [c.period.step - effect for c, effect in zip(cells, effects, strict=True)]
    outness = np.array([c.centres @ c.centres for c in cells])
    ends = [
        np.mean(np.compress(np.isclose(outness, end), steps, axis=0), axis=0)
        for end in (outness.min(), outness.max())
    ]
    fit = SampledFit(cuts, np.mean(ends, axis=0), np.transpose(columns), np.array(rows))
    return replace(task, exact_period=with_fit(task.exact_period, exact, fit), fit=fit)
