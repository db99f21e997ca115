"""The motions that define usable range, at the corners of the params.

`hold` is a slow ramp from the start to each end of the steady range that the limits and the
actuator allow. `swing` is the largest allowed sine about the middle of that range, at the
frequency where the limits halve it. A share of 1 is all that the plant itself can do.
A plant with several inputs has both for each of its axes, one axis at a time.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.model.motions import Motions, axes_of, axis_turns
from bpcc.model.numeric import corners, matrices_at
from bpcc.model.plant import Plant, Realisation

HOLD, SWING = 0, 1  # group 2·axis + HOLD is that axis's hold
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
    frequency: float  # of the slowest sine, in rad/s
    turns: Array  # of each axis's sine, in radians a sample
    names: tuple[str, ...]  # of the axes
    typical: Array  # the mean of s sᵀ over the nominal plant's allowed motions of its state s


def _preference(shares: Array) -> Array:
    return np.resize(_PREFERENCE, len(shares)) * 2 / len(shares)


def range_score(shares: Array) -> float:
    """The log of a power mean of the groups' shares."""
    return float(-np.log(_preference(shares) @ np.clip(shares, 1e-3, 1) ** -_FAIRNESS) / _FAIRNESS)


def group_weights(shares: Array) -> Array:
    """The gradient of `range_score` with respect to the logs of the shares."""
    weights = _preference(shares) * shares**-_FAIRNESS
    return weights / weights.sum()


def make_probes(plant: Plant, realisation: Realisation) -> Probes:
    nominal = axes_of(plant, matrices_at(plant, realisation, {}))
    turns, growth = np.array(axis_turns(nominal)), []
    for usual, turn in zip(nominal, turns, strict=True):
        slow = 1j * turn / 4 if usual.primary is None else (1 + 1j) * turn / _RAMP_RADIANS / 2
        growth += [np.exp(slow), np.exp(1j * turn)]
    found = []
    for values in corners(plant):
        axes = axes_of(plant, matrices_at(plant, realisation, values))
        for axis, (corner, usual, turn) in enumerate(zip(axes, nominal, turns, strict=False)):
            swing, creep = corner.sines(np.array([turn, turn / 4]))
            motions = [(SWING, corner.middle, swing * phase) for phase in _PHASES]
            if corner.primary is None or usual.primary is None:
                motions += [(HOLD, corner.middle, creep * phase) for phase in _PHASES]
            else:
                motions += [(HOLD, corner.rest, ramp) for ramp in corner.ramps(growth[2 * axis + HOLD])]
            for kind, base, mode in motions:
                group = 2 * axis + kind
                found.append((corner.steady_ports(base), corner.ports(mode, growth[group]), group))
    bases, modes, groups = (np.array(part) for part in zip(*found, strict=True))
    return Probes(
        bases=bases,
        modes=modes.astype(complex),
        groups=groups,
        growth=np.array(growth, complex),
        frequency=float(turns.min()) / float(plant.period),
        turns=turns,
        names=tuple(motions.name for motions in nominal),
        typical=sum(_typical(plant, *pair) for pair in zip(nominal, turns, strict=True)),
    )


def _typical(plant: Plant, nominal: Motions, turn: float) -> Array:
    turns = np.minimum(turn * np.array([0.1, 0.5, 1, 2, 4]), 2.5)
    states = plant.memory.under(nominal.sines(turns), np.exp(1j * turns)[:, None])
    return (states.T @ states.conj()).real / len(turns)
