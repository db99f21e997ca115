"""The paper's G_e: how a sine in a disturbance or in the noise shows in the estimator's error."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.model.numeric import matrices_at
from bpcc.model.plant import Disturbance
from bpcc.simulation.physics import exponential

_POINTS = 240
_SLOWEST = 0.01  # of the plant's own frequency


@dataclass(frozen=True)
class ErrorResponse:
    source: Disturbance | None  # None is the sensor's noise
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


def error_response(design: Design, source: Disturbance | None) -> ErrorResponse:
    """From e⁺ = (Φ - L c) e + Γ_d d - L (c_d d + noise), up to half the sample rate."""
    plant, filters = design.plant, design.constants.filters
    n, period = plant.order, float(plant.period)
    turns = np.geomspace(_SLOWEST * design.search.frequency * period, np.pi, _POINTS)
    if source is None:
        forcing = np.tile(-filters.gain[:, 0], (_POINTS, 1))
        amplitudes = np.full(_POINTS, float(plant.noise))
    else:
        matrices, column = (
            matrices_at(plant, design.realisation, {}),
            n + 1 + plant.disturbances.index(source),
        )
        generator = np.zeros((n + 1, n + 1), complex)
        generator[:n] = matrices.dynamics[:, [*range(n), column]] * period
        pushes = [exponential(generator + np.diag([0] * n + [1j * turn]))[:n, n] for turn in turns]
        forcing = np.array(pushes) @ np.linalg.inv(design.witness.basis)[:, :n].T
        forcing = np.pad(forcing, [(0, 0), (0, len(filters.step) - forcing.shape[1])])
        forcing -= filters.gain[:, 0] * matrices.measurement[0, column]
        steepest = np.inf if source.slew is None else float(source.slew) * period
        amplitudes = np.minimum(float(source.radius), steepest / turns)
    shifted = np.expm1(1j * turns)[:, None, None] * np.eye(len(filters.step))
    errors = np.linalg.solve(shifted - filters.step + filters.gain @ filters.sensor, forcing[..., None])[
        ..., 0
    ]
    gains = np.sqrt(abs(errors[:, : n + plant.delay]) ** 2 @ design.constants.weights)
    return ErrorResponse(source, turns, turns / (2 * np.pi * period), gains, amplitudes)


def leading_response(design: Design) -> ErrorResponse:
    """For the disturbance that does the most harm, or for the noise where there is none."""
    responses = [error_response(design, load) for load in design.plant.disturbances if load.radius]
    return max(responses, key=lambda r: r.worst_error) if responses else error_response(design, None)
