"""Arrange an expression so that ranges lose little in it: what is uncertain should stand in it once."""

from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import reduce

import sympy

from bpcc.estimators.ranges.formulas import Formula, Known, leaf, outward
from bpcc.estimators.ranges.proof.formulas import WRAPPED, reach
from bpcc.estimators.ranges.search.curves import covering
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.polynomials import about_its_turn
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.proof.arithmetic import Arithmetic
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Cell, Ranges, contains, fraction
from bpcc.proof.exact.signs import derivative, enclosure, range_or_none

_UNARY = {sympy.Abs: "magnitude", sympy.sign: "signs", PositivePart: "positive"}


class Arranger:
    """`leaves` has the range of each leaf's symbol."""

    def __init__(self, unknowns: Cell, leaves: Cell, arithmetic: Arithmetic) -> None:
        self._unknowns, self._leaves, self._arithmetic = unknowns, leaves, arithmetic
        self._masks = dict[sympy.Expr, sympy.Expr]()

    def rate(self, expression: sympy.Expr, is_steep: bool = False) -> Formula:
        """A part with no bounded slope in "own" takes "near" in its place, as any does if it is steep."""
        ranges, own = Ranges({**self._unknowns, **self._leaves}), leaf("own")
        parts = (each for each in sympy.preorder_traversal(expression) if each.is_Function or each.is_Pow)
        rough = [
            each
            for each in parts
            if each.has(own) and (is_steep or not range_or_none(ranges, derivative(each, own)))
        ]
        return self.formula(expression.xreplace({each: each.xreplace({own: leaf("near")}) for each in rough}))

    def formula(self, expression: sympy.Expr) -> Formula:
        if not self._moves(expression):
            return self._known(expression)
        return self._cheaper(self._sum(list(sympy.Add.make_args(sympy.expand(self._masked(expression))))))

    def _cheaper(self, node: Formula) -> Formula:
        """A product needs half the work where one factor keeps its sign, and less where that is a number."""
        parts = tuple(map(self._cheaper, node.parts))
        if _scale_of(node) and (scale := parts[0].detail).meaning.is_Rational and scale.ends[0] > 0:
            nearest = min(scale.ends, key=lambda end: abs(sympy.Rational(end) - scale.meaning))
            parts = Formula("known", (), Known(scale.meaning, (nearest, nearest))), parts[1]
        for own, other in (parts, parts[::-1]) if node.kind == "times" else ():
            low, high = reach(own, self._leaves, self._arithmetic)
            if low >= 0:
                return Formula("scaled", (own, other))
            if high < 0:
                return Formula("scaled", (Formula("negated", (own,)), Formula("negated", (other,))))
        return replace(node, parts=parts)

    def _moves(self, expression: sympy.Expr) -> bool:
        return not self._unmasked(expression).free_symbols.isdisjoint(self._leaves)

    def _masked(self, expression: sympy.Expr) -> sympy.Expr:
        """A function, or a power of a sum, is not multiplied out."""
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self._masked, expression.args))
        if not expression.args:
            return expression
        base, power = expression.as_base_exp() if expression.is_Pow else (expression, sympy.S.One)
        if power.is_Rational and power.q == 2:
            base, power = sympy.sqrt(base), power.p
        elif not sympy.S(power).is_Integer:
            base, power = expression, 1
        if base.is_Symbol:
            return base**power
        name = next((name for name, own in self._masks.items() if own == base), None)
        name = name or sympy.Symbol(f"part {len(self._masks):03}")
        self._masks[name] = base
        return name**power

    def _unmasked(self, expression: sympy.Expr) -> sympy.Expr:
        return expression.xreplace(self._masks)

    def _known(self, expression: sympy.Expr) -> Formula:
        meaning = simplified(self._unmasked(expression))
        ends = outward([fraction(end) for end in enclosure(meaning, self._unknowns)], self._arithmetic.dtype)
        return Formula("known", (), Known(meaning, ends))

    def _sum(self, terms: list[sympy.Expr]) -> Formula:
        """Horner's rule. A param comes out first, since what it multiplies may nearly cancel."""
        parts, scales = list[tuple[bool, Formula]](), dict[sympy.Expr, list[sympy.Expr]]()
        while (
            len(terms) > 1
            and any(map(self._moves, terms))
            and (shared := self._most_shared(terms)) is not None
        ):
            inner = [term / shared for term in terms if shared in _factors(term)]
            terms = [term for term in terms if shared not in _factors(term)]
            if any(map(self._moves, inner)):
                scale = Counter(term.as_coeff_Mul()[0] for term in inner if self._moves(term))
                most = max(scale, key=lambda each: (scale[each] + scale[-each], each.p > 0, abs(each)))
                own = sympy.Add(*(term / most for term in inner))
                sign = -1 if -own in scales else 1
                scales.setdefault(sign * own, []).append(sign * most * shared)
            else:
                parts.append(self._product(shared, None, sympy.Add(*inner)))
        for own, factors in scales.items():
            inner_sum = self._sum(list(sympy.Add.make_args(own)))
            if len(factors) == 1:
                parts.append(self._product(factors[0], inner_sum))
            else:
                parts.append((False, Formula("times", (self._sum(factors), inner_sum))))
        parts += [self._product(term) for term in terms if self._moves(term)]
        if (still := sympy.Add(*(term for term in terms if not self._moves(term)))) != 0 or not parts:
            parts.append((False, self._known(still)))
        (is_negative, found), *others = sorted(parts, key=lambda part: part[0])
        found = Formula("negated", (found,)) if is_negative else found
        return reduce(lambda a, b: Formula("minus" if b[0] else "plus", (a, b[1])), others, found)

    def _most_shared(self, terms: list[sympy.Expr]) -> sympy.Expr | None:
        counts = Counter(factor for term in terms for factor in _factors(term))
        moving = {factor for term in terms if self._moves(term) for factor in _factors(term)}
        shared = [factor for factor, count in counts.items() if count > 1 and factor in moving]
        return max(shared, key=lambda f: (not self._moves(f), counts[f], str(f)), default=None)

    def _product(
        self, term: sympy.Expr, inner: Formula | None = None, scale: sympy.Expr = sympy.S.One
    ) -> tuple[bool, Formula]:
        """Whether it is to be subtracted, and the rest."""
        factors = sympy.Mul.make_args(term)
        powers = [each.as_base_exp() for each in factors if self._moves(each)]
        parts = [self._power(*each) for each in powers]
        if len(powers) > 1 and all(power % 2 == 0 for _, power in powers):
            halves = (self._power(base, power // 2) for base, power in powers)
            parts = [Formula("squared", (reduce(lambda a, b: Formula("times", (a, b)), halves),))]
        parts += [inner] if inner else []
        scale *= sympy.Mul(*(each for each in factors if not self._moves(each)))
        known = self._known(scale)
        if is_negative := known.detail.ends[1] <= 0:
            known = self._known(-scale)
        if not parts:
            return is_negative, known
        found = reduce(lambda a, b: Formula("times", (a, b)), filter(None, parts))
        if known.detail.meaning == 1:
            return is_negative, found
        if (inner_scale := _scale_of(found)) and known.detail.ends[0] >= 0:
            known, found = self._known(known.detail.meaning * inner_scale.meaning), found.parts[1]
        return is_negative, Formula("scaled" if known.detail.ends[0] >= 0 else "times", (known, found))

    def _power(self, base: sympy.Expr, power: int) -> Formula:
        if power < 0:
            return Formula("inverse", (self._power(base, -power),))
        if power % 2 == 0:
            return Formula("squared", (self._power(base, power // 2),))
        found = self._function(self._masks[base]) if base in self._masks else _leaf(base)
        return Formula("times", (found, self._power(base, power - 1))) if power > 1 else found

    def _operand(self, expression: sympy.Expr) -> Formula:
        """Term by term, a quadratic that is far from 0 may seem to reach it."""
        return self.formula(about_its_turn(expression) or expression)

    def _function(self, call: sympy.Expr) -> Formula:
        if call.is_Add or call.is_Mul:
            return self._operand(call)
        if isinstance(call, Larger):
            return Formula("greater", tuple(map(self.formula, call.args)))
        if call.func in _UNARY:
            return Formula(_UNARY[call.func], (self.formula(call.args[0]),))
        if call.is_Pow and isinstance(call.base, PositivePart):
            argument = call.base.args[0]
            if call.exp == sympy.S.Half:
                return Formula("root", (self._operand(argument),))
            function = PositivePart(VARIABLE) ** call.exp
        else:
            argument, function = call.args[0], call.func(VARIABLE, *call.args[1:])
        if function.free_symbols != {VARIABLE}:
            raise ArithmeticError("a signal is raised to a power that is uncertain")
        inner = self._operand(argument)
        ends = reach(inner, self._leaves, self._arithmetic)
        is_wrapped = isinstance(call, sympy.sin | sympy.cos) and not contains(WRAPPED, ends)
        low, high = (fraction(end) for end in (WRAPPED if is_wrapped else ends))
        # Rounded coarsely, so that formulas with nearly one range share a curve.
        step = Fraction(2) ** (
            int(min(high - low, *filter(None, map(abs, (low, high)))) * 2**64).bit_length() - 69
        )
        ends = (low, high) if is_wrapped else (low // step * step, -(-high // step) * step)
        dtype = self._arithmetic.dtype
        return Formula("curve", (inner,), covering(function, *outward(ends, dtype), is_wrapped, dtype))


def _scale_of(node: Formula) -> Known | None:
    return node.parts[0].detail if node.kind == "scaled" and node.parts[0].kind == "known" else None


def _factors(term: sympy.Expr) -> list[sympy.Expr]:
    """Each symbol in it, or its inverse."""
    powers = (each.as_base_exp() for each in sympy.Mul.make_args(term) if each.free_symbols)
    return [base if power > 0 else 1 / base for base, power in powers]


def _leaf(symbol: sympy.Symbol) -> Formula:
    kind, index = symbol.name.split()
    return Formula(kind, (), int(index) if index.isdigit() else None)
