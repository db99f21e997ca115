"""Write a nonlinear expression as a linear form whose coefficients hold terms: symbols that stay in a range.

Each rule is an identity, so with the terms' meanings put back the form is the expression again:

    f(g) = f(c) + σ (g - c)     where g stays near c in the steady states,
    f(g) = slope · g + σ        where it does not, or f has no bounded slope,
    a b  = σ (b - c) + c a      with σ = a, and b at c in the operating point.

Only the terms' ranges depend on the region.
"""

from contextlib import suppress
from fractions import Fraction

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_DECADES
from bpcc.model.region import Fit, Setting, Term
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Ratio
from bpcc.model.symbolic.curves import VARIABLE, Curve
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace, show
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart, Range, UnboundedError, plain_range, value_range
from bpcc.model.symbolic.refusals import formula, nonlinear_in_derivative

_ROUGH = (sympy.sign, sympy.Abs, PositivePart)
_LARGEST = 10 ** (MAX_DECADES // 2)
_SPARE = 1e-9  # of a range, so that another machine's last bits cannot undo the enclosure


class Scheduling:
    def __init__(self, space: ParamSpace, signals: dict[sympy.Symbol, Signal], setting: Setting) -> None:
        self._space, self._algebra, self._signals, self.setting = space, space.algebra, signals, setting
        self._known: dict[sympy.Expr, Form] = {}
        self._symbols: dict[tuple[sympy.Expr, sympy.Expr], Ratio] = {}
        self._line = 0
        self.terms: list[Term] = []
        self.fits: list[Fit] = []

    def form(self, expression: sympy.Expr, line: int) -> Form:
        self._line = line
        return self._form(expression.replace(Larger, self._with_one_argument))

    def _with_one_argument(self, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
        is_of_two = self._held(a) and self._held(b) and len(self._held(Larger(a, b))) > 1
        return b + PositivePart(a - b) if is_of_two else Larger(a, b)

    def _held(self, expression: sympy.Expr) -> list[sympy.Symbol]:
        return sorted(expression.free_symbols & self._signals.keys(), key=str)

    def _form(self, expression: sympy.Expr) -> Form:
        return forms.affine(expression, self._signals, self._algebra, self._nonlinear)

    def _nonlinear(self, expression: sympy.Expr) -> Form:
        if expression not in self._known:
            (argument, first), *others = self._factors(expression).items()
            self._known[expression] = (
                self._product([first, *(f for _, f in others)]) if others else self._curve(first, argument)
            )
        return self._known[expression]

    def _argument(self, factor: sympy.Expr) -> sympy.Expr:
        """The one signal, or else the innermost expression, that this is a function of."""
        held, parts = self._held(factor), [part for part in factor.args if self._held(part)]
        if len(held) == 1:
            return held[0]
        return (
            self._argument(parts[0]) if len(parts) == 1 and not (factor.is_Add or factor.is_Mul) else factor
        )

    def _factors(self, product: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
        """By argument, since v · |v| has a far tighter enclosure than its factors have."""
        found: dict[sympy.Expr, sympy.Expr] = {}
        for factor in sorted(sympy.Mul.make_args(product), key=str):
            argument = self._argument(factor)
            found[argument] = found.get(argument, 1) * factor
        return found

    def _product(self, factors: list[sympy.Expr]) -> Form:
        """The factor that stays a signal is the one that the fallback keeps smallest."""

        def rank(factor: sympy.Expr) -> tuple[bool, bool, bool, bool]:
            held = self._held(factor)
            is_free = any(symbol not in self.setting.box for symbol in held)
            is_input = any(self._signals[symbol].is_external for symbol in held)
            return (
                is_free,
                is_input,
                not any(self.setting.travel.get(symbol) for symbol in held),
                not factor.has(sympy.Function),
            )

        signal = max(factors, key=rank)
        others = sympy.Mul(*(factor for factor in factors if factor is not signal))
        centre = self._algebra.number(self._centre(signal))
        moved = forms.total([self._form(signal), forms.constant(-centre)])
        value = self._term(others, formula(others), self._range(others))
        return forms.total(
            [forms.scaled(moved, value), forms.scaled(self._form(others), centre) if centre else {}]
        )

    def _curve(self, expression: sympy.Expr, argument: sympy.Expr) -> Form:
        function, centre = expression.xreplace({argument: VARIABLE}), self._centre(argument)
        if self._held(function):
            raise Refusal(f"`{formula(expression)}` cannot be enclosed", "simplify it")
        curve = Curve(function, self._range(argument, expression), self._space.box)
        try:
            given = self._given_fit()
            self._require_sane(expression, curve.values())
            line = given.line if given else curve.best_slope()
            rest, chords = curve.remainder(Fraction(line)), None
        except UnboundedError:
            raise self._undefined(expression) from None
        with suppress(UnboundedError):
            chords = curve.chords(centre) if curve.ends[0] <= centre <= curve.ends[1] else None
        # Either way the fallback meets a load, which for a slope grows with the way from the operating point.
        if chords and (given.is_slope if given else _width(chords) * self._travel(argument) < _width(rest)):
            at_centre, run = (
                function.xreplace({VARIABLE: sympy.Rational(centre)}),
                argument - sympy.Rational(centre),
            )
            slope = self._term(expression - at_centre, f"slope of {formula(expression)}", chords, per=run)
            moved = forms.total([self._form(argument), forms.constant(-self._algebra.number(centre))])
            return forms.total([forms.scaled(moved, slope), forms.constant(self._algebra.lift(at_centre))])
        text = formula(expression)
        text += f" {'-' if line > 0 else '+'} {abs(line):g} {formula(argument, True)}" * bool(line)
        term = self._term(expression - sympy.Rational(line) * argument, text, rest, line)
        moved = forms.scaled(self._form(argument), self._algebra.number(Fraction(line))) if line else {}
        return forms.total([moved, {ONE: term}])

    def _travel(self, expression: sympy.Expr) -> Fraction:
        """Roughly how far it moves from one steady state to another."""
        point, travel = self.setting.point, self.setting.travel
        box = {symbol: ((low + high) / 2,) * 2 for symbol, (low, high) in self._space.box.items()}
        for symbol in self._held(expression):
            middle, reach = point.get(symbol, Fraction(0)), travel.get(symbol, Fraction(0))
            box[symbol] = middle - reach, middle + reach
        try:
            return _width(plain_range(expression, box)) / 2
        except UnboundedError:
            return _width(self._range(expression))

    def _centre(self, expression: sympy.Expr) -> Fraction:
        """Near its value at the operating point. Any value would be sound."""
        point = {symbol: ((low + high) / 2,) * 2 for symbol, (low, high) in self._space.box.items()}
        point |= {
            symbol: (self.setting.point.get(symbol, Fraction(0)),) * 2 for symbol in self._held(expression)
        }
        try:
            return Fraction(
                f"{float(sum(self._require_sane(expression, plain_range(expression, point))) / 2):.6g}"
            )
        except UnboundedError:
            raise self._undefined(expression) from None

    def _range(self, expression: sympy.Expr, whole: sympy.Expr | None = None) -> Range:
        held, whole = self._held(expression), expression if whole is None else whole
        if free := [symbol for symbol in held if symbol not in self.setting.box]:
            raise nonlinear_in_derivative(whole, free[0].name)
        box = {**self._space.box, **self.setting.box}
        try:
            if len(held) == 1 and not expression.is_Symbol:
                curve = Curve(expression.xreplace({held[0]: VARIABLE}), box[held[0]], box)
                return self._require_sane(whole, curve.values())
            return self._require_sane(
                whole, (plain_range if expression.has(*_ROUGH) else value_range)(expression, box)
            )
        except UnboundedError:
            raise self._undefined(whole) from None

    def _require_sane(self, expression: sympy.Expr, ends: Range) -> Range:
        if max(map(abs, ends)) > _LARGEST:
            raise self._undefined(expression)
        return ends

    def _undefined(self, expression: sympy.Expr) -> Refusal:
        box = self.setting.box
        held = [symbol for symbol in self._held(expression) if symbol in box]
        where = " and ".join(
            f"`{symbol}` in [{', '.join(f'{float(end):.3g}' for end in box[symbol])}]" for symbol in held
        )
        first = next((symbol for symbol in held if self._signals[symbol].kind == "state"), None)
        fix = "narrow that range"
        if first is not None:
            ends = self._defined_part(expression, first)
            example = "[low, high]" if ends is None else f"[{show(ends[0])}, {show(ends[1])}]"
            fix = (
                f"keep the plant away from that, as with `limit {first} in {example}` and a `start` within it"
            )
        return Refusal(f"`{formula(expression)}` may be undefined or huge for {where}", fix)

    def _defined_part(self, expression: sympy.Expr, symbol: sympy.Symbol) -> Range | None:
        """The longest stretch of the signal's range over which the expression is shown to be defined."""
        box, (low, high) = {**self._space.box, **self.setting.box}, self.setting.box[symbol]
        places = [Fraction(f"{float(low + (high - low) * step / 20):.2g}") for step in range(21)]
        stretches = sorted(
            ((a, b) for a in places for b in places if a < b), key=lambda ends: (ends[0] - ends[1], -ends[1])
        )
        for ends in stretches:
            with suppress(UnboundedError, KeyError):
                if max(map(abs, plain_range(expression, box | {symbol: ends}))) <= _LARGEST:
                    return ends
        return None

    def _given_fit(self) -> Fit | None:
        """For the next term."""
        given = self.setting.region.fits
        if 0 < len(given) <= len(self.fits):
            raise ValueError("the region does not have a range for each nonlinear term")
        return given[len(self.fits)] if given else None

    def _term(
        self, meaning: sympy.Expr, text: str, ends: Range, line: float = 0.0, per: sympy.Expr = sympy.S.One
    ) -> Ratio:
        """`ends` are proved to hold it. A certificate's own range is used, and checked against them."""
        key = meaning, per
        spare = _SPARE * float(max(map(abs, ends))) + 1e-30
        fit = self._given_fit() or Fit(per != 1, line, float(ends[0]) - spare, float(ends[1]) + spare)
        self.fits.append(fit)
        if key not in self._symbols:
            symbol, low, high = sympy.Symbol(f"term {len(self.terms)}"), Fraction(fit.low), Fraction(fit.high)
            if low > high:
                raise ValueError("the range of a nonlinear term is empty")
            self._symbols[key] = self._space.add_symbol(symbol, (low, high), varies=True)
            self.terms.append(Term(symbol, meaning, per, text, self._line, low, high, ends))
        return self._symbols[key]


def _width(ends: Range) -> Fraction:
    return ends[1] - ends[0]
