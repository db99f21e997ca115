"""The rounded estimator over many samples at once. Its state is the estimate, then the spreads."""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.design.batches import Batches, Prediction
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants


class Estimator:
    """The next state is own @ state + [reading, command] @ from_ports + constant.

    `noise` is what `noises`, at half their bounds, add to the state. That is the same in every run.
    """

    def __init__(self, plant: Plant, constants: Constants, samples: int) -> None:
        self.constants, filters, switching = constants, constants.filters, constants.switching
        self.batches, self.unqueued = Batches(constants, plant), replace(constants, lookahead=None)
        self.threshold = switching.release if plant.switch.blend else switching.engage

        # It is affine, so its answers to each unit and to nothing give its matrices.
        size, sensors = len(filters.start) + filters.spread_input[..., 0].size, len(plant.sensors)
        units = np.eye(size + sensors + len(plant.inputs) + 1)[:, :-1]
        states, readings, commands = np.split(units, [size, size + sensors], axis=1)
        following = self.batches.following(*self._sample(states, readings), commands)
        answers = np.hstack([following.estimate, following.spread.reshape(len(units), -1)])
        self.own, self.from_ports = (answers[:size] - answers[-1]).T, answers[size:-1] - answers[-1]
        self.constant = answers[-1]

        self.noises = np.random.default_rng(0).uniform(-0.5, 0.5, (samples, sensors))
        self.noises *= [float(sensor.noise) for sensor in plant.sensors]
        self.noise = self.noises @ self.from_ports[:sensors]
        for sample in range(1, samples):
            self.noise[sample] += self.own @ self.noise[sample - 1]

    def prediction(self, states: Array, transient: Array) -> Prediction:
        count, size = self.constants.filters.spread_input.shape[:2]
        return Prediction(
            states[..., :size], states[..., size:].reshape(*states.shape[:-1], count, size), transient
        )

    def _sample(self, states: Array, readings: Array) -> tuple[Prediction, Array]:
        """Without a transient, and with its innovation."""
        now = self.prediction(states, 0.0)
        return now, readings - now.estimate @ self.constants.filters.sensor.T

    def _mismatches(self, states: Array, commands: Array, readings: Array) -> Array:
        return self.batches.mismatches(*self._sample(states, readings), commands)

    def transients(
        self, states: Array, commands: Array, readings: Array, first: Array, strides: Array
    ) -> Array:
        """Along the last axis but one, whose entries are `strides` samples apart."""
        transient, found, scales = self.constants.transient, np.zeros(states.shape[:-1]), first
        if transient is None:
            return found
        each, kept = self._mismatches(states, commands, readings), transient.decay**strides
        added = (1 - kept) / (1 - transient.decay)
        for test in range(found.shape[-1]):
            found[..., test] = scales
            mismatch = each[..., test, :] + transient.mismatch_feedback * scales[..., None]
            scales = np.sqrt(kept * scales**2 + added * (transient.floor + (mismatch**2).sum(axis=-1)))
        return found

    def periodic_transients(self, states: Array, commands: Array, readings: Array, strides: Array) -> Array:
        """On the second lap, from the scale that the mean mismatches would keep."""
        if (transient := self.constants.transient) is None:
            return np.zeros(states.shape[:-1])
        each, feedback = self._mismatches(states, commands, readings), transient.mismatch_feedback
        room, cross = 1 - transient.decay - feedback @ feedback, (each @ feedback).mean(axis=-1)
        first = (cross + np.sqrt(cross**2 + room * (each**2).sum(axis=-1).mean(axis=-1))) / room
        laps = (np.concatenate([part, part], axis=-2) for part in (states, commands, readings))
        return self.transients(*laps, first, strides)[..., states.shape[-2] :]  # type: ignore[call-arg]
