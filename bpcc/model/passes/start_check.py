"""Refuse a start that is shown to be outside a limit. The proof judges the close cases."""

from fractions import Fraction

import sympy

from bpcc.language.diagnostics import Refusal, Report
from bpcc.model.plant import Plant
from bpcc.model.signals import Limit
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import leaf_count
from bpcc.model.symbolic.forms import ONE
from bpcc.model.symbolic.matrix_forms import PlantForms
from bpcc.model.symbolic.param_space import ParamSpace, show
from bpcc.model.symbolic.ranges import Box, UnboundedError, plain_range
from bpcc.model.symbolic.spreads import over_box


def with_start_checked(plant: Plant) -> Plant:
    """Raises SpecError."""
    report, exact = Report(), PlantForms(plant, plant.system.states, plant.terms)
    # A start that follows limits which are set at run time need only be within those that leave room.
    settings = plant.system.settings
    open_settings = settings if plant.wakes_anywhere else settings & plant.realisation.start.free_symbols
    for limit, rows in zip(plant.limits, plant.limit_rows, strict=True):
        for row in range(rows.start, rows.stop):
            is_external = any(plant.realisation.signals[row, plant.columns.span("input", "load")])
            place = plant.system.places.signals[row]
            is_left = plant.realisation.signals[row, :].free_symbols & open_settings
            if not (
                limit.keeps_out or is_external or is_left or place in plant.system.places.nonlinear_limits
            ):
                report.attempt(place, _check_row, plant, exact, limit, row)
    report.raise_if_any()
    return plant


def _check_row(plant: Plant, exact: PlantForms, limit: Limit, row: int) -> None:
    own, name = plant.realisation, plant.limit_row_names[row]
    value = forms.constant(exact.algebra.lift(own.signals[row, -1]))
    for state, gain in enumerate(own.signals[row, : plant.order]):
        if gain != 0 and (start := exact.form(own.start.row(state), [*exact.spreads, ONE])):
            value = forms.total([value, forms.scaled(start, exact.algebra.lift(gain))])
    expression, box = over_box(exact.space, value)
    for sign, bound in ((-1, limit.row_low), (1, limit.high)):
        reached = None if bound is None else _value_beyond(exact.space, sign * expression, box, sign * bound)
        if bound is None or reached is None:
            continue
        verb = "can start" if expression.free_symbols else "starts"
        message = (
            f"the start is outside the limit on line {limit.line}: `{name[:60]}` {verb} at "
            f"{show(sign * reached)}, {'above' if sign > 0 else 'below'} {show(bound)}"
        )
        for span, named in plant.system.places.starts:
            if named is None or own.signals[row, named] != 0:
                raise Refusal(message, "move the start inside the limit, or widen the limit", span)
        if plant.unnamed and plant.has_rest:
            raise Refusal(message, "states that `start` does not name are at rest: name them")
        raise Refusal(message, "states start at 0 unless a `start` statement gives their values")


def _value_beyond(space: ParamSpace, expression: sympy.Expr, box: Box, bound: Fraction) -> Fraction | None:
    """A value above `bound` that the expression takes, sought by moving one symbol at a time to an end."""

    def at(point: Box) -> Fraction:
        space.algebra.spend(leaf_count(expression))
        return plain_range(expression, point)[0]

    point = {symbol: (sum(ends) / Fraction(2),) * 2 for symbol, ends in box.items()}
    try:
        for symbol in [symbol for symbol in box if expression.has(symbol)]:
            point = max((point | {symbol: (end, end)} for end in box[symbol]), key=at)
        reached = at(point)
    except UnboundedError:
        return None
    return reached if reached > bound else None
