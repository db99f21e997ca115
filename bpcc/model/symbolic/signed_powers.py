"""A signed power, such as the flow through a pipe between two tanks, is continuous though it holds a sign."""

import sympy

from bpcc.model.symbolic.ranges import PositivePart


def with_sides_apart(expression: sympy.Expr) -> sympy.Expr:
    """Each sign(g) · |g|^p, for p > 0, becomes P(g)^p - P(-g)^p, where P is the positive part."""
    return expression.replace(lambda part: part.is_Mul, _apart) if expression.has(sympy.sign) else expression


def without_friction(expression: sympy.Expr) -> sympy.Expr:
    """With 0 for each sign that makes a true jump, as that of dry friction does."""
    continuous = with_sides_apart(expression)
    return continuous.xreplace(dict.fromkeys(continuous.atoms(sympy.sign), sympy.S.Zero))


def _apart(product: sympy.Expr) -> sympy.Expr:
    for sign in (each for each in product.args if isinstance(each, sympy.sign)):
        (g,) = sign.args
        sizes = [sympy.Abs(g), sympy.Abs(-g)]
        for factor in product.args:
            base, power = factor.as_base_exp()
            is_size = base in (*sizes, *map(PositivePart, sizes)) or (base in (g, -g) and power.is_even)
            if is_size and power.is_Rational and power > 0:
                others = (each for each in product.args if each not in (sign, factor))
                return sympy.Mul(PositivePart(g) ** power - PositivePart(-g) ** power, *others)
    return product
