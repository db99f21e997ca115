"""The convex subproblem of the search, compiled once and re-solved with new parameters.

It widens the usable range of a linearisation about the current design. Three things are allowed
to give way at a price, so that it has a solution even when the current design is far off: the
disturbance budget, the channels' multipliers, and the start state.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.synthesis.lmi import (
    DeltaPlant,
    Expression,
    Unknowns,
    decrease_matrix,
    from_lower_triangle,
    input_matrix,
)
from bpcc.synthesis.solver import LARGEST_FOR_CLARABEL, solve

ROWS_A_GROUP = 16
_LEAST_COUPLING = 1.02  # X above Y⁻¹ by this factor keeps the controller recoverable


@dataclass(frozen=True)
class Shape:
    order: int
    sources: int  # those with a multiplier each; the last is the channels' constant offset
    channels: int
    gauge_rows: int
    growing: int  # remainders that grow with the gauge, each with a multiplier
    limits: int
    discs: tuple[int, ...]  # the parts of each round limit
    inputs: int
    sensors: int
    groups: int  # of probes
    period: float

    @property
    def terms(self) -> Blocks:
        """What a forecast of the bound is linear in. The matrices are flattened."""
        square = self.order**2
        return Blocks(inverse_y=square, x=square, radii=2, shift=self.inputs, gains=self.groups, slack=1)

    @property
    def work(self) -> float:
        """Roughly the cost of a solve, where a fourth-order plant's is 1."""
        size = self.order * 5 + self.growing + self.sources + 2 * self.channels + self.gauge_rows
        return (min(size, LARGEST_FOR_CLARABEL) / 27) ** 4 * max(1, size / LARGEST_FOR_CLARABEL) ** 2.5


@dataclass(frozen=True)
class Step:
    unknowns: Unknowns
    source_multipliers: Array  # then the one shared by the lumped sources
    channel_multipliers: Array
    channel_inverses: Array
    shift: Array  # of the centre, along each line of steady states
    shortfall: float  # how much had to give way
    rate_slope: float  # of the objective, with respect to the log of the rate


def _sharing(own: int, shared: int) -> Array:
    """Gives `own` entries a multiplier each, and the next `shared` one between them."""
    return np.eye(own + (shared > 0))[[*range(own), *[own] * shared]]


