"""Division, powers and functions, each proved defined over the params' ranges before it is applied."""

from fractions import Fraction

import sympy

from bpcc.language.diagnostics import Oversize, Refusal
from bpcc.language.size_limits import MAX_DECADES, MAX_EXPONENT, MAX_FUNCTION_ARGUMENT, MAX_FUNCTION_DEPTH
from bpcc.language.spans import Span
from bpcc.model.symbolic.algebra import Ratio, TooLarge, leaf_count, powers_of_s
from bpcc.model.symbolic.param_space import ParamSpace, out_of_range, show

_FUNCTIONS = {name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan")}
_LARGEST_LOGARITHM = MAX_DECADES * Fraction(2303, 1000)
_LARGEST_LOG_MULTIPLE = 100


def check_divisor(space: ParamSpace, divisor: Ratio, span: Span) -> None:
    """A divisor that holds s must keep its degree, so its leading coefficient is what counts."""
    if not divisor:
        raise Refusal(f"division by zero: `{span.excerpt}` is 0", "check the values in it", span)
    if divisor.is_imaginary:
        raise Refusal("a complex number cannot be a divisor", "write the root as `a + b*i`", span)
    what = f"the denominator `{span.excerpt}`"
    if divisor.holds_s:
        divisor, what = (
            space.algebra.ratio(powers_of_s(divisor.top)[-1]),
            f"the leading coefficient of {what}",
        )
    if not space.sign(divisor):
        raise _outside_domain(space, divisor, f"{what} may reach zero", span)


def power(space: ParamSpace, base: Ratio, exponent: Ratio, span: Span) -> Ratio:
    """`span` is that of the base."""
    algebra = space.algebra
    if max(map(abs, space.range(exponent))) > MAX_EXPONENT:
        raise Refusal(f"the exponent is too large: the limit is {MAX_EXPONENT}", "check the exponent")
    index = as_argument(space, exponent)
    if index.is_Integer:
        if index < 0:
            check_divisor(space, base, span)
        result = base ** int(index)
        # Sympy knows that sqrt(k)^2 is k, which lets equal denominators be recognised.
        if algebra.holds_roots(result) and not (result.holds_s or result.is_imaginary):
            return algebra.lift(algebra.expression(result))
        return result
    if base.holds_s:
        raise Refusal("`s` can only be raised to a whole power", "use a rational approximation")
    radicand = as_argument(space, base)
    if space.sign(base) <= 0 and (space.range(base)[0] < 0 or space.sign(exponent) <= 0):
        message = f"`{span.excerpt}` must be positive under a root or a fractional power"
        raise _outside_domain(space, base, message, span)
    result = algebra.lift(_real_power(radicand, index))
    space.check_size(result)
    return result


def _real_power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """Prime by prime, since sympy finds 12^(p/q) through an integer of about q digits."""
    coefficient, rest = base.as_coeff_Mul()
    if not exponent.is_Rational or exponent.q == 2 or not coefficient:
        return base**exponent
    primes = sorted(sympy.factorrat(abs(coefficient), limit=2**15, use_rho=False, use_pm1=False).items())
    powers = [sympy.Integer(prime) ** (count * exponent) for prime, count in primes]
    return sympy.Mul(*powers, (sympy.sign(coefficient) * rest) ** exponent)


def apply(space: ParamSpace, function: str, value: Ratio, span: Span) -> Ratio:
    """`span` is that of the argument."""
    if function == "sqrt":
        return power(space, value, space.algebra.number(Fraction(1, 2)), span)
    if function == "tan":
        cosine = apply(space, "cos", value, span)
        if not space.sign(cosine):
            raise _outside_domain(space, value, f"`{span.excerpt}` may reach a pole of `tan`", span)
        return apply(space, "sin", value, span) / cosine
    argument = as_argument(space, value)
    space.check_size(value)
    if function in ("abs", "sign"):
        if not (sign := space.sign(value)) and (value or function == "sign"):
            raise _outside_domain(
                space, value, f"`{span.excerpt}` must keep one sign under `{function}`", span
            )
        return space.algebra.number(sign) * (value if function == "abs" else space.algebra.one)
    if function == "log" and space.sign(value) <= 0:
        raise _outside_domain(space, value, f"`{span.excerpt}` must be positive in a logarithm", span)
    if function == "exp":
        if max(map(abs, space.range(value))) > _LARGEST_LOGARITHM:
            raise out_of_range()
        refuse_hidden_power(argument)
    return space.algebra.lift(_FUNCTIONS[function](argument))


def refuse_hidden_power(argument: sympy.Expr) -> None:
    """Sympy turns exp(n log(b)) into b^n, however long that takes."""
    for part in sympy.preorder_traversal(argument):
        if part.is_Mul and part.has(sympy.log):
            multiple = part.as_coeff_Mul()[0]
            if max(abs(multiple.p), multiple.q) > _LARGEST_LOG_MULTIPLE:
                raise Refusal(
                    "this exponential of a logarithm is too costly to keep exact", "write it as `b^n`"
                )


def as_argument(space: ParamSpace, value: Ratio) -> sympy.Expr:
    if value.is_imaginary:
        raise Refusal("a complex number cannot be used here", "write the root as `a + b*i`")
    expression = space.algebra.expression(value)
    if leaf_count(expression) > MAX_FUNCTION_ARGUMENT:
        raise TooLarge(f"{MAX_FUNCTION_ARGUMENT} symbols and numbers under a root or function")
    refuse_deep_nesting(expression)
    return expression


def refuse_deep_nesting(argument: sympy.Expr) -> None:
    """Sympy's time to find the sign of a constant grows exponentially with this depth."""
    if _function_depth(argument) >= MAX_FUNCTION_DEPTH:
        message = f"roots and functions are nested too deeply: the limit is {MAX_FUNCTION_DEPTH}"
        raise Oversize(message, "give the inner value its own `param` with a range")


def _function_depth(expression: sympy.Expr) -> int:
    is_function = expression.is_Function or (expression.is_Pow and not expression.exp.is_Integer)
    return int(is_function) + max(map(_function_depth, expression.args), default=0)


def _outside_domain(space: ParamSpace, value: Ratio, message: str, span: Span) -> Refusal:
    low, high = space.range(value)
    if not space.is_uncertain(value):
        return Refusal(f"{message}: it is {show(low)}", "check the values in it", span)
    fix = f"narrow the range of {space.describe(value)}"
    return Refusal(f"{message}: its bounds are {show(low)} and {show(high)}", fix, span)
