"""A system as the passes leave it for a design: linear in its signals, and symbolic in what is uncertain."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction

import sympy

from bpcc.blocks import Blocks
from bpcc.model.memory import Memory
from bpcc.model.region import Region, Term
from bpcc.model.signals import Input, Parameter
from bpcc.model.system import Declarations, System

Change = tuple[str, int]  # "fast" or "driven", and a state: see `coordinates.py`


@dataclass(frozen=True)
class RestRange:
    """What a sensor may read, less its constant offset, when the plant wakes at rest."""

    sensor: int
    low: float
    high: float


@dataclass(frozen=True)
class Realisation:
    """The plant in one choice of state x. Values are absolute, in the spec's units.

    `kind` is stored in certificates, so each kind keeps its meaning and its order of states:
    "written" is the states of the equations, "canonical" the paper's form, "cascade" the states of a
    transfer matrix, "lags" and "unit_lags" those of a transfer function's factors, and "derivatives"
    c x, c A x, c A² x, ... for the plant's output c x. Each of `changes` then changes one state further.
    """

    kind: str
    states: tuple[str, ...]
    dynamics: sympy.ImmutableMatrix  # dx/dt, or (x[k+1] - x[k]) / period, over `Plant.columns`
    measurement: sympy.ImmutableMatrix  # y before noise, one row a sensor, over the same
    signals: sympy.ImmutableMatrix  # the rows of `Plant.limit_rows`, over the same
    start: sympy.ImmutableMatrix  # x at init, over [σ, 1], with one |σ_i| <= 1 for each ranged start
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Plant(Declarations):
    """Its declarations are the system's, with what the passes settle: the start, the route, held inputs."""

    system: System = field(repr=False)
    realisation: Realisation  # in the system's own states
    terms: tuple[Term, ...] = ()  # with their meanings put in, the realisation is the spec's own equations
    region: Region | None = None
    confined: tuple[int, ...] = ()  # the states that the terms need to stay in the region
    has_input_in_terms: bool = False
    has_rest: bool = True  # whether the unnamed states are at rest, and not at 0 for want of one
    remembered: tuple[int, ...] = ()  # inputs whose last value a reading, a limit, a slew or jitter needs
    rests: tuple[RestRange, ...] = ()  # how a design widened the start

    @property
    def order(self) -> int:
        return len(self.realisation.states)

    @property
    def columns(self) -> Blocks:
        return Blocks(state=self.order, input=len(self.inputs), load=len(self.disturbances), one=1)

    @property
    def memory(self) -> Memory:
        return Memory(self.order, len(self.inputs), self.timing.route.states, self.remembered)

    @property
    def delay(self) -> int:
        """The whole samples in the least dead time."""
        return self.timing.whole_samples

    @property
    def dead_time_params(self) -> list[Parameter]:
        """Those that set nothing else."""
        own = self.realisation
        parts = (
            own.dynamics,
            own.measurement,
            own.signals,
            own.start,
            *(term.meaning for term in self.terms),
        )
        alone = self.timing.dead_time.free_symbols.difference(*(part.free_symbols for part in parts))
        return [p for p in self.parameters if p.symbol in alone]

    @property
    def held_inputs(self) -> list[Input]:
        """Those whose value before init is part of the start."""
        sensed = self.realisation.measurement[:, self.columns.input]
        return [
            u
            for index, u in enumerate(self.inputs)
            if self.timing.most
            or self.timing.jitter
            or u.is_slow(self.period)
            or (index in self.remembered and any(sensed[:, index]))
        ]

    @property
    def input(self) -> Input:
        """Of a plant with one input."""
        (only,) = self.inputs
        return only

    @property
    def measured(self) -> str:
        """Of a plant with one sensor, as is `noise`."""
        (only,) = self.sensors
        return only.name

    @property
    def noise(self) -> Fraction:
        (only,) = self.sensors
        return only.noise

    @property
    def box(self) -> dict[sympy.Symbol, tuple[Fraction, Fraction]]:
        return {p.symbol: (p.low, p.high) for p in self.unknowns}

    @property
    def unknowns(self) -> list[Parameter | Term]:
        return [*self.parameters, *self.terms]

    @property
    def varying(self) -> list[Parameter | Term]:
        return [*(p for p in self.parameters if p.varies), *self.terms]
