"""The pass that makes a system linear in its signals, by enclosing its nonlinearities over a region."""

from dataclasses import fields, replace

import sympy

from bpcc.language.diagnostics import Report
from bpcc.language.spans import Span
from bpcc.model.passes.scheduling import Scheduling
from bpcc.model.plant import Plant, Realisation
from bpcc.model.region import Region, Setting
from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic import forms, refusals
from bpcc.model.symbolic.elimination import Elimination
from bpcc.model.symbolic.forms import Form, Signal
from bpcc.model.symbolic.matrix_forms import PlantForms, matrix_of
from bpcc.model.system import Declarations, System

_PARTS = ("dynamics", "measurement", "signals")


def enclosed(system: System, region: Region | None) -> Plant:
    """Accepts nonlinearities that are bounded over the region: else raises SpecError.

    With no region it takes the one that the spec states. Raises ValueError for another system's.
    """
    declared = {each.name: getattr(system, each.name) for each in fields(Declarations)}
    own = Realisation(
        system.form, system.states, system.dynamics, system.measurement, system.signals, system.start
    )
    if not system.nonlinearities:
        return Plant(**declared, system=system, realisation=own)
    if region is None:
        # Imported here, since a certificate gives its own.
        from bpcc.model.passes.first_region import first_region

        region = first_region(system)
    enclosure = _Enclosure(system, region)
    own, every = replace(own, **enclosure.matrices()), enclosure.scheduling.terms
    # A `let` may have made other terms. One that cancels between equations must still be defined.
    held = enclosure.in_equations.union(*(getattr(own, part).free_symbols for part in _PARTS))
    terms = tuple(term for term in every if term.symbol in held)
    needed = {symbol for term in terms for symbol in term.meaning.free_symbols | term.per.free_symbols}
    inputs = [signal_symbol(u.name) for u in system.inputs]
    return Plant(
        **declared,
        system=system,
        realisation=own,
        terms=terms,
        region=replace(region, fits=tuple(enclosure.scheduling.fits)) if terms else None,
        confined=tuple(index for index, name in enumerate(own.states) if signal_symbol(name) in needed),
        has_input_in_terms=any(term.meaning.has(*inputs) for term in every),
    )


class _Enclosure:
    def __init__(self, system: System, region: Region) -> None:
        self._system, self._report = system, Report()
        self._exact = exact = PlantForms(system, system.states)
        self._algebraic = [Signal("state", name) for name in system.algebraic]
        held = {symbol for each in system.nonlinearities for symbol in each.free_symbols}
        signals = {symbol: Signal("state", symbol.name) for symbol in held - exact.space.box.keys()}
        signals |= {signal_symbol(each.name): each for each in (*exact.inputs, *exact.loads)}
        setting = Setting.of(region, system.states, system.inputs, system.disturbances)
        self.scheduling = Scheduling(exact.space, signals, setting)
        self.in_equations = set[sympy.Symbol]()

    def matrices(self) -> dict[str, sympy.ImmutableMatrix]:
        system, places, report = self._system, self._system.places, self._report
        meanings = [{signal: self._exact.algebra.one} for signal in (*self._exact.columns, *self._algebraic)]
        for expression, span in zip(system.nonlinearities, places.nonlinearities, strict=True):
            meanings.append(report.attempt(span, self.scheduling.form, expression, span.line) or {})
        report.raise_if_any()
        rows = report.attempt(places.dynamics[0], self._rows, meanings) or {}
        found = {part: matrix_of(report, self._exact.space, rows[part], self._exact.columns) for part in rows}
        report.raise_if_any()
        return found

    def _rows(self, meanings: list[Form]) -> dict[str, list[tuple[Span, Form]]]:
        """With each nonlinearity's form in its place, and the algebraic signals solved for."""
        system, algebra = self._system, self._exact.algebra

        def substituted(part: str) -> list[tuple[Span, Form]]:
            rows = (
                zip(meanings, map(algebra.lift, row), strict=True) for row in getattr(system, part).tolist()
            )
            found = (forms.total(forms.scaled(*each) for each in row) for row in rows)
            return list(zip(getattr(system.places, part), found, strict=True))

        zeros, rows = substituted("constraints"), {part: substituted(part) for part in _PARTS}
        for _, form in (*zeros, *rows["dynamics"]):
            self.in_equations.update(*map(algebra.symbols, form.values()))
        solution = Elimination(self._exact.space, self._algebraic.__contains__)
        for span, zero in zeros:
            if not solution.add(zero):
                raise refusals.redundant_equation(system.algebraic, system.is_discrete, span)
        if not solution.always_holds:
            raise refusals.singular_equations(system.algebraic, system.is_discrete, zeros[0][0])
        rows = {part: [(span, solution.reduced(form)) for span, form in rows[part]] for part in rows}
        self._require_gains(rows)
        return rows

    def _require_gains(self, rows: dict[str, list[tuple[Span, Form]]]) -> None:
        """A term such as sign(u) is enclosed by a range alone, which leaves nothing to steer or to read."""
        exact = self._exact
        for signal, span in zip(exact.inputs, self._system.places.inputs, strict=True):
            if not any(signal in form for _, form in rows["dynamics"]):
                raise refusals.idle_input(signal.name, span)
        for sensor, (span, form) in zip(self._system.sensors, rows["measurement"], strict=True):
            if not sensor.is_known and form.keys().isdisjoint(exact.states):
                raise refusals.stateless_reading(self._system.states[-1], span)
        for place in self._system.places.signals:
            if place not in self._system.places.nonlinear_limits and not any(
                {*form} & {*exact.states, *exact.inputs} for at, form in rows["signals"] if at == place
            ):
                raise refusals.stateless_limit(place)
