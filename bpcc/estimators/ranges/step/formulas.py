"""Formulas as functions of the step."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bpcc.estimators.ranges.formulas import Curve, Formula, Pair
from bpcc.estimators.ranges.step.library import RANGE, library_for
from bpcc.model.signals import Precision, signal_symbol
from bpcc.model.symbolic.curves import VARIABLE
from bpcc.model.symbolic.refusals import formula as formula_text
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.step.c_text import comment_text
from bpcc.step.form.nodes import REAL, ArrayOf, Function, Named, Type, Value, number
from bpcc.step.form.writing import Body

_LONGEST_NOTE = 90
_Key = tuple[Formula, int | None]


class Use(NamedTuple):
    formula: Formula
    given: dict[str, Value]
    span: Pair = (0, 0)  # of "own"


def described(expression: object) -> str:
    text = comment_text(formula_text(expression))
    return text if len(text) <= _LONGEST_NOTE else text[: _LONGEST_NOTE - 4] + " ..."


class Formulas:
    def __init__(self, precision: Precision, tracked: ArrayOf, inputs: ArrayOf) -> None:
        self._library, self._arithmetic = library_for(precision), ARITHMETIC[precision]
        self._kinds: dict[str, Type] = {
            "own": RANGE,
            "reading": RANGE,
            "travel": RANGE,
            "x": tracked,
            "u": inputs,
        }
        self.curves = dict[Curve, Function]()

    def function(self, name: str, note: str, formula: Formula, span: Pair = (0, 0)) -> Callable[..., Value]:
        """It is called by keyword, and takes only what it uses. `span` is that of "own"."""
        needs = {
            "own": ("own", "near"),
            "reading": ("reading",),
            "travel": ("near",),
            "x": ("tracked",),
            "u": ("input",),
        }
        names = [each for each, kinds in needs.items() if any(map(formula.uses, kinds))]
        body = Body(name, note)
        given = dict(zip(names, body.takes(**{each: self._kinds[each] for each in names}), strict=True))
        (value,) = self.written(body, [Use(formula, given, span)])
        if not formula.parts and not formula.uses("near"):
            return lambda **given: self.written(body, [Use(formula, given)])[0]
        function = body.function(value)
        return lambda **given: function(*(given[each] for each in names))

    def written(self, body: Body, uses: Sequence[Use]) -> list[Value]:
        """Each has its own "own". What they have in common is found once."""
        library, counts, shared = self._library, Counter[_Key](), dict[_Key, Value]()

        def key(node: Formula, at: int) -> _Key:
            return node, at if node.uses("own") or node.uses("near") else None

        def count(node: Formula, at: int) -> None:
            counts[key(node, at)] += 1
            for part in node.parts if counts[key(node, at)] == 1 else ():
                count(part, at)

        def value(node: Formula, at: int) -> Value:
            (formula, given, span), own = uses[at], key(node, at)
            if own in shared:
                return shared[own]
            if node.kind == "known":
                return library.constant(node.detail.ends)
            if node.kind == "near":
                found = library.meet(library.plus(given["own"], given["travel"]), library.constant(span))
            elif not node.parts:
                whole = given[{"tracked": "x", "input": "u"}.get(node.kind, node.kind)]
                return whole if node.detail is None else whole[node.detail]
            else:
                function = self._curve(node.detail) if node.kind == "curve" else getattr(library, node.kind)
                found = function(*(value(part, at) for part in node.parts))
            if counts[own] > 1 or (node is not formula and _depth(node) % 2 == 0):
                found = shared[own] = body.let(f"part{len(shared)}", found)
            return found

        for at, use in enumerate(uses):
            count(use.formula, at)
        return [value(use.formula, at) for at, use in enumerate(uses)]

    def _curve(self, curve: Curve) -> Function:
        if curve not in self.curves:
            index, library, pieces = len(self.curves), self._library, curve.pieces(self._arithmetic.dtype)
            body = Body(f"curve{index}", described(curve.function.xreplace({VARIABLE: signal_symbol("x")})))
            (x,) = body.takes(x=RANGE)
            x = body.let("angle", library.wrapped(x)) if curve.is_wrapped else x
            found = body.let("found", library.constant((self._arithmetic.huge, -self._arithmetic.huge)))
            columns = zip(("from", "to", "value", "slope", "radius"), zip(*pieces, strict=True), strict=True)
            tables = [number(Named(f"{name}{index}", own), ArrayOf(REAL, len(own))) for name, own in columns]
            with body.loop("i", len(pieces)) as i:
                body.set(found, library.with_piece(found, x, *(table[i] for table in tables)))
            self.curves[curve] = body.function(found)
        return self.curves[curve]


def _depth(formula: Formula) -> int:
    return 1 + max(map(_depth, formula.parts)) if formula.parts else 0
