"""Sets as forms over ONE and spreads, which are signals that lie anywhere in [-1, 1]."""

from collections.abc import Sequence
from fractions import Fraction

import sympy

from bpcc.model.signals import Disturbance
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace
from bpcc.model.symbolic.ranges import Box, plain_range


def between(space: ParamSpace, spread: Signal, low: Fraction, high: Fraction) -> Form:
    number = space.algebra.number
    return forms.total([{ONE: number((low + high) / 2), spread: number((high - low) / 2)}])


def load_spreads(space: ParamSpace, disturbances: Sequence[Disturbance]) -> dict[Signal, Form]:
    """ONE, and each disturbance as a constant anywhere in its range."""
    loads = {Signal("disturbance", d.name): d for d in disturbances}
    return {ONE: {ONE: space.algebra.one}} | {s: between(space, s, d.low, d.high) for s, d in loads.items()}


def nominal_gains(space: ParamSpace, form: Form) -> dict[Signal, Fraction]:
    middle = {symbol: ((low + high) / 2,) * 2 for symbol, (low, high) in space.box.items()}
    return {signal: plain_range(space.algebra.expression(gain), middle)[0] for signal, gain in form.items()}


def nominal_range(space: ParamSpace, form: Form) -> tuple[Fraction, Fraction]:
    """Over its spreads, at the nominal params."""
    gains = nominal_gains(space, form)
    centre = gains.pop(ONE, Fraction(0))
    reach = sum(map(abs, gains.values()), Fraction(0))
    return centre - reach, centre + reach


def over_box(space: ParamSpace, form: Form) -> tuple[sympy.Expr, Box]:
    # No name in a spec can hold a space, so these cannot clash with a param.
    spreads = {signal: sympy.Symbol(f"start {signal}") for signal in forms.signals_of(form)}
    terms = [space.algebra.expression(gain) * spreads.get(signal, 1) for signal, gain in form.items()]
    return sympy.Add(*terms), space.box | dict.fromkeys(spreads.values(), (Fraction(-1), Fraction(1)))
