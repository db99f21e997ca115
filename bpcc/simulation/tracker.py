"""A stand-in for the user's controller: it knows the true plant and state, and ignores the limits."""

import numpy as np
from scipy.linalg import solve_discrete_are

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.model.motions import Motions
from bpcc.simulation.physics import Physics

_OTHER_STATES_WEIGHT = 0.003
_INPUT_WEIGHT = 0.3
_FREE_RANGE_SINES = 4
_RESONANCE_POINTS = 1000


class Tracker:
    """Follows a level along the line of steady states, where -1 and 1 are the ends of the allowed range."""

    def __init__(self, design: Design, physics: Physics) -> None:
        plant, n = design.plant, design.plant.order
        motions = Motions(plant, physics.matrices)
        self.turn = design.search.frequency * float(plant.period)  # radians a sample
        self._plant, self._middle = plant, motions.middle

        self.free_at_rest = motions.primary is None
        if motions.primary is None:
            # No limit ends the range, so it is sized by what a sine can sweep.
            whiten = np.linalg.pinv(design.witness.basis[:n])
            gauge = np.append(whiten.T @ whiten @ motions.line[:n], 0.0)
            reach = _FREE_RANGE_SINES * abs(
                gauge @ motions.sines(np.array([self.turn]))[0] / (gauge @ motions.line)
            )
        else:
            gauge, reach = motions.signals[motions.primary], (motions.high - motions.low) / 2
        # Levels grow with the signal that is followed.
        self._line = motions.line * reach * np.sign(gauge @ motions.line)
        self.rest_level = float(gauge @ (motions.rest - motions.middle) / (gauge @ self._line))

        # A slow sine leads its level by the part of [x, u] that is proportional to the level's rate.
        slow = self.turn / 100
        phasor = motions.response(np.array([np.exp(1j * slow)]))[0]
        self._per_rate = (phasor * (gauge @ self._line) / (gauge @ phasor)).imag / slow

        turns = np.geomspace(slow, np.pi / 2, _RESONANCE_POINTS)
        gains = abs(motions.response(np.exp(1j * turns)) @ motions.signals[:-1].T) / motions.rooms[:-1]
        self.resonant_turn = float(turns[gains.max(axis=1).argmax()])

        # On one side the range may be ended by the actuator, or by nothing.
        ends = [motions.signals[:-1] @ (self._middle + side * self._line) for side in (1, -1)]
        slack = [(abs(motions.bounds[:-1].T - end) / motions.rooms[:-1]).min() for end in ends]
        self.limited_side = 1 if slack[0] <= slack[1] + 1e-6 else -1
        # An integrator needs no input at rest, so its direction shows only in the rate.
        raises_level = self._line[n] + slow * self._per_rate[n]
        self.outward_input = float(
            plant.input.high if self.limited_side * raises_level >= 0 else plant.input.low
        )

        self.gain, self.outward = self._regulator(design, physics, gauge[:n] / (gauge @ self._line))

    def _regulator(self, design: Design, physics: Physics, level: Array) -> tuple[Array, Array]:
        """The LQR gain, and a row that is positive where a higher input moves the state outwards."""
        basis, radius = design.witness.basis, float(design.plant.input.radius)
        to_safe_set = np.linalg.inv(basis)
        transition, push = self._with_delay(physics)
        transition, push = to_safe_set @ transition @ basis, to_safe_set @ push * radius
        followed = level @ basis[: len(level)]
        cost = np.outer(followed, followed) + _OTHER_STATES_WEIGHT * np.eye(len(push))
        value = solve_discrete_are(transition, push[:, None], cost, [[_INPUT_WEIGHT]])
        gain = push @ value @ transition / (_INPUT_WEIGHT + push @ value @ push)
        return gain @ to_safe_set * radius, push @ transition @ to_safe_set

    def _with_delay(self, physics: Physics) -> tuple[Array, Array]:
        n, total = self._plant.order, self._plant.order + self._plant.delay
        step = np.eye(total, total + 1, 1)
        step[:n] = 0
        step[:n, :n], step[:n, n] = physics.transition, physics.input
        return step[:, :total], step[:, total]

    def follow(self, levels: Array, rates: Array) -> tuple[Array, Array]:
        """The reference x at each sample, and the f for which u = f - gain · state follows it."""
        n = self._plant.order
        motion = self._middle + np.outer(levels, self._line) + np.outer(rates, self._per_rate)
        return motion[:, :n], motion[:, n] * (1 + self.gain[n:].sum()) + motion[:, :n] @ self.gain[:n]
