"""The model of the target's floating point.

Each operation returns its exact result times (1 + e), |e| <= unit, or is off by at most `tiny`,
which covers subnormals whether they are kept or flushed. A fused multiply-add makes one such
error in place of two, so every bound here holds with or without it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcc.balls import Array, like, upper
from bpcc.model.plant import Precision
from bpcc.runtime.formulas import Sum


@dataclass(frozen=True)
class Arithmetic:
    dtype: Any
    unit: float
    tiny: float
    huge: float  # far enough below overflow that a sum of bounded terms is safe

    def relative(self, operations: int, other: Array) -> Array:
        """The relative error of a chain of operations, in the same arithmetic as `other`."""
        total = like(operations * self.unit, other)
        return upper(total / (1 - total))

    def sum_error(self, emitted: Array, ideal: Array, sizes: Array) -> Array:
        """A bound on |computed emitted · v - ideal · v| for |v| <= sizes, in any order of adding.

        It allows each v to carry one rounding of its own.
        """
        terms, total = len(sizes), abs(emitted) @ sizes
        if not (np.all(total < self.huge) and np.all(sizes < self.huge)):
            raise OverflowError("a signal is too large for the precision")
        underflow = (2 * terms + abs(emitted).sum(axis=-1)) * like(2 * self.tiny, sizes)
        return upper(abs(emitted - ideal) @ sizes + self.relative(terms + 1, sizes) * total + underflow)

    def error(self, emitted: Sum, ideal: Sum, sizes: Mapping[str, Array]) -> Array:
        """The same for a formula of the step, given a bound on each of its operands."""
        rows, operands = emitted.side_by_side(), np.concatenate([sizes[name] for name in emitted.terms])
        error = self.sum_error(rows, ideal.side_by_side(), operands)
        if emitted.base is None:
            return error
        result, adds = sizes[emitted.base] + abs(rows) @ operands + error, emitted.base_additions
        return upper(error + self.relative(adds, operands) * result + like(4 * adds * self.tiny, operands))

    def is_exact(self, values: Array) -> bool:
        """Whether each value is zero or a normal number of this precision."""
        values = np.asarray(values, float)
        in_range = (values == 0) | ((abs(values) >= self.tiny) & (abs(values) <= np.finfo(self.dtype).max))
        return bool(np.all(in_range) and np.all(values.astype(self.dtype) == values))


ARITHMETIC: dict[Precision, Arithmetic] = {
    "float": Arithmetic(np.float32, 2.0**-24, 2.0**-126, 2.0**120),
    "double": Arithmetic(np.float64, 2.0**-53, 2.0**-1022, 2.0**1000),
}
