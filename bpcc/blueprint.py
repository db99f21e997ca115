"""A finished design as plain data: a plant, its rounded runtime and the witnesses that prove it safe."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.model.numeric import calm_loads, matrices_at
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.obligations import Obligation
from bpcc.proof.witness import Witness
from bpcc.runtime.constants import Constants
from bpcc.runtime.reference import ReferenceFilter


@dataclass(frozen=True)
class Search:
    """What the search found. The shares are forecasts, not part of the proof."""

    hold: float  # share of the steady range reached before the filter steps in, at the worst corner
    swing: float  # the same for a sine at `frequency`
    frequency: float  # rad/s
    axes: Array  # those three for each way in which the inputs move the plant; above, the least of each
    axis_names: tuple[str, ...]
    solves: int
    warm: bool  # whether it started from an earlier design
    shears: Array  # with `patience`, what a later search needs to resume from this design
    patience: float


@dataclass(frozen=True)
class LimitUse:
    """The span of a limited signal over the safe set, at the nominal params."""

    name: str
    low: float | None
    high: float | None
    reached_low: float
    reached_high: float
    is_round: bool = False

    @property
    def origin(self) -> float:
        """Where none of the limit is in use: its middle, or for a one-sided limit the safe set's."""
        if self.low is None or self.high is None:
            return 0.0 if self.is_round else (self.reached_low + self.reached_high) / 2
        return (self.low + self.high) / 2

    @property
    def share(self) -> float:
        """Of the limit's span, or for a one-sided limit of the way from the centre to it."""
        if self.is_round and self.high:
            return self.reached_high / self.high
        centre, reach = (self.reached_low + self.reached_high) / 2, (self.reached_high - self.reached_low) / 2
        rooms = [abs(end - centre) for end in (self.low, self.high) if end is not None]
        return reach * len(rooms) / sum(rooms)


@dataclass(frozen=True)
class Blueprint:
    plant: Plant
    realisation: Realisation  # the coordinates that the witness is written in
    constants: Constants
    witness: Witness
    search: Search
    obligations: tuple[Obligation, ...]
    templates: Mapping[str, str] | None = None  # those of the release that built it, if they are not today's

    @property
    def name(self) -> str:
        return self.plant.name

    @property
    def directions(self) -> int:
        """How many directions of uncertainty the C tracks."""
        return len(self.constants.filters.spread_input)

    @property
    def error_radius(self) -> float:
        """How much of B noise, loads, sampling and rounding can hide from the estimator."""
        return float(self.constants.steady.radius)

    @property
    def hand_back_band(self) -> float | tuple[float, ...] | None:
        """Commands this close to the centre input provably get control back; None if not proved."""
        if self.witness.hand_back is None:
            return None
        bands = tuple(self.witness.hand_back.band.tolist())
        return bands[0] if len(bands) == 1 else bands

    def shadow(self, rows: Array) -> tuple[Array, Array]:
        """Over the safe set, signals with these rows are centre + extent · z, for some |z| <= 1."""
        plant, xi = self.plant, self.plant.columns
        over_state = rows[:, xi.span("state", "input")] @ plant.memory.limited
        offset = rows[:, xi.span("load", "one")] @ calm_loads(plant)
        return over_state @ self.witness.centre + offset, over_state @ self.witness.basis

    def limit_use(self) -> list[LimitUse]:
        signals, uses = matrices_at(self.plant, self.realisation, {}).signals, []
        for limit, rows in zip(self.plant.limits, self.plant.limit_rows, strict=True):
            centres, extent = self.shadow(signals[rows])
            centre = float(np.linalg.norm(centres) if limit.parts else centres[0])
            reach = float(np.linalg.norm(extent, 2))
            low, high = (None if end is None else float(end) for end in (limit.low, limit.high))
            least = max(centre - reach, 0.0) if limit.parts else centre - reach
            uses.append(LimitUse(limit.name, low, high, least, centre + reach, bool(limit.parts)))
        return uses

    def samples_before_first_pass(self, most: int = 5000) -> int:
        """A forecast of how long an unsure start keeps the fallback in charge, for the centre input."""
        guard, ports, sensor = self.reference_filter(), self.constants.ports, self.constants.filters.sensor
        for count in range(most):
            guard.step(ports.sensor_centre + sensor @ guard.state()["estimate"], ports.input_centre)
            if not guard.status:
                return count
        return most

    def barrier(self, state: Sequence[float] | Array, fallback_state: Sequence[float] | Array) -> Array:
        """The true B, along the last axis.

        `state` is x in `realisation`, then the rest of `plant.memory`.
        """
        order = len(self.witness.centre)
        if np.shape(state)[-1:] != (order,) or np.shape(fallback_state)[-1:] != (order,):
            raise InputError(
                f"this barrier takes two states of {order} numbers each, counting samples of delay"
            )
        z = (np.asarray(state) - self.witness.centre) @ np.linalg.inv(self.witness.basis).T
        return np.sqrt((z**2).sum(axis=-1) + (z - fallback_state) ** 2 @ (self.constants.weights - 1))

    def reference_filter(self) -> ReferenceFilter:
        """A fresh instance of the same algorithm in numpy, in double precision."""
        return ReferenceFilter(self.constants, self.plant.precision, self.plant.switch.blend)
