"""The motions that define usable range. A share of 1 is all that the plant and its actuators can do.

Each axis has three. `hold` is a slow ramp from the start to each end of the steady range. `swing` is the
largest allowed sine about the middle of that range, at the frequency where the limits halve it. `move` is a
quicker one near each end, whose share scales its distance from the middle too. Besides these, `corner`
ramps along all axes at once, and `stay` rests at the edges of the start set.
"""

import enum
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.motions import Motions, axes_of, axis_turns
from bpcc.model.analysis.numeric import PlantMatrices, matrices_at
from bpcc.model.plant import Plant, Realisation

RAMP_RADIANS = 42  # a ramp lasts at least about seven periods of the swing
_MOVE_PACE, _MOST_TURN = 4, 0.5  # times the swing's frequency, and radians a sample
MOVE_PLACE = 0.7  # of the way from the middle to an end
_MOST_SLOWING = 5
_MOST_STARTS = 8


class Kind(enum.Enum):
    HOLD, SWING, MOVE, CORNER, STAY = range(5)


@dataclass(frozen=True)
class Group:
    kind: Kind
    axis: int
    turn: float  # radians a sample
    is_ramp: bool = False

    @property
    def growth(self) -> complex:
        """In each sample. A ramp is taken as a slowly growing sine."""
        return np.exp((1 + 1j) * self.turn / RAMP_RADIANS / 2 if self.is_ramp else 1j * self.turn)


@dataclass(frozen=True)
class Exercise:
    """[x, u] is base + share · (way + Re(mode · growth^step)), where `way` is steady.

    A ramp's mode holds its way too, and a lead for its rate.
    """

    group: int
    base: Array
    mode: Array
    way: Array
    extent: float = 1.0  # of a ramp's way, in halves of the steady range, and at most 1

    def covered(self, share: float) -> float:
        """What a short ramp stops short by is weighed against the range, and not against its own length."""
        return 1 - (1 - share) * self.extent if share > 0 else share


class Course:
    """The frequencies are the nominal plant's. Holds and swings are the first groups, axis by axis."""

    def __init__(self, plant: Plant, realisation: Realisation) -> None:
        self.nominal = axes_of(plant, matrices_at(plant, realisation, {}))
        self.turns, self.groups = np.array(axis_turns(self.nominal)), list[Group]()
        self.bounded = [axis for axis, motions in enumerate(self.nominal) if motions.primary is not None]
        paces = np.array([_ramp_pace(*each) for each in zip(self.nominal, self.turns, strict=True)])
        # A ramp is slow only if it is slow beside the dead time too.
        paces = np.minimum(paces, 1 / max(float(plant.timing.most / plant.period), 1e-9))
        for axis, turn in enumerate(self.turns):
            is_ramp = axis in self.bounded
            self.groups += [
                Group(Kind.HOLD, axis, paces[axis] if is_ramp else turn / 4, is_ramp),
                Group(Kind.SWING, axis, turn),
            ]
        for axis in self.bounded:
            self.groups.append(
                Group(Kind.MOVE, axis, max(min(_MOVE_PACE * self.turns[axis], _MOST_TURN), self.turns[axis]))
            )
        if len(self.bounded) > 1:
            self.groups.append(Group(Kind.CORNER, 0, paces[self.bounded].min(), True))
        self.groups.append(Group(Kind.STAY, 0, 0.0))

    def exercises(self, axes: list[Motions], matrices: PlantMatrices) -> Iterator[Exercise]:
        """For the plant that these are the axes and matrices of."""
        for index, group in enumerate(self.groups):
            if group.axis >= len(axes):
                continue
            motions, turns = axes[group.axis], np.array([group.turn])
            if group.kind is Kind.STAY:
                places = (resting_place(axes, start) for start in extreme_starts(axes, matrices))
                yield from (Exercise(index, place, 0 * place, 0 * place) for place in places)
            elif group.kind is Kind.MOVE:
                for end in motions.low, motions.high:
                    way = MOVE_PLACE * (motions.rest + end * motions.line - motions.middle)
                    yield Exercise(index, motions.middle, motions.sines(turns, motions.middle + way)[0], way)
            elif group.is_ramp:
                along = [axes[axis] for axis in self.bounded] if group.kind is Kind.CORNER else [motions]
                yield from _ramps(index, along, group.growth)
            else:
                yield Exercise(index, motions.middle, motions.sines(turns)[0], 0 * motions.middle)


def _ramp_pace(motions: Motions, turn: float) -> float:
    """The swing's, unless the gauge lags so far behind the inputs that such a ramp would not be slow."""
    near, far = motions.response(np.exp(1j * turn * np.array([1, 1.001])))
    inputs, gauge = motions.statics.u, motions.gauge
    lag = abs(np.angle(far[inputs] @ near[inputs].conj() * (gauge @ near) * np.conj(gauge @ far))) / 0.001
    return turn / np.clip(lag, 1, _MOST_SLOWING)


def _ramps(index: int, axes: list[Motions], growth: complex) -> Iterator[Exercise]:
    """To each choice of one end of every axis, or as far that way as the limits allow."""
    first = axes[0]
    ends = [
        [
            (end * motions.line, ramp)
            for end, ramp in zip(motions.far_ends(), motions.ramps(growth), strict=True)
        ]
        or [(0 * motions.line, 0 * motions.line)]
        for motions in axes
    ]
    lengths = first.far_ends() if len(axes) == 1 else []
    extents = iter(min(1.0, 2 * abs(end) / (first.high - first.low)) for end in lengths)
    for choice in itertools.product(*ends):
        way, mode = (sum(parts) for parts in zip(*choice, strict=True))
        slopes, rooms = first.signals @ way, first.bounds - (first.signals @ first.rest)[:, None]
        moved = abs(slopes) > 1e-9 * abs(first.signals) @ abs(way)
        share = (rooms[moved] / slopes[moved, None]).max(axis=1).min(initial=1.0) if len(axes) > 1 else 1.0
        yield Exercise(index, first.rest, share * mode, share * way, next(extents, 1.0))


def extreme_starts(axes: list[Motions], matrices: PlantMatrices) -> Array:
    """Corners of the start set, or a fixed sample of them."""
    statics, ranges = axes[0].statics, matrices.start.shape[1] - 1
    if rests := statics.plant.rests:
        sensors = statics.sensors[[rest.sensor for rest in rests], statics.x]
        readings = np.array(list(itertools.product(*((rest.low, rest.high) for rest in rests))))
        lines, rest = statics.lines[statics.x], statics.rest[statics.x]
        return rest + (readings - sensors @ rest) @ (lines @ np.linalg.pinv(sensors @ lines)).T
    signs = np.array(list(itertools.product((1, -1), repeat=ranges)))
    if len(signs) > _MOST_STARTS:
        signs = np.random.default_rng(0).permutation(signs)[: _MOST_STARTS // 2]
        signs = np.vstack([signs, -signs])
    return signs @ matrices.start[:, :-1].T + matrices.start[:, -1]


def resting_place(axes: list[Motions], state: Array) -> Array:
    return axes[0].rest + sum(motions.line * motions.nearest(state) for motions in axes)
