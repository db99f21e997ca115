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
from bpcc.safe_sets.ellipsoids.search.lmi import (
    DeltaPlant,
    Expression,
    Unknowns,
    decrease_matrix,
    from_lower_triangle,
    input_matrix,
    stride_matrix,
)
from bpcc.sdp.solver import LARGEST_FOR_CLARABEL, solve

ROWS_A_GROUP = 16
_NEARBY = 0.15  # of the box: centres this near must be within the budget
# A fallback that holds the plant closer than it must is easier to hand back from.
_PRICE_OF_LOAD = 0.006, 0.01  # for a fixed centre, and a moving one
_PRICE_OF_EFFORT = 1e-4
_LEAST_COUPLING = 1.02  # X above Y⁻¹ by this factor keeps the controller recoverable


@dataclass(frozen=True)
class Shape:
    order: int
    sources: int  # those with a multiplier each; the last are the axes and the channels' constant offset
    channels: int
    gauge_rows: int
    growing: int  # remainders that grow with the gauge, each with a multiplier
    limits: int
    discs: tuple[int, ...]  # the parts of each round limit
    inputs: int
    slews: int
    sensors: int
    groups: int  # of probes
    period: float
    looks: bool
    axes: int  # along which the centre moves
    reaches: tuple[int, ...]  # if it does, the parts of each limit

    @property
    def terms(self) -> Blocks:
        """What a forecast of the bound is linear in. The matrices are flattened."""
        square = self.order**2
        return Blocks(
            inverse_y=square, x=square, radii=2, shift=self.inputs, gains=self.groups, slack=1,
            reaches=len(self.reaches), ranges=self.inputs, loads=self.axes + 1,
        )  # fmt: skip

    @property
    def work(self) -> float:
        """Roughly the cost of a solve, where a fourth-order plant's is 3. The estimator's tuning is 2."""
        size = (
            self.order * (5 if self.looks else 3)
            + self.growing
            + self.sources
            + 2 * self.channels
            + self.gauge_rows
        )
        return 2 + (min(size, LARGEST_FOR_CLARABEL) / 27) ** 4 * max(1, size / LARGEST_FOR_CLARABEL) ** 2.5


@dataclass(frozen=True)
class Step:
    unknowns: Unknowns
    source_multipliers: Array  # then the one shared by the lumped sources
    channel_multipliers: Array
    channel_inverses: Array
    shift: Array  # of the centre, along each line of steady states
    gains: Array  # that the forecast expects, in each share
    shortfall: float  # how much had to give way
    rate_slope: float  # of the objective, with respect to the log of the rate


def _sharing(own: int, shared: int) -> Array:
    """Gives `own` entries a multiplier each, and the next `shared` one between them."""
    return np.eye(own + (shared > 0))[[*range(own), *[own] * shared]]


