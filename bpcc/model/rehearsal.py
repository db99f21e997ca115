"""Read a spec's definitions without enclosing their terms, so that one past a size limit is refused at once.

An enclosure takes a good part of a second. A rehearsal makes no more terms than the real reading does.
"""

from collections.abc import Callable
from fractions import Fraction

import sympy

from bpcc.language.diagnostics import Oversize, Report, Result
from bpcc.language.spans import Span
from bpcc.model.forms import ONE, Form
from bpcc.model.ranges import Range
from bpcc.model.region import Fit
from bpcc.model.scheduling import Scheduling


class Unenclosed(Scheduling):
    """Its ranges mean nothing."""

    def _curve(self, expression: sympy.Expr, argument: sympy.Expr) -> Form:
        return {ONE: self._term(expression, "", self._range(expression))}

    def _range(self, expression: sympy.Expr, whole: sympy.Expr | None = None) -> Range:
        return Fraction(-1), Fraction(1)

    def _given_fit(self) -> Fit | None:
        return None


class SizeReport(Report):
    """Ends the real report at the first size that is passed. The real reading finds the other faults."""

    def __init__(self, real: Report) -> None:
        super().__init__()
        self._real = real

    def add(self, span: Span, message: str, fix: str) -> None:
        pass

    def attempt(self, span: Span, work: Callable[..., Result], *arguments: object) -> Result | None:
        def watched() -> Result:
            try:
                return work(*arguments)
            except Oversize as refusal:
                self._real.add(refusal.span or span, refusal.message, refusal.fix)
                self._real.raise_if_any()
                raise

        return super().attempt(span, watched)
