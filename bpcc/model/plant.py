"""The plant as the spec states it: exact, and symbolic in the uncertain params."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import sympy

Precision = Literal["float", "double"]


@dataclass(frozen=True)
class Quantity:
    """A named range, with the line that states it."""

    name: str
    low: Fraction
    high: Fraction
    line: int

    @property
    def middle(self) -> Fraction:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Fraction:
        return (self.high - self.low) / 2


@dataclass(frozen=True)
class Parameter(Quantity):
    """An unknown constant. Known params are already substituted, and derived ones expanded."""

    symbol: sympy.Symbol


@dataclass(frozen=True)
class Input(Quantity):
    held: tuple[Fraction, Fraction]  # encloses what the actuator holds until the first command lands
    hold_is_stated: bool = False

    @property
    def held_middle(self) -> Fraction:
        return (self.held[0] + self.held[1]) / 2


@dataclass(frozen=True)
class Sensor:
    """`name` is the measured signal as written."""

    name: str
    noise: Fraction
    line: int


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


@dataclass(frozen=True)
class Switch:
    """Thresholds of None are left to synthesis."""

    blend: bool = False
    engage: Fraction | None = None
    release: Fraction | None = None


@dataclass(frozen=True)
class Realisation:
    """The plant in one choice of state x. Values are absolute, in the spec's units.

    `kind` is stored in certificates, so each kind keeps its meaning and its order of states:
    "written" is the states of the equations, "canonical" the paper's form, and "derivatives"
    c x, c A x, c A² x, ... for the plant's output c x. A suffix ", fast 2" sets state 2 apart from the
    others, as `coordinates` describes.
    """

    kind: str
    states: tuple[str, ...]
    dynamics: sympy.ImmutableMatrix  # dx/dt, over [x, u, d, 1]
    measurement: sympy.ImmutableMatrix  # y before noise, one row over [x, u, d, 1]; zero for u
    signals: sympy.ImmutableMatrix  # one row a limit, over [x, 1]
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
    delay: int
    start_ranges: tuple[str, ...]  # what each σ of the start stands for
    residual: Fraction | None
    switch: Switch
    precision: Precision
    realisation: Realisation  # "written" or "canonical"

    @property
    def order(self) -> int:
        return len(self.realisation.states)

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
        return {p.symbol: (p.low, p.high) for p in self.parameters}
