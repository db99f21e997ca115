"""The form as Python that runs on any kind of number: floats, numpy batches, or bounds on rounding.

Each statement runs under a mask, `on`, of the cases that reach it, so both sides of a branch may run. Arrays
are lists and records are namespaces. In a batch, each real or whole number is a numpy array.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from bpcc.model.signals import Precision
from bpcc.step.counts import Step
from bpcc.step.form.nodes import (
    REAL,
    ArrayOf,
    Assign,
    Branch,
    Call,
    Declare,
    Function,
    Loop,
    Named,
    Op,
    Record,
    Statement,
    Type,
    Value,
    is_plain,
)
from bpcc.step.form.writing import is_only_a_mark

Runner = Callable[..., Any]

_INFIX = {Op.AND: "&", Op.OR: "|"} | {
    op: op.value
    for op in (Op.TIMES, Op.LESS, Op.AT_MOST, Op.MORE, Op.AT_LEAST, Op.EQUAL, Op.BIT_AND, Op.BIT_OR, Op.SHIFT)
}
_CALLED = {Op.OVER: "divide", Op.SQRT: "sqrt", Op.FABS: "abs", Op.SELECT: "select", Op.TAIL: "Tail"}
_CALLED |= {Op.NEAREST: "nearest", Op.TO_REAL: "to_real", Op.BASE: "base", Op.CHOSEN: "chosen"}


class Floats:
    """Double precision, with constants and choices rounded as the C's are. Other numbers extend it."""

    sees_counts = False

    def __init__(self, precision: Precision) -> None:
        self._dtype: Any = np.float32 if precision == "float" else np.float64

    def number(self, value: float) -> Any:
        return float(self._dtype(value))

    def chosen(self, value: Any) -> Any:
        with np.errstate(over="ignore"):
            return self.number(value) if type(value) is float else self._dtype(value).astype(float)

    def counted(self, step: Step, value: Any) -> Any:
        return value

    def base(self, value: Any) -> Any:
        return value

    def to_real(self, count: Any) -> Any:
        return count * 1.0

    def nearest(self, value: Any) -> Any:
        return float(np.rint(value)) if type(value) is float else np.rint(value)

    def sqrt(self, value: Any) -> Any:
        return np.sqrt(value) if type(value) is not float else math.sqrt(value) if value >= 0 else math.nan

    def divide(self, a: Any, b: Any) -> Any:
        return a / b if type(b) is not float or b else a * math.copysign(math.inf, b)

    def some(self, on: Any) -> bool:
        return on if type(on) is bool else bool(on.any())

    def select(self, on: Any, yes: Any, no: Any) -> Any:
        """None is a place that has not been set."""
        if on is True or no is None:
            return yes
        if on is not False and type(yes) is SimpleNamespace:
            parts = vars(yes).items()
            return SimpleNamespace(**{name: self.select(on, own, getattr(no, name)) for name, own in parts})
        return no if on is False else self.merge(on, yes, no)

    def merge(self, on: Any, yes: Any, no: Any) -> Any:
        return np.where(on, yes, no)


class Tail:
    def __init__(self, entries: list[Any], start: int) -> None:
        self._entries, self._start = entries, start

    def __getitem__(self, index: int) -> Any:
        return self._entries[self._start + index]

    def __setitem__(self, index: int, value: Any) -> None:
        self._entries[self._start + index] = value


class Machine:
    """Gives each function of a program as a Python function of the same arguments."""

    def __init__(self, numbers: Floats, stand_ins: Mapping[Function, Runner] | None = None) -> None:
        """A stand-in runs in place of a function. Its first argument is the mask."""
        self.numbers, self._made = numbers, dict(stand_ins or {})

    def __call__(self, function: Function, *arguments: Any) -> Any:
        return self._runner(function)(True, *arguments)

    def _runner(self, function: Function) -> Runner:
        if function not in self._made:
            text, numbers = _PythonText(function, self.numbers.sees_counts), self.numbers
            scope = {name: getattr(numbers, name) for name in dir(Floats) if not name.startswith("_")}
            scope |= {"Tail": Tail, "Record": SimpleNamespace, "Step": Step}
            for name, meaning in text.meanings.items():
                if isinstance(meaning, Function):
                    scope[name] = self._runner(meaning)
                else:
                    is_table = isinstance(meaning, tuple)
                    scope[name] = list(map(numbers.number, meaning)) if is_table else numbers.number(meaning)
            exec(_compiled(text.source), scope)
            self._made[function] = scope["run"]
        return self._made[function]


