"""The form as C text. The templates put the pieces together."""

from collections.abc import Iterator, Sequence

import numpy as np

from bpcc.model.signals import Precision
from bpcc.step.c_text import literal
from bpcc.step.form.nodes import (
    REAL,
    WHOLE,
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
    unmarked,
)
from bpcc.step.form.writing import is_only_a_mark, is_same

_CHOICE, _EITHER, _BOTH, _BITS, _ORDER, _SUM, _PRODUCT, _UNARY, _ATOM = range(9)
# Each operator's precedence, then the least that its right operand may have without parentheses. Some ask
# for more than C does, since compilers warn of a mix of && and ||, or of bits and anything else.
_INFIX = {
    Op.OR: (_EITHER, _ORDER),
    Op.AND: (_BOTH, _ORDER),
    Op.BIT_OR: (_BITS, _UNARY),
    Op.BIT_AND: (_BITS, _UNARY),
    Op.SHIFT: (_BITS, _UNARY),
    **dict.fromkeys((Op.LESS, Op.AT_MOST, Op.MORE, Op.AT_LEAST, Op.EQUAL), (_ORDER, _SUM)),
    Op.TIMES: (_PRODUCT, _UNARY),
    Op.OVER: (_PRODUCT, _UNARY),
}


def declaration(name: str, kind: Type, real: str = "real", is_in_header: bool = False) -> str:
    """The header knows only its own macros."""
    if isinstance(kind, ArrayOf):
        is_named = isinstance(size := kind.size, Named) and (size.is_macro or not is_in_header)
        length = size.name if isinstance(size, Named) and is_named else kind.length
        return declaration(f"{name}[{length}]", kind.element, real, is_in_header)
    word = kind.name if isinstance(kind, Record) else {REAL: real, WHOLE: "unsigned"}.get(kind, "int")
    return f"{word} {name}"


def _is_addressed(kind: Type) -> bool:
    return isinstance(kind, Record) and not kind.is_value


