"""One point of the search, and all that follows from it in floats."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bpcc.balls import Array, in_floats
from bpcc.model.directions import Shear
from bpcc.model.enclosure import Directions
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.barrier import ClosedLoop, barrier_matrix, close_loop, largest_output, start_value
from bpcc.proof.cells import SampledFit
from bpcc.proof.envelope import Frame, slab_for
from bpcc.proof.funnel import held_push, under_fallback
from bpcc.proof.limits import signal_reach
from bpcc.proof.period import Period
from bpcc.proof.remainders import Remainders, bound_remainders
from bpcc.proof.sampled import sample
from bpcc.proof.witness import Multipliers
from bpcc.runtime.constants import Fallback, Ports
from bpcc.synthesis.forecast import Forecast, Tuning
from bpcc.synthesis.probes import Probes

DEFAULT_ENGAGE, DEFAULT_RELEASE = 0.999, 0.97


@dataclass(frozen=True)
class Task:
    """A plant in one choice of coordinates and directions."""

    plant: Plant
    realisation: Realisation
    directions: Directions
    shears: tuple[Shear, ...]
    halvings: int
    exact_period: Period
    probes: Probes
    gauge: Array
    fit: SampledFit | None = None

    @cached_property
    def period(self) -> Period:
        return in_floats(self.exact_period)

    @property
    def thresholds(self) -> tuple[float, float]:
        """Engage and release, in terms of B."""
        switch = self.plant.switch
        engage = float(switch.engage or max(DEFAULT_ENGAGE, switch.release or 0))
        return engage, float(switch.release or DEFAULT_RELEASE * engage)

    def rounded_input(self, values: Array) -> Array:
        """In the spec's precision. A value that is only numerical noise becomes 0, which is free in C."""
        negligible = abs(values) < 1e-12 * np.array([float(u.radius) for u in self.plant.inputs])
        return np.where(negligible, 0.0, values).astype(ARITHMETIC[self.plant.precision].dtype).astype(float)

    @property
    def level(self) -> float:
        """B² must fall wherever it is above this."""
        return float(self.plant.residual or 1) ** 2


@dataclass(frozen=True)
class Iterate:
    frame: Frame
    weights: Array
    rate: float  # at which B² falls under the fallback, per second
    channel_scales: Array  # the expected multipliers, per period: one for each p of `Feedback`
    fallback: Fallback | None = None
    multipliers: Multipliers | None = None
    tuning: Tuning | None = None
    metric: Array | None = None

    def shrunk(self, factor: float) -> "Iterate":
        """The same controller and estimator with a smaller safe set."""
        assert self.fallback and self.multipliers
        fallback = self.fallback
        return replace(
            self,
            frame=replace(self.frame, basis=self.frame.basis * factor),
            fallback=Fallback(fallback.step, fallback.gain / factor, fallback.output * factor),
            multipliers=self.multipliers.scaled(factor**-2),
            tuning=self.tuning and self.tuning.in_coordinates(factor * np.eye(len(self.weights))),
        )


class Survey:
    """The checker's bounds for an iterate, previewed in floats."""

    def __init__(self, task: Task, iterate: Iterate) -> None:
        self.task, self.iterate = task, iterate
        period, frame = task.period, iterate.frame
        self.remainders = bound_remainders(period, frame)
        self.sampled = sample(period, frame, self.remainders, task.gauge)
        self.reaches = [signal_reach(period, frame, self.remainders, rows) for rows in period.model.limits]
        self.input_rooms = np.array(
            [period.model.input_high - frame.centre_input, frame.centre_input - period.model.input_low]
        )
        self.start_value = float(start_value(self.sampled, iterate.weights, self.sampled.start))

    @cached_property
    def loop(self) -> ClosedLoop:
        assert self.iterate.fallback
        ports = Ports(0, 0, self.iterate.frame.centre_input, self.sampled.sensor_offset, 0)
        arithmetic = ARITHMETIC[self.task.plant.precision]
        return close_loop(self.sampled, ports, self.iterate.fallback, self.iterate.weights, arithmetic)

    def fit(self) -> float:
        """The factor by which the safe set could grow before it meets a limit or the input's range."""
        assert self.iterate.fallback
        factors = [
            (room - reach.between_samples) / reach.at_samples
            for reach, rows in zip(self.reaches, self.task.period.model.limits, strict=True)
            for room in reach.rooms(rows)
            if reach.at_samples > 0
        ]
        rooms, error = self.input_rooms.min(axis=0), self.loop.output_error
        slack = (
            4 * ARITHMETIC[self.task.plant.precision].unit * (abs(self.iterate.frame.centre_input) + rooms)
        )
        output = largest_output(self.loop, self.iterate.fallback, self.iterate.weights)
        return min([*factors, *((rooms - slack - error) / (output - error + 1e-300))])

    def loads(self) -> tuple[float, float]:
        """The shares of the invariance budget that the sources and that rounding take."""
        multipliers = self.iterate.multipliers
        assert multipliers
        budget = (1 - multipliers.decay) * self.task.level
        return self.loop.load(multipliers) / budget, self.loop.jitter_load(
            barrier_matrix(self.iterate.weights)
        ) / budget

    def remainder_load(self, remainders: Remainders) -> float:
        """The share of the budget that the remainders of sampling take as constant loads."""
        multipliers = self.iterate.multipliers
        if multipliers is None:
            return 0.0
        sizes = np.append(remainders.mean_force[self.task.period.forces.gap], remainders.rest)
        load = multipliers.sources[self.sampled.sources.span("gap", "rest")] @ sizes**2
        return load / (1 - multipliers.decay) / self.task.level

    def load_gradient(self) -> Array:
        """How the sampling remainders' share of the budget grows with Y, by finite differences."""
        n, frame = self.sampled.order, self.iterate.frame
        if len(self.task.gauge):
            return np.zeros((n, n))

        def slope(direction: Array) -> float:
            basis = frame.basis @ np.linalg.cholesky(np.eye(n) + 0.02 * np.outer(direction, direction))
            return (
                self.remainder_load(bound_remainders(self.task.period, replace(frame, basis=basis))) - here
            ) / 0.02

        here, axes = self.remainder_load(self.remainders), np.eye(n)
        if here < 0.05:
            return np.zeros((n, n))
        gradient = np.diag([slope(axis) for axis in axes])
        for i, j in itertools.combinations(range(n), 2):
            gradient[i, j] = gradient[j, i] = (slope(axes[i] + axes[j]) - gradient[i, i] - gradient[j, j]) / 2
        values, vectors = np.linalg.eigh(gradient)
        return vectors * np.maximum(values, 0) @ vectors.T / max(1.0, sum(self.loads()))

    def funnel_needed(self, forecast: Forecast) -> float:
        """The width that the funnel must have, or 0 if it would not tighten the envelope."""
        task = self.task
        slab = None if task.plant.delay else slab_for(task.period, replace(self.iterate.frame, funnel=1.0))
        if slab is None:
            return 0.0
        needed = 1 + forecast.largest_surprise(slab.headings)
        if self.iterate.fallback:
            needed = max(needed, under_fallback(self.sampled, self.loop, self.iterate.weights, slab.headings))
        needed += held_push(self.sampled, slab.headings)
        useful = self.remainders.envelope.extent_without_slab(slab.rows).max() > 1.3 * needed
        return float(needed) if useful else 0.0

    def dissipates(self) -> bool:
        assert self.iterate.multipliers
        matrix = self.loop.dissipation(barrier_matrix(self.iterate.weights), self.iterate.multipliers)
        diagonal = np.diag(matrix)
        return bool(
            np.all(diagonal > 0) and np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0] > 0
        )
