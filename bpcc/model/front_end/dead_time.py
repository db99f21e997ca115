"""The spec's dead time and jitter: from `delay`, `jitter`, and the factors exp(-L*s) of its plants."""

from collections.abc import Iterable
from fractions import Fraction

import sympy

from bpcc.capacity import MAX_DELAY
from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.amounts import centre_and_radius, outer_range, upper_bound
from bpcc.model.front_end.scope import Scope
from bpcc.model.symbolic.algebra import Ratio
from bpcc.model.symbolic.param_space import ParamSpace, show
from bpcc.model.timing import Route, Timing

# For each input, disturbance, or "" for a plain coefficient: the dead times of its paths.
_Paths = dict[str, set[sympy.Expr]]
_NONE = sympy.Integer(0)
_MOST_PATHS = 8


def read_timing(scope: Scope, period: Fraction) -> Timing:
    """With no route yet."""
    spec, space, delay = scope.spec, scope.space, scope.spec.first(syntax.Delay)
    total = scope.algebra.lift(_of_plants(scope))
    held_back = Fraction(0)
    if delay:
        stated = _stated(scope, delay, period)
        held_back = (stated.rational or held_back) / period * (delay.units[0] is None)
        total = stated if delay.amount.span.source.is_override else stated + total
    least, most = _exact_range(space, total)
    span = delay.amount.span if delay else None
    if total.varies:
        raise Refusal("the dead time must be constant", "give it a range, without `varying` or `slew`", span)
    if least < 0:
        raise Refusal(f"the delay cannot be negative, and can be {show(least)} s", "give its size", span)
    if most > MAX_DELAY * period:
        message = f"the dead time can be {show(most / period)} samples: the limit is {MAX_DELAY:,}"
        raise Refusal(message, f"sample more slowly, as in `sample {show(most / 100)} s`", span)
    late = spec.first(syntax.Jitter)
    jitter, counted = (
        _jitter(scope, late, period),
        int(held_back) * (held_back.denominator == 1 and held_back > 0),
    )
    timing = Timing(
        period, least, most, jitter, Route(), scope.algebra.expression(total), counted, spec.reading >= 3
    )
    if spec.is_discrete and not timing.is_whole:
        raise Refusal(
            "a discrete plant is known only at its samples, so its timing must be in whole samples",
            "write `delay N samples` and no `jitter`, or give the plant in continuous time",
            late.span if late and timing.jitter else span,
        )
    return timing


def _exact_range(space: ParamSpace, value: Ratio) -> tuple[Fraction, Fraction]:
    """Of a sum of params, since an end that is rounded outward would lose a whole sample."""
    terms = sympy.expand(space.algebra.expression(value)).as_coefficients_dict()
    ranges = {**space.box, sympy.S.One: (Fraction(1), Fraction(1))}
    if not all(term in ranges and factor.is_Rational for term, factor in terms.items()):
        return space.range(value)
    ends = [sorted(Fraction(k.p, k.q) * end for end in ranges[term]) for term, k in terms.items()]
    return sum((low for low, _ in ends), Fraction(0)), sum((high for _, high in ends), Fraction(0))


def _stated(scope: Scope, delay: syntax.Delay, period: Fraction) -> Ratio:
    parts = centre_and_radius(scope.space, delay.amount, scope.scalar)
    centre, radius = (
        part * scope.algebra.number(unit or period) for part, unit in zip(parts, delay.units, strict=True)
    )
    if not radius:
        return centre
    ends = outer_range(scope.space, centre, radius)
    return scope.space.add(scope.unused_name("delay"), ends, delay.span.line, Fraction(0))


def _jitter(scope: Scope, statement: syntax.Jitter | None, period: Fraction) -> Fraction:
    if statement is None:
        return Fraction(0)
    value = upper_bound(scope.space, statement.value, scope.scalar, "jitter") * statement.unit
    value *= period if statement.of_period else 1
    if value >= period:
        message = f"jitter of {show(value)} s is not less than the period, so calls could change places"
        raise Refusal(
            message, "sample more slowly, or make the scheduler more punctual", statement.value.span
        )
    return value


