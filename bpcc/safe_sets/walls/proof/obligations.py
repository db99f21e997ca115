"""The plant stays in the safe set, which is within the limits and strictly within the spans."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product

import sympy

from bpcc.estimators.ranges.proof.formulas import padded, require
from bpcc.estimators.ranges.proof.obligations import RangesProof, attempted
from bpcc.estimators.ranges.proof.widths import WidthProof
from bpcc.model.equations import Equations
from bpcc.model.signals import Input
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.symbolic.signed_powers import with_sides_apart
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.checks import Obligation
from bpcc.proof.exact.margins import is_negative
from bpcc.proof.exact.ranges import (
    ZERO,
    Cell,
    Ends,
    Ranges,
    add,
    contains,
    ends_of,
    fraction,
    multiply,
    rational,
)
from bpcc.proof.exact.signs import as_bound, enclosure, stays_below
from bpcc.proof.exact.start import Start
from bpcc.safe_sets.walls.proof.faces import Faces
from bpcc.safe_sets.walls.proof.fronts import Front
from bpcc.safe_sets.walls.proof.laws import Laws
from bpcc.safe_sets.walls.walls import LIFETIME, Actuator, Wall, WallPair, Walls

_ROUNDS = 3


class SafeSetProof:
    """All that needs no estimator, so that a search can try its walls first."""

    def __init__(self, equations: Equations, walls: Walls, spans: Cell, start: Start) -> None:
        self._equations, self._walls, self._spans, self._start = equations, walls, spans, start
        self.box = {**spans, **dict(zip(equations.states, map(ends_of, walls.box), strict=True))}
        self._meanings = [wall.meaning for wall in walls.walls]
        self.inside = [*self._meanings, *start.lasting]
        self.laws = Laws(
            equations,
            walls.laws,
            self.box,
            self.inside,
            equations.plant.period + equations.plant.timing.jitter,
        )

    def with_off(self, cell: Cell, inputs: Sequence[int]) -> Cell:
        off = {self._equations.inputs[j]: ends_of((self._walls.actuators[j].off,) * 2) for j in inputs}
        return {**cell, **off}

    def keeps(self, wall: Wall, inputs: Cell | None = None) -> bool:
        """With the wall's inputs at the fallback's, or as given."""
        if not self._fronts:
            return self._keeps_alone(wall, inputs)
        box, walls = dict(self.box), self.inside
        for front, state in ((each, x) for each in self._fronts for x in each.rates):
            end, face = front.side > 0, self._face(state, front.side)
            if wall == face:
                return front.holds(state, {**self.with_off({}, wall.inputs), **(inputs or {})})
            # Grönwall's inequality needs a bounded slope on each face that it leans on.
            box[state] = (
                (box[state][0], self._spans[state][1]) if end else (self._spans[state][0], box[state][1])
            )
            walls = [each for each in walls if each != face.meaning]
        return self._keeps_within(wall, inputs, box, walls)

    def _face(self, state: sympy.Symbol, side: int) -> Wall:
        """Of the box, as the wall that it is if there is one."""
        bound = state, side, sympy.Rational(fraction(self.box[state][side > 0]))
        stated = (
            each for each in self._walls.walls if as_bound(each.meaning, self._equations.states) == bound
        )
        return next(stated, Wall(side * (state - bound[2]), ()))

    @cached_property
    def _fronts(self) -> list[Front]:
        """On each side where a face that cannot be kept alone is kept by one."""
        found, equations = [], self._equations
        for side in (-1, 1) if any(rate.has(PositivePart, sympy.sign) for rate in equations.rates) else ():
            faces = {state: self._face(state, side) for state in equations.states}
            rates = {
                state: rate
                for (state, face), rate in zip(faces.items(), equations.rates, strict=True)
                if face.successor is None and not (self._walls.laws and face.inputs)
            }
            inputs = {state: self.with_off({}, faces[state].inputs) for state in rates}
            front = Front(side, rates, self.box, self._spans).largest(inputs)
            if not all(self._keeps_alone(faces[x]) or self._is_out_of_reach(x, side) for x in front.rates):
                found.append(front)
        return found

    def _keeps_alone(self, wall: Wall, inputs: Cell | None = None) -> bool:
        return self._keeps_within(wall, inputs, self.box, self.inside)

    def _keeps_within(self, wall: Wall, inputs: Cell | None, box: Cell, walls: Sequence[sympy.Expr]) -> bool:
        rate = self._equations.rate_of(wall.meaning)
        if self._walls.laws and wall.inputs and not inputs:
            return self.laws.keep_negative(rate, wall.meaning)
        if wall.successor is not None:
            require(wall.lead > 0, "a wall is malformed")
            rate += (wall.meaning - self._meanings[wall.successor]) / sympy.Rational(wall.lead)
        box, spans = ({**self.with_off(cell, wall.inputs), **(inputs or {})} for cell in (box, self._spans))
        # An input that is a number can cancel. No sign of it is touched, since sympy's sign(0) is 0.
        signs = sympy.Tuple(*rate.atoms(sympy.sign))
        fixed = {u: box[u][0] for u in self._equations.inputs if box[u][0] == box[u][1] and not signs.has(u)}
        rate = rate.xreplace({u: sympy.Rational(fraction(value)) for u, value in fixed.items()})
        # The next wall holds one side of a signed root, which cancels only once the sides are apart.
        forms = dict.fromkeys([rate] if wall.successor is None else [with_sides_apart(rate), rate])
        return any(
            Faces(self._equations.states, box, spans, walls).holds(wall.meaning, each) for each in forms
        )

    def check_box(self) -> None:
        for state in self._equations.states:
            (low, high), span = self.box[state], self._spans[state]
            require(span[0] < low <= high < span[1], f"the span of `{state}` is too narrow")
        for state, side in product(self._equations.states, (-1, 1)):
            face = self._face(state, side)
            is_kept = face in self._walls.walls or self._is_out_of_reach(state, side) or self.keeps(face)
            require(is_kept, f"no bound on `{state}` is shown")

    def _is_out_of_reach(self, state: sympy.Symbol, side: int) -> bool:
        """Whether a face of the box is further than a lifetime's drift, or than laws let the plant go."""
        equations, end = self._equations, self.box[state][side > 0]
        lifetime, rate = rational(LIFETIME * equations.plant.period), equations.rate_of(state)
        drift = add(self._first(state), multiply((ZERO, lifetime), Ranges(self._spans)(rate)))
        beyond = side * (state - sympy.Rational(fraction(end)))
        return side * (end - drift[side > 0]) >= 0 or bool(
            self._walls.laws and is_negative(beyond, self.box, self.inside)
        )

    def _first(self, expression: sympy.Expr) -> Ends:
        return Ranges(self._start.cell)(self._start.at(expression))

    def check_walls(self) -> None:
        for wall in self._walls.walls:
            require(self.keeps(wall), "the fallback may let the plant through a wall")

    def check_start(self) -> None:
        equations, timing = self._equations, self._equations.plant.timing
        for state in equations.states:
            require(
                self._start.is_within(state, self.box[state]),
                "the start is outside the safe set",
            )
        # Until the first result lands, and then until a slow input is off, no test has been made.
        wait = timing.most + timing.jitter + self._walls.has_slew * self._walls.horizon * timing.period
        held = {}
        for symbol, u, own in zip(
            equations.inputs, equations.plant.inputs, self._walls.actuators, strict=True
        ):
            ends = [
                *(u.held if timing.most or timing.jitter else ()),
                *[own.off] * (not self._walls.laws or not wait),
                *[own.first] * bool(own.stride),
            ]
            held[symbol] = ends_of((min(ends), max(ends)))
        is_idle = not wait if self._walls.laws else all(low == high for low, high in held.values())
        times, early = (ZERO, rational(wait)), self._spans if is_idle else self._reach(held, rational(wait))

        def are_off(inputs: Sequence[int]) -> bool:
            if self._walls.laws:
                return is_idle or not inputs
            return all(ends[0] == ends[1] for ends in (held[equations.inputs[j]] for j in inputs))

        for wall in self._walls.walls:
            require(self._start.stays_below(wall.meaning), "the start is outside the safe set")
            if not are_off(wall.inputs):
                rise = multiply(times, Ranges(early)(equations.rate_of(wall.meaning)))[1]
                is_slow = self._start.stays_below(wall.meaning + sympy.Rational(fraction(rise)))
                is_slow = is_slow or stays_below(wall.meaning, early)
                require(is_slow or self.keeps(wall, held), "what the inputs hold at first may cross a wall")
        for test in self._walls.limit_tests:
            is_kept = is_idle if self._walls.laws else are_off(test.inputs)
            is_kept = is_kept or stays_below(equations.sides[test.side].excess, early)
            require(is_kept, "what the inputs hold at first may cross a limit")

    def _reach(self, held: Cell, time: object) -> Cell:
        """Holds the plant for that long from its start, under those inputs. Each round narrows the last."""
        equations, cell = self._equations, {**self._spans, **held}
        for state, rate in list(zip(equations.states, equations.rates, strict=True)) * _ROUNDS:
            first = self._first(state)
            moved, ends = add(first, multiply((ZERO, time), Ranges(cell)(rate))), list(cell[state])
            for end, side in enumerate((-1, 1)):
                ends[end] = side * min(side * ends[end], side * moved[end])
                # Nor can it pass a value at which its rate is always inward.
                way = ends[end] - first[end]
                for value in (first[end] + way / 2**halvings for halvings in range(1, 9) if side * way > 0):
                    if side * enclosure(rate, {**cell, state: (value, value)})[end] >= 0:
                        break
                    ends[end] = value
            cell[state] = ends[0], ends[1]
        return cell

    def check_limits(self) -> None:
        tested = {test.side: test.inputs for test in self._walls.limit_tests}
        for index, (limit, excess) in enumerate(self._equations.sides):
            if self._walls.laws and index in tested:
                require(
                    self.laws.keep_negative(excess), f"the fallback may cross the limit on `{limit.name}`"
                )
                continue
            cell = self.with_off(self.box, tested.get(index, ()))
            is_kept = any(is_below(excess, wall, cell) for wall in (sympy.S.Zero, *self._meanings))
            is_kept = is_kept or stays_below(excess, cell, self.inside)
            require(is_kept, f"the safe set may cross the limit on `{limit.name}`")


