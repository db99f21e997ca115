"""The value of a C expression, on the paths that reach it."""

import abc
from collections import ChainMap
from functools import partial
from typing import Any

from pycparser import c_ast

from bpcc.proof.reader.c_types import ArrayOf, Scalar, Struct, Type
from bpcc.proof.reader.comparisons import Comparison, Comparisons
from bpcc.proof.reader.conditions import ALWAYS, NEVER, Condition, Unknowns, any_of
from bpcc.proof.reader.literals import read_literal
from bpcc.proof.reader.memory import Memory, Place, Pointer, Value, as_pointer, converted
from bpcc.proof.reader.reals import Real, Reals
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole, combine, is_equal, is_less

Scope = ChainMap[str, Any]  # a name stands for a place, a constant, a type or a function

# Choices among plain variables that are kept whole. Each letter is a variable; the operands are a, b and c.
SELECTIONS = {"b <= a ? a : b": "larger", "a < b ? a : b": "smaller", "a > c ? c : a >= b ? a : b": "between"}
_MOST_WORK = 400_000  # statements and expressions in one call


def _spelling(node: Any) -> list[str]:
    if isinstance(node, c_ast.TernaryOp):
        return [*_spelling(node.cond), "?", *_spelling(node.iftrue), ":", *_spelling(node.iffalse)]
    is_plain = isinstance(node, c_ast.BinaryOp) and type(node.left) is type(node.right) is c_ast.ID
    if is_plain:
        return [node.left.name, node.op, node.right.name]
    return [node.name if isinstance(node, c_ast.ID) else ""]


def _selection(node: c_ast.TernaryOp) -> tuple[str, list[str]] | None:
    words = _spelling(node) if isinstance(node.cond, c_ast.BinaryOp) else []
    for pattern, operation in SELECTIONS.items():
        names = dict(zip(pattern.split(), words, strict=False))
        if words == [names.get(each) if each.isalpha() else each for each in pattern.split()]:
            operands = [names[letter] for letter in "abc" if letter in names]
            return (operation, operands) if all(name.isidentifier() for name in operands) else None
    return None


