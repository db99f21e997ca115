"""How much of each measured state to take off a hidden one, so that the rest is known most closely.

With z = hidden - K · measured, the readings damp z, as in a reduced observer. K is judged by the widths at
which the linearised ranges would settle.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array

_SIZES = 2.0 ** np.arange(-4, 9.1, 0.5)
_WORTH_IT = 0.93


@dataclass(frozen=True)
class Operating:
    """The plant near a wall."""

    slopes: Array  # of the rates, in the states
    doubts: Array  # how far each unknown can move the rates, a column each
    weights: Array  # of each state in the wall, over the wall's range
    blur: Array  # how far each state moves in a sample


def best_gains(points: Sequence[Operating], noises: dict[int, float], sizes: Array, period: float) -> Array:
    """By hidden state and measured state. `noises` names the measured ones."""
    seen, hidden = list(noises), [i for i in range(len(sizes)) if i not in noises]

    def cost(gains: Array) -> float:
        total = 0.0
        for point in points:
            slopes, doubts = (m[hidden] - gains @ m[seen] for m in (point.slopes, point.doubts))
            noise = (
                np.array(list(noises.values()))
                + period * abs(point.doubts[seen]).sum(axis=1)
                + point.blur[seen]
            )
            own = slopes[:, hidden]
            forcing = abs(own @ gains + slopes[:, seen]) @ noise + abs(doubts).sum(axis=1)
            growth = abs(own) + np.diag(own.diagonal() - abs(own.diagonal()) - 1e-7 / period)
            if np.linalg.eigvals(growth).real.max() >= 0:
                return np.inf
            total += abs(point.weights[hidden]) @ (np.linalg.solve(-growth, forcing) + abs(gains) @ noise)
        return float(total)

    gains = np.zeros((len(hidden), len(seen)))
    least = cost(gains) if hidden and seen else 0
    if least == np.inf:
        # No one gain can tame several hidden states. So each begins with the measured one that it moves most.
        pulls = points[0].slopes[np.ix_(seen, hidden)].T
        for row, column in enumerate((abs(pulls) / sizes[seen]).argmax(axis=1)):
            gains[row, column] = (
                float(f"{0.03 / period / pulls[row, column]:.2g}") if pulls[row, column] else 0
            )
        gains *= (least := cost(gains)) < np.inf
    for _, (row, column) in itertools.product(range(3), np.ndindex(gains.shape)) if least else ():
        scale = sizes[hidden[row]] / sizes[seen[column]]
        best, needed = gains[row, column], least * (1 if gains[row, column] else _WORTH_IT)
        for value in (0, *(scale * _SIZES), *(-scale * _SIZES)):
            gains[row, column] = float(f"{value:.2g}")
            if (found := cost(gains)) < min(least, needed):
                least, best = found, gains[row, column]
        gains[row, column] = best
    return gains
