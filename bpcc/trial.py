"""Run the rounded filter through the exercises of `model.exercises`, at the corners of the params.

A controller that knows the true state follows each, with half the noise and each disturbance at its middle.
The first samples, from the start set, are whole steps of the reference filter. While commands pass, the rest
of the loop is linear, so its matrix is raised to a power, and the bound is tested at some hundreds of samples
spread over each run. These figures are measured, and prove nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.model.exercises import RAMP_RADIANS, Course, Exercise, Group, Kind, extreme_starts, resting_place
from bpcc.model.motions import axes_of
from bpcc.model.numeric import PlantMatrices, corners, matrices_at
from bpcc.model.plant import Plant, Realisation
from bpcc.runtime.bound import Prediction, least_bound
from bpcc.runtime.constants import Constants
from bpcc.runtime.formulas import entering
from bpcc.runtime.prediction import coast, drive, mismatches
from bpcc.runtime.reference import ReferenceFilter
from bpcc.runtime.timekeeping import at_the_end

_WHOLE_STEPS, _TESTS = 6, 768
_SINE_PERIODS = 32  # over which its amplitude grows from 0 to 1
_SETTLING_RADIANS = 10
_SLOWINGS = 1, 16  # of a ramp: a slow estimator's doubt may go on growing long after the plant has moved
_LEAST_SHARE = 0.05  # below which a design counts as locking its user out
_MOST_NUMBERS = 4e6  # in one batch of runs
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
    def is_locked_out(self) -> bool:
        return bool(self.axes[:, :2].min() < _LEAST_SHARE)


@dataclass(frozen=True)
class _Leg:
    """The loop goes from `state` by `matrix`, for about this many samples."""

    matrix: Array
    command: Array
    samples: float
    reading: Array  # from the state, about the sensors' centre


def _late_sensors(plant: Plant, matrices: PlantMatrices) -> Array:
    """Over [x, u]. To first order, and only where the filter allows for a known lateness."""
    xi, timing = plant.columns, plant.timing
    rows = matrices.measurement[:, xi.span("state", "input")]
    rates = rows[:, xi.state] @ matrices.dynamics[:, xi.span("state", "input")]
    is_smooth = ~rates[:, xi.input].any(axis=1, keepdims=True) & (timing.span <= timing.period)
    return rows + rates * is_smooth * float(sum(timing.offsets) / 2)


class _Corner:
    """One plant under its controller. The clock is [1, k, cos, sin, k cos, k sin] of the sample k."""

    def __init__(
        self,
        plant: Plant,
        realisation: Realisation,
        constants: Constants,
        course: Course,
        values: dict[str, float],
    ) -> None:
        self._plant, self._constants, memory = plant, constants, plant.memory
        self.matrices = matrices_at(plant, realisation, values)
        self.axes = axes_of(plant, self.matrices)
        statics, spread = self.axes[0].statics, constants.filters.spread_input[..., 0]
        self.rest, self._ports = statics.rest, self.axes[0].steady_ports(statics.rest)
        self.over = Blocks(
            plant=memory.size, estimate=len(constants.filters.start), spread=spread.size, clock=6
        )
        self._step = np.vstack([statics.step @ memory.acting, memory.carried])
        self._sensors = (_late_sensors(plant, self.matrices) @ memory.sensed)[:, : memory.size]

        swings = [
            abs(m.sines(np.array([turn]))[0]) + abs(m.line) * (m.high - m.low) / 2
            for m, turn in zip(self.axes, course.turns, strict=False)
        ]
        sizes = np.max(swings, axis=0)
        sizes = np.append(
            memory.under(np.where(sizes > 0, sizes, 1.0)), [float(u.radius) for u in plant.inputs]
        )
        a, b = np.split(self._step * sizes / sizes[: memory.size, None], [memory.size], axis=1)
        cost = solve_discrete_are(a, b, np.eye(len(a)), np.eye(b.shape[1]))
        gain = np.linalg.solve(np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)
        self._gain = gain * sizes[memory.size :, None] / sizes[: memory.size]

    def _feed(self, motion: Array, growth: complex = 1.0) -> Array:
        """What the controller adds to -gain · state, to follow this [x, u]."""
        plant = self._plant
        return motion[plant.columns.input] * growth**plant.memory.delay + self._gain @ plant.memory.under(
            motion, growth
        )

    def wake(self, start: Array) -> tuple[Array, float, int]:
        """The loop and the transient after some whole steps of staying put, and the last one refused."""
        plant, ports, (u_rest, y_rest) = (
            self._plant,
            self._constants.ports,
            np.split(self._ports, [len(self._gain)]),
        )
        place, guard, last = resting_place(self.axes, start), ReferenceFilter(self._constants, plant), 0
        held = np.clip(place[plant.columns.input], *np.array([u.held for u in plant.inputs], float).T)
        state = plant.memory.under(np.append(start, held) - self.rest)
        # The loop is the shifted plant's, which no queue holds back. Its filter only watches.
        present, queue = state, [held] * plant.timing.route.queued
        shifted = ReferenceFilter(replace(self._constants, lookahead=None), plant) if queue else guard
        for count in range(1, _WHOLE_STEPS + 1):
            wanted = np.clip(
                u_rest + self._feed(place - self.rest) - self._gain @ state, ports.input_low, ports.input_high
            )
            queue.append(applied := guard.step(y_rest + self._sensors @ present, wanted))
            if shifted is not guard:
                shifted.observe(y_rest + self._sensors @ state, np.atleast_1d(applied))
            present = self._step @ np.append(present, queue.pop(0) - u_rest)
            state, last = self._step @ np.append(state, applied - u_rest), count if guard.status else last
        now = shifted.now
        return (
            self.over.join(plant=state, estimate=now.estimate, spread=now.spread.ravel()),
            now.transient,
            last,
        )

    def leg(
        self, samples: float, base: Array, way: Array = 0.0, phasor: Array = 0.0, turn: float = 0.0
    ) -> _Leg:
        """Following base + (way + Re(phasor · exp(i turn k))) · k / samples."""
        over, c, (u_rest, y_rest) = self.over, self._constants, np.split(self._ports, [len(self._gain)])
        ramp, wave = (
            self._feed((part + 0 * base) / samples, g) for part, g in ((way, 1), (phasor, np.exp(1j * turn)))
        )
        feed = np.column_stack(
            [self._feed(base - self.rest), ramp, 0 * ramp, 0 * ramp, wave.real, -wave.imag]
        )
        push = over.join(plant=-self._gain, clock=feed)

        # The filter is affine, so its answers to nothing and to each unit give its matrix.
        units = np.vstack([np.zeros(over.size), np.eye(over.size)])
        now = self.prediction(units, np.zeros(len(units)))
        reading = y_rest - c.ports.sensor_centre + units[:, over.plant] @ self._sensors.T
        following = drive(
            c, coast(c, now, reading - now.estimate @ c.filters.sensor.T), u_rest + units @ push.T
        )
        answers = np.hstack([following.estimate, following.spread.reshape(len(units), -1)])
        spin = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        clock = np.block([[np.tri(2), np.zeros((2, 4))], [np.zeros((4, 2)), np.kron(np.tri(2), spin)]])
        matrix = np.vstack([
            self._step @ np.vstack([np.eye(over.size)[over.plant], push]),
            (answers[1:] - answers[0]).T + over.join(clock=np.outer(answers[0], np.eye(6)[0])),
            over.join(clock=clock),
        ])  # fmt: skip
        sensing = over.join(plant=self._sensors, clock=np.outer(reading[0], np.eye(6)[0]))
        return _Leg(matrix, push + over.join(clock=np.outer(u_rest, np.eye(6)[0])), samples, sensing)

    def prediction(self, states: Array, transient: Array) -> Prediction:
        shape = self._constants.filters.spread_input.shape[:2]
        spread = states[..., self.over.spread].reshape(*states.shape[:-1], *shape)
        return Prediction(states[..., self.over.estimate], spread, transient)

    def legs(self, exercise: Exercise, group: Group, settling: float) -> list[tuple[_Leg, _Leg]]:
        """For each pace, the way to its base, and then the exercise itself."""
        base = exercise.base
        if group.is_ramp:
            lead = exercise.mode.real - exercise.way
            samples, approach = RAMP_RADIANS / group.turn, self.leg(settling, base)
            return [(approach, self.leg(samples * by, base + lead / by, exercise.way)) for by in _SLOWINGS]
        if group.kind is Kind.STAY:
            return [(self.leg(_TESTS, base), self.leg(settling, base))]
        sine = self.leg(_SINE_PERIODS * 2 * np.pi / group.turn, base, exercise.way, exercise.mode, group.turn)
        return [(self.leg(4 * settling, self.rest, base - self.rest), sine)]


class _Runner:
    def __init__(self, plant: Plant, constants: Constants, layout: _Corner) -> None:
        self._constants, self._layout, over = constants, layout, layout.over
        self._queued = plant.timing.route.queued
        self._threshold = constants.switching.release if plant.switch.blend else constants.switching.engage
        # What the noise adds to the filter's states is the same in every run.
        noises = np.random.default_rng(0).uniform(-0.5, 0.5, (_TESTS, len(plant.sensors)))
        self._noises = noises * [float(sensor.noise) for sensor in plant.sensors]
        quiet, self._noise = layout.prediction(np.zeros(over.size), 0.0), np.zeros((_TESTS, over.size))
        now, offset = quiet, coast(constants, quiet, 0 * noises[0])
        for row, noise in zip(self._noise, self._noises, strict=True):
            now = coast(constants, now, noise - constants.filters.sensor @ now.estimate)
            now = Prediction(now.estimate, now.spread - offset.spread, 0.0)
            row[over.estimate], row[over.spread] = now.estimate, now.spread.ravel()

    def run(self, legs: list[_Leg], states: Array, scales: Array) -> tuple[Array, Array, Array, Array]:
        """The samples that were tested and whether each was refused, then the last states and transients."""
        strides = np.array([int(np.ceil(leg.samples / _TESTS)) for leg in legs])
        jumps = np.array(
            [np.linalg.matrix_power(leg.matrix, s).T for leg, s in zip(legs, strides, strict=True)]
        )
        path = states[:, None].copy()
        path[..., self._layout.over.clock] = [1, 0, 1, 0, 0, 0]
        while path.shape[1] < _TESTS:
            path, jumps = np.hstack([path, path[:, : _TESTS - path.shape[1]] @ jumps]), jumps @ jumps
        samples, ports = strides[:, None] * np.arange(_TESTS), self._constants.ports
        ends = np.minimum([int(leg.samples // s) for leg, s in zip(legs, strides, strict=True)], _TESTS - 1)
        commands, readings = (
            path @ np.array([getattr(leg, port).T for leg in legs]) for port in ("command", "reading")
        )
        transients = self._transients(path + self._noise, commands, readings + self._noises, scales, strides)
        bounds = least_bound(self._constants.pairs, self._tested(legs, path, transients))
        # A command beyond its range would be clamped, which this loop cannot follow.
        slack = 1e-6 * (ports.input_high - ports.input_low)
        is_fair = ((ports.input_low - slack <= commands) & (commands <= ports.input_high + slack)).all(
            axis=-1
        )
        refused = ~(bounds <= self._threshold) & is_fair & (np.arange(_TESTS) <= ends[:, None])
        return (
            samples + self._queued,
            refused,
            path[range(len(legs)), ends],
            transients[range(len(legs)), ends],
        )

    def _tested(self, legs: list[_Leg], path: Array, transients: Array) -> Prediction:
        """At the end of any queue, which holds the commands that the loop gives from here on."""
        c, now = self._constants, self._layout.prediction(path + self._noise, transients)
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
        return at_the_end(ahead, now, path @ np.array(windows))

    def _transients(
        self, path: Array, commands: Array, readings: Array, scales: Array, strides: Array
    ) -> Array:
        c, transient, found = self._constants, self._constants.transient, np.zeros(path.shape[:2])
        if transient is None:
            return found
        now = self._layout.prediction(path, found)
        each = mismatches(transient, now)
        if g := transient.guesses:
            guesses = coast(c, now, readings - now.estimate @ c.filters.sensor.T).guesses
            each[..., list(g.places)] += abs(guesses + (commands - c.ports.input_centre) @ g.input.T)
        kept = transient.decay**strides
        added = (1 - kept) / (1 - transient.decay)
        for test in range(_TESTS):
            found[:, test] = scales
            mismatch = each[:, test] + transient.mismatch_feedback * scales[:, None]
            scales = np.sqrt(kept * scales**2 + added * (transient.floor + (mismatch**2).sum(axis=1)))
        return found


def _share(samples: Array, refused: Array, leg: _Leg, group: Group) -> float:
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
    plants = [_Corner(plant, realisation, constants, course, values) for values in corners(plant, count)]
    settling, runs = _SETTLING_RADIANS / course.turns.min(), []
    for each in plants:
        usual, edges = each.wake(each.matrices.start[:, -1]), iter(extreme_starts(each.matrices))
        for exercise in course.exercises(each.axes, each.matrices):
            group = course.groups[exercise.group]
            woken = each.wake(next(edges)) if group.kind is Kind.STAY else usual
            runs += [(exercise, *woken, *legs) for legs in each.legs(exercise, group, settling)]

    runner, shares, waking = _Runner(plant, constants, plants[0]), np.ones(len(course.groups)), 0.0
    batch = max(1, int(_MOST_NUMBERS / _TESTS / max(plants[0].over.size, 8 * constants.order)))
    for first in range(0, len(runs), batch):
        exercises, states, scales, lasts, approaches, legs = zip(*runs[first : first + batch], strict=True)
        early_samples, early, *reached = runner.run(
            list(approaches), np.array(states), np.array(scales, float)
        )
        samples, refused, *_ = runner.run(list(legs), *reached)
        for run, exercise in enumerate(exercises):
            if (group := course.groups[exercise.group]).kind is not Kind.STAY:
                share = exercise.covered(_share(samples[run], refused[run], legs[run], group))
                shares[exercise.group] = min(shares[exercise.group], share)
                continue
            late = np.append(early_samples[run][early[run]], _TESTS + samples[run][refused[run]])
            waking = max(waking, lasts[run], (_WHOLE_STEPS + late).max(initial=0))
            waking = np.inf if late.max(initial=0) > _TESTS + 0.9 * settling else waking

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