class Expressions(abc.ABC):
    scope: Scope

    def __init__(self, dtype: Any) -> None:
        self.unknowns, self.reals = Unknowns(), Reals(dtype)
        self.memory, self.order = Memory(self.reals, ALWAYS), Comparisons(self.unknowns, self.reals)
        self.comparisons: list[Comparison] = []
        self._work = 0

    @abc.abstractmethod
    def type_of(self, node: Any) -> Type: ...

    @abc.abstractmethod
    def call(self, name: str, arguments: list[Value]) -> Value | None: ...

    def work(self) -> None:
        self._work += 1
        insist(self._work < _MOST_WORK, "it runs for too long")

    def value(self, node: Any) -> Any:
        self.work()
        match node:
            case c_ast.Constant():
                number = read_literal(node.value, self.reals.dtype)
                return number if isinstance(number, Whole) else self.reals.number(number)
            case c_ast.ID() if isinstance(self.scope.get(node.name), Real | Whole):
                return self.scope[node.name]
            case c_ast.ID() | c_ast.ArrayRef() | c_ast.StructRef() | c_ast.UnaryOp(op="*"):
                return self._load(self._places(node))
            case c_ast.UnaryOp(op="&"):
                return Pointer(tuple(self._places(node.expr)))
            case c_ast.UnaryOp(op="-"):
                if isinstance(value := self.value(node.expr), Real):
                    return self.reals.make("negate", value)
                return self._binary("-", Whole(0, False), value)
            case c_ast.UnaryOp(op="!"):
                return Whole.of(~self.truth(node.expr))
            case c_ast.UnaryOp(op="++" | "p++"):
                new = self._assign("+=", node.expr, c_ast.Constant("int", "1"))
                return new if node.op == "++" else None
            case c_ast.BinaryOp(op="&&" | "||"):
                left = self.truth(node.left)
                undecided = left if node.op == "&&" else ~left
                right = self._where(undecided, partial(self.truth, node.right)) or NEVER
                return Whole.of(left & right if node.op == "&&" else left | right)
            case c_ast.BinaryOp():
                return self._binary(node.op, *self.values([node.left, node.right]))
            case c_ast.TernaryOp():
                return self._choice(node)
            case c_ast.Assignment():
                return self._assign(node.op, node.lvalue, node.rvalue)
            case c_ast.Cast():
                return self._cast(self.type_of(node.to_type), self.value(node.expr))
            case c_ast.FuncCall(name=c_ast.ID()):
                return self.call(node.name.name, self.values(node.args.exprs if node.args else []))
        raise CodeError("this is outside the C that is read")

    def values(self, nodes: list[Any]) -> list[Any]:
        return self.memory.in_any_order(*(partial(self.value, node) for node in nodes))

    def truth(self, node: Any) -> Condition:
        if isinstance(value := self.value(node), Whole):
            return value.is_set
        return any_of(where for where, _ in as_pointer(value).targets)

    def _where(self, condition: Condition, evaluate: Any) -> Any:
        """None if no path meets the condition."""
        path = self.memory.path
        self.memory.path = path & condition
        found = None if self.memory.path is NEVER else evaluate()
        self.memory.path = path
        return found

    def _places(self, node: Any) -> list[tuple[Condition, Place]]:
        match node:
            case c_ast.ID():
                insist(isinstance(self.scope.get(node.name), Place), f"`{node.name}` is not a variable")
                return [(ALWAYS, self.scope[node.name])]
            case c_ast.UnaryOp(op="*"):
                return self._targets(self.value(node.expr))
            case c_ast.ArrayRef():
                return self._targets(self._binary("+", *self.values([node.name, node.subscript])))
            case c_ast.StructRef():
                owners = self._places(node.name) if node.type == "." else self._targets(self.value(node.name))
                return [(where, _field(owner, node.field.name)) for where, owner in owners]
        raise CodeError("this is not a variable")

    def _targets(self, pointer: Value) -> list[tuple[Condition, Place]]:
        targets = self.memory.targets(pointer)
        insist(self.memory.path.implies(any_of(where for where, _ in targets)), "a pointer may be null")
        return targets

    def _load(self, places: list[tuple[Condition, Place]]) -> Value:
        if isinstance(places[0][1].type, ArrayOf):
            return Pointer(tuple((where, place.first()) for where, place in places))
        loaded = [(where, self.memory.read(place, self.memory.path & where)) for where, place in places]
        found = loaded[0][1]
        for where, value in loaded[1:]:
            found = self.memory.choose(where, value, found)
        return found

    def _assign(self, sign: str, target: Any, source: Any) -> Value:
        def locate() -> Place:
            (_, place), *others = self._places(target)
            insist(not others, "a write goes through a pointer that has several targets")
            self.memory.touch(place)
            return place

        place, value = self.memory.in_any_order(locate, partial(self.value, source))
        if sign != "=":
            value = self._binary(sign[:-1], self._load([(ALWAYS, place)]), value)
        self.memory.write(place, value)
        return converted(value, place.type)

    def _cast(self, kind: Type, value: Value) -> Value | None:
        if kind is Scalar.REAL and isinstance(value, Whole):
            is_known = isinstance(value.value, int)
            return self.reals.number(value.value) if is_known else self.reals.make("whole", detail=value)  # type: ignore[arg-type]
        return None if kind is Scalar.VOID else converted(value, kind)

    def _choice(self, node: c_ast.TernaryOp) -> Value:
        if selection := _selection(node):
            operation, operands = selection[0], [self.value(c_ast.ID(name)) for name in selection[1]]
            is_real = all(isinstance(operand, Real) for operand in operands)
            # A clamp between constants is left as its comparisons, from which its range follows.
            if is_real and not (
                operation == "between" and all(end.exact is not None for end in operands[1:])
            ):
                return self.reals.make(operation, *operands)
        test = self.truth(node.cond)
        sides = [
            self._where(each, lambda n=n: [self.value(n)])
            for each, n in ((test, node.iftrue), (~test, node.iffalse))
        ]
        values = [side[0] for side in sides if side]
        if len(values) < 2:
            self._check_types(node.iffalse if sides[0] else node.iftrue)
        insist(None not in values, "a choice has no value")
        return self.memory.choose(test, values[0], values[-1])

    def _check_types(self, node: Any) -> None:
        """An arm that is never taken still sets the type of a choice, so it must be within the subset too."""
        self.work()
        match node:
            case c_ast.Constant():
                read_literal(node.value, self.reals.dtype)
            case c_ast.ID():
                insist(node.name in self.scope, f"`{node.name}` is not declared")
            case c_ast.Typename():
                self.type_of(node)
            case _:
                for part in [node.name] if isinstance(node, c_ast.StructRef) else node:
                    self._check_types(part)

    def _binary(self, sign: str, a: Value | None, b: Value | None) -> Value:
        if sign in (">", ">="):
            sign, a, b = sign.replace(">", "<"), b, a
        if isinstance(a, Pointer) and isinstance(b, Whole) and sign == "+":
            return Pointer(tuple((where, self.memory.moved(place, b)) for where, place in self._targets(a)))
        if isinstance(a, Whole) and isinstance(b, Whole):
            if sign in ("<", "<="):
                return Whole.of(is_less(a, b) if sign == "<" else ~is_less(b, a))
            if sign in ("==", "!="):
                return Whole.of(is_equal(a, b) if sign == "==" else ~is_equal(a, b))
            return combine(sign, a, b, self.memory.path)
        if not (isinstance(a, Real) and isinstance(b, Real)):
            raise CodeError("types are mixed")
        if sign in ("<", "<="):
            holds = self.order.ordered(a, b, sign == "<")
            self.comparisons.append(Comparison(a, b, sign == "<", holds, self.memory.path))
            return Whole.of(holds)
        insist(sign in ("+", "-", "*", "/"), f"`{sign}` is not read for reals")
        b = self.reals.make("negate", b) if sign == "-" else b
        return self.reals.make({"*": "multiply", "/": "divide"}.get(sign, "add"), a, b)


def _field(owner: Place, name: str) -> Place:
    if not (isinstance(owner.type, Struct) and name in owner.type.fields):
        raise CodeError(f"there is no field `{name}`")
    offset, kind = owner.type.fields[name]
    return Place(owner.variable, owner.offset + offset, kind)
