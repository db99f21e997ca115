"""Declarations, statements and calls. Loops are unrolled, and both sides of a branch are run."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pycparser import c_ast

from bpcc.proof.reader.c_types import ArrayOf, PointerTo, Scalar, Struct, Type, size_of
from bpcc.proof.reader.conditions import ALWAYS, NEVER
from bpcc.proof.reader.expressions import Expressions, Scope
from bpcc.proof.reader.forms import where
from bpcc.proof.reader.memory import Bundle, Call, Place, Pointer, Value, Variable, converted
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole

_MOST_CELLS = 20_000


@dataclass(frozen=True)
class Function:
    result: Type
    parameters: dict[str, Type]
    body: Any
    scope: Scope  # what was declared before it, so it cannot recurse
    is_public: bool


class Machine(Expressions):
    def __init__(self, declarations: Sequence[Any], dtype: Any) -> None:
        super().__init__(dtype)
        real, suffix, largest = (
            ("float", "f", "FLT_MAX") if dtype is np.float32 else ("double", "", "DBL_MAX")
        )
        self._library = {f"sqrt{suffix}": "sqrt", f"fabs{suffix}": "fabs"}
        self._built_in = {
            **{real: Scalar.REAL, "int": Scalar.INT, "unsigned": Scalar.UNSIGNED, "void": Scalar.VOID},
            **{largest: self.reals.number(np.finfo(dtype).max), **self._library},
        }
        self.scope, self._call = ChainMap(dict(self._built_in)), Call()
        self._prototypes = set[str]()
        self.meanings = dict[
            Any, Callable[..., Value | None]
        ]()  # by a function's body, in place of running it
        for node in declarations:
            self._run(node)
        # The compiler holds each prototype to its definition.
        insist(self._prototypes <= self.scope.keys(), "a function is declared and not defined")

    def variable(self, name: str, kind: Type, is_const: bool = False) -> Place:
        insist(
            kind is not Scalar.VOID and 0 < size_of(kind) <= _MOST_CELLS, f"`{name}` has no size, or too much"
        )
        return Place(Variable(name, self._call, is_const), 0, kind)

    def fill(self, place: Place, values: Iterable[Value], start: int = 0) -> None:
        cells = (cell for each in values for cell in (each.reals if isinstance(each, Bundle) else [each]))
        for offset, value in enumerate(cells, start):
            place.variable.cells[offset] = value, self.memory.path

    def call(self, name: str, arguments: list[Value]) -> Value | None:
        if name in self._library and len(arguments) == 1:
            return self.reals.make(self._library[name], converted(arguments[0], Scalar.REAL))  # type: ignore[arg-type]
        function = self.scope.get(name)
        if not (isinstance(function, Function) and len(arguments) == len(function.parameters)):
            raise CodeError(f"`{name}` is not a function of {len(arguments)} arguments that is defined above")
        if meaning := self.meanings.get(function.body):
            return meaning(*map(converted, arguments, function.parameters.values()))
        return self.run(name, function, arguments)

    def run(self, name: str, function: Function, arguments: Sequence[Value]) -> Value | None:
        outer, call = (self.scope, self._call, self.memory.path), Call(function.result)
        self.scope, self._call = function.scope.new_child(), call
        for (parameter, kind), argument in zip(function.parameters.items(), arguments, strict=True):
            self.fill(self._name(parameter, self.variable(parameter, kind)), [converted(argument, kind)])
        self._run(function.body)
        insist(function.result is Scalar.VOID or self.memory.path is NEVER, f"`{name}` may return nothing")
        self._leave()
        self.scope, self._call, self.memory.path = outer
        return call.result

    def type_of(self, node: Any) -> Type:
        match node:
            case c_ast.TypeDecl() | c_ast.Typename():
                return self.type_of(node.type)
            case c_ast.IdentifierType(names=[name]) if isinstance(self.scope.get(name), Type):
                return self.scope[name]
            case c_ast.PtrDecl():
                return PointerTo(self.type_of(node.type))
            case c_ast.ArrayDecl() if node.dim:
                return ArrayOf(self.type_of(node.type), self._count(node.dim, 1))
            case c_ast.Struct(name=None, decls=[_, *_]):
                fields, size = {}, 0
                for field in node.decls:
                    insist(not _is_const(field.type) and field.name not in fields, "a field is not plain")
                    fields[field.name] = size, self.type_of(field.type)
                    size += size_of(fields[field.name][1])
                return Struct(fields, size)
        raise CodeError("this type is outside the C that is read")

    def _count(self, node: Any, least: int) -> int:
        value = self.value(node)
        insist(isinstance(value, Whole) and isinstance(value.value, int), "a size is not a constant")
        insist(value.value >= least, "a size is too small")
        return value.value

    def _name(self, name: str, meaning: Any) -> Any:
        is_free = name and name not in self._built_in and name not in self.scope.maps[0]
        insist(is_free, f"the name `{name}` is taken")
        self.scope[name] = meaning
        return meaning

    def _leave(self) -> None:
        """The innermost block's variables end, so that no pointer can still use them."""
        for meaning in self.scope.maps[0].values():
            if isinstance(meaning, Place):
                meaning.variable.cells, meaning.variable.is_const = {}, True
        self.scope = self.scope.parents

    def _run(self, node: Any) -> None:
        if node is None or self.memory.path is NEVER:
            return
        try:
            self.work()
            self._statement(node)
        except CodeError as error:
            if not hasattr(error, "__notes__"):
                error.add_note(where(node))
            raise

    def _statement(self, node: Any) -> None:
        memory = self.memory
        match node:
            case c_ast.Compound():
                self.scope = self.scope.new_child()
                for each in node.block_items or ():
                    self._run(each)
                self._leave()
            case c_ast.If():
                test, before = self.truth(node.cond), memory.path
                memory.path = before & test
                self._run(node.iftrue)
                after, memory.path = memory.path, before & ~test
                self._run(node.iffalse)
                memory.path |= after
            case c_ast.For(init=c_ast.DeclList(decls=[counter])):
                self.scope = self.scope.new_child()
                self._run(counter)
                while memory.path is not NEVER and memory.path & (test := self.truth(node.cond)) is not NEVER:
                    insist(memory.path.implies(test), "a loop's length is not a constant")
                    self._run(node.stmt)
                    self._run(node.next)
                self._leave()
            case c_ast.Return():
                if node.expr:
                    call, value = self._call, converted(self.value(node.expr), self._call.result_type)
                    call.result = memory.choose(memory.path, value, call.result) if call.result else value
                insist(node.expr or self._call.result_type is Scalar.VOID, "a function returns nothing")
                self._call.returned, memory.path = self._call.returned | memory.path, NEVER
            case c_ast.Typedef():
                self._name(node.name, self.type_of(node.type))
            case c_ast.FuncDef():
                self._define(node)
            case c_ast.Decl(type=c_ast.Enum(name=None)):
                for each in node.type.values.enumerators:
                    self._name(each.name, Whole(self._count(each.value, 0), False))
            case c_ast.Decl(type=c_ast.FuncDecl()):
                self._prototypes.add(node.name)
            case c_ast.Decl():
                self._declare(node)
            case _:
                self.value(node)

    def _define(self, node: c_ast.FuncDef) -> None:
        declared, parameters = node.decl, dict[str, Type]()
        for each in declared.type.args.params:
            kind = self.type_of(each.type)
            parameters[each.name] = PointerTo(kind.element) if isinstance(kind, ArrayOf) else kind
        result, scope = self.type_of(declared.type.type), ChainMap(dict(self.scope))
        self._name(declared.name, Function(result, parameters, node.body, scope, not declared.storage))

    def _declare(self, node: c_ast.Decl) -> None:
        sources = node.init.exprs if isinstance(node.init, c_ast.InitList) else [node.init] * bool(node.init)
        if isinstance(node.type, c_ast.ArrayDecl) and node.type.dim is None:
            kind: Type = ArrayOf(self.type_of(node.type.type), len(sources))
        else:
            kind = self.type_of(node.type)
        place = self._name(node.name, self.variable(node.name, kind, _is_const(node.type)))
        is_copy = isinstance(kind, Struct) and not isinstance(node.init, c_ast.InitList)
        insist(is_copy or len(sources) in (0, size_of(kind)), f"`{node.name}` is set only in part")
        element = kind.element if isinstance(kind, ArrayOf) else kind
        insist(is_copy or not (sources and isinstance(element, Struct)), f"`{node.name}` is set from a list")
        self.fill(place, [converted(value, element) for value in self.values(sources)])


def pointer_to(place: Place) -> Pointer:
    return Pointer(((ALWAYS, place.first() if isinstance(place.type, ArrayOf) else place),))


def _is_const(declarator: Any) -> bool:
    if isinstance(declarator, c_ast.ArrayDecl):
        return _is_const(declarator.type)
    return "const" in (getattr(declarator, "quals", None) or ())
