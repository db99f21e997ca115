"""Walls that a fallback may keep by steering, with a knob for each number that is yet to be chosen.

Each limit is a wall. So is a *guard* on each side of each state, which may tilt, and so cuts off what no
input could save. Where no input moves a wall h at once, the next is h + lead · h', plus the way to brake.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.symbolic.signed_powers import without_friction
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.signs import derivative
from bpcc.safe_sets.walls.search.box import Box, Points
from bpcc.safe_sets.walls.search.chains import at_its_worst, flattened, limit_walls, one_sided
from bpcc.safe_sets.walls.walls import Wall

_LONGEST, _MOST_TERMS = 3, 2
_OVERTURN = 4
_SPARE = 0.002  # of the range of a speed
_FLAT = 0.02  # of the room at the start


class Motions(NamedTuple):
    """What the safe set should hold, and how large it may be."""

    rests: Points  # along each axis
    inner: Points  # those of them that are well within the limits
    starts: Points
    nudged: (
        Array  # states that a small push reaches within the first lead, from the middle rest, which is first
    )
    others: Points  # that would be good to allow
    ends: Array  # of each state
    held: list[int]  # the states that can be chosen at rest
    lead: float  # the first to try


class Knob(NamedTuple):
    symbol: sympy.Symbol
    first: float
    unit: float  # a large move
    least: float = -np.inf
    slight: float = 0  # below this, it is better left out


@dataclass(frozen=True)
class Link:
    meaning: sympy.Expr
    inputs: tuple[int, ...] = ()
    lead: sympy.Expr = sympy.S.Zero  # to the next link


class Chain(NamedTuple):
    links: list[Link]
    side: int | None  # of the limit that it keeps, or None for a guard
    may_go: bool = False


def steered_limits(batch: Batch) -> dict[int, sympy.Expr]:
    """By side. One that holds an input is no wall, but is tested for each result."""
    equations = batch.equations
    found = limit_walls(batch, [0.0] * len(equations.inputs), equations.loose)
    return {
        side: _with_flat_roots(batch, wall)
        for side, wall in found.items()
        if not equations.sides[side].excess.has(*equations.inputs)
    }


def _with_flat_roots(batch: Batch, wall: sympy.Expr) -> sympy.Expr:
    """A root, as in a norm, has no bounded slope at 0. So it is flat near there, on the safe side."""
    rng, symbol = np.random.default_rng(0), sympy.Dummy(real=True)
    unknowns = at_corners(rng, batch.unknown_ends, 50)
    starts = batch.starts(rng, unknowns), batch.input_ends[:, :1], unknowns
    for root in sorted(wall.atoms(sympy.Pow), key=str):
        if isinstance(root.base, PositivePart) and root.exp == sympy.S.Half:
            slope = wall.xreplace({root: symbol}).diff(symbol).xreplace({symbol: root})
            rooms, slopes = batch.rows([-wall, slope])(*starts)
            if 0 < (least := _FLAT * rooms.max() / abs(slopes).max()) < np.inf:
                flat = sympy.sqrt(PositivePart(Larger(root.base.args[0], _short(least, 2) ** 2)))
                wall = wall.xreplace({root: flat - _short(least, 2) * int(slopes.mean() < 0)})
    return wall


def nominal(batch: Batch, expression: sympy.Expr, kept: Sequence[sympy.Symbol] = ()) -> sympy.Expr:
    unknowns = batch.equations.unknowns
    middles = {each: sympy.Rational(sum(ends) / 2) for each, ends in unknowns.items() if each not in kept}
    return without_friction(expression).xreplace(middles)


def _short(value: float, digits: int = 4) -> sympy.Rational:
    return sympy.Rational(f"{value:.{digits}g}")


class Outline:
    """At first the guards make a thin tube round the rests. Raises ArithmeticError."""

    def __init__(self, batch: Batch, limits: dict[int, sympy.Expr], box: Box, motions: Motions) -> None:
        self._batch, self._equations, self._motions = batch, batch.equations, motions
        self.knobs, self.chains = list[Knob](), list[Chain]()
        self._lead, self._anywhere = motions.lead, box.samples(np.random.default_rng(0), 200)
        self._speeds = dict[sympy.Expr, sympy.Expr]()
        self._open = {batch.equations.states[index] for index, _ in box.open_ends}
        self._endless = {batch.equations.states[index] for index, _ in box.harmless_ends}
        capped = set[tuple[sympy.Expr, int]]()
        for side, limit in limits.items():
            if self._depth(limit) is None:
                raise ArithmeticError("a limit is too many lags away from every input")
            size = float(np.ptp(batch.rows([limit])(*motions.others)))
            room = -batch.rows([limit])(*motions.starts).max(initial=-size) / 2
            inset = self._knob(
                np.clip(room, 0, 0.1 * size * bool(self._depth(limit))), 0.02 * size, 0, 1e-3 * size
            )
            self.chains.append(chain := Chain(self._links(limit + inset, limit, size), side))
            capped |= self._caps(limit) if len(chain.links) > 1 else set()
        states = self._equations.states
        capped |= {(states[index], 2 * end - 1) for index, end in box.harmless_ends}
        # Samples cannot show that the other walls bound one state, where another goes on for ever.
        unbounded = {(states[index], 2 * end - 1) for index, end in box.open_ends}
        self.chains += [
            Chain(links, None, not (box.harmless_ends and (feature, sign) in unbounded))
            for feature in (*states, *self._terms())
            for sign in (-1, 1)
            if (feature, sign) not in capped
            for links in self._guard(feature, sign)
        ]

    def _caps(self, limit: sympy.Expr) -> set[tuple[sympy.Expr, int]]:
        """The sides of a state that a limit on it alone bounds. A guard there would hide its face."""
        held = [x for x in self._equations.states if limit.has(x)]
        slopes = (
            self._batch.rows([derivative(limit, held[0])])(*self._motions.others)
            if len(held) == 1
            else np.zeros(1)
        )
        return {(held[0], side) for side in (-1, 1) if (side * slopes > 0).any()}

    def _knob(self, first: float, unit: float, least: float = -np.inf, slight: float = 0) -> sympy.Symbol:
        symbol = sympy.Symbol(f"knob {len(self.knobs)}", real=True)
        self.knobs.append(Knob(symbol, first, unit, least, slight))
        return symbol

    def _terms(self) -> list[sympy.Expr]:
        """Those that join states, such as the rate of a reaction, if they are few."""
        equations = self._equations
        terms = (
            term.as_independent(*equations.states)[1]
            for rate in equations.rates
            for term in sympy.Add.make_args(sympy.expand_mul(nominal(self._batch, rate)))
        )
        found = dict.fromkeys(
            term
            for term in terms
            if len(term.free_symbols) > 1
            and not term.has(*equations.inputs)
            and not term.is_polynomial()
            and flattened(self._batch, term, self._anywhere, {}) == term
        )
        return list(found) if len(found) <= _MOST_TERMS else []

    def _speed(self, expression: sympy.Expr) -> sympy.Expr:
        if expression not in self._speeds:
            self._speeds[expression] = simplified(self._equations.rate_of(expression))
        return self._speeds[expression]

    def _depth(self, expression: sympy.Expr) -> int | None:
        """How many lags lie between it and the nearest input."""
        for depth in range(min(_LONGEST, len(self._equations.states))):
            if (expression := self._speed(expression)).has(*self._equations.inputs):
                return depth
        return None

    def _links(self, wall: sympy.Expr, plain: sympy.Expr, size: float) -> list[Link]:
        """`plain` is the part of the wall that is nearest to an input."""
        batch, equations, links = self._batch, self._equations, list[Link]()
        for left in range(self._depth(plain) or 0, 0, -1):
            speed, spare = self._smooth_speed(wall)
            links.append(Link(wall, (), lead := self._knob(self._lead, 0.2 * self._lead, self._lead / 20)))
            wall += lead * (speed + spare)
            if left == len(links) == 1 and size:
                unit = 0.03 * size / np.ptp(batch.rows([self._at_first(speed)])(*self._motions.others)) ** 2
                wall += self._knob(0, 4 * unit, 0, unit) * PositivePart(speed) ** 2
        rate = equations.rate_of(wall)
        return [*links, Link(wall, tuple(j for j, u in enumerate(equations.inputs) if rate.has(u)))]

    def _at_first(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace({knob.symbol: _short(knob.first) for knob in self.knobs})

    def _smooth_speed(self, wall: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """At its worst, and what is added to it where its roots are not the true ones."""
        batch, rests, knobs = self._batch, self._motions.rests, {k.symbol: k.first for k in self.knobs}
        speed = one_sided(batch, self._equations.rate_of(wall), rests, knobs)
        speed = at_its_worst(batch, speed, rests, self._equations.loose, knobs)
        if (flat := flattened(batch, speed, self._anywhere, knobs)) == speed:
            return speed, sympy.S.Zero
        return flat, _short(_SPARE * np.ptp(batch.rows([self._at_first(flat)])(*self._motions.others)), 2)

    def _guard(self, feature: sympy.Expr, sign: int) -> Iterator[list[Link]]:
        if (depth := self._depth(feature)) is None:
            return
        equations, motions = self._equations, self._motions
        states = equations.states
        # Where the spec sets no limit on a position, a guard that leans would be a surprise.
        is_plain = feature in (states[index] for index in motions.held) and feature in self._open
        deeper = [
            x
            for x in states
            if not is_plain
            and x not in (feature, *self._endless)
            and ((own := self._depth(x)) is None or own >= depth)
        ]
        rows, (_, u, unknowns) = self._batch.rows([feature, *deeper]), motions.inner
        nudged, rests = rows(motions.nudged, u[:, :1], unknowns[:, :1]), rows(*motions.inner)
        middles, pads = nudged[:, 0], abs(nudged - nudged[:, :1]).max(axis=1) + 1e-300
        away, sizes = rests - middles[:, None], np.ptp(rests, axis=1) / 2 + pads
        held, slopes = [states[index] for index in motions.held], np.zeros(len(rests))
        if feature in held:
            # Where the input that takes it to a new rest first moves it the wrong way, the others count too.
            speeds = self._batch.rows([equations.rate_of(each) for each in (feature, *deeper)])
            pushes = (speeds(motions.nudged[:, :1] + 0 * away[0], u, unknowns[:, :1]) @ away[0]) / pads
            if depth == 0 and pushes[0] < 0 and abs(pushes[1:]).max(initial=0) > -1e-3 * pushes[0]:
                slopes[1:] = (
                    _OVERTURN * pushes[0] * pads[0] * pushes[1:] / pads[1:] / (pushes[1:] @ pushes[1:])
                )
        elif leaders := [place for place, x in enumerate(deeper, 1) if x in held]:
            slopes[leaders] = np.linalg.lstsq(away[leaders].T, away[0])[0]
        level = float(max((sign * (away[0] - slopes @ away)).max(), 0) + pads[0])
        starts = rows(*motions.starts) - middles[:, None]
        level = float((sign * (starts[0] - slopes @ starts) + pads[0] / 4).max(initial=level))
        wall = sign * (feature - _short(middles[0])) - self._knob(level, 0.2 * level)
        for x, slope, middle, size in zip(deeper, slopes[1:], middles[1:], sizes[1:], strict=True):
            unit = 0.2 * level / size
            wall -= sign * self._knob(slope, unit, slight=0.1 * unit) * (x - _short(middle))
        yield self._links(wall, feature, 0)

    def walls(self, values: Array, kept: Sequence[int]) -> tuple[Wall, ...]:
        """Of those chains, with the knobs at those values."""
        numbers = {knob.symbol: _short(value) for knob, value in zip(self.knobs, values, strict=True)}
        equations, walls = self._equations, list[Wall]()
        for link in (link for index in kept for link in self.chains[index].links):
            wall = Wall(meaning := link.meaning.xreplace(numbers), ())
            if lead := link.lead.xreplace(numbers):
                walls.append(replace(wall, successor=len(walls) + 1, lead=Fraction(lead.p, lead.q)))
            else:
                rate = self._speed(meaning)
                walls.append(
                    replace(wall, inputs=tuple(j for j, u in enumerate(equations.inputs) if rate.has(u)))
                )
        return tuple(walls)
