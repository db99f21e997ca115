"""A system's matrices as forms, in which a pass can substitute and solve exactly, and the way back."""

from collections.abc import Iterable, Sequence

import sympy

from bpcc.language.diagnostics import Report
from bpcc.language.spans import Span
from bpcc.model.region import Term
from bpcc.model.symbolic import forms
from bpcc.model.symbolic.algebra import Algebra
from bpcc.model.symbolic.forms import ONE, Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace
from bpcc.model.system import Declarations


class PlantForms:
    def __init__(self, declared: Declarations, states: Sequence[str], terms: Iterable[Term] = ()) -> None:
        self.algebra = Algebra()
        self.space = ParamSpace(self.algebra)
        for p in declared.parameters:
            self.space.add(p.name, (p.low, p.high), p.line, p.slew)
        for term in terms:
            self.space.add_symbol(term.symbol, (term.low, term.high), varies=True)
        self.states = [Signal("state", name) for name in states]
        self.inputs = [Signal("input", u.name) for u in declared.inputs]
        self.loads = [Signal("disturbance", d.name) for d in declared.disturbances]
        self.columns = [*self.states, *self.inputs, *self.loads, ONE]
        self.spreads = [Signal("state", name) for name in declared.start_ranges]

    def form(self, row: Sequence[sympy.Expr], columns: Sequence[Signal] = ()) -> Form:
        entries = zip(columns or self.columns, row, strict=True)
        return forms.total([{signal: self.algebra.lift(gain) for signal, gain in entries if gain != 0}])

    def rates(self, dynamics: sympy.ImmutableMatrix) -> dict[Signal, Form]:
        return dict(zip(self.states, map(self.form, dynamics.tolist()), strict=True))

    def start(self, matrix: sympy.ImmutableMatrix) -> dict[Signal, Form]:
        rows = zip(self.states, matrix.tolist(), strict=True)
        return {state: self.form(row, [*self.spreads, ONE]) for state, row in rows}


def matrix_of(
    report: Report, space: ParamSpace, rows: Iterable[tuple[Span, Form]], columns: Sequence[Signal]
) -> sympy.ImmutableMatrix:
    """A row that is out of range is reported, and left out."""

    def entries(form: Form) -> list[sympy.Expr]:
        for gain in form.values():
            space.check_size(gain)
        return [space.algebra.expression(gain) for gain in forms.row(form, columns, space.algebra)]

    found = [row for span, form in rows if (row := report.attempt(span, entries, form))]
    return sympy.ImmutableMatrix(len(found), len(columns), [entry for row in found for entry in row])
