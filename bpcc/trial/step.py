"""How much the filter slows a step to full input: the reference filter, at the nominal params."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blueprint import Blueprint
from bpcc.model.exercises import Course
from bpcc.model.motions import SHORT_END
from bpcc.model.numeric import calm_loads, input_ends, matrices_at
from bpcc.model.plant import Plant
from bpcc.trial.orbits import Orbits
from bpcc.trial.truth import Truth

STEP_SHARE = 0.7
_MOST_SAMPLES, _MOST_SLOWING = 8000, 8
_STAGES = 3  # of each part of a period, for a nonlinear plant

Control = Callable[[Array, Array], Array]  # from the readings and the last results, a row a run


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


def _path(truth: Truth, control: Control, runs: int) -> Iterator[Array]:
    """[x, u] of each run at each sample, from the middle of the start."""
    plant, n = truth.plant, truth.plant.order
    whole, part = divmod((plant.timing.least + plant.timing.most) / 2, plant.period)
    stages = 1 if plant.is_discrete or not plant.terms else _STAGES
    spans = [truth.spans(float(time / stages))[0].T if time else None for time in (part, plant.period - part)]
    point = np.tile(_first_point(plant), (1, runs, 1))
    sent = deque([point[0, :, n:].copy()] * (whole + 1), whole + 2)
    while True:
        sent.append(control(truth.at("measurement", point)[0], sent[-1]))
        for span, u in zip(spans, (sent[0], sent[1]), strict=True):
            for _ in range(stages if span is not None else 0):
                point[0, :, n:] = u
                rate, moved = truth.at("dynamics", point), point.copy()
                if stages > 1:
                    moved[..., :n] += rate @ span
                    rate = (
                        rate
                        + (truth.at("dynamics", moved) - rate - (moved - point)[..., :n] @ truth.linear[0].T)
                        / 2
                    )
                point[..., :n] += rate @ span
        yield point.copy()


def _first_point(plant: Plant) -> Array:
    matrices, held = (
        matrices_at(plant, plant.realisation, {}),
        np.array([u.held for u in plant.inputs], float),
    )
    x, xi = matrices.start[:, -1], plant.columns
    drift = matrices.dynamics @ np.concatenate([x, 0 * held[:, 0], calm_loads(plant)])
    return np.append(x, np.linalg.lstsq(matrices.dynamics[:, xi.input], -drift)[0].clip(*held.T))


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
        return is_far & ((orbits.progress(point[0])[:, None] - first) / (ends - first) >= STEP_SHARE)

    strides = np.array([float(u.stride(plant.period)) for u in plant.inputs])
    bare = _path(truth, lambda _, last: np.clip(commands, last - strides, last + strides), len(commands))
    quickest, crossed = dict[tuple[int, int], tuple[int, int, bool]](), np.zeros(len(commands), bool)
    for count, point in enumerate(itertools.islice(bare, _MOST_SAMPLES // 2), 1):
        crossed |= ~truth.keeps_limits(point)[0]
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
        guard, most = design.reference_filter(), min(_MOST_SLOWING * count, _MOST_SAMPLES)
        path = _path(truth, lambda y, _, g=guard, u=commands[run]: np.atleast_2d(g.step(y, u)), 1)  # type: ignore[misc]
        taken = next((k for k, p in enumerate(itertools.islice(path, most), 1) if arrivals(p)[0][goal]), None)
        steps.append(Step(count * period, (taken or most) * period, taken is not None, crosses))
    return max(steps, key=lambda step: step.slowing, default=None)


def _corners(plant: Plant) -> Array:
    return np.array(list(itertools.product(*zip(*input_ends(plant), strict=True))))
