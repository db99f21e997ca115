"""Solve linear equations between signals exactly, one at a time."""

from collections.abc import Callable

from bpcc.model.symbolic import forms
from bpcc.model.symbolic.forms import Form, Signal
from bpcc.model.symbolic.param_space import ParamSpace


class Elimination:
    """Gauss-Jordan elimination. The solution holds wherever the product of the pivots is not zero."""

    def __init__(self, space: ParamSpace, is_unknown: Callable[[Signal], bool]) -> None:
        self._space, self._is_unknown = space, is_unknown
        self._determinant = space.algebra.one
        self.solved: dict[Signal, Form] = {}

    def reduced(self, form: Form) -> Form:
        """With each solved signal written out."""
        if self.solved.keys().isdisjoint(form):
            return form
        return forms.substituted(
            form, lambda signal: self.solved.get(signal, {signal: self._space.algebra.one})
        )

    def unknowns(self, form: Form) -> list[Signal]:
        return [signal for signal in self.reduced(form) if self._is_unknown(signal)]

    def add(self, zero: Form) -> bool:
        """Take `zero` = 0, unless it holds no unknown that is still free."""
        zero = self.reduced(zero)
        if not (free := self.unknowns(zero)):
            return False
        signal = min(free, key=lambda s: (zero[s].rational is None, len(zero[s].top) + len(zero[s].bottom)))
        self._determinant *= zero[signal]
        self.solved[signal] = {other: -gain / zero[signal] for other, gain in zero.items() if other != signal}
        self.solved = {known: self.reduced(form) for known, form in self.solved.items()}
        return True

    @property
    def always_holds(self) -> bool:
        """Whether the solution is proved to hold for every value of the params."""
        return bool(self._space.sign(self._determinant))