def is_below(excess: sympy.Expr, wall: sympy.Expr, cell: Cell) -> bool:
    """A wall may hold the root of max(g, c) for that of g, which is less by no more than the root of c."""
    for flat in wall.atoms(sympy.Pow):
        inner = flat.base.args[0] if isinstance(flat.base, PositivePart) else None
        if isinstance(inner, Larger) and flat.exp == sympy.S.Half and inner.args[1].is_Rational:
            root, most = (sympy.sqrt(PositivePart(each)) for each in inner.args)
            less = sympy.Dummy(real=True)
            most = rational(most) if most.is_Rational else Ranges({})(most)[1]
            excess, cell = excess.xreplace({root: flat - less}), {**cell, less: (ZERO, most)}
    return stays_below(excess - wall, cell, most_cells=1)


class WallsProof:
    def __init__(self, equations: Equations, pair: WallPair, estimator: RangesProof) -> None:
        self._equations, self._pair, self._estimator = equations, pair, estimator
        self._arithmetic = ARITHMETIC[equations.plant.precision]

    def obligations(self) -> Iterator[Obligation]:
        safe_set = SafeSetProof(
            self._equations, self._pair.walls, self._estimator.spans, self._estimator.start
        )
        yield attempted(
            "inputs", "each result is within its range, its levels and its slew", self._check_inputs
        )
        yield attempted("tests", "a command that passes crosses no wall and no limit", self._check_tests)
        if self._pair.walls.laws:
            yield attempted(
                "laws",
                "the fallback stays near them, whatever the estimate",
                lambda: self._check_laws(safe_set),
            )
        yield attempted("box", "no state leaves its bounds", safe_set.check_box)
        yield attempted("walls", "under the fallback, the flow crosses none of them", safe_set.check_walls)
        yield attempted("limits", "they hold in the safe set", safe_set.check_limits)
        yield attempted("start", "it is in the safe set until the first result lands", safe_set.check_start)

    def _check_laws(self, safe_set: SafeSetProof) -> None:
        walls, estimator = self._pair.walls, self._estimator
        require(len(walls.laws) == len(walls.actuators) and walls.horizon == 1, "a law is malformed")
        for law, u, own in zip(walls.laws, self._equations.plant.inputs, walls.actuators, strict=True):
            require(not (own.levels or own.stride), "laws have no argument for levels or a slew")
            require(
                u.low <= law.ends[0] <= law.ends[1] <= u.high, f"the law of `{u.name}` may leave its range"
            )
            require(not law.formula.uses("input"), "a law is malformed")
            estimator.check_quantity(law.meaning, None)
            estimator.check_formula(law.formula, law.meaning)
        widths = WidthProof(estimator, safe_set.inside)
        found = [Fraction(widths.of(law.formula, widths.on_landing)) for law in walls.laws]
        require(
            safe_set.laws.stay_within_errors(found),
            "the fallback may be further from its law than is allowed for",
        )

    def _check_inputs(self) -> None:
        ports, walls = self._pair.ports, self._pair.walls
        rows = zip(
            self._equations.plant.inputs, walls.actuators, ports.input_low, ports.input_high, strict=True
        )
        for u, own, low, high in rows:
            is_inside = u.low <= Fraction(low) <= own.off <= Fraction(high) <= u.high
            is_held = walls.laws and u.failsafe == "hold" and own.first == own.off
            require(
                is_inside and (is_held or isinstance(u.failsafe, Fraction)),
                f"the range of `{u.name}` is not the spec's",
            )
            pairs = zip(
                (own.off, *own.levels), (u.held_middle if is_held else u.failsafe, *u.levels), strict=True
            )
            require(
                all(self._is_next_to(*pair) for pair in pairs),
                f"off or a level of `{u.name}` is not the spec's",
            )
            is_listed = own.off in own.levels and (own.levels[0], own.levels[-1]) == (low, high)
            require(not u.levels or (is_listed and not own.stride), f"a level of `{u.name}` is missing")
            if own.stride or u.is_slow(self._equations.plant.period):
                self._check_slew(u, own, low, high)

    def _is_next_to(self, value: float, exact: object) -> bool:
        assert isinstance(exact, Fraction)
        return abs(Fraction(value) - exact) <= Fraction(2 * self._arithmetic.unit) * abs(exact)

    def _check_slew(self, u: Input, own: Actuator, low: float, high: float) -> None:
        stride, first, most = (
            Fraction(own.stride),
            Fraction(own.first),
            u.stride(self._equations.plant.period),
        )
        size = max(abs(u.low), abs(u.high)) + stride
        rounding = Fraction(self._arithmetic.unit) * size + Fraction(2 * self._arithmetic.tiny)
        require(size < self._arithmetic.huge and stride + rounding <= most, f"`{u.name}` may exceed its slew")
        is_first = max(abs(first - end) for end in u.held) + stride + rounding <= most
        require(is_first and low <= first <= high, f"the first result for `{u.name}` may exceed its slew")
        way = max(Fraction(high) - Fraction(own.off), Fraction(own.off) - Fraction(low))
        require(self._pair.walls.horizon * (stride - rounding) >= way, f"`{u.name}` may be late to get off")

    def _check_tests(self) -> None:
        walls, estimator, schedule = (
            self._pair.walls,
            self._estimator,
            self._pair.schedule(self._equations.plant),
        )
        tested = {test.wall for test in walls.wall_tests}
        for index, wall in enumerate(walls.walls):
            require(index in tested or not wall.inputs, "a wall is not tested")
            if index not in tested:
                estimator.check_quantity(wall.meaning, None)
        for test in walls.wall_tests:
            meaning = walls.walls[test.wall].meaning
            require(
                contains(ends_of(test.span), (ZERO, ZERO)) and test.gain > 0, "a wall's test is malformed"
            )
            estimator.check_quantity(meaning, test.span)
            require(not test.value.uses("input"), "a wall's test is malformed")
            found = estimator.check_formula(test.value, meaning)
            padded(multiply(found, ends_of((test.gain, test.gain))), self._arithmetic)
            estimator.check_rate(meaning, test.span, test.rate, [schedule.durations[schedule.horizon]])
        for each in walls.limit_tests:
            estimator.check_formula(each.formula, self._equations.sides[each.side].excess)
