"""Run the rounded filter through the exercises of `exercises.py`, at the corners of the params.

A controller that knows the true state follows each, with half the noise and each disturbance at its middle.
The first samples, from the start set, are whole steps of the reference filter. While commands pass, the rest
of the loop is linear, so its matrix is raised to a power, and the bound is tested at some hundreds of samples
spread over each run. A nonlinear plant is run so only as it wakes: see `curved.py`.
These figures are measured, and prove nothing.
"""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.design.batches import Prediction
from bpcc.model.analysis.exercises import Course, Group, Kind, extreme_starts
from bpcc.model.analysis.numeric import corners
from bpcc.model.plant import Plant, Realisation
from bpcc.search.effort import LEAST_SHARE
from bpcc.search.trial.curved import curved_shares
from bpcc.search.trial.estimator import Estimator
from bpcc.search.trial.loop import TESTS, WHOLE_STEPS, Corner, Leg
from bpcc.search.trial.truth import Truth
from bpcc.step.constants import Constants
from bpcc.step.formulas import entering

_SETTLING_RADIANS = 10
_MOST_NUMBERS = 4e6  # in one batch of runs
_CURVED_CORNERS = 8
_WORK = 2e4  # corners, times the size of the loop, times the groups


@dataclass(frozen=True)
class Usable:
    axes: Array  # for each axis: hold, swing, and the swing's frequency in rad/s
    names: tuple[str, ...]
    move: float | None
    corner: float | None
    waking: (
        int | None
    )  # samples until a command to stay passes for good; None if from some start it never does

    @property
    def hold(self) -> float:
        return float(min(self.axes[:, 0].min(), 1 if self.corner is None else self.corner))

    @property
    def is_locked_out(self) -> bool:
        return bool(self.axes[:, :2].min() < LEAST_SHARE)


