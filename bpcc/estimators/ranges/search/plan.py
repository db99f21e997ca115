"""What to track beside the states, and how each quantity is written in the others."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from bpcc.balls import Array
from bpcc.estimators.ranges.formulas import leaf
from bpcc.model.equations import Equations
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Cell, Ranges, fraction
from bpcc.proof.exact.signs import derivative, range_or_none

_HALVINGS, _FINE_HALVINGS = 3, 8
Basis = dict[sympy.Symbol, sympy.Expr]  # states, known signals and inputs, in leaves


@dataclass(frozen=True)
class Relation:
    """See `Link`."""

    target: int
    expression: sympy.Expr
    equals: int
    halvings: int = 0


class Plan:
    """It begins with the states, the known signals, and what each sensor reads of them."""

    def __init__(self, equations: Equations, spans: Cell) -> None:
        self.equations, self._ranges, states = equations, Ranges(spans), equations.states
        self._spans, self._carried = spans, list[int]()
        self.meanings, self.relations = (
            [*states, *dict.fromkeys(equations.followed.values())],
            list[Relation](),
        )
        self._plain: Basis = {x: leaf("tracked", i) for i, x in enumerate(self.meanings)}
        self._plain |= {u: leaf("input", j) for j, u in enumerate(equations.inputs)}
        self._driven, self._bases = dict(self._plain), dict[int, Basis]()
        self._shortcuts, self.noises = list[Basis](), dict[int, float]()
        self.readings = list(map(self._reading, range(len(equations.readings))))

    def _tracked(self, meaning: sympy.Expr) -> int:
        if meaning not in self.meanings:
            self.meanings.append(meaning)
        return self.meanings.index(meaning)

    def _solved(self, expression: sympy.Expr, symbol: sympy.Symbol, value: sympy.Expr) -> sympy.Expr | None:
        """The symbol, where the expression has that value, if it is affine in it."""
        slope = simplified(derivative(expression, symbol))
        ends = range_or_none(self._ranges, slope)
        if slope.has(symbol) or not ends or ends[0] * ends[1] <= 0:
            return None
        rest = simplified(expression - slope * symbol)
        return None if rest.has(symbol) else (value - rest) / slope

    def _reading(self, index: int) -> tuple[int, sympy.Expr]:
        equations = self.equations
        signal, sensor = equations.readings[index], equations.plant.sensors[index]
        if not sensor.is_known:
            return self._solved_reading(
                signal, [x for x in equations.states if signal.has(x)], float(sensor.noise)
            )
        with contextlib.suppress(ArithmeticError):
            if (
                len(signal.free_symbols) > 1
                and index in equations.followed
                and not signal.has(*equations.loose)
            ):
                # Kept whole, a change in it shows, whatever the others are.
                whole, symbol = self._tracked(signal), equations.followed[index]
                if (value := self._solved(signal, symbol, leaf("tracked", whole))) is not None:
                    self.relations.append(
                        Relation(place := self._tracked(symbol), value.xreplace(self._plain), place)
                    )
                return whole, leaf("reading")
            if index in equations.followed:
                return self._solved_reading(signal, [equations.followed[index]], None)
        # It narrows nothing, but the reading less the signal must still be 0.
        return self._tracked(sympy.S.Zero), leaf("reading") - signal.xreplace(self._plain)

    def _solved_reading(
        self, signal: sympy.Expr, held: list[sympy.Symbol], noise: float | None
    ) -> tuple[int, sympy.Expr]:
        """For one of those that it holds, or else for the part that holds them."""
        reading, terms = leaf("reading"), sympy.Add.make_args(sympy.expand_mul(signal, deep=False))
        part = sympy.Add(*(term for term in terms if term.has(*held)))
        is_apart = not part.has(*self.equations.loose, *self.equations.inputs)
        for x in held if len(held) == 1 or not is_apart else ():
            if (value := self._solved(signal, x, reading)) is not None:
                if noise is not None:
                    ends = self._ranges(simplified(derivative(signal, x)))
                    self.noises[self._tracked(x)] = noise / float(min(map(abs, ends)))
                return self._tracked(x), value.xreplace(self._plain)
        if not is_apart or part.has(sympy.sign) or not part.free_symbols:
            raise ArithmeticError("a sensor's equation cannot be solved for a state")
        index = self._tracked(part)
        self.relations.append(Relation(index, part.xreplace(self._plain), index))
        for x in held:
            place, value = self._tracked(x), self._solved(part, x, leaf("tracked", index))
            if value is None:
                own, halvings = (
                    part.xreplace(self._plain | {x: leaf("own")}),
                    _FINE_HALVINGS if noise is None else _HALVINGS,
                )
                self.relations.append(Relation(place, own, index, halvings))
            else:
                self.relations.append(Relation(place, value.xreplace(self._plain), place))
                self._shortcuts.append(self._plain | {x: value.xreplace(self._plain)})
        if (
            noise is not None
            and len(held) == 1
            and (slope := range_or_none(self._ranges, derivative(part, held[0])))
        ):
            self.noises[self._tracked(held[0])] = 2 * noise / float(abs(slope[0]) + abs(slope[1]))
        rest = sympy.Add(*(term for term in terms if not term.has(*held)))
        return index, (reading - rest).xreplace(self._plain)

    def observe(self, gains: Array, is_carried: bool = False) -> None:
        """Track each hidden state less its gains times the measured ones, perhaps with a trapezoid."""
        states, basis, added = self.equations.states, dict(self._plain), []
        hidden = [i for i in range(len(states)) if i not in self.noises]
        for i, row in zip(hidden, gains, strict=True):
            if row.any():
                taken = sympy.Add(
                    *(
                        self._cancelling(i, j, sympy.Rational(str(k))) * states[j]
                        for k, j in zip(row, self.noises, strict=True)
                    )
                )
                added.append(index := self._tracked(states[i] - taken))
                basis[states[i]] = leaf("tracked", index) + taken.xreplace(self._plain)
                self.relations.append(Relation(i, basis[states[i]], i))
                self.relations.append(Relation(index, self.meanings[index].xreplace(self._plain), index))
        self._bases |= dict.fromkeys(added, basis)
        self._carried += added if is_carried else []

    def _cancelling(self, hidden: int, seen: int, gain: sympy.Rational) -> sympy.Rational:
        """A gain nearby that leaves out a curved term of both rates, such as a reaction's; or that gain."""
        states = self.equations.states
        own, other = (
            sympy.expand_mul(self.equations.rates[at]).as_coefficients_dict() for at in (hidden, seen)
        )
        curved = (term for term in own if term in other and any(term.diff(x).has(*states) for x in states))
        ratios = (own[term] / other[term] for term in curved)
        return next((each for each in ratios if abs(each - gain) < abs(gain) / 2), gain)

    def learn(self, rest: Array) -> bool:
        """Track the gain that all inputs share, and the state's way from its rest for each unit of that gain.

        The readings then narrow the gain for good. False if the plant has no such gain.
        """
        equations, states = self.equations, self.equations.states
        pushes = [
            slope for rate in equations.rates for u in equations.inputs if (slope := simplified(rate.diff(u)))
        ]
        gain = pushes[0].as_coeff_Mul()[1]
        ends = range_or_none(self._ranges, gain)
        is_constant = (
            gain.free_symbols - equations.settings
            and gain.free_symbols <= equations.unknowns.keys() - equations.varying
        )
        if not (
            is_constant and ends and ends[0] > 0 and all(simplified(each / gain).is_number for each in pushes)
        ):
            return False
        learnt, offsets = (
            leaf("tracked", self._tracked(gain)),
            [sympy.Rational(f"{value:.4g}") for value in rest],
        )
        added = [self._tracked((x - offset) / gain) for x, offset in zip(states, offsets, strict=True)]
        basis = {x: at + gain * leaf("tracked", j) for x, at, j in zip(states, offsets, added, strict=True)}
        self._bases |= dict.fromkeys(added, self._plain | basis)
        self._driven |= {u: self._plain[u] * learnt / gain for u in equations.inputs}
        for i in self.noises:
            own = offsets[i] + leaf("own") * leaf("tracked", added[i])
            self.relations.append(Relation(self._tracked(gain), own, i, _FINE_HALVINGS))
        for i in sorted({*range(len(states))} - self.noises.keys()):
            self.relations.append(Relation(i, offsets[i] + learnt * leaf("tracked", added[i]), i))
        return True

    def rate(self, index: int) -> sympy.Expr:
        rate = self.equations.rate_of(self.meanings[index]).xreplace(self._bases.get(index, self._driven))
        return rate.xreplace({leaf("tracked", index): leaf("own")})

    def trapezoids(self) -> Iterator[tuple[int, list[sympy.Expr]]]:
        """The target and the formulas of each `Trapezoid`."""
        equations, half = self.equations, sympy.Rational(self.equations.plant.period) / 2
        middles = {
            each: sympy.Rational(fraction(low + high) / 2) for each, (low, high) in self._spans.items()
        }
        for index in dict.fromkeys(self._carried):
            own, rate = leaf("tracked", index), equations.rate_of(self.meanings[index])
            terms = sympy.Add.make_args(sympy.expand_mul(rate))
            rough = sympy.Add(*(term for term in terms if not self._is_smooth(term)))
            smooth = sympy.Add(*filter(self._is_smooth, terms))
            written = smooth.xreplace(self._bases[index])
            leaves = {leaf("tracked", j): each.xreplace(middles) for j, each in enumerate(self.meanings)}
            slope = sympy.Rational(f"{float(derivative(written, own).xreplace(middles | leaves)):.6g}")
            if abs(half * slope) < 1:
                after = (leaf("reading") + half * (written - slope * own)) / (1 - half * slope)
                others = (each.xreplace(self._plain) for each in (rough, equations.rate_of(smooth)))
                yield index, [own + half * written, *others, after]

    def _is_smooth(self, term: sympy.Expr) -> bool:
        equations = self.equations
        return not term.has(*equations.inputs, *equations.loose, sympy.sign) and all(
            range_or_none(self._ranges, derivative(term, x)) for x in (*equations.states, *equations.drifts)
        )

    def wall_rate(self, wall: sympy.Expr, is_solved: bool = True) -> sympy.Expr:
        """A wall on one state may be solved for it, so that the rate is in the wall's own value."""
        held = [x for x in self.equations.states if wall.has(x)]
        value = self._solved(wall, held[0], leaf("own")) if is_solved and len(held) == 1 else None
        return self.equations.rate_of(wall).xreplace(
            self._driven | ({} if value is None else {held[0]: value.xreplace(self._plain)})
        )

    def value(self, expression: sympy.Expr) -> sympy.Expr:
        """In as few quantities as it can be."""
        plain = expression.xreplace(self._plain)
        others = [simplified(expression.xreplace(basis)) for basis in self._shortcuts]
        tracked = {leaf("tracked", index) for index in range(len(self.meanings))}
        return min([plain, *others], key=lambda each: len(each.free_symbols & tracked))
