"""Bounds on each state that no input can take it beyond, while the limits hold."""

from collections.abc import Callable, Sequence
from copy import copy
from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import outward
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.margins import is_negative
from bpcc.proof.exact.ranges import Cell, Ranges, cell_of, ends_of, fraction, magnitude
from bpcc.proof.exact.signs import as_bound, enclosure
from bpcc.safe_sets.walls.walls import LIFETIME

_SAMPLES, _ROUNDS = 2000, 80
_BEYOND = Fraction(1, 1024)

Points = tuple[Array, Array, Array]  # states, inputs and unknowns


class Box:
    """`ends` are for samples, so a state that has no bound is given a few times its range.

    `spare` is the share of a range that is added wherever it has to grow.
    """

    def __init__(self, batch: Batch, walls: Sequence[sympy.Expr], spare: float) -> None:
        self._batch, equations, rng = batch, batch.equations, np.random.default_rng(0)
        start = cell_of(equations.unknowns | equations.spreads)
        self._first = [[fraction(end) for end in enclosure(x, start)] for x in equations.start.values()]
        self._exact, self.open_ends = [list(ends) for ends in self._first], set[tuple[int, int]]()
        self._stated, self._spare = dict[tuple[int, int], Fraction](), spare
        for state, side, value in filter(None, (as_bound(wall, equations.states) for wall in walls)):
            key = equations.states.index(state), int(side > 0)
            self._stated[key] = side * min(
                side * fraction(value), side * self._stated.get(key, fraction(value))
            )
        self.ends, self._walls = np.array(self._exact, float), batch.rows(walls)
        self._places = at_corners(rng, [(0, 1)] * len(self.ends), _SAMPLES)
        self._shrinking = (np.arange(_SAMPLES) % 5 == 4) * (1 - np.geomspace(1e-3, 1, _SAMPLES))
        self._straying = (np.arange(_SAMPLES) % 5 == 3) * np.geomspace(1, 1e60, _SAMPLES)
        self._others = [at_corners(rng, ends, _SAMPLES) for ends in (batch.input_ends, batch.unknown_ends)]

        sides = list(np.ndindex(self.ends.shape))
        if all(
            [self._grow(*key) for key in sides if self._is_free(*key)].count(True) for _ in range(_ROUNDS)
        ):
            raise ArithmeticError("the states have no bounds")

    @property
    def harmless_ends(self) -> set[tuple[int, int]]:
        """The open ones of states that no rate depends on, and that no hidden state is read off."""
        equations = self._batch.equations
        states, rates, read = (
            equations.states,
            sympy.Tuple(*equations.rates),
            sympy.Tuple(*equations.readings),
        )
        hidden = [x for x in states if not read.has(x)]
        return {
            (index, end)
            for index, end in self.open_ends
            if not (
                rates.has(states[index]) or (read.has(states[index]) and equations.rates[index].has(*hidden))
            )
        }

    def narrowed(self, extents: Array, walls: Sequence[sympy.Expr] = ()) -> "Box":
        """To a little more than these, which samples show those walls to keep the states within."""
        found = copy(self)
        found.ends, found._exact = self.ends.copy(), [list(ends) for ends in self._exact]
        found.open_ends = self.harmless_ends
        for index, end in (key for key in np.ndindex(extents.shape) if key not in found.open_ends):
            side = 2 * end - 1
            value = extents[index, end] + side * self._spare * np.ptp(extents[index])
            if (index, end) in self.open_ends or side * value < side * self.ends[index, end]:
                found._move(index, end, value)
        # Samples may miss the furthest point.
        for index, end in np.argwhere(found.ends != self.ends) if walls else ():
            side, state = 2 * end - 1, self._batch.equations.states[index]
            for _ in range(3):
                if is_negative(side * (state - found._exact[index][end]), found.bounds()[1], walls):
                    break
                value = found.ends[index, end] + 3 * side * self._spare * np.ptp(found.ends[index])
                if (index, end) not in self.open_ends and side * value > side * self.ends[index, end]:
                    found._exact[index][end], found.ends[index, end] = (
                        self._exact[index][end],
                        self.ends[index, end],
                    )
                    break
                found._move(index, end, value)
        return found

    def _is_free(self, index: int, end: int) -> bool:
        return (index, end) not in self.open_ends and self._exact[index][end] != self._stated.get(
            (index, end)
        )

    def meets(self, wall: sympy.Expr) -> bool:
        """False for a limit on one state that the plant cannot get to."""
        bound = as_bound(wall, self._batch.equations.states)
        return not bound or self._exact[self._batch.equations.states.index(bound[0])][
            int(bound[1] > 0)
        ] == fraction(bound[2])

    def _size(self, index: int) -> float:
        return float(np.ptp(self.ends[index]) or abs(self.ends[index]).max() or 1e-9)

    def _move(self, index: int, end: int, value: float) -> None:
        exact = Fraction(f"{value:.6g}" if abs(value) < 100 * self._size(index) else value)
        self._exact[index][end] = (min if end else max)(exact, self._stated.get((index, end), exact))
        self.ends[index, end] = float(self._exact[index][end])

    def _holds(self, index: int, end: int, value: float) -> bool:
        x = self.ends[:, :1] * (1 - self._places) + self.ends[:, 1:] * self._places
        harmless = self.harmless_ends if self.open_ends else set()
        for own, side in sorted(self.open_ends):
            # Any other is left to walls, which are sought up to one more range away.
            way = np.minimum(self._straying, np.inf if (own, side) in harmless else 1)
            x[own] += (2 * side - 1) * self._size(own) * way * (self._places[own] == side)
        # A wall may leave only a sliver of the box, round the start.
        x += self._shrinking * (np.array(self._first, float).mean(axis=1, keepdims=True) - x)
        x[index] = value
        rates = (2 * end - 1) * self._batch.rates(x, *self._others)[index]
        is_outside = (self._walls(x, *self._others) > 1e-12).any(axis=0)
        return bool(np.all((rates <= 1e-12 * np.nanmax(abs(rates), initial=0)) | is_outside))

    def _grow(self, index: int, end: int) -> bool:
        side, first = 2 * end - 1, self.ends[index, end]
        if self._holds(index, end, first):
            return False
        steps = 1e-3 * self._size(index) * 4.0 ** np.arange(34)
        if (stated := self._stated.get((index, end))) is not None:
            steps = side * (float(stated) - first) * np.append(np.geomspace(1e-3, 1, 24), 1.001)
        far = next((step for step in steps if self._holds(index, end, first + side * step)), None)
        if far is None and stated is not None:
            self._move(index, end, side * 1e300)
            return True
        if far is None:
            self.open_ends.add((index, end))
            self.ends[index, end] += side * 2 * max(self._size(index), 1)
            return True
        near = 0.0
        for _ in range(12):
            middle = (near + far) / 2
            near, far = (near, middle) if self._holds(index, end, first + side * middle) else (middle, far)
        self._move(index, end, first + side * (far + self._spare * (far + np.ptp(self.ends[index]))))
        return True

    def bounds(self) -> tuple[tuple[tuple[Fraction, Fraction], ...], Cell]:
        """The box, and the spans: a cell that reaches beyond it, with the inputs and the unknowns."""
        equations, box = self._batch.equations, [list(ends) for ends in self._exact]
        for _ in range(len(self.open_ends) and len(box)):
            ranges = Ranges(self._spans(box))
            for index, end in self.open_ends:
                most = (
                    fraction(magnitude(ranges(equations.rates[index]))[1]) * LIFETIME * equations.plant.period
                )
                if (way := abs(self._first[index][end]) + most) > ARITHMETIC[equations.plant.precision].huge:
                    side = "above" if end else "below"
                    raise ArithmeticError(
                        f"nothing bounds `{equations.states[index]}` from {side}: limit that side too"
                    )
                box[index][end] = (2 * end - 1) * Fraction(2) ** (int(way).bit_length() + 1)
        return tuple((low, high) for low, high in box), self._spans(box)

    def _spans(self, box: Sequence[Sequence[Fraction]]) -> Cell:
        equations = self._batch.equations
        dtype, inputs = (
            ARITHMETIC[equations.plant.precision].dtype,
            [(u.low, u.high) for u in equations.plant.inputs],
        )
        spans = cell_of(equations.unknowns | dict(zip(equations.inputs, inputs, strict=True)))
        for index, (state, (low, high)) in enumerate(zip(equations.states, box, strict=True)):
            # Never across 0, where a term may be undefined.
            size = Fraction(self._size(index))
            below, above = (min(size, abs(end) or size) * _BEYOND for end in (low, high))
            spans[state] = ends_of(outward((low - below, high + above), dtype))
        return spans

    def samples(self, rng: np.random.Generator, count: int) -> Points:
        x, u, unknowns = (
            at_corners(rng, e, count) for e in (self.ends, self._batch.input_ends, self._batch.unknown_ends)
        )
        return x, u, unknowns

    def on_face(self, points: Points, wall: sympy.Expr, value: Callable[..., Array]) -> Points:
        """The points, each moved along one state until the wall's value is 0."""
        (x, u, unknowns), found, names = points, [], self._batch.equations.states
        if bound := as_bound(wall, names):
            return np.where([[name == bound[0]] for name in names], float(bound[2]), x), u, unknowns
        beyond = 1e-9 * (np.ptp(self.ends, axis=1) + abs(self.ends).sum(axis=1))
        for index, end in (key for key in np.ndindex(self.ends.shape) if wall.has(names[key[0]])):
            here, there = x.copy(), x.copy()
            there[index] = self.ends[index, end] + (2 * end - 1) * beyond[index]
            is_in = value(here, u, unknowns) <= 0
            crosses = is_in != (value(there, u, unknowns) <= 0)
            inner, outer = (np.where(is_in, *pair)[:, crosses] for pair in ((here, there), (there, here)))
            others = u[:, crosses], unknowns[:, crosses]
            for _ in range(40 if crosses.any() else 0):
                middle = (inner + outer) / 2
                is_in = value(middle, *others) <= 0
                inner, outer = np.where(is_in, middle, inner), np.where(is_in, outer, middle)
            found.append((inner, *others))
        states, inputs, params = map(np.hstack, zip(*found, strict=True))
        return states, inputs, params
