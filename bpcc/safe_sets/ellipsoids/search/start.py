"""Where the search begins: a centre among the steady states, and a scale for each state."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bpcc.balls import Array
from bpcc.model.analysis.motions import Motions, axes_of
from bpcc.model.analysis.numeric import PlantMatrices
from bpcc.proof.sampling.envelope import Frame
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate, Survey, Terrain
from bpcc.safe_sets.ellipsoids.search.styles import steady_box
from bpcc.safe_sets.ellipsoids.search.task import Style, Task

_FIRST_WEIGHT = 9.0
_FIRST_AIM = np.array([1.5, 0.15])
_FIRST_RATE = 0.1  # of the bandwidth
_CLOSE = 0.2  # of ordinary motions, for a pair that serves only slow ones
_TOO_THICK = 25  # times the square of a limit's room


def _first_offset(motions: Motions) -> float:
    """Half-way from the start to the middle of the steady range, and clear of its ends."""
    margin = 0.1 * (motions.high - motions.low)
    return float(np.clip((motions.low + motions.high) / 4, motions.low + margin, motions.high - margin))


class FirstGuess:
    def __init__(self, task: Task) -> None:
        self.task, plant, model = task, task.plant, task.period.model
        xi, memory = model.xi, model.memory
        # The enclosure's disturbances are already centred, and its nominal is not the params' middle.
        nominal, signals = model.nominal.copy(), model.nominal_signals
        nominal[:, xi.load] = signals[:, xi.load] = 0
        start = model.start_middle[xi.state]
        matrices = PlantMatrices(
            nominal[model.outputs.state], nominal[model.outputs.sensor], signals, start[:, None]
        )
        axes = axes_of(plant, matrices)
        statics, rest = axes[0].statics, axes[0].rest
        self.lines = self._with_memory(statics.lines.T).T
        moves = sum(motions.line * _first_offset(motions) for motions in axes)
        centre = rest + (moves if statics.holds(rest + moves) else moves / len(axes))
        lines, low, high = statics.lines[:, :0], np.zeros(0), np.zeros(0)
        if task.style.roams:
            centre, lines, low, high = steady_box(axes_of(plant, matrices, whole=True), task.probes.turns)
        self.centre = self._with_memory(centre)
        self.terrain = Terrain(self._with_memory(lines.T).T, low, high, _FIRST_AIM)
        self._state = slice(memory.size)
        self.reference = self._reference(axes[0])
        lopsided = abs(statics.bounds.sum(axis=1) - 2 * statics.signals @ rest) > 1e-9 * axes[0].rooms
        away = abs(model.start_middle - memory.under(rest)) > 1e-9 * np.sqrt(np.diag(self.reference))
        self.is_symmetric = not (lopsided.any() or away.any() or model.rows[:, xi.one].any() or rest.any())

    def _with_memory(self, points: Array) -> Array:
        """[state, u] for steady [x, u]."""
        plant = self.task.plant
        return np.concatenate([plant.memory.under(points), points[..., plant.columns.input]], axis=-1)

    def _reference(self, motions: Motions) -> Array:
        """An ellipsoid of ordinary motions, thickened where the inputs do not reach."""
        period, model, statics = self.task.period, self.task.period.model, motions.statics
        roams, x = self.task.style.roams, statics.x
        typical = self.task.probes.brisk if self.task.style is Style.ROAMING else self.task.probes.typical
        offset = (abs(model.start_middle - self.centre[self._state]) + model.start_radius) * (
            0.1 if roams else 1
        )
        shifted = (
            np.exp(1j * self.task.probes.frequency * model.period) * np.eye(model.order) - statics.step[:, x]
        )
        pushes = (
            period.mean_response[:, period.forces.drift] + period.step[:, model.xi.load] * model.is_discrete
        )
        loads = model.memory.blocks.join(plant=abs(np.linalg.solve(shifted, pushes)).sum(axis=1))
        scales = 0.01 * np.diag(typical) + 0.1 * offset**2 + loads**2
        for signal, room in zip(statics.signals[statics.limited, x], motions.rooms, strict=False):
            unscaled = np.flatnonzero((scales[x] == 0) & (signal != 0) & np.isfinite(room))
            scales[unscaled] = (0.1 * room / signal[unscaled]) ** 2
            # A limit on a small difference, such as a shaft's twist, leaves no room for so much.
            if (excess := signal**2 @ scales[x] / room**2) > _TOO_THICK:
                scales[np.flatnonzero(signal)] *= 0.01 / excess
        size = 1 if self.task.holds_start else _CLOSE**2
        return size * (typical + np.diag(np.where(scales > 0, scales, 1e-6)))

    def _frame(self, centre: Array, basis: Array) -> Frame:
        state, inputs = np.split(centre, [len(basis)])
        return Frame(state, self.task.rounded_input(inputs), basis)

    def recentred(self, earlier: Iterate) -> Iterate:
        """An iterate of a similar plant, moved onto this one's steady states."""
        radii = [float(u.radius) for u in self.task.plant.inputs]
        # The inputs count only where the states leave the choice open.
        metric = block_diag(np.linalg.inv(earlier.frame.basis), np.diag(1e-6 / np.array(radii)))
        away = np.append(earlier.frame.centre, earlier.frame.centre_input) - self.centre
        shift = np.linalg.lstsq(metric @ self.lines, metric @ away)[0] * (not self.is_symmetric)
        shift *= self.task.style is Style.CENTRAL
        frame = self._frame(self.centre + self.lines @ shift, earlier.frame.basis)
        frame = replace(frame, funnel=earlier.frame.funnel)
        moved = replace(
            earlier,
            frame=frame,
            terrain=replace(self.terrain, aim=earlier.terrain.aim),
            fallback=None,
            multipliers=None,
        )
        survey = Survey(self.task, moved)
        guessed = self._channel_scales(survey)
        is_alike = earlier.tuning and len(earlier.tuning.tracked) == len(survey.sampled.owners)
        if is_alike and len(guessed) == len(earlier.channel_scales):
            # The walls depend on the fallback and its loads, so guessing those would lose much.
            sources = survey.sampled.sources.size + survey.centres.axes + 1
            is_kept = (
                self.task.style.roams and earlier.multipliers and len(earlier.multipliers.sources) == sources
            )
            return (
                replace(moved, fallback=earlier.fallback, multipliers=earlier.multipliers)
                if is_kept
                else moved
            )
        return replace(moved, channel_scales=guessed, tuning=earlier.tuning if is_alike else None)

    def iterate(self) -> Iterate:
        frame = self._frame(self.centre, np.linalg.cholesky(self.reference))
        weights = np.full(len(frame.centre), _FIRST_WEIGHT if self.task.style.looks else 1.0)
        first = Iterate(frame, self.terrain, weights, _FIRST_RATE * self.task.probes.frequency, np.zeros(0))
        return replace(first, channel_scales=self._channel_scales(Survey(self.task, first)))

    def _channel_scales(self, survey: Survey) -> Array:
        """A multiplier balances how hard a channel pushes against how large its signal is."""
        s, feedback, count = survey.sampled, survey.sampled.feedback, survey.sampled.lags.looped
        efforts, centres = survey.input_rooms.min(axis=0) * self.task.style.looks, survey.centres
        moved = feedback.from_state @ centres.state[:, :-1] + feedback.from_input @ centres.input[:, :-1]
        rows = np.column_stack([feedback.from_state, feedback.from_input * efforts, moved, feedback.offset])
        turn = self.task.probes.frequency * float(self.task.plant.period)
        pushes = np.linalg.norm(feedback.to_state, axis=0) + turn * (
            abs(feedback.to_sensor.T) / s.sensor_size
        ).sum(axis=1)
        scales = (
            2
            * pushes[:count]
            / (np.linalg.norm(rows[:count], axis=1) + 1e-6 * s.channel_sizes[:count] + 1e-100)
        )
        growing = pushes[count:] + 1e-3 * pushes[count:].sum() + 1e-100
        return np.append(scales, 2 * growing / (np.linalg.norm(rows[count:]) + 1e-100))
