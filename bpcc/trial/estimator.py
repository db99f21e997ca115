"""The rounded estimator over many samples at once. Its state is the estimate, then the spreads."""

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.runtime.bound import Prediction
from bpcc.runtime.constants import Constants
from bpcc.runtime.prediction import coast, mismatches


class Estimator:
    """`noise` is what `noises`, at half their bounds, add to the state. That is the same in every run."""

    def __init__(self, plant: Plant, constants: Constants, samples: int) -> None:
        self.constants, filters, switching = constants, constants.filters, constants.switching
        self.threshold = switching.release if plant.switch.blend else switching.engage
        self.noises = np.random.default_rng(0).uniform(-0.5, 0.5, (samples, len(plant.sensors)))
        self.noises *= [float(sensor.noise) for sensor in plant.sensors]
        self.noise = np.zeros((samples, len(filters.start) + filters.spread_input[..., 0].size))
        now = self.prediction(np.zeros(self.noise.shape[1]), 0.0)
        offset = coast(constants, now, 0 * self.noises[0])
        for row, noise in zip(self.noise, self.noises, strict=True):
            now = coast(constants, now, noise - filters.sensor @ now.estimate)
            now = Prediction(now.estimate, now.spread - offset.spread, 0.0)
            row[:] = np.append(now.estimate, now.spread)

    def prediction(self, states: Array, transient: Array) -> Prediction:
        count, size = self.constants.filters.spread_input.shape[:2]
        return Prediction(
            states[..., :size], states[..., size:].reshape(*states.shape[:-1], count, size), transient
        )

    def _mismatches(self, states: Array, commands: Array, readings: Array) -> Array:
        c, now = self.constants, self.prediction(states, np.zeros(states.shape[:-1]))
        assert c.transient
        each = mismatches(c.transient, now)
        if g := c.transient.guesses:
            guesses = coast(c, now, readings - now.estimate @ c.filters.sensor.T).guesses
            each[..., list(g.places)] += abs(guesses + (commands - c.ports.input_centre) @ g.input.T)
        return each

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