def _of_plants(scope: Scope) -> sympy.Expr:
    """The one dead time on every path from an input."""
    spec, tracer = scope.spec, _Tracer(scope)
    if not any(tracer.is_factor(node) for each in spec.statements for node in each.walk()):
        return _NONE
    for statement in spec.statements:
        if not isinstance(statement, syntax.Plant | syntax.Let):
            for node in filter(tracer.is_factor, scope.reached_from(statement)):
                fix = "put it in the `plant`: for the limits, a late reading is the same as a late input"
                raise Refusal("a dead time can only be a factor of a `plant`", fix, node.span)
    users = [*spec.every(syntax.Plant), *spec.every(syntax.Measure), *spec.every(syntax.Limit)]
    paths = _merged(tracer.paths(statement) for statement in users)
    inputs = {statement.name for statement in spec.every(syntax.Input)}
    found = set().union(*(paths.get(name, set()) for name in inputs))
    loads = [name for name, times in paths.items() if name and name not in inputs and len(times) > 1]
    if len(found) > 1 or loads:
        source, times = ("the inputs", found) if len(found) > 1 else (f"`{loads[0]}`", paths[loads[0]])
        raise Refusal(
            f"the paths from {source} have different dead times: {', '.join(sorted(map(str, times)))}",
            "give every path the same one, and let a lag such as `1/(L*s + 1)` stand for the difference; "
            "a limit or a reading that holds an input has none unless it is written as `delay`",
            next(filter(tracer.is_factor, (n for each in spec.statements for n in each.walk()))).span,
        )
    return next(iter(found), _NONE)


def _merged(parts: Iterable[_Paths]) -> _Paths:
    merged: _Paths = {}
    for name, times in (item for part in parts for item in part.items()):
        merged[name] = merged.get(name, set()) | times
    return merged


class _Tracer:
    """It follows expressions that have been evaluated, so they are linear and hold no cycle."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._named = scope, dict[str, _Paths]()

    def is_factor(self, node: syntax.Node) -> bool:
        is_exp = isinstance(node, syntax.Call) and node.function == "exp"
        return is_exp and node in self._scope.dead_times

    def paths(self, node: syntax.Node) -> _Paths:
        if self.is_factor(node):
            return {"": {self._scope.algebra.expression(self._scope.dead_times[node])}}
        if isinstance(node, syntax.Name):
            return self._name(node.name)
        parts = [self.paths(part) for part in node.children() if not isinstance(part, syntax.Word)]
        if isinstance(node, syntax.Product):
            self._refuse_late(node, (p for p, divides in zip(parts, node.divides, strict=True) if divides))
            return self._product(node, parts)
        if isinstance(node, syntax.Power | syntax.Call):
            self._refuse_late(node, parts)
        return _merged(parts) or {"": {_NONE}}

    def _name(self, name: str) -> _Paths:
        statement = self._scope.declarations.get(name)
        if isinstance(statement, syntax.Input | syntax.Disturbance):
            return {name: {_NONE}}
        if isinstance(statement, syntax.Let | syntax.Plant) and name not in self._named:
            self._named[name] = {}
            self._named[name] = self.paths(statement.value)
        return self._named.get(name, {"": {_NONE}})

    def _product(self, node: syntax.Node, parts: list[_Paths]) -> _Paths:
        result, *factors = sorted(parts, key=lambda part: not any(part))
        for factor in factors:
            added = factor.get("", {_NONE})
            result = {name: {sympy.expand(a + b) for a in own for b in added} for name, own in result.items()}
            if max(map(len, result.values()), default=0) > _MOST_PATHS:
                raise Refusal("this has many different dead times", "give every path the same one", node.span)
        return result

    def _refuse_late(self, node: syntax.Node, parts: Iterable[_Paths]) -> None:
        if any(part.get("", {_NONE}) != {_NONE} for part in parts):
            message = "a dead time can only multiply: it cannot be in a divisor, a power or a function"
            raise Refusal(message, vocabulary.DEAD_TIME_FIX, node.span)
