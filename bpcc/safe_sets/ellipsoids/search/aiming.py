"""Tune how the C chooses a centre, and weigh the exercises for a pair whose centre moves."""

import itertools

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.search.forecast import Forecast
from bpcc.estimators.observer.search.tuning import worst_probes
from bpcc.safe_sets.ellipsoids.search.levels import with_aim

_PROBES_A_GROUP = 24
_STRIDE = 0.004


def leverage(forecast: Forecast, shares: Array) -> Array:
    """Near a wall, the bound rises far faster than the square of the share."""
    slopes = np.log(forecast.worst(shares * (1 + _STRIDE)) / forecast.worst(shares)) / _STRIDE
    return 2 / np.maximum(slopes, 1)


def best_aim(forecast: Forecast, shares: Array, threshold: float) -> Array:
    """The lean and the allowance that lower the bounds most, by a pattern search from the present ones."""
    centres, setting = forecast.setting.centres, forecast.setting
    picks = worst_probes(forecast.terms(shares).value[0], forecast.groups, _PROBES_A_GROUP)
    worth = setting.probes.weights(shares) * leverage(forecast, shares)
    worth /= worth.sum()

    def cost(aim: Array) -> float:
        values = (
            forecast.terms(shares, picks, with_aim(centres, aim))
            .value[0]
            .reshape(len(shares), -1)
            .max(axis=1)
        )
        # Staying at the start has no share to gain, but must pass. Of equal aims, the mildest wins.
        return (
            worth @ values + (worth == 0) @ np.maximum(values - threshold, 0) + 1e-4 * (aim[0] + 5 * aim[1])
        )

    aim = np.array([centres.aim.lean, centres.aim.allowance])
    for stride in (0.4, 0.15):
        options = aim * np.exp(stride * np.array(list(itertools.product((0, 1, -1), repeat=2))))
        aim = min(np.clip(options, [1, 0.01], [12, 1]), key=cost)
    return aim
