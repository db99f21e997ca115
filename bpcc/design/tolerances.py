"""One step on numbers that carry a bound on their rounding, whether or not products are fused."""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.step.form.running import Machine
from bpcc.step.form.uncertain import UNKNOWN, Undecided
from bpcc.step.public import Public

_UNDERFLOW = 2.0**-100


@dataclass(slots=True)
class _Ball:
    value: float
    radius: float
    unit: float

    def _rounded(self, value: float, radius: float) -> "_Ball":
        """What is NaN or infinite is so on every target."""
        radius += self.unit * (abs(value) + radius) + _UNDERFLOW
        return _Ball(value, radius if math.isfinite(value) else 0.0, self.unit)

    def __add__(self, other: "_Ball") -> "_Ball":
        return self._rounded(self.value + other.value, self.radius + other.radius)

    def __sub__(self, other: "_Ball") -> "_Ball":
        return self + -other

    def __mul__(self, other: "_Ball") -> "_Ball":
        radius = abs(self.value) * other.radius + (abs(other.value) + other.radius) * self.radius
        return self._rounded(self.value * other.value, radius)

    def __truediv__(self, other: "_Ball") -> "_Ball":
        if not (least := abs(other.value) - other.radius) > 0:
            return _Ball(0.0, math.inf, self.unit)
        value = self.value / other.value
        return self._rounded(value, (self.radius + abs(value) * other.radius) / least)

    def root(self) -> "_Ball":
        """It may be off by two roundings."""
        low, value, high = (math.sqrt(max(self.value + side * self.radius, 0.0)) for side in (-1, 0, 1))
        return self._rounded(value, max(value - low, high - value) + self.unit * high)

    def joined(self, other: "_Ball") -> "_Ball":
        return _Ball(self.value, max(self.radius, abs(other.value - self.value) + other.radius), self.unit)

    def __neg__(self) -> "_Ball":
        return _Ball(-self.value, self.radius, self.unit)

    def __abs__(self) -> "_Ball":
        return _Ball(abs(self.value), self.radius, self.unit)

    def _compared(self, other: "_Ball", holds: bool) -> Any:
        doubt = self.radius + other.radius
        return UNKNOWN if doubt and abs(self.value - other.value) <= doubt else holds

    def __lt__(self, other: "_Ball") -> Any:
        return self._compared(other, self.value < other.value)

    def __le__(self, other: "_Ball") -> Any:
        return self._compared(other, self.value <= other.value)


class _Balls(Undecided):
    def __init__(self, precision: Any, bits: int) -> None:
        super().__init__(precision)
        self._unit = 2.0**-bits

    def number(self, value: float) -> _Ball:
        return _Ball(super().number(value), 0.0, self._unit)

    def nearest(self, value: Any) -> _Ball:
        low, own, high = np.rint(value.value + np.array([-1, 0, 1]) * value.radius).tolist()
        return _Ball(own, high - low, self._unit)

    def to_real(self, count: Any) -> _Ball:
        return _Ball(0.0, math.inf, self._unit) if count is UNKNOWN else self.number(count)


class Tolerances:
    def __init__(self, program: Public, bits: int) -> None:
        self._program, self._run = program, Machine(_Balls(program.layout.plant.precision, bits))

    def _exact(self, values: Any) -> Any:
        if isinstance(values, list):
            return list(map(self._exact, values))
        return self._run.numbers.number(values) if isinstance(values, float) else values

    def step(self, state: dict[str, Array], y: Array, wanted: Array) -> dict[str, tuple[Array, Array]] | None:
        """Each real field, the result "u" and the "bound": a value, and how far a target may be from it.

        None if rounding could change a flag or a count.
        """
        program, starts, is_single = (
            self._program,
            self._program.layout.starts,
            self._program.layout.plant.is_single_loop,
        )
        s = SimpleNamespace(
            **{name: self._exact(state[name].astype(own.dtype).tolist()) for name, own in starts.items()}
        )
        given = [self._exact(np.ravel(each).astype(float).tolist()) for each in (y, wanted)]
        u: Any = [None] * len(wanted)
        u = (
            self._run(program.step, s, *(each[0] for each in given))
            if is_single
            else (self._run(program.step, s, *given, u) or u)
        )
        found = {}
        for name, values in (vars(s) | {"u": u, "bound": self._run(program.bound, s)}).items():
            entries = np.array(values, object)
            if any(entry is UNKNOWN for entry in entries.flat):
                return None
            pairs = [
                (each.value, each.radius) if isinstance(each, _Ball) else (each, 0) for each in entries.flat
            ]
            value, radius = np.array(pairs, float).T
            found[name] = value.reshape(entries.shape), radius.reshape(entries.shape)
        return found
