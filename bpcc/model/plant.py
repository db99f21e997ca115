"""The plant as the spec states it: exact, and symbolic in the uncertain params."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, pairwise
from math import inf
from typing import TYPE_CHECKING, Literal

from bpcc.blocks import Blocks
from bpcc.model.memory import Memory
from bpcc.model.quantity import Quantity
from bpcc.model.timing import Timing

if TYPE_CHECKING:
    import sympy

    from bpcc.model.region import Region, Term

Precision = Literal["float", "double"]


@dataclass(frozen=True)
class Parameter(Quantity):
    """Known params are already substituted, and derived ones expanded."""

    symbol: sympy.Symbol
    slew: Fraction | None = Fraction(0)  # the most that it changes in a second, if there is a most

    @property
    def varies(self) -> bool:
        return self.slew != 0


@dataclass(frozen=True)
class Input(Quantity):
    held: tuple[Fraction, Fraction]  # encloses what the actuator holds until the first command lands
    hold_is_stated: bool = False
    failsafe: Fraction | Literal["hold"] | None = None  # what `step` returns once the guarantee has lapsed
    slew: Fraction | None = None  # the most that it may change in a second
    failsafe_is_stated: bool = False

    @property
    def nearest_zero(self) -> Fraction:
        return min(max(Fraction(0), self.low), self.high)

    def stride(self, period: Fraction) -> Fraction:
        """The most that one result may differ from the last."""
        return min(self.high - self.low, self.slew * period if self.slew else self.high - self.low)

    def is_slow(self, period: Fraction) -> bool:
        return self.stride(period) < self.high - self.low

    @property
    def held_middle(self) -> Fraction:
        return (self.held[0] + self.held[1]) / 2


@dataclass(frozen=True)
class Sensor:
    """`name` is the measured signal as written."""

    name: str
    noise: Fraction
    line: int
    dropout: int = 0  # readings in a row that may be missing


@dataclass(frozen=True)
class Disturbance(Quantity):
    slew: Fraction | None


@dataclass(frozen=True)
class Limit:
    """low <= signal <= high, where None leaves a side open. `name` is the signal as written."""

    name: str
    low: Fraction | None
    high: Fraction | None
    line: int
    parts: tuple[str, ...] = ()  # of a round limit, whose signal is their norm

    @property
    def row_low(self) -> Fraction | None:
        """The least that one row of the limit may be: each part of a round limit lies within ±high."""
        return self.low if not self.parts else None if self.high is None else -self.high

    def sides_of(self, gain: Fraction, offset: Fraction) -> tuple[float, float]:
        """The least and the most that x may be, if one row is gain · x + offset."""
        sides = (-inf if self.row_low is None else self.row_low, inf if self.high is None else self.high)
        low, high = sorted(float((side - offset) / gain) for side in sides)
        return low, high

    @property
    def keeps_out(self) -> bool:
        return bool(self.parts) and self.low is not None


@dataclass(frozen=True)
class Switch:
    """Thresholds of None are left to synthesis."""

    blend: bool = False
    engage: Fraction | None = None
    release: Fraction | None = None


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
    c x, c A x, c A² x, ... for the plant's output c x. Suffixes such as ", fast 2" change one state
    further, as `coordinates` describes.
    """

    kind: str
    states: tuple[str, ...]
    dynamics: sympy.ImmutableMatrix  # dx/dt, or (x[k+1] - x[k]) / period, over `Plant.columns`
    measurement: sympy.ImmutableMatrix  # y before noise, one row a sensor, over the same
    signals: sympy.ImmutableMatrix  # the rows of `Plant.limit_rows`, over the same
    start: sympy.ImmutableMatrix  # x at init, over [σ, 1], with one |σ_i| <= 1 for each ranged start


@dataclass(frozen=True)
class Plant:
    """All that a spec means. Irrational ends of ranges are rounded in the safe direction."""

    name: str
    filename: str  # as given, for messages
    text: str  # the decoded spec, with \n line ends
    overrides: tuple[tuple[str, str], ...]
    reading: int  # see `version.READING`
    lines: dict[str, int]  # first line of "plant", "measure", "sample", "start", "delay" and so on
    parameters: tuple[Parameter, ...]
    inputs: tuple[Input, ...]
    disturbances: tuple[Disturbance, ...]
    sensors: tuple[Sensor, ...]
    limits: tuple[Limit, ...]
    period: Fraction
    is_discrete: bool  # known, and limited, only at the samples
    timing: Timing
    remembered: tuple[int, ...]  # inputs whose last value a reading, a limit, a slew or jitter needs
    start_ranges: tuple[str, ...]  # what each σ of the start stands for
    stated_starts: tuple[Quantity, ...]  # those of states that hold no param, as written
    residual: Fraction | None
    switch: Switch
    precision: Precision
    realisation: Realisation  # "written" or "canonical"
    terms: tuple[Term, ...] = ()  # with their meanings put in, the realisation is the spec's own equations
    region: Region | None = None
    confined: tuple[int, ...] = ()  # the states that the terms need to stay in the region
    wakes_anywhere: bool = False  # whether the spec names no start, and leaves it to a design to widen
    rests: tuple[RestRange, ...] = ()  # how a design widened it: see `resting.py`
    unnamed: tuple[str, ...] = ()  # states that a `start` of others leaves out
    has_rest: bool = True  # whether those are at rest, and not at 0 for want of one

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
    def slow_inputs(self) -> list[int]:
        """Those whose slew can bind."""
        return [index for index, u in enumerate(self.inputs) if u.is_slow(self.period)]

    @property
    def kept_inputs(self) -> list[int]:
        """Those whose last result the C keeps."""
        return [j for j, u in enumerate(self.inputs) if u.is_slow(self.period) or u.failsafe == "hold"]

    @property
    def has_dropouts(self) -> bool:
        return any(sensor.dropout for sensor in self.sensors)

    @property
    def limit_rows(self) -> list[slice]:
        ends = accumulate((len(limit.parts) or 1 for limit in self.limits), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def limit_row_names(self) -> list[str]:
        return [part for limit in self.limits for part in limit.parts or (limit.name,)]

    @property
    def is_single_loop(self) -> bool:
        """One input and one sensor, so that `step` takes numbers and not arrays."""
        return len(self.inputs) == len(self.sensors) == 1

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
        """Of a plant with one input, as is `held_input`."""
        (only,) = self.inputs
        return only

    @property
    def held_input(self) -> tuple[Fraction, Fraction]:
        return self.input.held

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
