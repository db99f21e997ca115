"""The motions that define usable range, at the corners of the params.

`hold` is a slow ramp from the start to each end of the steady range that the limits and the
actuator allow. `swing` is the largest allowed sine about the middle of that range, at the
frequency where the limits halve it. A share of 1 is all that the plant itself can do.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.model.motions import Motions
from bpcc.model.numeric import corners, matrices_at
from bpcc.model.plant import Plant, Realisation

HOLD, SWING = 0, 1
_PHASES = np.exp(2j * np.pi * np.arange(16) / 16)
_RAMP_RADIANS = 42  # the ramp lasts about seven periods of the sine
_PREFERENCE = np.array([0.65, 0.35])  # for hold and swing
_FAIRNESS = 3  # how much more the weaker of the two counts


@dataclass(frozen=True)
class Probes:
    """Probe i has [u, y] = bases[i] + share · Re(modes[i] · growth[groups[i]]^step)."""

    bases: Array
    modes: Array
    groups: Array
    growth: Array
    frequency: float  # of the sine, in rad/s
    typical: Array  # the mean of s sᵀ over the nominal plant's allowed motions of its state s


def range_score(shares: Array) -> float:
    """The log of a power mean of the two shares."""
    return float(-np.log(_PREFERENCE @ np.clip(shares, 1e-3, 1) ** -_FAIRNESS) / _FAIRNESS)


def group_weights(shares: Array) -> Array:
    """The gradient of `range_score` with respect to the logs of the shares."""
    weights = _PREFERENCE * shares**-_FAIRNESS
    return weights / weights.sum()


def make_probes(plant: Plant, realisation: Realisation) -> Probes:
    nominal = Motions(plant, matrices_at(plant, realisation, {}))
    turn = nominal.halving_turn()
    slow = np.exp(1j * turn / 4 if nominal.primary is None else (1 + 1j) * turn / _RAMP_RADIANS / 2)
    growth = np.array([slow, np.exp(1j * turn)], complex)
    found = []
    for values in corners(plant):
        corner = Motions(plant, matrices_at(plant, realisation, values))
        motions = [(SWING, corner.middle, corner.sines(np.array([turn]))[0] * phase) for phase in _PHASES]
        if corner.primary is None or nominal.primary is None:
            motions += [
                (HOLD, corner.middle, corner.sines(np.array([turn / 4]))[0] * phase) for phase in _PHASES
            ]
        else:
            motions += [(HOLD, corner.rest, ramp) for ramp in corner.ramps(slow)]
        for group, base, mode in motions:
            lead = [growth[group] ** plant.delay, 1]
            found.append((corner.ports(base) + np.array([0, corner.bias]), corner.ports(mode) * lead, group))
    bases, modes, groups = (np.array(part) for part in zip(*found, strict=True))
    frequency = turn / float(plant.period)
    return Probes(bases, modes.astype(complex), groups, growth, frequency, _typical(plant, nominal, turn))


def _typical(plant: Plant, nominal: Motions, turn: float) -> Array:
    turns = np.minimum(turn * np.array([0.1, 0.5, 1, 2, 4]), 2.5)
    sines = nominal.sines(turns)
    pending = sines[:, -1:] * np.exp(1j * np.outer(turns, np.arange(plant.delay)))
    states = np.hstack([sines[:, :-1], pending])
    return (states.T @ states.conj()).real / len(turns)
