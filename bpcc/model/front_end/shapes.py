"""`min`, `max`, `clamp`, `table` and `norm`, whose arguments may be signals or params alike."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce

import sympy

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.language.size_limits import MAX_POINTS
from bpcc.model.symbolic.algebra import Ratio
from bpcc.model.symbolic.param_space import show
from bpcc.model.symbolic.piecewise import Larger, Points, Table
from bpcc.model.symbolic.ranges import PositivePart

USAGE = {
    "min": "min(a, b)",
    "max": "max(a, b)",
    "norm": "norm(a, b)",
    "clamp": "clamp(x, low, high)",
    "table": "table(x, [x1, x2, ...], [y1, y2, ...])",
}

Scalar = Callable[[syntax.Expression], Ratio]


def operands(call: syntax.Call) -> Sequence[syntax.Expression]:
    """The arguments that are not lists."""
    count = len(call.arguments)
    if count != 3 if call.function in ("clamp", "table") else count < 2 - (call.function == "norm"):
        given = f"{count} argument{'s' * (count != 1)}"
        raise Refusal(f"`{call.function}` cannot take {given}", f"write `{USAGE[call.function]}`", call.span)
    return call.arguments[:1] if call.function == "table" else call.arguments


def applied(call: syntax.Call, values: Sequence[sympy.Expr], scalar: Scalar) -> sympy.Expr:
    if call.function == "table":
        return Table(values[0], _points(call, scalar))
    if call.function == "norm":
        return sympy.sqrt(PositivePart(sympy.Add(*(value**2 for value in values))))
    if call.function != "clamp":
        return reduce(Larger if call.function == "max" else _smaller, values)
    value, low, high = values
    if low.is_number and high.is_number and low > high:
        ends = ", ".join(end.span.excerpt for end in call.arguments[:0:-1])
        raise Refusal("the ends of this `clamp` are the wrong way round", f"write `{ends}`", call.span)
    return _smaller(Larger(value, low), high)


def _smaller(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    return -Larger(-a, -b)


def _points(call: syntax.Call, scalar: Scalar) -> Points:
    (places, xs), (_, ys) = (_numbers(node, scalar) for node in call.arguments[1:])
    if len(xs) != len(ys):
        message = f"this table has {len(xs)} places and {len(ys)} values"
        raise Refusal(message, "give one value for each place", call.arguments[2].span)
    for node, before, x in zip(places[1:], xs, xs[1:], strict=False):
        if x <= before:
            fix = "sort the points by their first list, and give each place once"
            raise Refusal(f"a table's places must rise, and {show(x)} follows {show(before)}", fix, node.span)
    return Points(xs, ys)


def _numbers(node: syntax.Expression, scalar: Scalar) -> tuple[Sequence[syntax.Expression], list[Fraction]]:
    if not isinstance(node, syntax.Vector) or len(node.items) < 2:
        raise Refusal("a table needs lists of two points or more", f"write `{USAGE['table']}`", node.span)
    if len(node.items) > MAX_POINTS:
        message = f"this table has {len(node.items)} points: the limit is {MAX_POINTS}"
        raise Refusal(message, "leave out those where it is nearly straight", node.span)
    values = []
    for item in node.items:
        if (value := scalar(item).rational) is None:
            fix = "write a decimal; for a tolerance, multiply the whole table by a param, or add one to it"
            raise Refusal(
                f"a table holds plain numbers, and `{item.span.excerpt}` is not one", fix, item.span
            )
        values.append(value)
    return node.items, values
