"""Show that an expression is below 0 by some margin, by cutting a box into thousands of cells at a time.

`signs.py` can also show that one is at most 0, but it takes its cells one by one.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.proof.exact.floats import Bounds, Intervals, in_floats, inverse, outside, plus, times
from bpcc.proof.exact.ranges import Cell, Ends
from bpcc.proof.exact.signs import derivative

_AT_ONCE, _FINEST = 4096, 1e-5
_COVER_CELLS, _COVER_ROUNDS = 1000, 16


def is_negative(
    expression: sympy.Expr,
    cell: Cell,
    where: Sequence[sympy.Expr] = (),
    on: sympy.Expr | None = None,
    most_cells: int = 300_000,
) -> bool:
    """At each point of the cell at which every one of `where` is at most 0, and `on` is 0.

    True only with a proof.
    """
    return _is_negative(expression, frozenset(cell.items()), tuple(where), on, most_cells)


# A build proves its design, and then again from the files that it wrote.
@lru_cache(maxsize=256)
@np.errstate(all="ignore")
def _is_negative(
    expression: sympy.Expr,
    ranges: frozenset[tuple[sympy.Symbol, Ends]],
    where: tuple[sympy.Expr, ...],
    on: sympy.Expr | None,
    most_cells: int,
) -> bool:
    cell = dict(ranges)
    # A sign may jump, so it counts as one more symbol.
    signs = {each: sympy.Dummy(real=True) for each in sorted(expression.atoms(sympy.sign), key=str)}
    conditions, smooth = [*where, *([] if on is None else [on, -on])], expression.xreplace(signs)
    symbols = sorted(expression.free_symbols.union(*(each.free_symbols for each in conditions)), key=str)
    if not symbols:
        return bool(Intervals({})(expression)[1] < 0)
    whole = np.array([*(in_floats(cell[each]) for each in symbols), *[(-1, 1)] * len(signs)], float).reshape(
        -1, 2
    )
    tied = sympy.Tuple(*conditions, *signs, *signs.values()).free_symbols
    symbols += signs.values()
    is_free = np.array([each not in tied for each in symbols], bool)[:, None]
    (low, high), sizes, count = whole.T[..., None], np.ptp(whole, axis=1)[:, None] + 1e-300, 0
    while low.shape[1]:
        if (count := count + min(low.shape[1], _AT_ONCE)) > most_cells:
            return False
        cells = _Cells(symbols, low[:, -_AT_ONCE:].copy(), high[:, -_AT_ONCE:].copy())
        first_shares = (cells.high - cells.low) / sizes
        for sign, symbol in signs.items():
            cells.meet(symbol, cells.whole(sign))
        for each in conditions:
            cells.require(each)
        is_open = cells.may_reach_zero(smooth, on, is_free)
        shares = (cells.high - cells.low) / sizes
        if (is_open & (first_shares.max(axis=0, initial=0) < _FINEST)).any() or (
            on is None and cells.is_refuted(expression, where)
        ):
            return False
        halves = cells.halves(
            is_open, ((cells.blame + 0.01) * shares**0.25 * (shares > _FINEST / 2)).argmax(axis=0)
        )
        low, high = (
            np.hstack([old[:, :-_AT_ONCE], new]) for old, new in zip((low, high), halves, strict=True)
        )
    return True


class Cover:
    """Some cells that hold each point of a larger one at which every one of `where` is at most 0."""

    @np.errstate(all="ignore")
    def __init__(self, cell: Cell, where: Sequence[sympy.Expr]) -> None:
        symbols = sorted(sympy.Tuple(*where).free_symbols, key=str)
        low, high = np.array([in_floats(cell[each]) for each in symbols], float).reshape(-1, 2).T[..., None]
        sizes = high - low + 1e-300
        for _ in range(_COVER_ROUNDS if symbols else 0):
            cells = _Cells(symbols, low.copy(), high.copy())
            for each in where:
                cells.require(each)
            if not (is_live := cells.are_live()).any() or is_live.sum() > _COVER_CELLS:
                break
            low, high = cells.halves(
                is_live, ((cells.blame + 0.3) * (cells.high - cells.low) / sizes).argmax(axis=0)
            )
        whole: dict[sympy.Symbol, Any] = {
            symbol: tuple(np.full(low.shape[1], end) for end in in_floats(ends))
            for symbol, ends in cell.items()
        }
        self._intervals = Intervals(whole | dict(zip(symbols, zip(low, high, strict=True), strict=True)))

    @np.errstate(all="ignore")
    def in_each(self, expression: sympy.Expr, ends: Ends) -> Bounds:
        """Its range in each cell, within ends that are known to hold it."""
        (low, high), (least, most) = self._intervals(expression), in_floats(ends)
        return np.fmax(low, least), np.fmin(high, most)


class _Cells:
    """By symbol and cell.

    Their ends are narrowed as more is known, but never so as to lose the worst point.
    """

    def __init__(self, symbols: Sequence[sympy.Symbol], low: Array, high: Array) -> None:
        self._symbols, self.low, self.high, self.blame = symbols, low, high, np.zeros(low.shape)
        self._first, self._middle = (low.copy(), high.copy()), ((low + high) / 2).clip(low, high)
        self.whole, self._at_middle = (
            Intervals(dict(zip(symbols, zip(*ends, strict=True), strict=True)))
            for ends in (self._first, (self._middle,) * 2)
        )
        self._offsets, self._is_out = (
            outside(low - self._middle, high - self._middle),
            np.zeros(low.shape[1], bool),
        )

    def meet(self, symbol: sympy.Symbol, ends: Bounds) -> None:
        at = self._symbols.index(symbol)
        self.low[at], self.high[at] = np.fmax(self.low[at], ends[0]), np.fmin(self.high[at], ends[1])

    def _slopes(self, expression: sympy.Expr) -> Bounds:
        """NaN in a cell where it may be undefined, or jump."""
        low, high = np.zeros((2, *self.low.shape))
        undefined = 0 * np.add(*self.whole(expression))
        for at, symbol in enumerate(self._symbols):
            if expression.has(symbol):
                low[at], high[at] = (end + undefined for end in self.whole(derivative(expression, symbol)))
        return low, high

    def _reaches(self, slopes: Bounds, counts: Array) -> Bounds:
        """How far each symbol can take a function from the middle.

        In these cells, each is blamed for its share.
        """
        reaches = times(slopes, self._offsets)
        sizes = np.nan_to_num(reaches[1] - reaches[0], nan=1e300, posinf=1e300)
        self.blame += counts * sizes / (sizes.sum(axis=0) + 1e-300)
        return reaches

    def require(self, condition: sympy.Expr) -> None:
        """Drop what is shown to leave it above 0."""
        slopes, middle, whole = self._slopes(condition), self._at_middle(condition), self.whole(condition)
        reaches = list(zip(*self._reaches(slopes, middle[0] > 0), strict=True))
        self._is_out |= (whole[0] > 0) | (reduce(plus, reaches, middle)[0] > 0)
        for at, symbol in enumerate(self._symbols):
            if condition.has(symbol):
                # slope · offset ≤ -rest
                rest, own = (
                    reduce(plus, reaches[:at] + reaches[at + 1 :], middle)[0],
                    (slopes[0][at], slopes[1][at]),
                )
                low, high = plus((self._middle[at],) * 2, times((-rest, -rest), inverse(own)))
                self.meet(symbol, (np.where(own[1] < 0, low, np.nan), np.where(own[0] > 0, high, np.nan)))

    def may_reach_zero(self, expression: sympy.Expr, on: sympy.Expr | None, is_free: Array) -> Array:
        """A symbol that is in no condition is put at its worst end, where that is known."""
        slopes, middle = self._slopes(expression), self._at_middle(expression)
        self.low = np.where(is_free & (slopes[0] >= 0), self.high, self.low)
        self.high = np.where(is_free & (slopes[1] <= 0), self.low, self.high)
        if on is not None:
            # Any multiple of `on` may be added. This one leaves the least slope.
            across = self._slopes(on)
            own, other = (np.add(*each) * self._offsets[1] for each in (slopes, across))
            weight = (
                np.nan_to_num(-(own * other).sum(axis=0) / (other * other).sum(axis=0), posinf=0, neginf=0),
            ) * 2
            slopes, middle = (
                plus(slopes, times(weight, across)),
                plus(middle, times(weight, self._at_middle(on))),
            )
        self._offsets = outside(self.low - self._middle, self.high - self._middle)
        reaches = self._reaches(slopes, np.ones(1))
        most = np.fmin(self.whole(expression)[1], reduce(plus, zip(*reaches, strict=True), middle)[1])
        return self.are_live() & ~(most < 0)

    def are_live(self) -> Array:
        return ~(self._is_out | (self.low > self.high).any(axis=0))

    def is_refuted(self, expression: sympy.Expr, where: Sequence[sympy.Expr]) -> bool:
        is_inside = reduce(np.logical_and, (self._at_middle(each)[1] <= 0 for each in where), np.True_)
        return bool(np.any(is_inside & (self._at_middle(expression)[0] > 0)))

    def halves(self, chosen: Array, symbols: Array) -> Bounds:
        low, high = self.low[:, chosen], self.high[:, chosen]
        is_cut, middle = np.arange(len(low))[:, None] == symbols[chosen], ((low + high) / 2).clip(low, high)
        return np.hstack([low, np.where(is_cut, middle, low)]), np.hstack(
            [np.where(is_cut, middle, high), high]
        )