class RangeProblem:
    """Rows are forecasts of the bound, linear in U >= Y⁻¹, X, the error radii, the shift and the gains.

    Where the centre moves they are also linear in the squares of what sets its walls and its least level.
    """

    def __init__(self, shape: Shape) -> None:
        self.shape, self._parameters = shape, dict[str, cp.Parameter]()
        n, given, gauged = shape.order, self._parameter, shape.gauge_rows > 0
        m, p, rows = shape.inputs, shape.sensors, shape.groups * (ROWS_A_GROUP + 1) + 1
        count, signals = shape.channels + gauged, shape.channels + shape.gauge_rows
        unknowns, inverse_y = Unknowns.of_order(n, m, p), cp.Variable((n, n), symmetric=True)
        self._unknowns = unknowns = (
            unknowns if shape.looks else Unknowns(inverse_y, unknowns.y, None, None, None)
        )
        self._shift, gains, radii = cp.Variable(m), cp.Variable(shape.groups), cp.Variable(2)
        self._gains = gains
        self._sources, self._excess = cp.Variable(shape.sources + 1), cp.Variable(2 + count, nonneg=True)
        self._channels = cp.Variable(shape.channels + shape.growing) if count else None
        squared_ranges, loads = cp.Variable(m), cp.Variable(shape.axes + 1)
        reaches = [cp.Variable(1) for _ in shape.reaches]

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
        of_axes = np.eye(shape.sources + 1)[shape.sources - 1 - shape.axes : shape.sources - 1]
        self._spent = given("source_price") * (np.vstack([of_axes, 1 - of_axes.sum(axis=0)]) @ self._sources)
        last = np.eye(shape.axes + 1)[-1]
        self._spent += last * (given("jitter", n * n) @ flat_x)
        self._loads = (
            self._spent + last * (given("remainders", n * n) @ flat_y + given("fixed_load")) <= loads
        )
        forecast = given("rows", rows, shape.terms.size) @ cp.hstack(
            [flat_u, flat_x, radii, self._shift, gains, self._excess[1], *reaches, squared_ranges, loads]
        )
        constraints = [
            self._decrease,
            self._loads,
            (last + _NEARBY**2 * (1 - last)) @ loads <= given("budget") + self._excess[0],
            *(self._feedback(inverse_y, squared_ranges) if shape.looks else [squared_ranges >= 0]),
            *self._limits(flat_y),
            *(
                stride_matrix(unknowns, given(f"aim{index}", 1, m), given(f"last{index}", 1, n)) >> 0
                for index in range(shape.slews)
            ),
            *(self._roaming(inverse_y, flat_y, reaches, squared_ranges, loads) if shape.axes else []),
            from_lower_triangle([[inverse_y], [np.eye(n), unknowns.y]]) >> 0,
            radii[0] * given("steady_inverse", n, n) - unknowns.x >> 0,
            radii[1] * given("transient_inverse", n, n) - unknowns.x >> 0,
            forecast <= given("row_bounds", rows),
            gains <= given("most_gain", shape.groups),
            cp.abs(self._shift) <= given("most_shift", m),
        ]
        prices = given("prices", 3 * n * n + 2) @ cp.hstack([flat_u, flat_x, flat_y, radii])
        prices += _PRICE_OF_LOAD[shape.axes > 0] * cp.sum(loads) + _PRICE_OF_EFFORT * cp.sum(squared_ranges)
        objective = (
            given("gain_weights", shape.groups) @ gains - prices - given("penalty") * cp.sum(self._excess)
        )
        self._problem = cp.Problem(cp.Maximize(objective), constraints)

    def _feedback(self, inverse_y: Expression, squared_ranges: Expression) -> Iterator[cp.Constraint]:
        m, given = self.shape.inputs, self._parameter
        yield from (input_matrix(self._unknowns, squared_ranges[index], index) >> 0 for index in range(m))
        yield (
            cp.hstack([squared_ranges] * 2)
            <= given("input_room", 2 * m) + given("input_shift", 2 * m, m) @ self._shift
        )
        yield self._unknowns.x - _LEAST_COUPLING * inverse_y >> 0

    def _roaming(
        self,
        inverse_y: Expression,
        flat_y: Expression,
        reaches: list[Expression],
        squared_ranges: Expression,
        loads: Expression,
    ) -> Iterator[cp.Constraint]:
        """A wall that does not bind yet has no slope, so a trust region keeps each step short."""
        n, given = self.shape.order, self._parameter
        for index, (reach, parts) in enumerate(zip(reaches, self.shape.reaches, strict=True)):
            image = given(f"reach{index}", parts**2, n * n) @ flat_y
            yield (
                image <= reach
                if parts == 1
                else reach[0] * np.eye(parts) >> cp.reshape(image, (parts, parts), order="C")
            )
        yield given("most_y", n, n) - self._unknowns.y >> 0
        yield given("most_inverse_y", n, n) - inverse_y >> 0
        yield squared_ranges <= given("most_ranges", self.shape.inputs)
        yield loads <= given("most_loads", self.shape.axes + 1) + self._excess[0]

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
        coupling = self._unknowns.coupling.value if self.shape.looks else found.x
        states, prices = len(coupling), self._loads.dual_value
        cost = values["rate"] * (self._decrease.dual_value[:states, :states] * coupling).sum()
        return Step(
            unknowns=found,
            source_multipliers=self._sources.value,
            channel_multipliers=channels,
            channel_inverses=2 - values["pooling"] @ channels + excess[2:],
            shift=np.where(values["most_shift"] > 0, self._shift.value, 0.0),
            gains=self._gains.value,
            shortfall=float(excess.sum()),
            rate_slope=float(prices @ self._spent.value + prices[-1] * values["jitter_constant"] - cost),
        )
