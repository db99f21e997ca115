"""What a seed draws. The spec's text and the simulated physics both come from this."""

import math
from dataclasses import dataclass, field

import numpy as np

# Each is the spec's text, and the same function, of one signal.
CURVES = {
    "sine": ("sin(1.5*{0})", lambda v: np.sin(1.5 * v)),
    "cube": ("{0}^3", lambda v: v * v * v),
    "drag": ("{0}*abs({0})", lambda v: v * abs(v)),
    "saturation": ("tanh(2*{0})", lambda v: np.tanh(2 * v)),
    "root": ("sqrt({0})", lambda v: np.sqrt(np.maximum(v, 0))),
    "friction": ("0.3*sign({0})", lambda v: 0.3 * np.sign(v)),
}
SHAPES = {
    "table": (
        "table({0}, [-0.7, -0.1, 0, 0.3, 0.9], [-0.4, -0.3, 0, 0.6, 0.7])",
        lambda v: np.interp(v, [-0.7, -0.1, 0, 0.3, 0.9], [-0.4, -0.3, 0, 0.6, 0.7]),
    ),
    "clamp": ("clamp(2*{0}, -0.5, 0.8)", lambda v: np.clip(2 * v, -0.5, 0.8)),
    "corners": ("min(max({0}, -{0}/3), 0.6)", lambda v: np.minimum(np.maximum(v, -v / 3), 0.6)),
    "atan": ("atan(3*{0})", lambda v: np.arctan(3 * v)),
    "growth": ("(exp({0}/2) - 1)", lambda v: np.expm1(np.minimum(v / 2, 50))),
}
FUNCTIONS = (
    CURVES
    | SHAPES
    | {
        "polynomial": (
            "(0.5*{0}^5 - 0.2*{0}^4 - 1.6*{0}^3 + 0.3*{0}^2 + {0})",
            lambda v: np.polyval([0.5, -0.2, -1.6, 0.3, 1, 0], v),
        ),
        "pipe": ("sign({0} - {1})*sqrt(abs({0} - {1}))", lambda a, b: np.sign(a - b) * np.sqrt(abs(a - b))),
        "quotient": ("({0}/(0.4 + {0}^2))", lambda v: v / (0.4 + v * v)),
    }
)


@dataclass(frozen=True)
class Term:
    """A number times named values, and perhaps times a curve of others. A signal is a list of these."""

    size: float
    names: tuple[str, ...]
    curve: tuple[str, ...] | None = None


def term(size, *names, curve=None):
    return Term(float(f"{size:.4g}"), names, curve)


@dataclass
class Range:
    low: float
    high: float
    slew: float = math.inf  # 0 for a constant
    levels: tuple[float, ...] = ()  # of an input that has only these


@dataclass
class Sensor:
    signal: list[Term]
    noise: float
    dropout: int = 0
    is_known: bool = False  # it reads no state


@dataclass
class Limit:
    """On one signal, with low < 0 < high, or on the norm of several, with one end left open."""

    parts: list[list[Term]]
    low: float = -math.inf
    high: float = math.inf
    is_norm: bool = False


@dataclass
class Machine:
    features: dict[str, str]
    period: float = 0.1
    ticks: int = 4  # in a period. Every event falls on one.
    fastest: float = 3  # rate of any mode
    is_discrete: bool = False  # then a sample adds the period times each rate
    is_transfer: bool = False
    chains: list[list[str]] = field(default_factory=list)  # in each, a state's rate is the next state
    drives: list[list[Term]] = field(default_factory=list)  # the rate of each chain's last state
    inputs: dict[str, Range] = field(default_factory=dict)
    rest: float = 0  # of each input, about, while the plant is at the origin
    params: dict[str, Range] = field(default_factory=dict)
    disturbances: dict[str, Range] = field(default_factory=dict)
    sensors: list[Sensor] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    start: dict[str, Range] = field(default_factory=dict)  # of all states or none, and likewise of inputs
    wait: tuple[int, int] = (0, 0)  # the dead time, in ticks
    jitter: int = 0  # in ticks
    failsafes: dict[str, float | str] = field(default_factory=dict)
    rests: dict[int, Range] = field(default_factory=dict)  # by sensor: where a build says that it may wake
    settings: list[str] = field(default_factory=list)  # lines of the spec that the physics need not know

    @property
    def states(self):
        return [state for chain in self.chains for state in chain]

    @property
    def nameable(self):
        """The states that a spec can speak of: a transfer function in z has no derivatives."""
        return [chain[0] for chain in self.chains] if self.is_discrete and self.is_transfer else self.states

    @property
    def rates(self):
        """One signal for each state."""
        return [
            rate
            for chain, drive in zip(self.chains, self.drives, strict=True)
            for rate in (*([term(1, state)] for state in chain[1:]), drive)
        ]
