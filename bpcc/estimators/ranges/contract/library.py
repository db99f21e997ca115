"""The library's functions, by their meaning. A call of one is a value that records only its operands."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from string import Template
from typing import Any

from pycparser import c_ast, c_generator

from bpcc.estimators.ranges.formulas import Formula, Pair
from bpcc.model.signals import Precision
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.reader.c_types import Scalar
from bpcc.proof.reader.conditions import Condition
from bpcc.proof.reader.machine import Function, Machine
from bpcc.proof.reader.memory import Bundle
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.syntax import code_lines, parse
from bpcc.proof.reader.wholes import Whole

Range = tuple[Real, ...]  # its low end and its high end

_CONSTANTS = {
    "float": {"f": "f", "slack": "2.3841858e-07f", "tiny": "7.888609e-31f", "whole": "1.2582912e+07f"}
    | {"per_turn": "0.15915494f", "turn": "6.283185f, 6.2831855f"},
    "double": {"f": "", "slack": "4.440892098500626e-16", "tiny": "1.4932217896051502e-300"}
    | {"whole": "6.755399441055744e+15", "per_turn": "0.15915494309189535"}
    | {"turn": "6.283185307179586, 6.283185307179587"},
}
_GIVE_A_REAL = ("larger", "smaller", "pick", "between", "within_slew", "middle")


def _texts(declarations: Sequence[Any]) -> dict[str, str]:
    named = {(node.decl if isinstance(node, c_ast.FuncDef) else node).name: node for node in declarations}
    return {
        name: c_generator.CGenerator().visit(node) for name, node in named.items() if name and name != "real"
    }


@cache
def _library(precision: Precision) -> dict[str, str]:
    text = Template(Path(__file__).with_suffix(".c").read_text("ascii"))
    source = text.substitute(_CONSTANTS[precision], real=precision)
    return _texts(parse({"library.c": code_lines("library.c", source)}, {}))


class Library:
    """`library("plus", a, b)` is the value that the C gets from that call. A float stands for a constant."""

    def __init__(
        self, machine: Machine, declarations: Sequence[Any], precision: Precision, has_slew: bool = True
    ) -> None:
        """Beside an observer, `within_slew` is another function."""
        self._machine, self._tests, self._arithmetic = (
            machine,
            dict[object, Condition](),
            ARITHMETIC[precision],
        )
        shipped = _texts(declarations)
        insist(machine.scope.get("real") is Scalar.REAL, "`real` is not the spec's precision")
        for name, text in _library(precision).items():
            if name == "within_slew" and not has_slew:
                continue
            # What these call is declared before them, so none of it can be left out or be something else.
            insist(
                shipped.get(name, text if name not in machine.scope else "") == text,
                f"`{name}` is not the library's",
            )
            if isinstance(function := machine.scope.get(name), Function):
                machine.meanings[function.body] = partial(self._called, name)

    def _called(self, name: str, *arguments: Any) -> Any:
        given = (
            a.reals if isinstance(a, Bundle) else a.is_set if isinstance(a, Whole) else a for a in arguments
        )
        found = self(name, *given)
        if isinstance(found, Condition):
            return Whole.of(found)
        return Bundle(self._machine.scope["range"], found) if isinstance(found, tuple) else found

    def __call__(self, name: str, *operands: Any) -> Any:
        flat = [end for each in operands for end in (each if isinstance(each, tuple) else [each])]
        test = flat.pop(0) if isinstance(flat[0], Condition) else None
        known = (each.exact if isinstance(each, Real) else each for each in flat)
        number = self._machine.reals.number
        reals = tuple(
            each if value is None else number(value + 0.0) for each, value in zip(flat, known, strict=True)
        )
        if name == "range_of":
            return reals
        if name == "apart":
            return self._tests.setdefault(reals, self._machine.unknowns.new())
        if name in _GIVE_A_REAL:
            return self._machine.reals.make(f"{name} of", *reals, detail=test)
        return tuple(
            self._machine.reals.make(f"{end} {name} of", *reals, detail=test) for end in ("low", "high")
        )

    def formula(self, formula: Formula, near: tuple[Pair, Pair] | None = None, **leaves: Any) -> Range:
        """`near` is the travel and the span of "own"."""
        if formula.kind == "known":
            return self("range_of", formula.detail.ends)
        if formula.kind == "near":
            if near is None:
                raise CodeError("only a rate can say where its quantity may move to")
            return self("meet", self("plus", leaves["own"], near[0]), near[1])
        if not formula.parts:
            return leaves[formula.kind] if formula.detail is None else leaves[formula.kind][formula.detail]
        parts = [self.formula(part, near, **leaves) for part in formula.parts]
        if formula.kind != "curve":
            return self(formula.kind, *parts)
        x = self("wrapped", *parts) if formula.detail.is_wrapped else parts[0]
        found = self("range_of", self._arithmetic.huge, -self._arithmetic.huge)
        for piece in formula.detail.pieces(self._arithmetic.dtype):
            found = self("with_piece", found, x, *piece)
        return found
