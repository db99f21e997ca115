"""A plant's true equations as plain expressions of real symbols, with nothing enclosed."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy

from bpcc.model.passes.rests import whole_start
from bpcc.model.plant import Plant, Realisation
from bpcc.model.signals import Limit, signal_symbol
from bpcc.model.symbolic.ranges import Range


class Side(NamedTuple):
    """The limit holds on this side while the excess is at most 0."""

    limit: Limit
    excess: sympy.Expr


class Equations:
    """Only a linear plant can have another realisation than its own."""

    def __init__(self, plant: Plant, realisation: Realisation, has_start: bool = True) -> None:
        self.plant, self.realisation = plant, realisation
        self.states = [signal_symbol(name) for name in realisation.states]
        self.inputs = [signal_symbol(u.name) for u in plant.inputs]
        loads = [signal_symbol(d.name) for d in plant.disturbances]
        self.unknowns: dict[sympy.Symbol, Range] = {
            signal_symbol(each.name): (each.low, each.high)
            for each in (*plant.parameters, *plant.disturbances)
        }
        self.varying = {*loads, *(signal_symbol(p.name) for p in plant.parameters if p.varies)}
        if len({*self.states, *self.inputs, *self.unknowns}) < plant.columns.input.stop + len(self.unknowns):
            raise ValueError("two signals have one name")

        def real(rows: Sequence[sympy.Expr]) -> list[sympy.Expr]:
            return [row.xreplace({p.symbol: signal_symbol(p.name) for p in plant.parameters}) for row in rows]

        if (system := plant.system).nonlinearities:
            readings = [y - noise for y, noise in zip(system.readings(), system.noises, strict=True)]
            parts = [system.rates(), readings, system.limited()]
        else:
            point = sympy.Matrix([*self.states, *self.inputs, *loads, 1])
            parts = [
                list(m * point) for m in (realisation.dynamics, realisation.measurement, realisation.signals)
            ]
        self.rates, self.readings, self.limited = map(real, parts)
        self.sides = list(self._sides())
        self.drifts = dict[sympy.Symbol, sympy.Symbol]()  # the rate of each known signal that has a slew
        self.followed = dict(self._followed())  # by sensor, the unknown that it tells of
        self.settings = {*self.followed.values()} - self.varying
        start = whole_start(plant, realisation) if has_start else sympy.zeros(plant.order, 1)
        if start.has(*(term.symbol for term in plant.terms)):
            raise ValueError("the start depends on an enclosure")
        self.spreads: dict[sympy.Symbol, Range] = {
            signal_symbol(f"start {index}"): (Fraction(-1), Fraction(1)) for index in range(start.cols - 1)
        }
        self.start = dict(zip(self.states, real(list(start * sympy.Matrix([*self.spreads, 1]))), strict=True))

    def _followed(self) -> Iterator[tuple[int, sympy.Symbol]]:
        """A reading of what has no slew says nothing of any other instant."""
        plant, used = self.plant, sympy.Tuple(*self.rates, *self.limited)
        slews = {signal_symbol(p.name): p.slew for p in plant.parameters}
        slews |= {signal_symbol(d.name): d.slew for d in plant.disturbances}
        for index in plant.known_signals:
            held = [each for each in slews if self.readings[index].has(each)]
            if held and all(slews[each] is not None for each in held):
                alone = {
                    own
                    for other in plant.known_signals
                    if len(found := self.readings[other].free_symbols) == 1
                    for own in found
                }
                symbol = max(held, key=lambda each: (each not in alone, bool(slews[each]), used.has(each)))
                if symbol in self.varying:
                    drift = self.drifts[symbol] = signal_symbol(f"rate of {symbol.name}")
                    most = slews[symbol] or Fraction(0)
                    self.unknowns[drift] = -most, most
                    self.varying.add(drift)
                yield index, symbol

    @property
    def loose(self) -> set[sympy.Symbol]:
        """What varies, and is not followed."""
        return self.varying - self.drifts.keys()

    def _sides(self) -> Iterator[Side]:
        for limit, rows in zip(self.plant.limits, self.plant.limit_rows, strict=True):
            parts, power = self.limited[rows], 2 if limit.parts else 1
            signal = sympy.Add(*(part**power for part in parts))
            for sign, end in ((-1, limit.low), (1, limit.high)):
                if end is not None:
                    yield Side(limit, sign * (signal - sympy.Rational(end) ** power))

    def rate_of(self, expression: sympy.Expr) -> sympy.Expr:
        """Of a function that holds no input and nothing loose."""
        rates = [*zip(self.states, self.rates, strict=True), *self.drifts.items()]
        return sympy.Add(*(expression.diff(x) * rate for x, rate in rates))