class RangeProblem:
    """Rows are forecasts of the bound, linear in U >= Y⁻¹, X, the error radii, the shift and the gains."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self._parameters = shape, dict[str, cp.Parameter]()
        n, given, gauged = shape.order, self._parameter, shape.gauge_rows > 0
        m, p, rows = shape.inputs, shape.sensors, shape.groups * (ROWS_A_GROUP + 1) + 1
        count, signals = shape.channels + gauged, shape.channels + shape.gauge_rows
        self._unknowns = unknowns = Unknowns.of_order(n, m, p)
        inverse_y = cp.Variable((n, n), symmetric=True)
        self._shift, gains, radii = cp.Variable(m), cp.Variable(shape.groups), cp.Variable(2)
        self._sources, self._excess = cp.Variable(shape.sources + 1), cp.Variable(2 + count, nonneg=True)
        self._channels = cp.Variable(shape.channels + shape.growing) if count else None
        squared_ranges = cp.Variable(m)

        width = shape.sources + n + shape.channels + shape.growing
        spread = _sharing(shape.sources, n)
        multipliers, inverses, channel_parts = spread @ self._sources, None, [None] * 3
        if self._channels is not None:
            multipliers = cp.hstack([multipliers, self._channels])
            # Channels are scaled so that their multipliers are near 1, where 2 - μ is tangent to 1/μ.
            inverses = _sharing(shape.channels, shape.gauge_rows) @ (
                2 - given("pooling", count, self._channels.size) @ self._channels + self._excess[2:]
            )
            moved = cp.reshape(given("offset_shift", signals, m) @ self._shift, (signals, 1), order="C")
            to_channel = given("to_channel", signals, width) + moved @ np.eye(width)[shape.sources - 1, None]
            channel_parts = [
                given("state_to_channel", signals, n),
                given("input_to_channel", signals, m),
                to_channel,
            ]
        plant = DeltaPlant(
            given("state", n, n), given("input", n, m), given("sensor", p, n),
            given("to_state", n, width), given("to_sensor", p, width), *channel_parts,
        )  # fmt: skip
        rate = given("rate")
        self._decrease = decrease_matrix(plant, unknowns, rate, multipliers, inverses, shape.period) << 0

        flat_x, flat_y, flat_u = (cp.vec(matrix, order="C") for matrix in (unknowns.x, unknowns.y, inverse_y))
        self._spent = given("source_price") * cp.sum(self._sources) + given("jitter", n * n) @ flat_x
        self._budget = self._spent + given("remainders", n * n) @ flat_y <= given("budget") + self._excess[0]
        forecast = given("rows", rows, shape.terms.size) @ cp.hstack(
            [flat_u, flat_x, radii, self._shift, gains, self._excess[1]]
        )
        constraints = [
            self._decrease,
            self._budget,
            *(input_matrix(unknowns, squared_ranges[index], index) >> 0 for index in range(m)),
            cp.hstack([squared_ranges] * 2)
            <= given("input_room", 2 * m) + given("input_shift", 2 * m, m) @ self._shift,
            *self._limits(flat_y),
            from_lower_triangle([[inverse_y], [np.eye(n), unknowns.y]]) >> 0,
            unknowns.x - _LEAST_COUPLING * inverse_y >> 0,
            radii[0] * given("steady_inverse", n, n) - unknowns.x >> 0,
            radii[1] * given("transient_inverse", n, n) - unknowns.x >> 0,
            forecast <= given("row_bounds", rows),
            gains <= given("most_gain", shape.groups),
            cp.abs(self._shift) <= given("most_shift", m),
        ]
        prices = given("prices", 3 * n * n + 2) @ cp.hstack([flat_u, flat_x, flat_y, radii])
        objective = (
            given("gain_weights", shape.groups) @ gains - prices - given("penalty") * cp.sum(self._excess)
        )
        self._problem = cp.Problem(cp.Maximize(objective), constraints)

    def _limits(self, flat_y: Expression) -> Iterator[cp.Constraint]:
        shape, given = self.shape, self._parameter
        if shape.limits:
            reach = given("limits", shape.limits, shape.order**2) @ flat_y
            yield reach <= 1 + given("limit_shift", shape.limits, shape.inputs) @ self._shift
        for index, parts in enumerate(shape.discs):
            # The centre's distance from the middle of the disc comes off the room.
            distance, name = cp.Variable((1, 1)), f"disc{index}"
            centre = given(f"{name}_centre", 1, parts) + self._shift @ given(
                f"{name}_shift", shape.inputs, parts
            )
            yield from_lower_triangle([[distance[0, 0] * np.eye(parts)], [centre, distance]]) >> 0
            image = cp.reshape(given(name, parts**2, shape.order**2) @ flat_y, (parts, parts), order="C")
            yield (given(f"{name}_room") - 2 * distance[0, 0]) * np.eye(parts) - image >> 0

    def _parameter(self, name: str, *shape: int) -> cp.Parameter:
        self._parameters[name] = cp.Parameter(shape)
        return self._parameters[name]

    def solve(self, values: dict[str, Any]) -> Step | None:
        for name, parameter in self._parameters.items():
            if not np.isfinite(values[name]).all():
                return None
            parameter.save_value(np.reshape(np.asarray(values[name], float), parameter.shape))
        if not solve(self._problem):
            return None
        found, excess = self._unknowns.values(), np.maximum(self._excess.value, 0)
        channels = np.zeros(0) if self._channels is None else self._channels.value
        states = 2 * self.shape.order
        coupling = np.block([[found.y, np.eye(states // 2)], [np.eye(states // 2), found.x]])
        cost = values["rate"] * (self._decrease.dual_value[:states, :states] * coupling).sum()
        return Step(
            unknowns=found,
            source_multipliers=self._sources.value,
            channel_multipliers=channels,
            channel_inverses=2 - values["pooling"] @ channels + excess[2:],
            shift=np.where(values["most_shift"] > 0, self._shift.value, 0.0),
            shortfall=float(excess.sum()),
            rate_slope=float(
                self._budget.dual_value * (self._spent.value + values["jitter_constant"]) - cost
            ),
        )
