"""Nonlinear expressions of a spec as sympy's, in the params and one symbol for each signal."""

from collections.abc import Callable
from typing import NamedTuple

import sympy

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_NONLINEAR_SIZE
from bpcc.language.spans import Span
from bpcc.model.front_end import functions, shapes
from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Ratio, TooLarge, leaf_count
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.ranges import PositivePart

_Sized = tuple[sympy.Expr, int]
_FUNCTIONS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    "sqrt": lambda x: sympy.sqrt(PositivePart(x)),
    "tan": lambda x: sympy.sin(x) / sympy.cos(x),
    "abs": sympy.Abs,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan", "sign")},
}


class Nonlinearity(NamedTuple):
    expression: sympy.Expr
    span: Span


class Exact:
    """`linear` gives the form of an expression that is linear, and `scalar` the value of a constant."""

    def __init__(
        self,
        declarations: dict[str, syntax.Declaration],
        space: ParamSpace,
        linear: Callable[[syntax.Expression], Form],
        scalar: Callable[[syntax.Expression], Ratio],
    ) -> None:
        self._declarations, self._linear, self._scalar = declarations, linear, scalar
        self._space, self._algebra = space, space.algebra
        self._lets: dict[str, _Sized] = {}
        self._holding = {
            name for name, own in declarations.items() if not isinstance(own, syntax.Param | syntax.Let)
        }
        lets = {name: own for name, own in declarations.items() if isinstance(own, syntax.Let)}
        uses = {
            name: {node.name for node in let.walk() if isinstance(node, syntax.Name)}
            for name, let in lets.items()
        }
        while more := {name for name in lets.keys() - self._holding if uses[name] & self._holding}:
            self._holding |= more
        self.signals: dict[sympy.Symbol, Signal] = {}
        self.found: dict[Signal, Nonlinearity] = {}  # in the order in which they are met
        self._signal_of: dict[sympy.Expr, Signal] = {}

    def holds_signals(self, node: syntax.Expression) -> bool:
        return any(isinstance(part, syntax.Name) and part.name in self._holding for part in node.walk())

    def is_nonlinear(self, node: syntax.Node) -> bool:
        """At its top. Its parts may be nonlinear even if it is not."""
        if isinstance(node, syntax.Product):
            held = [
                divides
                for f, divides in zip(node.factors, node.divides, strict=True)
                if self.holds_signals(f)
            ]
            return len(held) > 1 or any(held)
        return isinstance(node, syntax.Power | syntax.Call) and self.holds_signals(node)

    def form(self, node: syntax.Expression) -> Form:
        """Each nonlinearity in it counts as a signal."""
        found, _ = self._sized(node)
        if found.has(sympy.zoo, sympy.nan, sympy.I):
            raise Refusal("this is undefined for every value of its signals", "look for a part that cancels")
        return forms.affine(found, self.signals, self._algebra, lambda part: self._named(part, node.span))

    def _named(self, expression: sympy.Expr, span: Span) -> Form:
        if expression not in self._signal_of:
            # Products can share their terms. Any other takes one, so too many are refused before that work.
            if not expression.is_Mul or len(expression.free_symbols & self.signals.keys()) == 1:
                self._algebra.lift(sympy.Dummy())
            self._algebra.spend(leaf_count(expression))
            self._signal_of[expression] = Signal("nonlinearity", f"φ {len(self.found)}")
            self.found[self._signal_of[expression]] = Nonlinearity(expression, span)
        return {self._signal_of[expression]: self._algebra.one}

    def within(self, signal: Signal) -> list[Signal]:
        """What a nonlinearity is a function of. Any other signal holds nothing."""
        symbols = self.found[signal].expression.free_symbols if signal in self.found else ()
        return [self.signals[symbol] for symbol in sorted(symbols, key=str) if symbol in self.signals]

    def reached(self, form: Form) -> set[Signal]:
        return {*form, *(inner for signal in form for inner in self.within(signal))}

    def _sized(self, node: syntax.Expression) -> _Sized:
        if not self.holds_signals(node):
            found = self._algebra.expression(self._scalar(node))
            return found, leaf_count(found)
        match node:
            case syntax.Name() if isinstance(let := self._declarations[node.name], syntax.Let):
                if node.name not in self._lets:
                    self._linear(node)  # reports a cycle, or a fault within
                    self._lets[node.name] = self._sized(let.value)
                return self._lets[node.name]
            case syntax.Indexed(order=0):
                return self._sized(node.operand)
            case syntax.Negation():
                return self._joined(lambda x: -x, node.operand)
            case syntax.Sum():
                return self._joined(sympy.Add, *node.terms)
            case syntax.Product():
                return self._joined(lambda *parts: self._product(node, parts), *node.factors)
            case syntax.Power():
                return self._power(node)
            case syntax.Call() if node.function in shapes.USAGE:
                return self._joined(lambda *x: shapes.applied(node, x, self._scalar), *shapes.operands(node))
            case syntax.Call() if node.function in _FUNCTIONS and len(node.arguments) == 1:
                return self._joined(lambda x: _called(node.function, x), *node.arguments)
            case syntax.Call():
                raise Refusal(f"`{node.function}` cannot take these", "give it one argument", node.span)
        found = sympy.Add(
            *(self._algebra.expression(gain) * self._symbol(s) for s, gain in self._linear(node).items())
        )
        return found, leaf_count(found)

    def _symbol(self, signal: Signal) -> sympy.Expr:
        if signal == ONE:
            return sympy.S.One
        self.signals[signal_symbol(str(signal))] = signal
        return signal_symbol(str(signal))

    def _joined(self, join: Callable[..., sympy.Expr], *nodes: syntax.Expression) -> _Sized:
        parts, sizes = zip(*map(self._sized, nodes), strict=True)
        size = _checked(sum(sizes))
        return join(*parts), size

    def _product(self, node: syntax.Product, parts: tuple[sympy.Expr, ...]) -> sympy.Expr:
        for factor, divides in zip(node.factors, node.divides, strict=True):
            if divides and not self.holds_signals(factor):
                functions.check_divisor(self._space, self._scalar(factor), factor.span)
        return sympy.Mul(
            *(1 / part if divides else part for part, divides in zip(parts, node.divides, strict=True))
        )

    def _power(self, node: syntax.Power) -> _Sized:
        (base, size), (exponent, more) = self._sized(node.base), self._sized(node.exponent)
        size = _checked(size * (max(int(abs(exponent)), 1) if exponent.is_number else 1) + more)
        if exponent.is_Integer:
            return base**exponent, size
        functions.refuse_deep_nesting(base)
        if self.holds_signals(node.exponent):
            return _called("exp", exponent * sympy.log(base)), size
        # Without its factor taken out, which sympy would raise to the power exactly.
        return PositivePart(base, evaluate=False) ** exponent, size


def _checked(size: int) -> int:
    if size > MAX_NONLINEAR_SIZE:
        raise TooLarge(f"{MAX_NONLINEAR_SIZE} symbols and numbers in a nonlinear term")
    return size


def _called(function: str, argument: sympy.Expr) -> sympy.Expr:
    functions.refuse_deep_nesting(argument)
    if function == "sign" and argument == 0:
        raise Refusal("this is the sign of 0, which may be anything", "use a `disturbance` for that")
    if function == "exp":
        functions.refuse_hidden_power(argument)
    # Sympy takes a param to be complex, and would split it into parts.
    if function == "abs" and argument.has(sympy.exp) and not argument.is_real:
        return Larger(argument, -argument)
    return _FUNCTIONS[function](argument)
