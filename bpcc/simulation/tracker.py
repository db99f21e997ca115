"""A stand-in for the user's controller: it knows the true plant and state, and ignores the limits."""

import numpy as np
from scipy.linalg import solve_discrete_are

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.model.analysis.motions import Motions, axes_of
from bpcc.model.analysis.numeric import input_ends
from bpcc.model.dynamics.flow import Dynamics

_OTHER_STATES_WEIGHT = 0.003
_INPUT_WEIGHT = 0.3
_FREE_RANGE_SINES = 4
_RESONANCE_POINTS = 1000


class _Axis:
    """A level along one line of steady states, where -1 and 1 are the ends of the allowed range."""

    def __init__(self, design: EllipsoidDesign, motions: Motions, turn: float) -> None:
        x, limited = motions.statics.x, motions.statics.limited
        self.free_at_rest, gauge, reach = (
            motions.primary is None,
            motions.gauge,
            (motions.high - motions.low) / 2,
        )
        if self.free_at_rest:
            # No limit ends the range, so it is sized by what a sine can sweep.
            whiten = np.linalg.pinv(design.safe_set.outline[x])
            gauge = np.append(whiten.T @ whiten @ motions.line[x], 0 * motions.line[motions.statics.u])
            reach = _FREE_RANGE_SINES * abs(
                gauge @ motions.sines(np.array([turn]))[0] / (gauge @ motions.line)
            )
        # Levels grow with the signal that is followed.
        self.line = motions.line * reach * np.sign(gauge @ motions.line)
        self.level = gauge / (gauge @ self.line)
        self.rest_level = float(self.level @ (motions.rest - motions.middle))

        # A slow sine leads its level by the part of [x, u] that is proportional to the level's rate.
        slow = turn / 100
        phasor = motions.response(np.array([np.exp(1j * slow)]))[0]
        self.per_rate = (phasor / (self.level @ phasor)).imag / slow
        # An integrator needs no input at rest, so its direction shows only in the rate.
        self.raising = (self.line + slow * self.per_rate)[motions.statics.u]

        turns = np.geomspace(slow, np.pi / 2, _RESONANCE_POINTS)
        gains = abs(motions.sines(turns) @ motions.signals.T) / motions.rooms
        gains = gains[:, limited].max(axis=1) / gains[:, limited.stop :].max(axis=1)
        self.resonant_turn, self.resonance = float(turns[gains.argmax()]), gains.max()

        # On one side the range may be ended by the actuator, or by nothing.
        ends = [motions.signals[limited] @ (motions.middle + side * self.line) for side in (1, -1)]
        rooms = np.where(np.isfinite(motions.rooms), motions.rooms, 1)[limited]
        slack = [(abs(motions.bounds[limited].T - end) / rooms).min() for end in ends]
        self.limited_side = 1 if slack[0] <= slack[1] + 1e-6 else -1


class Tracker:
    """Follows one level for each axis of the plant."""

    def __init__(self, design: EllipsoidDesign, dynamics: Dynamics) -> None:
        self._plant = plant = design.plant
        self.turn = design.search.frequency * float(plant.period)  # radians a sample
        motions = axes_of(plant, dynamics.matrices)
        self._axes = axes = [_Axis(design, each, self.turn) for each in motions]
        self._middle = motions[0].rest + sum(each.middle - each.rest for each in motions)
        self.free_at_rest, self.rest_level, self.limited_side = (
            np.array([getattr(axis, name) for axis in axes])
            for name in ("free_at_rest", "rest_level", "limited_side")
        )
        loudest = max(axes, key=lambda axis: axis.resonance)
        self.resonant_turn, self.resonant_signs = (
            loudest.resonant_turn,
            np.copysign(1, loudest.raising * loudest.raising[0]),
        )
        low, high = input_ends(plant)
        self.outward_input = np.where(axes[0].limited_side * axes[0].raising >= 0, high, low)
        self.gain, self.outward = self._regulator(design, dynamics, (high - low) / 2)

    def _regulator(self, design: EllipsoidDesign, dynamics: Dynamics, radii: Array) -> tuple[Array, Array]:
        """The LQR gain, and rows that are positive where a higher input moves the state outwards."""
        basis, memory = design.safe_set.outline, self._plant.memory
        to_safe_set = np.linalg.inv(basis)
        step = to_safe_set @ np.vstack(
            [
                dynamics.propagator(1.0)[:, dynamics.point.span("state", "input")] @ memory.acting,
                memory.carried,
            ]
        )
        transition, push = step[:, : memory.size] @ basis, step[:, memory.size :] * radii
        followed = np.array([axis.level for axis in self._axes]) @ memory.limited @ basis
        cost, effort = (
            followed.T @ followed + _OTHER_STATES_WEIGHT * np.eye(len(push)),
            _INPUT_WEIGHT * np.eye(len(radii)),
        )
        value = solve_discrete_are(transition, push, cost, effort)
        gain = np.linalg.solve(effort + push.T @ value @ push, push.T @ value @ transition)
        return gain @ to_safe_set * radii[:, None], push.T @ transition @ to_safe_set

    def follow(self, levels: Array, rates: Array) -> tuple[Array, Array]:
        """The reference [x, u] at each sample, and the f for which u = f - gain · state follows it."""
        motion = (
            self._middle + levels @ [a.line for a in self._axes] + rates @ [a.per_rate for a in self._axes]
        )
        return motion, motion[:, self._plant.columns.input] + self._plant.memory.under(motion) @ self.gain.T
