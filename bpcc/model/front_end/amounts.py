"""Values with a tolerance or a range."""

from collections.abc import Callable
from fractions import Fraction

from bpcc.language import syntax
from bpcc.language.diagnostics import Refusal
from bpcc.model.symbolic.algebra import Ratio
from bpcc.model.symbolic.param_space import ParamSpace, show
from bpcc.model.symbolic.ranges import Range

Evaluate = Callable[[syntax.Expression], Ratio]


def centre_and_radius(space: ParamSpace, amount: syntax.Amount, evaluate: Evaluate) -> tuple[Ratio, Ratio]:
    """Both may hold params. A percentage of a negative centre gives a negative radius."""
    algebra = space.algebra
    if isinstance(amount, syntax.Exact):
        return evaluate(amount.value), algebra.zero
    if isinstance(amount, syntax.Interval):
        low, high = evaluate(amount.low), evaluate(amount.high)
        if space.sign(high - low) < 0:
            fix = f"write `[{amount.high.span.excerpt}, {amount.low.span.excerpt}]`"
            raise Refusal("the ends of this range are the wrong way round", fix, amount.span)
        return (low + high) / algebra.number(2), (high - low) / algebra.number(2)
    centre, radius = evaluate(amount.centre), evaluate(amount.radius)
    if space.sign(radius) < 0:
        raise Refusal("a tolerance cannot be negative", "remove the minus sign", amount.radius.span)
    if amount.percent and radius and not centre:
        raise Refusal("a percentage of 0 is no tolerance", "give an amount, as in `0 +- 0.1`", amount.span)
    return centre, radius * centre / algebra.number(100) if amount.percent else radius


def outer_range(space: ParamSpace, centre: Ratio, radius: Ratio) -> Range:
    """Encloses the range whatever the params are."""
    ends = [*_end_range(space, centre - radius), *_end_range(space, centre + radius)]
    return min(ends), max(ends)


def inner_range(space: ParamSpace, centre: Ratio, radius: Ratio) -> Range:
    """Lies inside the range whatever the params are. It is empty when low is above high."""
    lower, upper = sorted([_end_range(space, centre - radius), _end_range(space, centre + radius)])
    return lower[1], upper[0]


def _end_range(space: ParamSpace, end: Ratio) -> Range:
    space.check_size(end)
    return space.range(end)


def upper_bound(space: ParamSpace, expression: syntax.Expression, evaluate: Evaluate, what: str) -> Fraction:
    low, high = space.range(evaluate(expression))
    if low < 0:
        raise Refusal(f"{what} cannot be negative, and this is {show(low)}", "give its size", expression.span)
    return high
