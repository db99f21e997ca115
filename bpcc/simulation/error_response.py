"""The paper's G_e: how a sine in a disturbance or in the noise shows in the estimator's error."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.model.analysis.numeric import exponential, matrices_at
from bpcc.model.signals import Disturbance, Sensor

_POINTS = 240
_SLOWEST = 0.01  # of the plant's own frequency


@dataclass(frozen=True)
class ErrorResponse:
    source: Disturbance | Sensor  # a sensor stands for its noise
    turns: Array  # radians a sample
    hertz: Array
    gains: Array  # |e| in the X norm, for each unit of the source, at the nominal params
    amplitudes: Array  # of the largest sine that the range and the slew allow

    @property
    def worst(self) -> int:
        """The index of the allowed sine that leaves the largest error."""
        return int((self.gains * self.amplitudes).argmax())

    @property
    def worst_error(self) -> float:
        return float(self.gains[self.worst] * self.amplitudes[self.worst])

    def worst_sine(self, samples: Array) -> Array:
        """It starts at its crest, so that a peak at a very low frequency still acts in a short run."""
        return self.amplitudes[self.worst] * np.cos(self.turns[self.worst] * samples)


def error_response(design: EllipsoidDesign, source: Disturbance | Sensor) -> ErrorResponse:
    """From e⁺ = (Φ - L c) e + Γ_d d - L (c_d d + noise), up to half the sample rate."""
    plant, filters = design.plant, design.constants.filters
    n, period = plant.order, float(plant.period)
    turns = np.geomspace(_SLOWEST * design.search.frequency * period, np.pi, _POINTS)
    if isinstance(source, Sensor):
        forcing = np.tile(-filters.gain[:, plant.sensors.index(source)], (_POINTS, 1))
        amplitudes = np.full(_POINTS, float(source.noise))
    else:
        matrices = matrices_at(plant, design.realisation, {})
        column = plant.columns.load.start + plant.disturbances.index(source)
        generator = np.zeros((n + 1, n + 1), complex)
        generator[:n] = matrices.dynamics[:, [*range(n), column]] * period
        pushes = [exponential(generator + np.diag([0] * n + [1j * turn]))[:n, n] for turn in turns]
        pushes = [generator[:n, n]] * _POINTS if plant.is_discrete else pushes
        forcing = np.array(pushes) @ np.linalg.inv(design.witness.basis)[:, :n].T
        forcing = np.pad(forcing, [(0, 0), (0, len(filters.step) - forcing.shape[1])])
        forcing -= filters.gain @ matrices.measurement[:, column]
        steepest = np.inf if source.slew is None else float(source.slew) * period
        amplitudes = np.minimum(float(source.radius), steepest / turns)
    shifted = np.expm1(1j * turns)[:, None, None] * np.eye(len(filters.step))
    errors = np.linalg.solve(shifted - filters.step + filters.gain @ filters.sensor, forcing[..., None])[
        ..., 0
    ]
    gains = np.sqrt(abs(errors[:, : plant.memory.size]) ** 2 @ design.constants.own_pair.weights)
    return ErrorResponse(source, turns, turns / (2 * np.pi * period), gains, amplitudes)


def leading_response(design: EllipsoidDesign) -> ErrorResponse:
    """For the disturbance that does the most harm, or for the noise where there is none."""
    loads: list[Disturbance | Sensor] = [load for load in design.plant.disturbances if load.radius]
    return max(
        (error_response(design, source) for source in loads or design.plant.sensors),
        key=lambda r: r.worst_error,
    )
