"""Where the search begins: a centre on the line of steady states, and a scale for each state."""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.blueprint import Blueprint
from bpcc.model.motions import Motions
from bpcc.model.numeric import PlantMatrices
from bpcc.proof.envelope import Frame
from bpcc.synthesis.forecast import Tuning
from bpcc.synthesis.iterate import Iterate, Survey, Task
from bpcc.synthesis.linearise import RATE_KEPT

_FIRST_WEIGHT = 9.0
_FIRST_RATE = 0.1  # of the bandwidth


class FirstGuess:
    def __init__(self, task: Task) -> None:
        self.task, plant, model = task, task.plant, task.period.model
        n = model.order
        # The enclosure's disturbances are already centred, and its nominal is not the params' middle.
        nominal = model.nominal.copy()
        nominal[:, n + 1 : -1] = 0
        signals = np.array([limit.rows[0] for limit in model.limits])
        motions = Motions(
            plant, PlantMatrices(nominal[:n], nominal[n:], signals, model.start_middle[:n, None])
        )
        self.line = self._with_pending(motions.line)
        span = motions.high - motions.low
        along = np.clip((motions.low + motions.high) / 4, motions.low + 0.1 * span, motions.high - 0.1 * span)
        self.centre = self._with_pending(motions.rest + motions.line * along)
        self.reference = self._reference(motions)
        values = motions.signals @ motions.rest
        lopsided = abs(motions.bounds.sum(axis=1) - 2 * values) > 1e-9 * motions.rooms
        away = abs(model.start_middle[:n] - motions.rest[:n]) > 1e-9 * np.sqrt(np.diag(self.reference))[:n]
        self.is_symmetric = not (
            lopsided.any() or away.any() or model.rows[:, -1].any() or motions.rest.any()
        )

    def _with_pending(self, point: Array) -> Array:
        return np.append(point, [point[-1]] * self.task.plant.delay)

    def _reference(self, motions: Motions) -> Array:
        """An ellipsoid of ordinary motions, thickened where the input does not reach."""
        period, model = self.task.period, self.task.period.model
        n, typical = model.order, self.task.probes.typical
        offset = abs(model.start_middle - self.centre[:-1]) + model.start_radius
        loads = np.zeros(len(offset))
        shifted = np.exp(1j * self.task.probes.frequency * model.period) * np.eye(n) - motions.step[:, :n]
        loads[:n] = abs(np.linalg.solve(shifted, period.mean_response[:, : len(period.peak_drift)])).sum(
            axis=1
        )
        scales = 0.01 * np.diag(typical) + 0.1 * offset**2 + loads**2
        for signal, room in zip(motions.signals[:-1, :n], motions.rooms, strict=False):
            unscaled = np.flatnonzero((scales[:n] == 0) & (signal != 0))
            scales[unscaled] = (0.1 * room / signal[unscaled]) ** 2
        return typical + np.diag(np.where(scales > 0, scales, 1e-6))

    def _frame(self, centre: Array, basis: Array) -> Frame:
        return Frame(centre[:-1], self.task.rounded_input(centre[-1]), basis)

    def recentred(self, earlier: Iterate) -> Iterate:
        """An iterate of a similar plant, moved onto this one's line of steady states."""
        to_z = np.linalg.inv(earlier.frame.basis)
        along, away = to_z @ self.line[:-1], to_z @ (earlier.frame.centre - self.centre[:-1])
        shift = 0.0 if self.is_symmetric else along @ away / (along @ along or 1.0)
        frame = self._frame(self.centre + shift * self.line, earlier.frame.basis)
        frame = replace(frame, funnel=earlier.frame.funnel)
        moved = replace(earlier, frame=frame, fallback=None, multipliers=None)
        guessed = self._channel_scales(Survey(self.task, moved))
        if earlier.tuning and len(earlier.tuning.tracked) != len(guessed) - bool(len(self.task.gauge)):
            raise ArithmeticError("the earlier design has other channels")
        return replace(
            moved, channel_scales=np.append(earlier.channel_scales, guessed[len(earlier.channel_scales) :])
        )

    def iterate(self) -> Iterate:
        frame = self._frame(self.centre, np.linalg.cholesky(self.reference))
        weights = np.full(len(frame.centre), _FIRST_WEIGHT)
        first = Iterate(frame, weights, _FIRST_RATE * self.task.probes.frequency, np.zeros(0))
        return replace(first, channel_scales=self._channel_scales(Survey(self.task, first)))

    def _channel_scales(self, survey: Survey) -> Array:
        """A multiplier balances how hard a channel pushes against how large its signal is."""
        s, feedback, count = survey.sampled, survey.sampled.feedback, len(survey.sampled.owners)
        rows = np.column_stack(
            [feedback.from_state, feedback.from_input * survey.input_rooms.min(), feedback.offset]
        )
        turn = self.task.probes.frequency * float(self.task.plant.period)
        pushes = np.linalg.norm(feedback.to_state, axis=0) + turn * abs(feedback.to_sensor[0]) / s.sensor_size
        scales = 2 * pushes[:count] / (np.linalg.norm(rows[:count], axis=1) + 1e-6 * s.channel_sizes + 1e-100)
        return np.append(
            scales, [2 * pushes[count:].sum() / np.linalg.norm(rows[count:])] if len(self.task.gauge) else []
        )


def resume_from(task: Task, previous: Blueprint) -> Iterate | None:
    """An earlier design as an iterate, or None if it is for another kind of plant."""
    witness, constants, plant = previous.witness, previous.constants, task.plant
    alike = (plant.order, plant.delay, plant.period) == (
        previous.plant.order,
        previous.plant.delay,
        previous.plant.period,
    )
    if not alike or task.directions.owners != witness.directions.owners:
        return None
    channels, growing = np.split(witness.invariance.channels, [len(constants.filters.channel_owners)])
    return Iterate(
        frame=Frame(witness.centre, constants.ports.input_centre, witness.basis, witness.funnel),
        weights=constants.weights,
        rate=(1 - witness.invariance.decay) / RATE_KEPT / float(plant.period),
        channel_scales=np.append(channels, [growing.sum()] * bool(len(growing))),
        tuning=Tuning(
            constants.filters.gain[:, 0],
            witness.error.bias,
            previous.search.patience,
            witness.error.mismatch_scales > 0,
        ),
        metric=witness.error.metric[: len(witness.centre), : len(witness.centre)],
    )
