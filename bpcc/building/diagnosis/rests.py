"""Whether a nonlinear plant can rest within its limits, in floats. A fallback that steers needs that."""

import numpy as np
from scipy.optimize import least_squares

from bpcc.balls import Array
from bpcc.building.diagnosis.findings import Finding
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.equations import Equations
from bpcc.model.plant import Plant

_TRIES, _CLOUD = 24, 200
_ROOM, _STILL = 0.01, 1e-5  # of what a limited signal does near the start, and of what a rate does


@np.errstate(all="ignore")
def rest_findings(plant: Plant) -> list[Finding]:
    if not plant.terms:
        return []
    equations, rng = Equations(plant, plant.realisation), np.random.default_rng(0)
    batch, order = Batch(equations), plant.order
    unknowns, excesses = (
        batch.unknown_ends.mean(axis=1, keepdims=True),
        batch.rows([s.excess for s in equations.sides]),
    )
    first = batch.starts(rng, unknowns)
    sizes = np.append(np.where(first == 0, 1, abs(first)), np.ptp(batch.input_ends, axis=1))[:, None]
    nudges = rng.uniform(-0.5, 0.5, (order, _CLOUD)) * 10 ** rng.uniform(-1, 0.5, _CLOUD)
    cloud = np.vstack([first + sizes[:order] * nudges, at_corners(rng, batch.input_ends, _CLOUD)])
    speeds = np.nanmedian(abs(batch.rates(*np.split(cloud, [order]), unknowns)), axis=1) + 1e-300
    ways = np.nanstd(excesses(*np.split(cloud, [order]), unknowns), axis=1) + 1e-300

    def faults(scaled: Array) -> Array:
        x, u = np.split(scaled[:, None] * sizes, [order])
        beyond = np.maximum(excesses(x, u, unknowns)[:, 0] / ways + _ROOM, 0)
        return np.nan_to_num(
            np.append(batch.rates(x, u, unknowns)[:, 0] / speeds, 10 * beyond), nan=1e3
        ).clip(-1e6, 1e6)

    bounds = (np.vstack([[(-np.inf, np.inf)] * order, batch.input_ends]) / sizes).T
    for guess in (cloud / sizes).T[:_TRIES]:
        nearest = least_squares(
            faults, guess.clip(*bounds), bounds=bounds, max_nfev=150, xtol=1e-12, gtol=1e-12
        )
        if abs(nearest.fun).max() < _STILL:
            return []
    text = (
        "no steady state was found within the limits, for any constant input. A fallback must hold the plant "
        "for ever, so a batch that has to end has none"
    )
    return [Finding(plant.lines["plant"], text, settles_it=True)]
