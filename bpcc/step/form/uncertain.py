"""Numbers that are only partly known, so that a comparison of them may go either way."""

from typing import Any

from bpcc.step.form.running import Floats


class _Unknown:
    """A truth or a whole number that may be anything."""

    def _same(self, _: object) -> "_Unknown":
        return self

    def __and__(self, other: object) -> object:
        return self if other is self or other else other

    def __or__(self, other: object) -> object:
        return other if other is True else self

    __rand__, __ror__ = __and__, __or__
    __xor__ = __add__ = __radd__ = __sub__ = __lt__ = __le__ = __gt__ = __ge__ = _same
    __eq__ = __ne__ = _same  # type: ignore[assignment]


UNKNOWN = _Unknown()


class Undecided(Floats):
    """Both sides of an undecided branch run, and what they store is joined."""

    def some(self, on: Any) -> bool:
        return on is not False

    def merge(self, on: Any, yes: Any, no: Any) -> Any:
        if yes is no:
            return yes
        if isinstance(yes, int | _Unknown):
            return yes if (yes == no) is True else UNKNOWN
        return yes.joined(no)

    def sqrt(self, value: Any) -> Any:
        return value.root()

    def divide(self, a: Any, b: Any) -> Any:
        return a / b

    def chosen(self, value: Any) -> Any:
        return value
