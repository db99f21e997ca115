"""Faults that the exact equations can show, and that may also appear once their terms are enclosed."""

import re
from collections.abc import Iterable

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.language.spans import Span
from bpcc.model.symbolic.ranges import PositivePart

_SPELLINGS = {"Abs": "abs", "Larger": "max", "Table": "table", "Polynomial": "polynomial"}


def idle_input(name: str, span: Span) -> Refusal:
    fix = f"use `{name}` in the dynamics, with a gain that is not zero"
    return Refusal(f"the plant does not depend on the input `{name}`", fix, span)


def stateless_reading(example: str, span: Span | None = None) -> Refusal:
    fix = (
        f"measure a signal of the plant, such as `{example}`, or a param or a disturbance with no input in it"
    )
    return Refusal("the measurement holds no state", fix, span)


def stateless_limit(span: Span | None = None) -> Refusal:
    return Refusal("this limit holds no state", "limit a state, an output, an input, or a sum of them", span)


def redundant_equation(unknowns: Iterable[str], is_discrete: bool, span: Span | None = None) -> Refusal:
    return Refusal(
        f"this equation tells nothing new about {_listed(unknowns, is_discrete)}",
        "together the equations must determine them: look for one that repeats another",
        span,
    )


def singular_equations(unknowns: Iterable[str], is_discrete: bool, span: Span | None) -> Refusal:
    return Refusal(
        f"these equations may not determine {_listed(unknowns, is_discrete)}: "
        "the determinant of their factors can reach zero",
        "check the masses and inertias, and narrow the ranges of the params in them",
        span,
    )


def nonlinear_in_derivative(expression: sympy.Expr, name: str, span: Span | None = None) -> Refusal:
    return Refusal(
        f"`{formula(expression)}` is not linear in `{name}`, which the equations must determine",
        "a highest derivative may be multiplied by a function of the states, but by nothing else",
        span,
    )


def _listed(unknowns: Iterable[str], is_discrete: bool) -> str:
    return ", ".join("`" + (name.replace("'", "[k+1]") if is_discrete else name) + "`" for name in unknowns)


def formula(expression: sympy.Expr, as_factor: bool = False) -> str:
    plain = expression.replace(PositivePart, lambda x: sympy.Symbol(f"({x})" if x.args else str(x)))
    plain = plain.xreplace({n: sympy.Float(n, 4) for n in plain.atoms(sympy.Rational) if n.q > 16})
    text = str(sympy.sstr(plain, full_prec=False)).replace("**", "^")
    text = re.sub(r"\b(Abs|Larger|Table|Polynomial)\(", lambda call: f"{_SPELLINGS[call[1]]}(", text)
    return f"({text})" if as_factor and expression.is_Add else text
