"""Enclose exp(M t) over a whole period, however stiff M is."""

from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array, approximate, from_flint, product, size, to_flint, upper

_FIRST_CELLS = 16


@dataclass(frozen=True)
class Flow:
    """A matrix function of time: its values on a grid, and how far it leaves each chord."""

    times: Array
    values: Array
    bends: Array

    def part(self, rows: slice | list[int], columns: slice | list[int]) -> "Flow":
        return Flow(self.times, self.values[:, rows, columns], self.bends[:, rows, columns])

    def seen_by(self, rows: Array) -> "Flow":
        return Flow(self.times, rows @ self.values, abs(rows) @ self.bends)

    def driven_by(self, columns: Array) -> "Flow":
        return Flow(self.times, self.values @ columns, self.bends @ abs(columns))

    def minus(self, constant: Array) -> "Flow":
        return Flow(self.times, self.values - constant, self.bends)

    @property
    def widths(self) -> Array:
        return np.diff(self.times)[:, None, None]

    def trapezoid(self) -> Array:
        """Close to the integral. The proof takes it as a definition and bounds what it misses."""
        return ((self.values[1:] + self.values[:-1]) * self.widths).sum(axis=0) / 2

    def absolute_integrals(self) -> Array:
        """Upper bounds on the integral of |f| over each cell."""
        ends = size(self.values)
        return ((ends[1:] + ends[:-1]) / 2 + self.bends) * self.widths


def halvings_for(matrix: Array, period: Array) -> int:
    """How many times to halve the first cell so that it resolves the fastest mode."""
    speed = abs(np.linalg.eigvals(abs(approximate(matrix)))).max() * float(period)
    return int(np.ceil(np.log2(max(1.0, speed / 2))))


def exponential_flow(matrix: Array, period: Array, halvings: int) -> Flow:
    """On a cell of width h from t, |f - chord| <= h²/8 · |M² exp(M t)| · max |exp(M s)|, s <= h.

    Cells double in width as the fast modes die away.
    """
    width = period / (_FIRST_CELLS * 2**halvings)
    step = (to_flint(matrix) * width).exp()
    peak = upper(from_flint((to_flint(size(matrix)) * width).exp()))
    square, value = to_flint(matrix) ** 2, step**0
    times, values, bends = [width * 0], [from_flint(value)], []
    for count in [_FIRST_CELLS] + [_FIRST_CELLS // 2] * halvings:
        scaled_peak = peak * (width * width / 8)
        for _ in range(count):
            bends.append(product(abs(from_flint(square * value)), scaled_peak))
            value = step * value
            times.append(times[-1] + width)
            values.append(from_flint(value))
        peak = np.maximum(peak, upper(product(size(from_flint(step)), peak)))
        step, width = step * step, width * 2
    return Flow(np.array(times, dtype=object), np.array(values), np.array(bends))
