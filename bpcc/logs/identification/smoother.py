"""The likeliest path of a linear system with Gaussian pushes and noise, and how likely its readings are.

This is a Kalman smoother, solved as one banded system. It needs no loop over the samples, and an unstable
plant is no harder than a stable one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs

from bpcc.balls import Array


@dataclass(frozen=True)
class Chain:
    """z[k] = moves[k] · z[k-1] + offsets[k] + pushes[k] · v[k], and targets[k] = sensors[k] · z[k] + e[k].

    Each v and e has a variance of 1. The first state gets a further spread · v.
    """

    moves: Array
    offsets: Array
    pushes: Array
    spread: Array
    sensors: Array
    targets: Array


@dataclass(frozen=True)
class Smoothed:
    path: Array
    errors: Array  # each e
    efforts: Array  # each v, in one row
    log_volume: float  # log det of the covariance of the targets


def smooth(chain: Chain, units: Array) -> Smoothed:
    """`units` is about the least change of each state that shows. Raises FloatingPointError."""
    count, size = chain.offsets.shape
    moves, sensors = chain.moves[1:] * units / units[:, None], chain.sensors * units
    pushes, spread = chain.pushes / units[:, None], chain.spread / units[:, None]
    covariance = pushes @ pushes.mT
    covariance[0] += spread @ spread.T

    # The unknowns are, for each sample, the multiplier of its equation and then its state.
    reach = 2 * size - 1
    band = np.zeros((count, 2 * size, 3 * reach + 1))
    rows, columns = np.indices((size, size))

    def place(samples: slice, row: int, column: int, block: Array) -> None:
        band[samples, column + columns, 2 * reach + row + rows - column - columns] = block

    every = slice(None)
    place(every, 0, 0, -covariance)
    place(every, size, size, sensors.mT @ sensors)
    band[:, :size, 2 * reach + size] = band[:, size:, 2 * reach - size] = 1
    place(slice(-1), 2 * size, size, -moves)
    place(slice(1, None), -size, 0, -moves.mT)
    known = np.hstack([chain.offsets / units, (chain.targets[:, None] @ sensors)[:, 0]])
    factors, order, failed = dgbtrf(band.reshape(2 * size * count, -1).T, reach, reach, overwrite_ab=True)
    solved = dgbtrs(factors, reach, reach, known.ravel(), order)[0].reshape(count, 2 * size)
    if failed or not np.isfinite(solved).all():
        raise FloatingPointError
    multipliers, path = solved[:, :size], solved[:, size:]
    return Smoothed(
        path * units,
        chain.targets - (sensors @ path[:, :, None])[:, :, 0],
        np.append(multipliers[0] @ spread, multipliers[:, None] @ pushes),
        float(np.log(abs(factors[2 * reach])).sum()),
    )
