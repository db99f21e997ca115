"""Whether a spec's ranges can explain a record, by a linear program about the likeliest path."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from bpcc.balls import Array
from bpcc.logs.identification.search import Estimate
from bpcc.logs.identification.stepping import Affine

_NUDGE = 1e-5
_TRUST = 0.2  # how far a param may move from the estimate, in the units of a point
_STRAY = 1e-3  # of a state's unit: what the linearised equations may miss in a step


def shares_of(found: Estimate, noise: Array) -> Array:
    """The least share of `noise` that the readings of the one record need, at the samples that need it.

    Loads stay within their ranges, and the params are constant. NaN if the program cannot be solved.
    """
    stepper, space, centre = found.likelihood.stepper, found.space, found.trial.point
    (record,), (path,), z, units = (
        found.likelihood.records,
        found.trial.paths,
        stepper.z,
        found.likelihood.units,
    )
    free = [i for i in found.free(random_part=False) if not space.unknowns[i].is_load]
    count, blind = len(record), int(np.ceil(stepper.dead_time(found.values) / record.period)) + 1
    flow, sense = stepper.linearised(found.values, record, path, blind)
    nudged = [
        stepper.linearised(space.values(centre + _NUDGE * (np.arange(len(centre)) == i)), record, path, blind)
        for i in free
    ]

    def rows(own: Affine, others: list[Affine], scale: Array) -> sparse.csr_array:
        """Over the changes of the path, the missing inputs, and the changes of the params."""
        by_params = np.reshape(
            [(each.at(path) - own.at(path)) / scale for each in others], (len(free), own.offset.size)
        )
        blocks = (own.gain * units / scale[:, None], own.doubt / 2 / scale[:, None])
        return sparse.hstack([*map(sparse.block_diag, blocks), by_params.T / _NUDGE], format="csr")

    moved = rows(flow, [each[0] for each in nudged], units[z.state])[: -stepper.plant.order]
    later = np.arange(count * z.size).reshape(count, -1)[1:, z.state].ravel()
    moved = moved - sparse.eye_array(moved.shape[1], format="csr")[later]
    gaps = ((path[1:, z.state] - flow.at(path)[:-1]) / units[z.state]).ravel()
    errors = ((record.y - sense.at(path)) / noise).ravel()
    seen = np.isfinite(errors)
    read, share = rows(sense, [each[1] for each in nudged], noise)[seen], -np.ones((seen.sum(), 1))

    low, high = np.full((2, z.size), [[-np.inf], [np.inf]])
    low[z.load], high[z.load] = np.reshape([(float(d.low), float(d.high)) for d in stepper.loads], (-1, 2)).T
    low[z.earlier], high[z.earlier] = np.array([(u.low, u.high) for u in stepper.plant.inputs], float).T
    bounds = np.vstack(
        [
            np.column_stack([((ends - path) / units).ravel() for ends in (low, high)]),
            np.tile([-1, 1], (count * z.count("earlier"), 1)),
            np.column_stack([space.low - centre, space.high - centre])[free].clip(-_TRUST, _TRUST),
            [0, np.inf],
        ]
    )
    result = linprog(
        np.arange(len(bounds)) == len(bounds) - 1,
        sparse.block_array([[read, share], [-read, share], [moved, None], [-moved, None]]),
        np.concatenate([errors[seen], -errors[seen], gaps + _STRAY, _STRAY - gaps]),
        bounds=bounds,
    )
    shares = np.full(len(errors), np.nan)
    if result.success:
        # Most readings end up at the bound without needing to. The multipliers say which ones set it.
        sets_it = abs(result.ineqlin.marginals[: 2 * seen.sum()]).reshape(2, -1).sum(axis=0) > 1e-9
        shares[seen] = np.where(sets_it, result.fun, np.minimum(abs(errors[seen]), min(result.fun, 1)))
    return np.fmax.reduce(shares.reshape(count, -1), axis=1)
