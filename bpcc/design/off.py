"""A finished design whose fallback is off."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bpcc.balls import Array
from bpcc.design.blueprint import Built
from bpcc.model.equations import Equations
from bpcc.safe_sets.walls.walls import OffPair
from bpcc.step.constants import Ports

if TYPE_CHECKING:
    from bpcc.design.geometry import LimitUse
    from bpcc.design.off_reference import OffReference
    from bpcc.safe_sets.walls.step.program import OffProgram


@dataclass(frozen=True)
class LooseSensor:
    """At full input and the worst corner, with the sensor reading only its first value and some noise."""

    alarms: bool
    seconds: float  # until the alarm, or else of the whole trial
    reached: float  # the share of the way to a limit by then


@dataclass(frozen=True)
class Drill:
    """From trial runs, which are no part of the proof."""

    bare: float  # the seconds that full input takes for most of the way to a limit, with no filter
    filtered: float  # and with it, or, if it did not arrive, how long it was given
    arrives: bool
    loose: tuple[LooseSensor, ...]
    hidden: float  # how far the bound is above the true barrier, near a wall


@dataclass(frozen=True, kw_only=True)
class OffBlueprint(Built):
    pair: OffPair
    drill: Drill

    @property
    def ports(self) -> Ports:
        return self.pair.ports

    @property
    def error_radius(self) -> float:
        return self.drill.hidden

    @property
    def hand_back_band(self) -> float | tuple[float, ...]:
        """Off always passes, and nothing that went before holds any other command back."""
        return 0.0 if len(self.plant.inputs) == 1 else (0.0,) * len(self.plant.inputs)

    @property
    def equations(self) -> Equations:
        return Equations(self.plant, self.realisation)

    def program(self) -> OffProgram:
        from bpcc.safe_sets.walls.step.program import OffProgram

        return OffProgram(self.plant, self.pair)

    def limit_use(self) -> list[LimitUse]:
        from bpcc.design.off_geometry import limit_use

        return limit_use(self.equations, self.pair.walls)

    def barrier(
        self,
        state: Sequence[float] | Array,
        fallback_state: object = None,
        params: Mapping[str, float] | None = None,
    ) -> Array:
        """The true B. Params that are left out are at their middle."""
        from bpcc.design.off_geometry import barrier

        return barrier(self.equations, self.pair.walls, state, params or {})

    def reference_filter(self) -> OffReference:
        from bpcc.design.off_reference import OffReference

        return OffReference(self.program())
