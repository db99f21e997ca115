"""One plant under a controller that follows the exercises, with a filter that passes each command."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.design.reference import ReferenceFilter
from bpcc.model.analysis.exercises import RAMP_RADIANS, Course, Exercise, Group, Kind, resting_place
from bpcc.model.analysis.motions import axes_of
from bpcc.model.analysis.numeric import PlantMatrices, matrices_at
from bpcc.model.plant import Plant, Realisation
from bpcc.search.trial.estimator import Estimator

WHOLE_STEPS, TESTS = 6, 768
_SINE_PERIODS = 32  # over which its amplitude grows from 0 to 1
_SLOWINGS = 1, 16  # of a ramp: a slow estimator's doubt may go on growing long after the plant has moved


@dataclass(frozen=True)
class Leg:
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


class Corner:
    """One plant under its controller. The clock is [1, k, cos, sin, k cos, k sin] of the sample k."""

    def __init__(
        self,
        plant: Plant,
        realisation: Realisation,
        estimator: Estimator,
        course: Course,
        values: dict[str, float],
    ) -> None:
        constants, memory = estimator.constants, plant.memory
        self._plant, self._constants, self._estimator = plant, constants, estimator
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
        plant = self._plant
        ports = self._constants.ports
        (u_rest, y_rest) = np.split(self._ports, [len(self._gain)])
        place, guard, last = resting_place(self.axes, start), ReferenceFilter(self._constants, plant), 0
        held = np.clip(place[plant.columns.input], *np.array([u.held for u in plant.inputs], float).T)
        state = plant.memory.under(np.append(start, held) - self.rest)
        # The loop is the shifted plant's, which no queue holds back. Its filter only watches.
        present, queue = state, [held] * plant.timing.route.queued
        shifted = ReferenceFilter(self._estimator.unqueued, plant) if queue else guard
        for count in range(1, WHOLE_STEPS + 1):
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
    ) -> Leg:
        """Following base + (way + Re(phasor · exp(i turn k))) · k / samples."""
        over, c, (u_rest, y_rest) = self.over, self._constants, np.split(self._ports, [len(self._gain)])
        ramp, wave = (
            self._feed((part + 0 * base) / samples, g) for part, g in ((way, 1), (phasor, np.exp(1j * turn)))
        )
        feed = np.column_stack(
            [self._feed(base - self.rest), ramp, 0 * ramp, 0 * ramp, wave.real, -wave.imag]
        )
        push = over.join(plant=-self._gain, clock=feed)

        estimator, one = self._estimator, np.eye(6)[0]
        sensing = over.join(plant=self._sensors, clock=np.outer(y_rest - c.ports.sensor_centre, one))
        command = push + over.join(clock=np.outer(u_rest, one))
        following = estimator.from_ports.T @ np.vstack([sensing, command])
        following[:, over.span("estimate", "spread")] += estimator.own
        spin = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        clock = np.block([[np.tri(2), np.zeros((2, 4))], [np.zeros((4, 2)), np.kron(np.tri(2), spin)]])
        matrix = np.vstack([
            self._step @ np.vstack([np.eye(over.size)[over.plant], push]),
            following + over.join(clock=np.outer(estimator.constant, one)),
            over.join(clock=clock),
        ])  # fmt: skip
        return Leg(matrix, command, samples, sensing)

    def legs(self, exercise: Exercise, group: Group, settling: float) -> list[tuple[Leg, Leg]]:
        """For each pace, the way to its base, and then the exercise itself."""
        base = exercise.base
        if group.is_ramp:
            lead = exercise.mode.real - exercise.way
            samples, approach = RAMP_RADIANS / group.turn, self.leg(settling, base)
            return [(approach, self.leg(samples * by, base + lead / by, exercise.way)) for by in _SLOWINGS]
        if group.kind is Kind.STAY:
            return [(self.leg(TESTS, base), self.leg(settling, base))]
        sine = self.leg(_SINE_PERIODS * 2 * np.pi / group.turn, base, exercise.way, exercise.mode, group.turn)
        return [(self.leg(4 * settling, self.rest, base - self.rest), sine)]
