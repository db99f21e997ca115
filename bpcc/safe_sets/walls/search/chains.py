"""For each limit, the walls that let off keep it.

Where the flow under off crosses a wall h, the next one is h + lead · h', which looks that far ahead.
"""

from collections.abc import Mapping, Sequence, Set
from fractions import Fraction

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.model.dynamics.batch import Batch, Rows
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.symbolic.signed_powers import with_sides_apart
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.signs import as_bound
from bpcc.safe_sets.walls.search.box import Box, Points
from bpcc.safe_sets.walls.walls import Wall

_SAMPLES, _LONGEST = 1000, 3
_SMOOTHED = 0.01  # of a root's argument, below which a wall takes the root as flat
_SPARE = 3e-4  # of a wall's range, where the next is not exactly ahead of it
_LEAD = sympy.Dummy(real=True)
Knobs = Mapping[sympy.Symbol, float]
_Chain = tuple[list[sympy.Expr], tuple[int, ...], float]


class NoWallError(ArithmeticError):
    def __init__(self, side: int) -> None:
        super().__init__(side)
        self.side = side


def limit_walls(batch: Batch, offs: Sequence[float], loose: Set[sympy.Symbol]) -> dict[int, sympy.Expr]:
    """By side: its excess with the inputs off, and at the worst of what is loose."""
    equations, found, rng = batch.equations, {}, np.random.default_rng(0)
    unknowns = np.tile(batch.unknown_ends.mean(axis=1, keepdims=True), 50)
    points = batch.starts(rng, unknowns), np.array(offs)[:, None], unknowns
    for index, side in enumerate(equations.sides):
        wall = at_its_worst(batch, _with_off(batch, side.excess, offs), points, loose, {})
        if bound := as_bound(wall, equations.states):
            wall = bound[1] * (bound[0] - bound[2])
        if wall.has(*equations.states):
            found[index] = wall
    return found


def _with_off(batch: Batch, expression: sympy.Expr, offs: Sequence[float]) -> sympy.Expr:
    return expression.xreplace(dict(zip(batch.equations.inputs, map(sympy.Rational, offs), strict=True)))


def at_its_worst(
    batch: Batch,
    expression: sympy.Expr,
    points: Points,
    loose: Set[sympy.Symbol],
    knobs: Knobs,
) -> sympy.Expr:
    """A sign of the state counts as something that varies, since a wall may not jump."""
    spans = batch.equations.unknowns | dict.fromkeys(
        signs := expression.atoms(sympy.sign), (Fraction(-1), Fraction(1))
    )
    jumps = [each for each in signs if each.has(*batch.equations.states)]
    for symbol in [
        *sorted(jumps, key=str),
        *sorted(expression.free_symbols & loose, key=str),
    ]:
        ends = [expression.xreplace({symbol: sympy.Rational(end)}) for end in spans[symbol]]
        expression = ends[np.nanmean(batch.rows(ends, [*knobs])(*points, *knobs.values()), axis=1).argmax()]
    return expression


