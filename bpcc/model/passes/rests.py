"""The pass that lets a plant with no `start` wake at rest, with some sensors anywhere within ranges."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import sympy

from bpcc.language.diagnostics import Refusal
from bpcc.model.plant import Plant, Realisation, RestRange
from bpcc.model.signals import Input
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Algebra
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace
from bpcc.model.symbolic.spreads import between, over_box


def plain_sensors(plant: Plant) -> list[int]:
    """Those that read a linear function of the state alone, plus a known number."""
    xi, varying = plant.columns, {each.symbol for each in plant.varying}
    return [
        index
        for index, row in enumerate(plant.realisation.measurement.tolist())
        if not any(gain != 0 for gain in row[xi.span("input", "load")])
        and row[-1].is_Rational
        and not plant.sensors[index].is_known
        and not any(gain.free_symbols & varying for gain in row)
    ]


def with_rests(plant: Plant, rests: tuple[RestRange, ...]) -> Plant:
    """Of a plant with none yet. Raises ValueError or ArithmeticError unless they widen its start."""
    if not rests:
        return plant
    sensors = [rest.sensor for rest in rests]
    is_known = len({*sensors} & {*plain_sensors(plant)}) == len(sensors)
    if not (is_known and plant.wakes_anywhere and all(r.low <= 0 <= r.high for r in rests)):
        raise ValueError("the plant cannot wake in those ranges")
    plant = replace(plant, rests=rests)
    return replace(plant, inputs=tuple(_held_at_rest(plant, index) for index in range(len(plant.inputs))))


def _held_at_rest(plant: Plant, index: int) -> Input:
    """An input whose start is not stated holds what is steady, as `held_inputs.py` has it for the origin."""
    actuator = plant.inputs[index]
    if actuator.hold_is_stated or actuator not in plant.held_inputs:
        return actuator
    rest = _Rest(plant, plant.realisation, is_calm=True)
    (steady,) = rest.solved([plant.order + index])
    ends = (*actuator.held, *rest.space.tight_range(*over_box(rest.space, steady)))
    low, high = max(min(ends), actuator.low), min(max(ends), actuator.high)
    if low < high and actuator.is_slow(plant.period):
        raise ArithmeticError("an input with a slew must start at one known value")
    return replace(actuator, held=(low, high))


def readings_at_rest(plant: Plant) -> dict[str, tuple[float, float]]:
    offsets = plant.realisation.measurement[:, -1]
    return {
        plant.sensors[r.sensor].name: (r.low + float(offsets[r.sensor]), r.high + float(offsets[r.sensor]))
        for r in plant.rests
    }


def whole_start(plant: Plant, realisation: Realisation) -> sympy.ImmutableMatrix:
    """Over [σ, 1], as `Realisation.start` is. Raises ArithmeticError if the readings fix no one rest."""
    if not plant.rests:
        return realisation.start
    rest = _Rest(plant, realisation, is_calm=False)
    algebra = rest.space.algebra
    rows = (forms.row(state, [*rest.spreads, ONE], algebra) for state in rest.solved(range(plant.order)))
    return sympy.ImmutableMatrix([[algebra.expression(entry) for entry in row] for row in rows])


class _Rest:
    """Each disturbance is at its middle if calm. If not, each force may also be 0, to take in the origin."""

    def __init__(self, plant: Plant, realisation: Realisation, is_calm: bool) -> None:
        self._plant, self._realisation, self.spreads = plant, realisation, list[Signal]()
        self.space = ParamSpace(Algebra(), plant.parameters)
        for term in plant.terms:
            self.space.add_symbol(term.symbol, (term.low, term.high), varies=True)
        forces = [*((load.low, load.high) for load in plant.disturbances), (Fraction(1), Fraction(1))]
        algebra = self.space.algebra
        self._columns = [{Signal("unknown", str(i)): algebra.one} for i in range(plant.columns.input.stop)]
        self._columns += [
            forms.constant(algebra.number((low + high) / 2)) if is_calm else self._anywhere(low, high)
            for low, high in forces
        ]

    def _anywhere(self, low: Fraction | float, high: Fraction | float) -> Form:
        self.spreads.append(Signal("state", str(len(self.spreads))))
        low, high = min(Fraction(low), Fraction(0)), max(Fraction(high), Fraction(0))
        return between(self.space, self.spreads[-1], low, high)

    def _form(self, row: list[sympy.Expr]) -> Form:
        terms = zip(self._columns, row, strict=False)
        return forms.total(forms.scaled(column, self.space.algebra.lift(gain)) for column, gain in terms)

    def solved(self, places: Iterable[int]) -> list[Form]:
        """Those entries of [x, u]. Any equations that fix them will do, since a rest obeys them all."""
        wanted = [self._columns[place] for place in places]
        sensors = self._realisation.measurement[:, : self._plant.order].tolist()
        equations = Elimination(self.space, lambda signal: signal.kind == "unknown")
        with suppress(Refusal):
            zeros = [
                forms.total([self._form(sensors[r.sensor]), forms.negated(self._anywhere(r.low, r.high))])
                for r in self._plant.rests
            ]
            # The plain equations come first, so that their pivots are numbers.
            for zero in [*zeros, *sorted(map(self._form, self._realisation.dynamics.tolist()), key=len)]:
                if any(map(equations.unknowns, wanted)):
                    equations.add(zero)
            if equations.always_holds and not any(map(equations.unknowns, wanted)):
                return [equations.reduced(form) for form in wanted]
        raise ArithmeticError("the readings do not fix the plant's state of rest")
