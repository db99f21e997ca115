"""The meaning of names and expressions. Definitions may come in any order."""

from collections.abc import Iterator
from fractions import Fraction

import sympy

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import AlreadyReported, Oversize, Refusal, Report
from bpcc.language.size_limits import MAX_EXPRESSION_DEPTH
from bpcc.language.spans import Span
from bpcc.model.front_end import functions, shapes, transfer_calls
from bpcc.model.front_end.amounts import centre_and_radius, outer_range, upper_bound
from bpcc.model.front_end.nonlinearities import Exact
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Algebra, Ratio
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace

_AS_EQUATIONS = "write the plant as state equations, such as `x' = u - sin(x)`, which may be nonlinear"


class Scope:
    def __init__(self, spec: syntax.Spec, report: Report) -> None:
        self.spec = spec
        self.algebra = Algebra()
        self.space = ParamSpace(self.algebra)
        self.declarations = {statement.name: statement for statement in spec.every(syntax.Declaration)}
        self.exact = Exact(self.declarations, self.space, self.value, self.scalar)
        self._report, self._has_equations = report, bool(spec.first(syntax.Equation))
        self._definitions: dict[str, Form | None] = dict.fromkeys(spec.faulty_names)
        self.dead_times: dict[syntax.Node, Ratio] = {}  # the L of each exp(-L*s), which itself counts as 1
        self._in_progress: list[str] = []
        self._depth, self._is_timing = 0, False

    def define_all(self) -> None:
        """Report every faulty definition, used or not."""
        for name in self._dependencies_first():
            self._report.attempt(self.declarations[name].span, self.definition, name)

    def _dependencies_first(self) -> Iterator[str]:
        """In this order a long chain of definitions needs no deep recursion."""
        seen = set()
        pending = [(name, False) for name in reversed(self.declarations)]
        while pending:
            name, ready = pending.pop()
            if ready:
                yield name
            elif name in self.declarations and name not in seen:
                seen.add(name)
                used = [node.name for node in self.declarations[name].walk() if isinstance(node, syntax.Name)]
                named = [n for n in used if isinstance(self.declarations.get(n), syntax.Param | syntax.Let)]
                pending += [(name, True), *((other, False) for other in reversed(named))]

    def definition(self, name: str) -> Form:
        """The value of a param, a let or a plant, or an equation's right side less its left."""
        if name not in self._definitions:
            if name in self._in_progress:
                raise self._cycle(name)
            statement = self.declarations[name]
            self._in_progress.append(name)
            self._definitions[name] = self._report.attempt(statement.span, self._define, statement)
            self._in_progress.pop()
        form = self._definitions[name]
        if form is None:
            raise AlreadyReported
        return form

    def _cycle(self, name: str) -> Refusal:
        path = [*self._in_progress[self._in_progress.index(name) :], name]
        fix = "solve for one of them, so that it no longer uses the others"
        if len(path) == 2:
            fix = f"solve for `{name}`, so that it stands only on the left"
        return Refusal(f"`{name}` is defined in a cycle: {' -> '.join(path)}", fix)

    def _define(self, statement: syntax.Declaration) -> Form:
        if isinstance(statement, syntax.Param):
            return forms.constant(self._param(statement))
        if isinstance(statement, syntax.Equation):
            return forms.total([self.value(statement.value), forms.negated(self.value(statement.left))])
        if isinstance(statement, syntax.Plant | syntax.Let):
            return self.value(statement.value)
        return {
            Signal(
                "input" if isinstance(statement, syntax.Input) else "disturbance", statement.name
            ): self.algebra.one
        }

    def _param(self, statement: syntax.Param) -> Ratio:
        space, line = self.space, statement.span.line
        centre, radius = centre_and_radius(space, statement.amount, self.scalar)
        if not radius:
            if statement.varies and not space.is_uncertain(centre):
                raise Refusal(
                    f"`{statement.name}` has no range to vary in", "give it one, as in `12 +- 10% varying`"
                )
            if statement.varies:
                raise Refusal(
                    f"`{statement.name}` follows other params", "mark those as `varying`, and not this one"
                )
            return centre
        slew = None if statement.varies else Fraction(0)
        stated = upper_bound(space, statement.slew, self.scalar, "a slew rate") if statement.slew else slew
        if not space.is_uncertain(centre) and not space.is_uncertain(radius):
            return space.add(statement.name, outer_range(space, centre, radius), line, stated)
        # The spread is independent of the params that it is centred on, so it needs its own symbol.
        one = self.algebra.one
        if centre and not space.is_uncertain(radius / centre):
            factor = outer_range(space, one, radius / centre)
            return centre * space.add(self.unused_name(f"{statement.name}_factor"), factor, line, slew)
        spread = outer_range(space, self.algebra.zero, one)
        return centre + radius * space.add(self.unused_name(f"{statement.name}_spread"), spread, line, slew)

    def period(self) -> Ratio:
        """In a discrete plant, s stands for (z - 1) / period."""
        statement = self.spec.first(syntax.Sample)
        if statement is None:
            raise AlreadyReported
        if self._is_timing:
            raise Refusal("the period cannot depend on `z`", "write a number")
        self._is_timing = True
        try:
            value = self.scalar(statement.value) * self.algebra.number(statement.unit)
        finally:
            self._is_timing = False
        if not value:
            raise AlreadyReported
        return self.algebra.one / value if statement.is_rate else value

    def unused_name(self, name: str) -> str:
        while name in self.declarations or sympy.Symbol(name) in self.space.box:
            name += "_"
        return name

    def scalar(self, node: syntax.Expression) -> Ratio:
        """An expression of numbers and params alone."""
        value = self.coefficient(node)
        if value.holds_s:
            raise Refusal(
                f"`{node.span.excerpt}` must be a constant, but holds `s`",
                "use `let` for a transfer function; a unit belongs in a comment",
                node.span,
            )
        if not value.is_imaginary:
            self.space.check_size(value)
        return value

    def coefficient(self, node: syntax.Expression) -> Ratio:
        """An expression of numbers, params and s."""
        form = self.value(node)
        if held := forms.signals_of(form):
            cause = f"the signal `{(self.exact.within(held[0]) or held)[0]}`"
            message = f"`{node.span.excerpt}` must be a constant, but depends on {cause}"
            raise Refusal(
                message, "use only numbers and params here; `let` names an expression of signals", node.span
            )
        return form.get(ONE, self.algebra.zero)

    def reached_from(self, root: syntax.Node) -> Iterator[syntax.Node]:
        """Each of its nodes, and those of the lets and params that it uses."""
        pending, seen = [root], set()
        for node in (node for tree in pending for node in tree.walk()):
            named = self.declarations.get(node.name) if isinstance(node, syntax.Name) else None
            if isinstance(named, syntax.Let | syntax.Param) and named.name not in seen:
                seen.add(named.name)
                pending.append(named)
            yield node

    def value(self, node: syntax.Expression) -> Form:
        self._depth += 1
        try:
            if self._depth > MAX_EXPRESSION_DEPTH:
                message = f"definitions are nested too deeply: the limit is {MAX_EXPRESSION_DEPTH} levels"
                raise Oversize(message, "simplify them")
            form = self._evaluate(node)
            if ONE in form and form[ONE].rational is not None:
                self.space.check_size(form[ONE])
            return form
        except Refusal as refusal:
            refusal.span = refusal.span or node.span
            raise
        finally:
            self._depth -= 1

    def _evaluate(self, node: syntax.Expression) -> Form:
        if self._has_equations and self.exact.is_nonlinear(node):
            return self.exact.form(node)
        match node:
            case syntax.Number():
                return forms.constant(self.algebra.number(node.value))
            case syntax.Name():
                return self._name(node.name)
            case syntax.CanonicalState():
                return self._canonical_state(node)
            case syntax.Derivative() | syntax.Indexed():
                return self._derivative(node)
            case syntax.Negation():
                return forms.negated(self.value(node.operand))
            case syntax.Sum():
                return forms.total([self.value(term) for term in node.terms])
            case syntax.Product():
                return self._product(node)
            case syntax.Power():
                return self._power(node)
            case syntax.Call():
                return forms.constant(self._call(node))
        raise Refusal(
            "a list cannot stand here", "group with round brackets; lists are for ranges, `tf` and `zpk`"
        )

    def _name(self, name: str) -> Form:
        statement = self.declarations.get(name)
        if name in self.spec.faulty_names:
            raise AlreadyReported
        if isinstance(statement, syntax.Equation | syntax.Plant):
            return {
                Signal(
                    "state" if isinstance(statement, syntax.Equation) else "output", name
                ): self.algebra.one
            }
        if statement:
            return self.definition(name)
        if name in vocabulary.PI:
            return {ONE: self.algebra.lift(sympy.pi)}
        if name == vocabulary.SHIFT:
            return {ONE: self.algebra.one + self.period() * self.algebra.s}
        return {ONE: self.algebra.s if name == vocabulary.LAPLACE else self.algebra.imaginary_unit}

    def _canonical_state(self, node: syntax.CanonicalState) -> Form:
        if self.spec.first(syntax.Equation):
            raise Refusal("`state[i]` belongs to the `plant` form", "use the names of the states")
        number = self.scalar(node.index).rational
        if number is None or number.denominator != 1 or number < 1:
            raise Refusal(
                "states are counted in whole numbers from 1", "the first is `state[1]`", node.index.span
            )
        return {forms.canonical_state(int(number)): self.algebra.one}

    def _derivative(self, node: syntax.Derivative | syntax.Indexed) -> Form:
        """Derivatives beyond the states stay as they are, until the equations are solved."""
        form = self.value(node.operand)
        if not forms.signals_of(form):
            if isinstance(node, syntax.Indexed):
                raise Refusal(
                    f"`{node.operand.span.excerpt}` is a constant, so it takes no index", "remove the index"
                )
            raise Refusal(
                f"`{node.operand.span.excerpt}` is a constant, so it has no derivative", "remove the prime"
            )
        if isinstance(node, syntax.Derivative):
            return forms.raised(form, node.order)
        if node.order and any(signal.is_external or signal.order for signal in form):
            raise Refusal(f"`{node.span.excerpt}` is not known at this sample", "only a state takes `[k+1]`")
        return forms.total(
            [forms.raised(form, node.order), {ONE: form[ONE]} if node.order and ONE in form else {}]
        )

    def _product(self, node: syntax.Product) -> Form:
        result = self.value(node.factors[0])
        for factor, divides in zip(node.factors[1:], node.divides[1:], strict=True):
            form = self.value(factor)
            if forms.signals_of(form):
                if divides or forms.signals_of(result):
                    how = "divides by" if divides else f"multiplies `{forms.signals_of(result)[0]}` by"
                    raise _nonlinear(f"this {how} `{forms.signals_of(form)[0]}`", node.span)
                result, form = form, result
            value = form.get(ONE, self.algebra.zero)
            if divides:
                functions.check_divisor(self.space, value, factor.span)
                divide = Ratio.over_shared_poles if self._is_sum(factor) else Ratio.__truediv__
                result = {signal: divide(coefficient, value) for signal, coefficient in result.items()}
            else:
                result = forms.scaled(result, value)
        return result

    def _is_sum(self, node: syntax.Expression) -> bool:
        while isinstance(node, syntax.Name) and isinstance(
            named := self.declarations.get(node.name), syntax.Let
        ):
            node = named.value
        return isinstance(node, syntax.Sum)

    def _power(self, node: syntax.Power) -> Form:
        base, exponent = self.value(node.base), self._operand(node.exponent, "an exponent")
        if held := forms.signals_of(base):
            if exponent.rational == 1:
                return base
            raise _nonlinear(f"this is a power of `{held[0]}`", node.span)
        value = base.get(ONE, self.algebra.zero)
        return forms.constant(functions.power(self.space, value, exponent, node.base.span))

    def _operand(self, node: syntax.Expression, place: str) -> Ratio:
        form = self.value(node)
        if held := forms.signals_of(form):
            raise _nonlinear(f"`{held[0]}` is in {place}", node.span)
        value = form.get(ONE, self.algebra.zero)
        if value.holds_s:
            fix = "write `delay N samples`" if self.spec.is_discrete else vocabulary.DEAD_TIME_FIX
            raise Refusal(f"`{'z' if self.spec.is_discrete else 's'}` cannot be in {place}", fix, node.span)
        return value

    def _call(self, node: syntax.Call) -> Ratio:
        if node.function in transfer_calls.USAGE:
            if self.spec.first(syntax.Equation):
                raise Refusal(f"`{node.function}` belongs to the `plant` form", "use one form or the other")
            return transfer_calls.evaluate(self.space, node, self.scalar)
        if node.function in shapes.USAGE:
            given = (self._operand(each, f"`{node.function}`") for each in shapes.operands(node))
            values = [functions.as_argument(self.space, each) for each in given]
            return self.algebra.lift(shapes.applied(node, values, self.scalar))
        if len(node.arguments) != 1:
            raise Refusal(f"`{node.function}` takes one argument", f"write `{node.function}(x)`")
        if node.function == "exp" and not self.spec.is_discrete:
            exponent = self.value(node.arguments[0])
            if list(exponent) == [ONE] and exponent[ONE].holds_s:
                self.dead_times[node] = transfer_calls.dead_time(self.space, exponent[ONE], node)
                return self.algebra.one
        argument = self._operand(node.arguments[0], f"`{node.function}`")
        return functions.apply(self.space, node.function, argument, node.arguments[0].span)


def _nonlinear(reason: str, span: Span) -> Refusal:
    return Refusal(f"the `plant` form must be linear, but {reason}", _AS_EQUATIONS, span)
