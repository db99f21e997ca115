"""Bounds on signals that feed back on themselves."""

import numpy as np

from bpcc.balls import Array, approximate, like


class SamplingError(ArithmeticError):
    """The uncertainty feeds back on itself too strongly within one period."""


def small_gain(gain: Array, forcing: Array) -> Array:
    """A bound on every finite v >= 0 with v <= gain · v + forcing.

    A positive vector that the map strictly shrinks is one: it also shows that the gain is below 1.
    """
    solve = np.linalg.inv(np.eye(len(gain)) - approximate(gain))
    rough = solve @ (approximate(forcing) + 1e-100)
    bound = like(rough + 1e-9 * solve @ rough, gain)
    if not (np.all(bound > 0) and np.all(gain @ bound + forcing < bound)):
        raise SamplingError("the params move the plant too much within one period")
    return bound
