"""From an iterate to the subproblem's parameters, and from its solution to the next iterate.

The subproblem is scaled by the iterate: time by the plant's bandwidth, the input by its range,
each channel by its multiplier, and the state so that X and Y are the same diagonal matrix.
"""

from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.model.uncertainty.enclosure import LimitRows
from bpcc.proof.ellipsoids import box_cover
from bpcc.proof.sampling.envelope import Frame
from bpcc.proof.witness import Multipliers
from bpcc.safe_sets.ellipsoids.proof.limits import Room, over_state
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate, Survey, room_at_centre
from bpcc.safe_sets.ellipsoids.search.lmi import recover_controller
from bpcc.safe_sets.ellipsoids.search.problem import Shape, Step
from bpcc.step.constants import Fallback

RATE_KEPT = 0.98  # the rest of the rate makes the inequality strict
_INFLATION = 1.001  # the same for the inputs


class Linearisation:
    def __init__(self, survey: Survey, lines: Array, reference: Array) -> None:
        """Each of `lines` is a steady [state, u]; `reference` an ellipsoid of ordinary motions."""
        self.survey, self.iterate, self.sampled = survey, survey.iterate, survey.sampled
        self.task, s = survey.task, survey.sampled
        self.period = float(self.task.plant.period) * self.task.probes.frequency
        self.balance = self.iterate.weights**0.25
        self.input_scale = survey.input_rooms.mean(axis=0)
        self.sensor_scale = (
            np.linalg.norm(s.sensor / self.balance, axis=1, keepdims=True)
            + np.where(s.sensor.any(axis=1), 1e-12, 1)[:, None] * s.sensor_size[:, None]
        )
        to_z = np.linalg.inv(self.iterate.frame.basis)
        self.line_states, self.line_inputs = np.split(lines, [s.order])
        # A line that moves only spare inputs is measured in their ranges.
        lengths = np.linalg.norm(to_z @ self.line_states, axis=0)
        lengths = np.where(
            lengths > 0, lengths, np.linalg.norm(self.line_inputs.T / self.input_scale, axis=1)
        )
        self.line_states, self.line_inputs = self.line_states / lengths, self.line_inputs / lengths
        self.line_z, self.reference = to_z @ self.line_states, to_z @ reference @ to_z.T

        # Sources that reach the sensor or a channel keep their own multiplier; the rest share one.
        self.separate = s.source_to_sensor.any(axis=0) | s.feedback.from_source.any(axis=0)
        self.separate &= self.task.style.looks | s.feedback.from_source.any(axis=0)
        self.axes = survey.centres.axes
        self.unit = self.task.arithmetic.unit
        self.sizes = s.feedback.source_sizes.copy()
        self.sizes[s.sources.noise] += (
            3 * self.unit * (abs(s.sensor_offset) + 2 * s.sensor_size) + 1e-7 * s.sensor_size
        )
        self.sizes[s.sources.noise] += s.lags.stale
        costs = np.sqrt(self.iterate.weights @ s.source_to_state**2)
        self.lump_costs = (costs * self.sizes)[~self.separate]
        self.lump_costs += 1e-3 * self.lump_costs.sum() + 1e-9 * self.period
        unit_costs = costs[~self.separate]
        self.sizes[~self.separate] = np.where(unit_costs > 0, self.lump_costs / (unit_costs + 1e-300), 1.0)

        # The remainders that grow with the gauge all draw on its rows, so their multipliers add up there.
        scales, count = self.iterate.channel_scales, s.lags.looped
        self.pools = np.eye(count + bool(len(self.task.gauge)))[np.minimum(np.arange(len(scales)), count)].T
        self.pooled_scales = self.pools @ scales

    @property
    def shape(self) -> Shape:
        s, limits = self.sampled, self.task.limits
        return Shape(
            order=s.order,
            sources=int(self.separate.sum()) + self.axes + 1,
            channels=s.lags.looped,
            gauge_rows=len(self.task.gauge),
            growing=len(s.feedback.coupling) - s.lags.looped,
            limits=sum(len(rooms) for limit, rooms in self._limits if not limit.is_round),
            discs=tuple(limit.rows.shape[1] for limit, _ in self._limits if limit.is_round),
            inputs=len(self.input_scale),
            slews=len(self.task.plant.slow_inputs),
            sensors=len(s.sensor),
            groups=len(self.task.probes.growth),
            period=self.period,
            looks=self.task.style.looks,
            axes=self.axes,
            reaches=tuple(limit.rows.shape[1] for limit in limits if self.axes),
        )

    @property
    def _limits(self) -> list[tuple[LimitRows, list[Room]]]:
        """Those that the set about the frame's centre must fit in."""
        limits = zip(self.task.limits, self.survey.rooms, strict=False)
        return [(limit, rooms) for limit, rooms in limits if not limit.keeps_out]

    def of_y(self, matrix: Array) -> Array:
        return (matrix / np.outer(self.balance, self.balance)).reshape(*matrix.shape[:-2], -1)

    def of_x(self, matrix: Array) -> Array:
        """The coefficients of <matrix, X>, or of <matrix, Y⁻¹>, in the subproblem's coordinates."""
        return (matrix * np.outer(self.balance, self.balance)).reshape(*matrix.shape[:-2], -1)

    def _lump(self, columns: Array, costs: Array) -> Array:
        """A square matrix that maps the unit ball over the box of these columns."""
        values, vectors = np.linalg.eigh(box_cover(columns * self.balance[:, None], costs**2))
        return vectors * np.sqrt(np.maximum(values, 0))

    def plant_values(self) -> dict[str, Any]:
        s, n, count, left = self.sampled, self.sampled.order, self.sampled.lags.looped, self.balance[:, None]
        feedback, scales = s.feedback, np.sqrt(self.iterate.channel_scales / self.period)
        lump = self._lump((s.source_to_state * self.sizes)[:, ~self.separate], self.lump_costs)
        pushes = feedback.to_state * left / scales

        def sources(matrix: Array, offsets: Array = 0.0) -> Array:
            return np.hstack(
                [(matrix * self.sizes)[:, self.separate], offsets + np.zeros((len(matrix), self.axes + 1))]
            )

        centres = self.survey.centres
        moved = feedback.from_state @ centres.state[:, :-1] + feedback.from_input @ centres.input[:, :-1]
        to_state = [sources(s.source_to_state) * left, lump, pushes]
        to_sensor = [
            sources(s.source_to_sensor),
            0 * s.sensor,
            feedback.to_sensor / scales,
        ]
        offset_shift = feedback.from_state @ self.line_z + feedback.from_input @ self.line_inputs
        pooled = np.sqrt(self.pooled_scales / self.period)
        rows = (
            _INFLATION * np.append(pooled[:count], np.repeat(pooled[count:], len(self.task.gauge)))[:, None]
        )
        rest = np.zeros((len(rows), n + pushes.shape[1]))
        glide = self.task.slews.glide if self.task.slews else np.ones(len(self.input_scale))
        kept, effort = (1 - glide)[:, None] * s.previous[:, :-1], glide * self.input_scale
        return {
            "pooling": self.pools * self.iterate.channel_scales / self.pooled_scales[:, None],
            "state": (s.transition + s.input @ kept - np.eye(n)) * left / self.balance / self.period,
            "input": s.input * left * effort / self.period,
            "sensor": s.sensor / self.balance / self.sensor_scale,
            "to_state": _INFLATION * np.hstack(to_state) / self.period,
            "to_sensor": _INFLATION * np.hstack(to_sensor) / self.sensor_scale,
            "state_to_channel": rows * (feedback.from_state + feedback.from_input @ kept) / self.balance,
            "input_to_channel": rows * feedback.from_input * effort,
            "to_channel": _INFLATION
            * rows
            * np.hstack([sources(feedback.from_source, np.column_stack([moved, feedback.offset])), rest]),
            "offset_shift": _INFLATION * rows * offset_shift,
        }

    def _image(self, limit: LimitRows) -> Array:
        """Takes Y to a matrix whose largest eigenvalue is at least the limit's reach squared.

        As in `box_cover`, each term of the params gets a share.
        """
        extents = over_state(self.task.period.model, limit) @ self.iterate.frame.basis
        shares = np.linalg.norm(extents, 2, axis=(1, 2))
        shares += 1e-9 * shares.max() + 1e-100
        return self.of_y(np.einsum("t,tai,tbj->abij", shares.sum() / shares, extents, extents))

    def _limit_values(self) -> dict[str, Any]:
        """A room r(shift)² lies above its tangent, so the tangent is a safe stand-in."""
        limits, shifts, discs = [], [], list[dict[str, Any]]()
        for limit, rooms in self._limits:
            image, moves = self._image(limit), over_state(self.task.period.model, limit)[0] @ self.line_states
            signs = [sign for sign, end in ((1, limit.high), (-1, limit.low)) if end is not None]
            for sign, each in zip(np.repeat(signs, len(rooms) // len(signs)), rooms, strict=True):
                room, centre = (
                    max(room_at_centre(each) - each.between, 0.2 * room_at_centre(each)),
                    each.ring[:, -1],
                )
                if limit.is_round:
                    parts = {"": image / room**2, "_room": 1 + 2 * np.linalg.norm(centre) / room}
                    discs.append(parts | {"_centre": centre / room, "_shift": moves.T / room})
                else:
                    limits.append(image[0, 0] / room**2)
                    shifts.append(-2 * sign * moves[0] / room)
        named = {
            f"disc{index}{key}": value for index, disc in enumerate(discs) for key, value in disc.items()
        }
        return {"limits": limits, "limit_shift": shifts, **named}

    def _slew_values(self) -> dict[str, Any]:
        slews, found = self.task.slews, {}
        for place, index in enumerate(self.task.plant.slow_inputs):
            assert slews
            scale = _INFLATION * slews.glide[index] / slews.stride[index]
            found[f"aim{place}"] = scale * np.diag(self.input_scale)[index]
            found[f"last{place}"] = scale * self.sampled.previous[index, :-1] / self.balance
        return found

    @property
    def squared_ranges(self) -> Array:
        """Of the fallback's inputs, in the subproblem's units."""
        rooms = self.survey.rooms[len(self.task.limits) :]
        return (np.array([each[0].reach for each in rooms] or 0) / self.input_scale) ** 2

    def roaming_values(self, trust: float) -> dict[str, Any]:
        """Each reach is in units of the present one."""
        limits = zip(self.task.limits, self.survey.rooms, strict=False)
        return {
            **{
                f"reach{i}": self._image(limit) / (rooms[0].reach ** 2 + 1e-300)
                for i, (limit, rooms) in enumerate(limits)
            },
            "most_y": trust * np.diag(self.balance**2),
            "most_inverse_y": trust * np.diag(self.balance**-2),
            "most_loads": np.minimum(trust * (self.survey.level_loads + 0.02 * (trust - 1)), 100),
            "most_ranges": np.minimum(trust * (self.squared_ranges + 0.02 * (trust - 1)), 4),
        }

    def constraint_values(self, budget: float) -> dict[str, Any]:
        rooms = self.survey.input_rooms / self.input_scale * (1 - 1e-4)

        # Rounding grows with √X, which lies below its tangent.
        rate = self.iterate.rate / self.task.probes.frequency
        price = 1 / (RATE_KEPT * rate * self.task.level)
        weights = self.iterate.weights
        jitter = 2.2 * self.unit * price / self.period * np.sqrt(weights)
        last = self.iterate.multipliers
        measured = self.survey.loads()[1] * (1 - last.decay) / (RATE_KEPT * rate * self.period) if last else 0
        constant = max(measured - jitter.sum() / 2, jitter.sum() / 2)
        growth = self.survey.load_gradient()
        return {
            "rate": rate,
            "source_price": price,
            "jitter": self.of_x(np.diag(jitter / weights / 2)),
            "jitter_constant": constant,
            "remainders": self.of_y(growth),
            "fixed_load": constant - np.trace(growth),
            "budget": budget,
            **self._limit_values(),
            **self._slew_values(),
            "input_room": rooms.ravel() ** 2,
            "input_shift": (2 * rooms * [[-1], [1]] / self.input_scale)[..., None] * self.line_inputs,
        }

    def next_iterate(self, step: Step, values: dict[str, Any]) -> Iterate:
        """Raises LinAlgError if the solver's point is not a barrier."""
        found, n = step.unknowns, self.sampled.order
        if not found.looks:
            idle = Fallback(
                np.zeros((0, 0)), np.zeros((0, len(self.sensor_scale))), np.zeros((len(self.input_scale), 0))
            )
            return self._moved(step, values, np.linalg.cholesky(np.linalg.inv(found.x)), np.ones(n), idle)
        factor = np.linalg.cholesky(found.y)
        weights, rotation = np.linalg.eigh(factor.T @ found.x @ factor)
        if weights[0] <= 1.001:
            raise np.linalg.LinAlgError("the controller cannot be recovered")
        axes = factor @ rotation
        axes = axes * np.sign(axes[abs(axes).argmax(axis=0), range(len(axes))])
        to_axes = np.linalg.inv(axes)
        a, b, c = recover_controller(values["state"], values["input"], values["sensor"], found)
        fallback = Fallback(
            self.period * to_axes @ a @ axes,
            self.period * to_axes @ b / self.sensor_scale.T,
            c @ axes * self.input_scale[:, None],
        )
        return self._moved(step, values, axes, weights, fallback)

    def _moved(
        self, step: Step, values: dict[str, Any], axes: Array, weights: Array, fallback: Fallback
    ) -> Iterate:
        old, found = self.iterate, np.maximum(step.source_multipliers, 1e-12)
        separate, offset, lump = np.split(found, [-2 - self.axes, -1])
        sources = np.zeros(len(self.sizes))
        sources[self.separate], sources[~self.separate] = (
            separate,
            lump * self.lump_costs / self.lump_costs.sum(),
        )
        channels = np.maximum(step.channel_multipliers, 1e-9)
        multipliers = Multipliers(
            decay=1 - RATE_KEPT * values["rate"] * self.period,
            channels=channels * old.channel_scales,
            sources=self.period * np.append(sources / self.sizes**2, offset),
        )
        change = axes / self.balance[:, None]
        used = np.maximum(values["pooling"] @ channels, 1e-6)
        balanced = np.maximum(channels, 1e-6) / (
            np.sqrt(used * np.maximum(step.channel_inverses, 1e-6)) @ self.pools
        )
        return Iterate(
            frame=Frame(
                old.frame.centre + self.line_states @ step.shift,
                self.task.rounded_input(old.frame.centre_input + self.line_inputs @ step.shift),
                old.frame.basis @ change,
            ),
            terrain=old.terrain,
            weights=weights,
            rate=old.rate,
            channel_scales=old.channel_scales * np.clip(balanced, 0.03, 30),
            fallback=fallback,
            multipliers=multipliers,
            tuning=old.tuning and old.tuning.in_coordinates(change),
            metric=None if old.metric is None else change.T @ old.metric @ change,
            foresight=old.foresight,
        )
