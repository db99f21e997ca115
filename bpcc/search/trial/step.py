"""How much the filter slows a step to full input: the reference filter, at the nominal params."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.design.blueprint import Blueprint
from bpcc.model.analysis.exercises import Course
from bpcc.model.analysis.motions import SHORT_END
from bpcc.model.analysis.numeric import input_ends, matrices_at
from bpcc.model.dynamics.flow import Dynamics, loads_of
from bpcc.model.dynamics.motion import Motion, held_inputs
from bpcc.model.plant import Plant
from bpcc.search.trial.orbits import Orbits
from bpcc.search.trial.truth import Truth

STEP_SHARE = 0.7
_MOST_SAMPLES, _MOST_SLOWING = 8000, 8

Control = Callable[[Array, Array], Array]  # from the readings and the last results


@dataclass(frozen=True)
class Step:
    """The seconds that full input takes to go `STEP_SHARE` of the way to an end of the steady range."""

    bare: float  # with no filter
    filtered: float  # or, if it did not arrive, how long it was given
    arrives: bool
    crosses: bool  # whether it crosses a limit on the way, with no filter

    @property
    def slowing(self) -> float:
        return self.filtered / self.bare


def _path(dynamics: Dynamics, control: Control) -> Iterator[Array]:
    """[x, u] at each sample, from the middle of the start, with the loads and the dead time at theirs."""
    plant, calm = dynamics.plant, np.array([float(load.middle) for load in loads_of(dynamics.plant)])
    x, u = np.split(_first_point(plant), [plant.order])
    wait = float((plant.timing.least + plant.timing.most) / 2 / plant.period)
    motion = Motion(dynamics, x, u, wait, np.tile(calm, (_MOST_SAMPLES, 2, 1)), np.zeros(_MOST_SAMPLES))
    while True:
        motion.advance(u := control(motion.reading(calm), u))
        yield np.append(motion.state, motion.last_input)


def _first_point(plant: Plant) -> Array:
    start = matrices_at(plant, plant.realisation, {}).start
    return np.append(start[:, -1], held_inputs(plant, {}, np.zeros(start.shape[1] - 1)))


@np.errstate(all="ignore")
def slowest_step(design: Blueprint) -> Step | None:
    """Towards each end of each axis, under the corner of the inputs that is quickest with no filter."""
    plant = design.plant
    truth, course = Truth(plant, [{}]), Course(plant, plant.realisation)
    orbits, commands = Orbits(truth, course.nominal, course.turns), _corners(plant)
    ends, first = np.vstack(orbits.steady_ends()), orbits.progress(_first_point(plant))
    if len(course.bounded) > 1:
        reached = np.vstack([ends, *orbits.corners(course.bounded)])
        ends = np.array([reached.min(axis=0), reached.max(axis=0)])
    is_far = (abs(ends - first) > SHORT_END * (ends[1] - ends[0])) & np.isin(
        range(orbits.axes), course.bounded
    )

    def arrivals(point: Array) -> Array:
        """By run, end and axis."""
        return is_far & ((orbits.progress(point)[..., None, :] - first) / (ends - first) >= STEP_SHARE)

    strides = np.array([float(u.stride(plant.period)) for u in plant.inputs])
    dynamics = Dynamics.of(plant, {})

    def bare(command: Array) -> Iterator[Array]:
        return _path(dynamics, lambda _, last: np.clip(command, last - strides, last + strides))

    def filtered(command: Array) -> Iterator[Array]:
        guard = design.reference_filter()
        return _path(dynamics, lambda y, _: np.atleast_1d(guard.step(y, command)))

    together = map(np.array, zip(*map(bare, commands), strict=True))
    quickest, crossed = dict[tuple[int, int], tuple[int, int, bool]](), np.zeros(len(commands), bool)
    for count, point in enumerate(itertools.islice(together, _MOST_SAMPLES // 2), 1):
        crossed |= ~truth.keeps_limits(point[None])[0]
        for run, end, axis in np.argwhere(arrivals(point)):
            quickest.setdefault((end, axis), (run, count, bool(crossed[run])))
        if len(quickest) == is_far.sum() or any(
            count > _MOST_SLOWING * each[1] for each in quickest.values()
        ):
            break
    # A step that would cross a limit must be slowed, so it is timed only for want of another.
    timed = [each for each in quickest.items() if not each[1][2]] or list(quickest.items())[:1]

    steps, period = list[Step](), float(plant.period)
    for goal, (run, count, crosses) in timed:
        path, most = filtered(commands[run]), min(_MOST_SLOWING * count, _MOST_SAMPLES)
        taken = next((k for k, p in enumerate(itertools.islice(path, most), 1) if arrivals(p)[goal]), None)
        steps.append(Step(count * period, (taken or most) * period, taken is not None, crosses))
    return max(steps, key=lambda step: step.slowing, default=None)


def _corners(plant: Plant) -> Array:
    return np.array(list(itertools.product(*zip(*input_ends(plant), strict=True))))
