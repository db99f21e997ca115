"""What a spec means: exact equations, with nothing enclosed and nothing chosen for a design."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate, pairwise

import sympy

from bpcc.blocks import Blocks
from bpcc.language.spans import Span
from bpcc.model.signals import (
    Disturbance,
    Input,
    Limit,
    Parameter,
    Precision,
    Quantity,
    Role,
    Sensor,
    Switch,
    signal_symbol,
)
from bpcc.model.timing import Timing


@dataclass(frozen=True)
class Declarations:
    """All of a spec but its equations. Irrational ends of ranges are rounded in the safe direction."""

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
    start_ranges: tuple[str, ...]  # what each σ of the start stands for
    stated_starts: tuple[Quantity, ...]  # those of states that hold no param, as written
    unnamed: tuple[str, ...]  # states that a `start` of others leaves out, which are at rest
    wakes_anywhere: bool  # whether the spec names no start, and leaves it to a design to widen
    residual: Fraction | None
    switch: Switch
    precision: Precision

    @property
    def slow_inputs(self) -> list[int]:
        """Those whose slew can bind."""
        return [index for index, u in enumerate(self.inputs) if u.is_slow(self.period)]

    @property
    def kept_inputs(self) -> list[int]:
        """Those whose last result the C keeps."""
        return [j for j, u in enumerate(self.inputs) if u.is_slow(self.period) or u.failsafe == "hold"]

    @property
    def known_signals(self) -> list[int]:
        """The sensors that read no state."""
        return [index for index, sensor in enumerate(self.sensors) if sensor.is_known]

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
    def side_names(self) -> list[str]:
        """Of the limit that each side belongs to. A low side comes before a high one."""
        return [each.name for each in self.limits for end in (each.low, each.high) if end is not None]

    @property
    def is_single_loop(self) -> bool:
        """One input and one sensor, so that `step` takes numbers and not arrays."""
        return len(self.inputs) == len(self.sensors) == 1


@dataclass(frozen=True)
class Places:
    """Where the parts of a system are written, so that a pass can point at what it does not accept."""

    inputs: tuple[Span, ...]
    nonlinearities: tuple[Span, ...]
    dynamics: tuple[Span, ...]  # one a row, as are the next three
    constraints: tuple[Span, ...]
    measurement: tuple[Span, ...]
    signals: tuple[Span, ...]
    nonlinear_limits: tuple[Span, ...]  # those that are written with a nonlinearity
    starts: tuple[tuple[Span, int | None], ...]  # each with the state that it names, or None for an output


@dataclass(frozen=True)
class System(Declarations):
    """With w = [x, u, d, 1, z, φ], and matrices that hold only params,

        dx/dt = dynamics · w,    0 = constraints · w,    y = measurement · w + noise,

    and each limit bounds its rows of signals · w. In discrete time, dx/dt is (x[k+1] - x[k]) / period.
    The nonlinearities φ are functions of x, u, d, z and the params. There are algebraic signals z only where
    one of those holds a derivative, as a mass matrix does, and the constraints are affine in z.
    """

    form: str  # of the states: see `Realisation.kind`
    states: tuple[str, ...]
    algebraic: tuple[str, ...]
    nonlinearities: tuple[sympy.Expr, ...]  # all that the spec writes, in the order in which they are read
    dynamics: sympy.ImmutableMatrix
    constraints: sympy.ImmutableMatrix
    measurement: sympy.ImmutableMatrix
    signals: sympy.ImmutableMatrix
    start: sympy.ImmutableMatrix  # x at init, over [σ, 1] with each |σ_i| <= 1. An unnamed state's row is 0.
    leaves_switch_open: bool  # to the rule of reading 2, which looks at the plant
    places: Places = field(compare=False, repr=False)

    @property
    def columns(self) -> Blocks:
        return Blocks(
            state=len(self.states),
            input=len(self.inputs),
            load=len(self.disturbances),
            one=1,
            algebraic=len(self.algebraic),
            nonlinearity=len(self.nonlinearities),
        )

    @property
    def noises(self) -> list[sympy.Symbol]:
        # No name in a spec can hold a space.
        return [signal_symbol(f"noise {index}") for index in range(len(self.sensors))]

    @property
    def roles(self) -> dict[sympy.Symbol, Role]:
        """Of each symbol that the equations can hold."""
        return {
            **{signal_symbol(name): Role.STATE for name in self.states},
            **{signal_symbol(name): Role.ALGEBRAIC for name in self.algebraic},
            **{signal_symbol(u.name): Role.INPUT for u in self.inputs},
            **{signal_symbol(d.name): Role.DISTURBANCE for d in self.disturbances},
            **{p.symbol: Role.VARYING_PARAM if p.varies else Role.PARAM for p in self.parameters},
            **dict.fromkeys(self.noises, Role.NOISE),
        }

    @property
    def settings(self) -> set[sympy.Symbol]:
        """The constant params that a sensor reads."""
        readings = self.readings() if self.known_signals else []
        read = sympy.Tuple(*(readings[index] for index in self.known_signals))
        return {p.symbol for p in self.parameters if not p.varies and read.has(p.symbol)}

    def rates(self) -> list[sympy.Expr]:
        """Of each state."""
        return self._written_out(self.dynamics)

    def readings(self) -> list[sympy.Expr]:
        return [y + noise for y, noise in zip(self._written_out(self.measurement), self.noises, strict=True)]

    def limited(self) -> list[sympy.Expr]:
        """The rows of `limit_rows`."""
        return self._written_out(self.signals)

    def _written_out(self, matrix: sympy.ImmutableMatrix) -> list[sympy.Expr]:
        """With z solved for by Cramer's rule, which holds wherever the constraints determine it."""
        names = (*self.states, *(each.name for each in (*self.inputs, *self.disturbances)))
        z = [signal_symbol(name) for name in self.algebraic]
        w = sympy.Matrix([*map(signal_symbol, names), 1, *z, *self.nonlinearities])
        if not z:
            return list(matrix * w)
        zeros = self.constraints * w
        masses, forces = zeros.jacobian(z), -zeros.xreplace(dict.fromkeys(z, sympy.S.Zero))
        solved = masses.adjugate(method="berkowitz") * forces / masses.det(method="berkowitz")
        return list((matrix * w).xreplace(dict(zip(z, solved, strict=True))))