def _roots(expression: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """Each with what it is the root of."""
    powers = sorted(expression.atoms(sympy.Pow), key=str)
    return {
        each: each.base.args[0] for each in powers if isinstance(each.base, PositivePart) and each.exp < 1
    }


def one_sided(batch: Batch, rate: sympy.Expr, points: Sequence[Array], knobs: Knobs) -> sympy.Expr:
    """With each signed root, as of a flow through a pipe, only on the side that these points are on."""
    if (apart := with_sides_apart(rate)) == rate or not points[0].size:
        return rate
    roots = _roots(apart)
    means = batch.rows([*roots.values()], [*knobs])(*points, *knobs.values()).mean(axis=1)
    mirrored = (
        root
        for (root, g), mean in zip(roots.items(), means, strict=True)
        if mean < 0 and -g in roots.values()
    )
    return apart.xreplace(dict.fromkeys(mirrored, sympy.S.Zero))


def flattened(batch: Batch, rate: sympy.Expr, points: Points, knobs: Knobs) -> sympy.Expr:
    """A wall needs a bounded slope, so a root whose argument nears 0 at these points is made flat there."""
    for root, inner in _roots(rate).items():
        values = batch.rows([inner], [*knobs])(*points, *knobs.values())
        if values.min() < (least := _SMOOTHED * values.max()):
            flat = PositivePart(Larger(inner, sympy.Rational(f"{least:.2g}")))
            rate = rate.xreplace({root: flat**root.exp})
    return rate


class Chains:
    def __init__(
        self,
        batch: Batch,
        box: Box,
        offs: Sequence[float],
        limits: dict[int, sympy.Expr],
        may_look_ahead: bool,
        loose: Set[sympy.Symbol],
    ) -> None:
        self._loose = loose
        self._batch, self._box, self._offs, self._limits = batch, box, np.array(offs), limits
        self._longest = min(_LONGEST, len(batch.equations.states) - 1) * may_look_ahead
        self._points = box.samples(np.random.default_rng(0), _SAMPLES)
        self._inside = batch.rows(list(limits.values()))
        self._found = {side: self._either_chain(side, wall) for side, wall in limits.items()}

    @property
    def looks_ahead(self) -> bool:
        return any(lead for _, _, lead in self._found.values())

    def walls(self, caution: float) -> tuple[Wall, ...]:
        """With each lead that much longer than the least. A bound that the physics keeps is the box's."""
        equations, walls = self._batch.equations, list[Wall]()
        for chain, inputs, least in self._found.values():
            lead = Fraction(f"{least * caution:.3g}")
            meanings = [each.xreplace({_LEAD: sympy.Rational(lead)}) for each in chain]
            for meaning in meanings[:-1]:
                rate = simplified(equations.rate_of(meaning))
                own = tuple(j for j, u in enumerate(equations.inputs) if rate.has(u))
                walls.append(Wall(meaning, own, len(walls) + 1, lead))
            if inputs or lead or not as_bound(meanings[0], equations.states):
                walls.append(Wall(meanings[-1], inputs))
        return tuple(walls)

    def _either_chain(self, side: int, wall: sympy.Expr) -> _Chain:
        """Only the rate on the wall matters, and taking it there leaves the next wall rising in each state.

        That fails where off leaves what drives the wall as it is, such as the charge of a cell.
        """
        try:
            return self._chain(side, wall, is_on_wall=True)
        except NoWallError:
            return self._chain(side, wall, is_on_wall=False)

    def _chain(self, side: int, wall: sympy.Expr, is_on_wall: bool) -> _Chain:
        """Its walls, the inputs that the last needs off, and the least lead."""
        equations, chain, every = self._batch.equations, [wall], tuple(range(len(self._offs)))
        leads = [0.0]
        while True:
            rows = self._batch.rows([*chain, equations.rate_of(chain[-1])], [_LEAD])
            last = self._batch.rows(chain[-1:], [_LEAD])

            def holds(
                lead: float, inputs: Sequence[int] = every, rows: Rows = rows, last: Rows = last
            ) -> bool:
                return self._holds(rows, self._face(last, chain[-1], lead), inputs, lead)

            if (good := next((lead for lead in leads if holds(lead)), None)) is not None:
                break
            if len(chain) > self._longest:
                raise NoWallError(side)
            leads = self._leads()
            lead = leads[len(leads) // 2]
            chain.append(self._ahead(chain[-1], self._face(last, chain[-1], lead), lead, is_on_wall))
        bad = good / 1.5
        for _ in range(6 if good else 0):
            bad, good = (bad, middle) if holds(middle := (bad + good) / 2) else (middle, good)
        inputs = every
        for j in every:
            fewer = tuple(each for each in inputs if each != j)
            inputs = fewer if holds(1.02 * good, fewer) else inputs
        return chain, inputs, good

    def _leads(self) -> list[float]:
        speeds = abs(np.linalg.eigvals(self._batch.slopes(*self._points)))
        fastest = max(np.median(speeds.max(axis=1)), 1e-9 / self._batch.equations.plant.period)
        slowest = max(speeds[speeds > 1e-6 * fastest].min(initial=fastest), 1e-4 * fastest)
        return list(np.exp(np.arange(np.log(0.1 / fastest), np.log(8 / slowest), np.log(1.5))))

    def _face(self, rows: Rows, wall: sympy.Expr, lead: float) -> Points:
        return self._box.on_face(self._points, wall, lambda *at: rows(*at, lead)[0])

    def _holds(self, rows: Rows, face: Points, inputs: Sequence[int], lead: float) -> bool:
        x, u, unknowns = face
        u = np.where(np.isin(range(len(u)), inputs)[:, None], self._offs[:, None], u)
        *walls, rates = rows(x, u, unknowns, lead)
        is_outside = (np.vstack([self._inside(x, u, unknowns), *walls[:-1]]) > 1e-12).any(axis=0)
        usual = np.nanmax(abs(rows(*self._points, lead)[-1]))
        return bool(np.all((rates <= 1e-9 * usual) | is_outside))

    def _ahead(self, wall: sympy.Expr, face: Points, lead: float, is_on_wall: bool) -> sympy.Expr:
        batch = self._batch
        true = simplified(_with_off(batch, batch.equations.rate_of(wall), self._offs.tolist()))
        state = next((x for x in batch.equations.states if is_on_wall and wall.diff(x) in (1, -1)), None)
        true = true if state is None else simplified(true.xreplace({state: state - wall / wall.diff(state)}))
        knobs, offending = {_LEAD: lead}, batch.rows([true], [_LEAD])(*face, lead)[0] > 0
        rate = one_sided(batch, true, tuple(each[:, offending] for each in face), knobs)
        rate = at_its_worst(batch, rate, face if face[0].size else self._points, self._loose, knobs)
        rate = flattened(batch, rate, self._points, knobs)
        if rate == true:
            return wall + _LEAD * rate
        size = np.ptp(batch.rows([wall], [_LEAD])(*self._points, lead))
        short = np.nanmax(batch.rows([true - rate], [_LEAD])(*face, lead), initial=0)
        return (
            wall
            + _LEAD * (rate + sympy.Rational(f"{1.1 * short:.3g}"))
            + sympy.Rational(f"{_SPARE * size:.2g}")
        )
