"""The exercises of `exercises.py` as the filter sees them, at the corners of the params."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from bpcc.balls import Array
from bpcc.model.analysis.clamp import clamp_shares
from bpcc.model.analysis.exercises import Course, Group, Kind
from bpcc.model.analysis.motions import Motions, axes_of
from bpcc.model.analysis.numeric import corners, matrices_at
from bpcc.model.plant import Plant, Realisation

_PHASES = np.exp(2j * np.pi * np.arange(16) / 16)
_PREFERENCE = {Kind.HOLD: 0.65, Kind.SWING: 0.35, Kind.MOVE: 0.2, Kind.CORNER: 0.5, Kind.STAY: 0.0}
_LEAST_BRISK = 0.02  # a plant of many lags can hardly move briskly at all
_BELOW_A_CLAMP, _NEAR_A_CLAMP = 16, 0.005  # the further weight of such a share, and how soon that sets in
_FAIRNESS = 3  # how much more a weaker share counts


@dataclass(frozen=True)
class Probes:
    """Probe i has [u, y] = bases[i] + share · (ways[i] + Re(modes[i] · growth[groups[i]]^step))."""

    bases: Array
    ways: Array
    modes: Array
    groups: Array
    course: tuple[Group, ...]
    frequency: float  # of the slowest swing, in rad/s
    turns: Array  # of each axis's swing, in radians a sample
    typical: Array  # the mean of s sᵀ over the nominal plant's allowed motions of its state s
    brisk: Array  # the same without the slow motions, which a centre can follow
    floors: Array  # the shares that a plain clamp would leave

    @property
    def growth(self) -> Array:
        return np.array([group.growth for group in self.course], complex)

    def of_kind(self, *kinds: Kind) -> Array:
        return np.array([group.kind in kinds for group in self.course])

    def only(self, chosen: Array) -> "Probes":
        """`chosen` has a flag for each group."""
        kept = chosen[self.groups]
        return replace(
            self,
            bases=self.bases[kept],
            ways=self.ways[kept],
            modes=self.modes[kept],
            groups=(np.cumsum(chosen) - 1)[self.groups[kept]],
            floors=self.floors[chosen],
            course=tuple(itertools.compress(self.course, chosen)),
        )

    @property
    def _preference(self) -> Array:
        kinds = [group.kind for group in self.course]
        shares = np.array([_PREFERENCE[kind] / kinds.count(kind) for kind in kinds])
        return shares / shares.sum()

    def _lacking(self, shares: Array) -> Array:
        return np.log((self.floors + 1e-9) / shares) / _NEAR_A_CLAMP

    def score(self, shares: Array) -> float:
        """The log of a power mean of the groups' shares, less a price on falling short of a clamp."""
        shares = np.clip(shares[: len(self.course)], 1e-3, 1)
        price = _BELOW_A_CLAMP * _NEAR_A_CLAMP * np.logaddexp(0, self._lacking(shares)) @ self._preference
        return float(-np.log(self._preference @ shares**-_FAIRNESS) / _FAIRNESS - price)

    def weights(self, shares: Array) -> Array:
        """In proportion to the gradient of `score` with respect to the logs of the shares."""
        weights = self._preference * shares**-_FAIRNESS
        weights = weights / weights.sum() + _BELOW_A_CLAMP * self._preference * expit(self._lacking(shares))
        return weights / weights.sum()


def make_probes(plant: Plant, realisation: Realisation) -> Probes:
    course, found = Course(plant, realisation), []
    for values in corners(plant):
        matrices = matrices_at(plant, realisation, values)
        axes = axes_of(plant, matrices)
        for exercise in course.exercises(axes, matrices):
            group = course.groups[exercise.group]
            base, mode = axes[0].steady_ports(exercise.base), axes[0].ports(exercise.mode, group.growth)
            phases = _PHASES if group.turn and not group.is_ramp else [1]
            found += [
                (base, axes[0].ports(exercise.way) * (not group.is_ramp), mode * phase, exercise.group)
                for phase in phases
            ]
    bases, ways, modes, groups = (np.array(part) for part in zip(*found, strict=True))
    typical, brisk = (
        sum(
            _typical(plant, motions, turn * paces)
            for motions, turn in zip(course.nominal, course.turns, strict=True)
        )
        for paces in (np.array([0.1, 0.5, 1, 2, 4]), np.array([2, 4, 8]))
    )
    brisk = brisk + _LEAST_BRISK * typical
    frequency = float(course.turns.min()) / float(plant.period)
    return Probes(
        bases,
        ways,
        modes.astype(complex),
        groups,
        tuple(course.groups),
        frequency,
        course.turns,
        typical,
        brisk,
        clamp_shares(plant, realisation, course),
    )


def _typical(plant: Plant, nominal: Motions, turns: Array) -> Array:
    turns = np.minimum(turns, 2.5)
    states = plant.memory.under(nominal.sines(turns), np.exp(1j * turns)[:, None])
    return (states.T @ states.conj()).real / len(turns)