@lru_cache(maxsize=512)
def _compiled(source: str) -> CodeType:
    """Constants are named and not spelt out, so designs of one shape share their code."""
    return compile(source, "<step>", "exec")


def filled(kind: Type, entry: Callable[[Type], Any] = lambda _: None) -> Any:
    """A place of this type, with what `entry` gives for each number's type."""
    if isinstance(kind, Record):
        return SimpleNamespace(**{name: filled(each.type, entry) for name, each in kind.fields.items()})
    if not isinstance(kind, ArrayOf):
        return entry(kind)
    return [entry(own) if is_plain(own := kind.element) else filled(own, entry) for _ in range(kind.length)]


class _PythonText:
    def __init__(self, function: Function, sees_counts: bool) -> None:
        self.meanings, self._sees_counts = dict[str, Any](), sees_counts
        result = "None" if function.result is None else self._text(function.result, 0)
        names = ", ".join(self._text(each, 0) for each in function.parameters)
        self.source = "\n    ".join(
            [f"def run(on0, {names}):", *self._block(function.body, 0), f"return {result}"]
        )

    def _block(self, statements: Sequence[Statement], depth: int) -> Iterator[str]:
        yield "pass"
        for statement in statements:
            yield from self._statement(statement, depth)

    def _statement(self, statement: Statement, depth: int) -> Iterator[str]:
        def text(value: Value) -> str:
            return self._text(value, depth)

        def inner(block: Sequence[Statement], depth: int) -> Iterator[str]:
            return (f"    {line}" for line in self._block(block, depth))

        match statement:
            case Declare(variable, value):
                yield f"{text(variable)} = {_unset(variable.type) if value is None else text(value)}"
            case Assign(place, value) if not is_only_a_mark(statement):
                yield f"{text(place)} = select(on{depth}, {text(value)}, {text(place)})"
            case Assign(place, value) if self._sees_counts or value.op is Op.CHOSEN:
                yield f"{text(place)} = {text(value)}"
            case Call(call):
                yield text(call)
            case Branch(test, then, otherwise):
                yield f"test{depth} = {text(test)}"
                for block, side in [(then, f"test{depth}")] + [(otherwise, f"(test{depth} ^ True)")] * bool(
                    otherwise
                ):
                    yield f"if some(on{depth + 1} := on{depth} & {side}):"
                    yield from inner(block, depth + 1)
            case Loop(counter, count, body):
                yield f"for {text(counter)} in range({text(count)}):"
                yield from inner(body, depth)

    def _named(self, meaning: Any) -> str:
        self.meanings[name := f"known{len(self.meanings)}"] = meaning
        return name

    def _text(self, value: Value, depth: int) -> str:
        op, detail, parts = value.op, value.detail, [self._text(each, depth) for each in value.operands]
        match op:
            case Op.NUMBER:
                given = detail.value if isinstance(detail, Named) else detail
                return (
                    self._named(given) if value.type is REAL or isinstance(given, tuple) else str(int(given))
                )
            case Op.VARIABLE:
                return f"{detail}_"
            case Op.FIELD:
                return f"{parts[0]}.{detail}"
            case Op.ENTRY:
                return f"{parts[0]}[{parts[1]}]"
            case Op.SUM:
                rest = ("+-"[sign < 0] + part for sign, part in zip(detail[1:], parts[1:], strict=True))
                return f"({parts[0]}{''.join(rest)})"
            case Op.NEGATE:
                return f"(-{parts[0]})"
            case Op.NOT:
                return f"({parts[0]} ^ True)"
            case Op.IS_SET:
                return f"({parts[0]} != 0)"
            case Op.CALL:
                return f"{self._named(detail)}(on{depth}, {', '.join(parts)})"
            case Op.COUNTED | Op.BASE if not self._sees_counts:
                return parts[0]
            case Op.COUNTED:
                return f"counted(Step.{detail.name}, {parts[0]})"
        return f"({f' {_INFIX[op]} '.join(parts)})" if op in _INFIX else f"{_CALLED[op]}({', '.join(parts)})"


def _unset(kind: Type) -> str:
    return repr(filled(kind)).replace("namespace(", "Record(")
