"""The model of the target's floating point.

Each operation returns its exact result times (1 + e), |e| <= unit, or is off by at most `tiny`,
which covers subnormals whether they are kept or flushed. A fused multiply-add makes one such
error in place of two, so every bound here holds with or without it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpcc.balls import Array, like, upper
from bpcc.model.signals import Precision
from bpcc.step.counts import Counts, Step
from bpcc.step.formulas import Sum


@dataclass(frozen=True)
class Arithmetic:
    dtype: Any
    unit: float
    tiny: float
    huge: float  # far enough below overflow that a sum of bounded terms is safe
    counts: Counts = field(default_factory=dict)  # of one build's C

    def depth(self, step: Step) -> float:
        return max(self.counts[step].depth, self.counts[step].base)

    def relative(self, roundings: float, other: Array) -> Array:
        """The relative error of a chain of roundings, in the same arithmetic as `other`."""
        total = like(math.ceil(roundings) * self.unit, other)
        return upper(total / (1 - total))

    def underflow(self, step: Step, other: Array) -> Array:
        return like(2 * self.counts[step].size * self.tiny, other)

    def sum_error(self, step: Step, emitted: Array, ideal: Array, sizes: Array) -> Array:
        """A bound on |computed emitted · v - ideal · v| for |v| <= sizes."""
        total = abs(emitted) @ sizes
        if not (np.all(total < self.huge) and np.all(sizes < self.huge)):
            raise OverflowError("a signal is too large for the precision")
        underflow = self.underflow(step, sizes) + abs(emitted).sum(axis=-1) * like(2 * self.tiny, sizes)
        return upper(
            abs(emitted - ideal) @ sizes + self.relative(self.counts[step].depth, sizes) * total + underflow
        )

    def error(self, emitted: Sum, ideal: Sum, sizes: Mapping[str, Array]) -> Array:
        """The same for a formula of the step, given a bound on each of its operands."""
        assert emitted.step
        operands = np.concatenate([sizes[name] for name in emitted.terms])
        error = self.sum_error(emitted.step, emitted.side_by_side(), ideal.side_by_side(), operands)
        if emitted.base is None:
            return error
        return upper(error + self.relative(self.counts[emitted.step].base, operands) * sizes[emitted.base])

    def is_exact(self, values: Array) -> bool:
        """Whether each value is zero or a normal number of this precision."""
        values = np.asarray(values, float)
        in_range = (values == 0) | ((abs(values) >= self.tiny) & (abs(values) <= np.finfo(self.dtype).max))
        return bool(np.all(in_range) and np.all(values.astype(self.dtype) == values))


ARITHMETIC: dict[Precision, Arithmetic] = {
    "float": Arithmetic(np.float32, 2.0**-24, 2.0**-126, 2.0**120),
    "double": Arithmetic(np.float64, 2.0**-53, 2.0**-1022, 2.0**1000),
}
