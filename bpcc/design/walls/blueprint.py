"""A finished design with ranges and walls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy

from bpcc.balls import Array
from bpcc.design.blueprint import Built
from bpcc.model.equations import Equations
from bpcc.proof.exact.start import Start, margin_lines
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.step.constants import Ports

if TYPE_CHECKING:
    from bpcc.design.geometry import LimitUse
    from bpcc.design.walls.reference import WallReference
    from bpcc.safe_sets.walls.step.program import WallProgram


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
class WallBlueprint(Built):
    pair: WallPair
    drill: Drill

    @property
    def ports(self) -> Ports:
        return self.pair.ports

    @property
    def error_radius(self) -> float:
        return self.drill.hidden

    @property
    def hand_back_band(self) -> float | tuple[float, ...] | None:
        """Off always passes, and nothing that went before holds any other command back."""
        if self.pair.walls.laws:
            return None
        return 0.0 if len(self.plant.inputs) == 1 else (0.0,) * len(self.plant.inputs)

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.plant, self.realisation)

    def program(self) -> WallProgram:
        from bpcc.safe_sets.walls.step.program import WallProgram

        return WallProgram(self.plant, self.pair)

    @cached_property
    def premises(self) -> list[sympy.Expr]:
        """What is at most 0 at the start, besides what the spec says."""
        return Start(self.equations, self.pair.walls.margins).premises

    @property
    def margins(self) -> list[str]:
        return margin_lines(self.plant, self.pair.walls.margins)

    def may_start(self, state: Array, params: Mapping[str, float]) -> bool:
        from bpcc.design.walls.geometry import evaluated

        return not self.premises or bool(
            evaluated(self.equations, self.premises, state[None], params).max() <= 0
        )

    def limit_use(self) -> list[LimitUse]:
        from bpcc.design.walls.geometry import limit_use

        return limit_use(self.equations, self.pair.walls)

    def barrier(
        self,
        state: Sequence[float] | Array,
        fallback_state: object = None,
        params: Mapping[str, Any] | None = None,
    ) -> Array:
        """The true B. Params that are left out are at their middle."""
        from bpcc.design.walls.geometry import barrier

        return barrier(self.equations, self.pair.walls, state, params or {})

    def reference_filter(self) -> WallReference:
        from bpcc.design.walls.reference import WallReference

        return WallReference(self.plant, self.pair)