class FunctionText:
    def __init__(self, function: Function, precision: Precision) -> None:
        self._function, self._precision = function, precision
        self._pointers = {each for each in function.parameters if _is_addressed(each.type)}

    def heading(self, real: str = "real") -> str:
        function, result = self._function, self._function.result
        call = f"{function.name}({', '.join(self._parameter(each, real) for each in function.parameters)})"
        return f"void {call}" if result is None else declaration(call, result.type, real)

    def lines(self) -> Iterator[str]:
        function = self._function
        yield from (f"(void){each.detail};" for each in function.parameters if each not in function.used)
        yield from self._block(function.body)
        if function.result is not None:
            yield from [""] * (len(function.body) > 3)
            yield f"return {self._text(function.result)};"

    def _const(self, variable: Value) -> str:
        return "" if variable in self._function.changed else "const "

    def _parameter(self, variable: Value, real: str) -> str:
        if is_plain(kind := variable.type):
            return declaration(variable.detail, kind, real)
        if not (isinstance(kind, ArrayOf) and isinstance(kind.size, Named)):
            return self._const(variable) + self._pointer(variable)
        return self._const(variable) + declaration(variable.detail, kind, real)

    def _pointer(self, variable: Value) -> str:
        kind = variable.type
        self._pointers.add(variable)
        return declaration(f"*{variable.detail}", kind.element if isinstance(kind, ArrayOf) else kind)

    def _block(self, statements: Sequence[Statement]) -> Iterator[str]:
        for index, statement in enumerate(each for each in statements if not is_only_a_mark(each)):
            yield from [""] * (statement.is_spaced and index > 0)
            yield from [f"/* {statement.note} */"] * bool(statement.note)
            yield from self._statement(statement)

    def _inner(self, statements: Sequence[Statement]) -> Iterator[str]:
        return (line and f"    {line}" for line in self._block(statements))

    def _statement(self, statement: Statement) -> Iterator[str]:
        match statement:
            case Declare(variable, None):
                yield f"{declaration(variable.detail, variable.type)};"
            case Declare(variable, Value() as value, is_volatile):
                kind = variable.type
                declared = declaration(variable.detail, kind) if is_plain(kind) else self._pointer(variable)
                yield f"{'volatile ' * is_volatile}{self._const(variable)}{declared} = {self._passed(value)};"
            case Assign(place, value):
                yield self._assignment(place, unmarked(value))
            case Call(call):
                yield f"{self._text(call)};"
            case Branch(test, then, otherwise):
                yield f"if ({self._text(test)}) {{"
                yield from self._inner(then)
                if len(otherwise) == 1 and isinstance(otherwise[0], Branch):
                    first, *rest = self._statement(otherwise[0])
                    yield from [f"}} else {first}", *rest]
                else:
                    yield from ["} else {", *self._inner(otherwise), "}"] if otherwise else ["}"]
            case Loop(counter, count, body):
                name = counter.detail
                yield f"for (int {name} = 0; {name} < {self._text(count)}; {name}++) {{"
                yield from [*self._inner(body), "}"]

    def _assignment(self, place: Value, value: Value) -> str:
        sign, operands = "", value.operands
        if value.op in (Op.SUM, Op.BIT_OR) and len(operands) == 2 and is_same(unmarked(operands[0]), place):
            sign, value = "|" if value.op is Op.BIT_OR else "+" if value.detail[1] > 0 else "-", operands[1]
        return f"{self._text(place)} {sign}= {self._text(value)};"

    def _passed(self, value: Value) -> str:
        return "&" * (_is_addressed(value.type) and value not in self._pointers) + self._text(value)

    def _text(self, value: Value, least: int = _CHOICE) -> str:
        text, precedence = self._ranked(unmarked(value))
        return text if precedence >= least else f"({text})"

    def _ranked(self, value: Value) -> tuple[str, int]:
        text, operands, detail = self._text, value.operands, value.detail
        match value.op:
            case Op.NUMBER:
                return self._number(value), _UNARY
            case Op.VARIABLE:
                return detail, _ATOM
            case Op.FIELD:
                return f"{text(operands[0])}{'->' if operands[0] in self._pointers else '.'}{detail}", _ATOM
            case Op.ENTRY:
                return f"{text(operands[0], _UNARY)}[{text(operands[1])}]", _ATOM
            case Op.TAIL:
                return f"{text(operands[0])} + {text(operands[1])}", _SUM
            case Op.SUM:
                rest = zip(detail[1:], operands[1:], strict=True)
                terms = (f" {'+' if sign > 0 else '-'} {text(each, _PRODUCT)}" for sign, each in rest)
                return text(operands[0], _SUM) + "".join(terms), _SUM
            case Op.NEGATE | Op.NOT:
                return value.op.value + text(operands[0], _UNARY), _UNARY
            case Op.NEAREST:
                whole = literal(1.5 * 2 ** (23 if self._precision == "float" else 52), self._precision)
                return f"{text(operands[0], _SUM)} + {whole} - {whole}", _SUM
            case Op.TO_REAL:
                return f"(real){text(operands[0], _UNARY)}", _UNARY
            case Op.IS_SET:
                return self._ranked(operands[0])
            case Op.SQRT | Op.FABS:
                return f"{value.op.value}{'f' * (self._precision == 'float')}({text(operands[0])})", _ATOM
            case Op.CALL:
                return f"{detail.name}({', '.join(map(self._passed, operands))})", _ATOM
            case Op.SELECT:
                yes, no = self._arm(operands[1], _ORDER), self._arm(operands[2], _CHOICE)
                is_bits = operands[0].op is Op.IS_SET
                return f"{text(operands[0], _UNARY if is_bits else _EITHER)} ? {yes} : {no}", _CHOICE
        own, right = _INFIX[value.op]
        is_chained = operands[0].op is value.op or own == _PRODUCT
        return (
            f"{text(operands[0], own if is_chained else right)} {value.op.value} {text(operands[1], right)}",
            own,
        )

    def _arm(self, value: Value, least: int) -> str:
        """An enum is an int, and compilers warn of a choice between that and an unsigned."""
        is_enum = value.type is WHOLE and isinstance(value.detail, Named) and not value.detail.is_macro
        return "(unsigned)" * is_enum + self._text(value, least)

    def _number(self, value: Value) -> str:
        if isinstance(value.detail, Named):
            return value.detail.name
        return (
            literal(value.detail, self._precision)
            if value.type is REAL
            else f"{value.detail}{'u' * (value.type is WHOLE)}"
        )


def named_real(named: Named, precision: Precision) -> str:
    """The declarator of a constant or a table, and its value."""
    if not np.ndim(named.value):
        return f"{named.name} = {literal(named.value, precision)}"
    entries = ", ".join(literal(each, precision) for each in named.value)
    return f"{named.name}[{len(named.value)}] = {{{entries}}}"
