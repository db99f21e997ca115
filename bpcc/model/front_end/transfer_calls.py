"""`tf`, `zpk` and `exp(-L*s)`, as in MATLAB."""

from bpcc.language import syntax, vocabulary
from bpcc.language.diagnostics import Refusal
from bpcc.model.front_end.amounts import Evaluate
from bpcc.model.front_end.functions import check_divisor
from bpcc.model.symbolic.algebra import IMAGINARY, Ratio, powers_of_s
from bpcc.model.symbolic.param_space import ParamSpace

USAGE = {"tf": "tf([numerator], [denominator])", "zpk": "zpk([zeros], [poles], gain)"}


def evaluate(space: ParamSpace, call: syntax.Call, scalar: Evaluate) -> Ratio:
    count = vocabulary.ARGUMENT_COUNTS[call.function]
    if len(call.arguments) != count:
        fix = f"write `{USAGE[call.function]}`, in continuous time"
        raise Refusal(f"`{call.function}` takes {count} arguments", fix)
    build = _from_coefficients if call.function == "tf" else _from_roots
    top, bottom = (build(space, argument, scalar) for argument in call.arguments[:2])
    check_divisor(space, bottom, call.arguments[1].span)
    return top / bottom if call.function == "tf" else scalar(call.arguments[2]) * top / bottom


def dead_time(space: ParamSpace, exponent: Ratio, call: syntax.Call) -> Ratio:
    constant, slope, *higher = [*powers_of_s(exponent.top), exponent.top * 0]
    length = -space.algebra.ratio(slope, exponent.bottom)
    if constant or any(higher) or length.holds_s:
        raise Refusal("a dead time is `exp` of a constant times `s`", vocabulary.DEAD_TIME_FIX, call.span)
    if space.range(length)[0] < 0:
        raise Refusal(f"`{call.span.excerpt}` would look into the future", "write `exp(-L*s)`, with L >= 0")
    return length


def _items(node: syntax.Expression) -> tuple[syntax.Expression, ...]:
    return node.items if isinstance(node, syntax.Vector) else (node,)


def _from_coefficients(space: ParamSpace, node: syntax.Expression, scalar: Evaluate) -> Ratio:
    if not _items(node):
        raise Refusal("this list of coefficients is empty", "write `[1]` for the polynomial 1", node.span)
    result = space.algebra.zero
    for item in _items(node):
        result = result * space.algebra.s + scalar(item)
    return result


def _from_roots(space: ParamSpace, node: syntax.Expression, scalar: Evaluate) -> Ratio:
    algebra = space.algebra
    result = algebra.one
    for item in _items(node):
        result *= algebra.s - scalar(item)
        result = algebra.ratio(result.top % (IMAGINARY**2 + 1), result.bottom)
    if result.is_imaginary:
        raise Refusal(
            "complex roots must come in conjugate pairs", "list both, as in `[-1+2i, -1-2i]`", node.span
        )
    return result