class _Runner:
    def __init__(self, plant: Plant, estimator: Estimator, layout: Corner) -> None:
        self._constants, self._estimator, self._layout = estimator.constants, estimator, layout
        self._queued, self._own = plant.timing.route.queued, layout.over.span("estimate", "spread")

    def run(
        self, legs: list[Leg], states: Array, scales: Array, stays: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The samples that were tested and whether each was refused, then the last states and transients."""
        strides = np.array([int(np.ceil(leg.samples / TESTS)) for leg in legs])
        jumps = np.array(
            [np.linalg.matrix_power(leg.matrix, s).T for leg, s in zip(legs, strides, strict=True)]
        )
        path = states[:, None].copy()
        path[..., self._layout.over.clock] = [1, 0, 1, 0, 0, 0]
        while path.shape[1] < TESTS:
            path, jumps = np.hstack([path, path[:, : TESTS - path.shape[1]] @ jumps]), jumps @ jumps
        samples, ports = strides[:, None] * np.arange(TESTS), self._constants.ports
        ends = np.minimum([int(leg.samples // s) for leg, s in zip(legs, strides, strict=True)], TESTS - 1)
        commands, readings = (
            path @ np.array([getattr(leg, port).T for leg in legs]) for port in ("command", "reading")
        )
        estimator = self._estimator
        noisy = path[..., self._own] + estimator.noise
        transients = estimator.transients(noisy, commands, readings + estimator.noises, scales, strides)
        tested = self._tested(legs, path, estimator.prediction(noisy, transients))
        bounds = estimator.batches.least_bound(tested)
        # A command beyond its range would be clamped, which this loop cannot follow.
        slack = 1e-6 * (ports.input_high - ports.input_low)
        is_fair = ((ports.input_low - slack <= commands) & (commands <= ports.input_high + slack)).all(
            axis=-1
        )
        # A plant that has stayed where it woke has its commands tried whole.
        threshold = np.where(stays[:, None], self._constants.switching.engage, estimator.threshold)
        refused = ~(bounds <= threshold) & is_fair & (np.arange(TESTS) <= ends[:, None])
        return (
            samples + self._queued,
            refused,
            path[range(len(legs)), ends],
            transients[range(len(legs)), ends],
        )

    def _tested(self, legs: list[Leg], path: Array, now: Prediction) -> Prediction:
        """At the end of any queue, which holds the commands that the loop gives from here on."""
        c = self._constants
        if not (ahead := c.lookahead):
            return now
        both, windows = Blocks(loop=path.shape[-1], window=len(ahead.start)), []
        for leg in legs:
            push = leg.command - self._layout.over.join(clock=np.outer(c.ports.input_centre, np.eye(6)[0]))
            filling = both.join(
                loop=entering(c.filters, c.order) @ push, window=np.eye(len(ahead.start)) + ahead.step
            )
            matrix = np.linalg.matrix_power(np.vstack([both.join(loop=leg.matrix), filling]), self._queued)
            windows.append(matrix[both.window, both.loop].T)
        return self._estimator.batches.at_the_end(now, path @ np.array(windows))


def _share(samples: Array, refused: Array, leg: Leg, group: Group) -> float:
    """A refusal counts once a command has passed. A sine was last whole half a period before it."""
    touched = np.flatnonzero(refused & np.maximum.accumulate(~refused))
    if refused[samples <= leg.samples].all():
        return 0.0
    if not len(touched):
        return 0.0 if refused[0] and not group.is_ramp else 1.0
    return float(max(samples[touched[0] - 1] - (0 if group.is_ramp else np.pi / group.turn), 0) / leg.samples)


@np.errstate(all="ignore")
def try_out(plant: Plant, realisation: Realisation, constants: Constants) -> Usable:
    course, size = Course(plant, realisation), constants.order + constants.filters.spread_input[..., 0].size
    count = int(np.clip(_WORK / size / len(course.groups), 8, 32))
    estimator = Estimator(plant, constants, TESTS)
    plants = [Corner(plant, realisation, estimator, course, values) for values in corners(plant, count)]
    settling, runs = _SETTLING_RADIANS / course.turns.min(), []
    for each in plants:
        usual, edges = each.wake(each.matrices.start[:, -1]), iter(extreme_starts(each.axes, each.matrices))
        for exercise in course.exercises(each.axes, each.matrices):
            group = course.groups[exercise.group]
            if plant.terms and group.kind is not Kind.STAY:
                continue
            woken = each.wake(next(edges)) if group.kind is Kind.STAY else usual
            runs += [(exercise, *woken, *legs) for legs in each.legs(exercise, group, settling)]

    runner, shares, waking = _Runner(plant, estimator, plants[0]), np.ones(len(course.groups)), 0.0
    kinds = {group.kind for group in course.groups} & (
        set(Kind) - {Kind.STAY} if plant.terms else {Kind.CORNER}
    )
    if kinds:
        shares = curved_shares(Truth(plant, corners(plant, _CURVED_CORNERS)), course, estimator, kinds)
    batch = max(1, int(_MOST_NUMBERS / TESTS / max(plants[0].over.size, 8 * constants.order)))
    for first in range(0, len(runs), batch):
        exercises, states, scales, lasts, approaches, legs = zip(*runs[first : first + batch], strict=True)
        stays = np.array([course.groups[exercise.group].kind is Kind.STAY for exercise in exercises])
        early_samples, early, reached, transients = runner.run(
            list(approaches), np.array(states), np.array(scales, float), stays
        )
        samples, refused, *_ = runner.run(list(legs), reached, transients, stays)
        for run, exercise in enumerate(exercises):
            if (group := course.groups[exercise.group]).kind is not Kind.STAY:
                share = exercise.covered(_share(samples[run], refused[run], legs[run], group))
                shares[exercise.group] = min(shares[exercise.group], share)
                continue
            late = np.append(early_samples[run][early[run]], TESTS + samples[run][refused[run]])
            waking = max(waking, lasts[run], (WHOLE_STEPS + late).max(initial=0))
            waking = np.inf if late.max(initial=0) > TESTS + 0.9 * settling else waking

    def least(kind: Kind) -> float | None:
        return min(
            (float(s) for s, g in zip(shares, course.groups, strict=True) if g.kind is kind), default=None
        )

    axes = np.column_stack(
        [shares[: 2 * len(course.turns)].reshape(-1, 2), course.turns / float(plant.period)]
    )
    names = tuple(motions.name for motions in course.nominal)
    return Usable(
        axes, names, least(Kind.MOVE), least(Kind.CORNER), int(waking) if np.isfinite(waking) else None
    )
