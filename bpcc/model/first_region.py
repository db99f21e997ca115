"""The region that a spec states: the limits on single states, and elsewhere little but the start."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bpcc.language import syntax
from bpcc.language.diagnostics import AlreadyReported, Report
from bpcc.model import limits, settings, start
from bpcc.model.amounts import outer_range
from bpcc.model.forms import ONE, Signal, signals_of
from bpcc.model.region import Region, Setting
from bpcc.model.scope import Scope

Result = TypeVar("Result")
_SLIVER = 1e-3  # of a start value, or of 1


def setting_for(spec: syntax.Spec, region: Region | None) -> Setting:
    """Reads the spec apart from its nonlinear terms. Whoever reads the whole of it reports any fault."""

    def refuse() -> Setting:
        raise AlreadyReported

    scope = Scope(spec, report := Report(), refuse)

    def each(nodes: list[syntax.Kind], read: Callable[[Scope, syntax.Kind], Result]) -> list[Result]:
        return [found for node in nodes if (found := report.attempt(node.span, read, scope, node))]

    inputs = each(spec.every(syntax.Input), settings.actuator)
    loads = each(spec.every(syntax.Disturbance), settings.disturbance)
    if len(inputs) + len(loads) < len(spec.every(syntax.Input)) + len(spec.every(syntax.Disturbance)):
        raise AlreadyReported
    states = [Signal("state", e.name, order) for e in spec.every(syntax.Equation) for order in range(e.order)]
    if region is None:
        ends, starts = np.tile([-np.inf, np.inf], (len(states), 1)), np.zeros((len(states), 2))
        for limited in (
            one for several in each(spec.every(syntax.Limit), limits.read_limit) for one in several
        ):
            for form in limited.parts if not limited.limit.keeps_out else ():
                held, offset = signals_of(form), form.get(ONE, scope.algebra.zero).rational
                if (
                    len(held) == 1
                    and held[0] in states
                    and offset is not None
                    and (gain := form[held[0]].rational)
                ):
                    low, high = limited.limit.sides_of(gain, offset)
                    own = ends[states.index(held[0])]
                    own[:] = max(own[0], low), min(own[1], high)
        for initial in (value for statement in spec.every(syntax.Start) for value in statement.values):
            value = report.attempt(initial.span, start.read_start_value, scope, initial)
            if value and value.signal in states:
                found = report.attempt(initial.span, outer_range, scope.space, value.centre, value.radius)
                starts[states.index(value.signal)] = found or 0
        sliver = _SLIVER * np.where(starts.any(axis=1), abs(starts).max(axis=1), 1)
        low, high = np.where(np.isfinite(ends), ends, starts + np.outer(sliver, [-1, 1])).T
        high = np.where(low < high, high, low + sliver)
        point = np.append((low + high) / 2, [float(u.middle) for u in inputs])
        point[: len(states)] = np.where(
            np.isfinite(ends).all(axis=1), point[: len(states)], starts.mean(axis=1)
        )
        region = Region(point, 0 * point, low, high)
    return Setting.of(region, [str(state) for state in states], inputs, loads)
