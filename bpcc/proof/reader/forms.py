"""The forms of C that are read. The whole tree is held to them, whether or not a part can ever run."""

from collections.abc import Sequence
from typing import Any

from pycparser.c_ast import (
    ID,
    ArrayDecl,
    ArrayRef,
    Assignment,
    BinaryOp,
    Cast,
    Compound,
    Constant,
    Decl,
    DeclList,
    Enum,
    Enumerator,
    For,
    FuncCall,
    FuncDecl,
    FuncDef,
    IdentifierType,
    If,
    InitList,
    ParamList,
    PtrDecl,
    Return,
    Struct,
    StructRef,
    TernaryOp,
    TypeDecl,
    Typedef,
    Typename,
    UnaryOp,
)

from bpcc.proof.reader.refusal import CodeError

_UNARY = {"-", "!", "*", "&", "++", "p++"}
_BINARY = {"+", "-", "*", "/", "&", "|", "<<", "&&", "||", "<", "<=", ">", ">=", "==", "!="}
_ASSIGNING = {"=", "+=", "-=", "*=", "/=", "|="}


def where(node: Any) -> str:
    return f"{node.coord.file}:{node.coord.line}" if node.coord else "the C"


def require_forms(declarations: Sequence[Any]) -> None:
    """Raises CodeError at anything that is not one of the forms."""
    for node in declarations:
        _at_file_scope(node)


def _outside(node: Any, place: str) -> CodeError:
    form = getattr(node, "op", None) or getattr(node, "name", None)
    form = form if isinstance(form, str) else type(node).__name__
    return CodeError(f"{where(node)}: `{form}` is outside the C that is read {place}")


def _at_file_scope(node: Any) -> None:
    """Only here may a type be defined."""
    match node:
        case Typedef(storage=["typedef"], type=TypeDecl(quals=[], type=Struct(name=None, decls=[*fields]))):
            for field in fields:
                _bare(field)
        case Typedef(storage=["typedef"], type=TypeDecl(quals=[], type=IdentifierType(names=[_]))):
            pass
        case Decl(type=Enum(name=None), quals=[], storage=[], funcspec=[], align=[]):
            for each in node.type.values.enumerators:
                if not (isinstance(each, Enumerator) and isinstance(each.value, Constant)):
                    raise _outside(each, "in an enum")
        case FuncDef(param_decls=None):
            _function(node.decl)
            _statement(node.body)
        case Decl(type=FuncDecl(), storage=[], funcspec=[]):
            _function(node)
        case Decl(storage=["static"]):
            _variable(node)
        case _:
            raise _outside(node, "at file scope, where a variable would outlive a call")


def _function(node: Any) -> None:
    match node:
        case Decl(
            type=FuncDecl(args=ParamList(), type=TypeDecl(quals=[], type=IdentifierType(names=[_]))),
            align=[],
            init=None,
        ) if (node.storage, node.funcspec) in (([], []), (["static"], []), (["static"], ["inline"])):
            for parameter in node.type.args.params:
                _bare(parameter)
                # An earlier parameter could set the length of an inner array.
                if isinstance(parameter.type.type, ArrayDecl):
                    raise _outside(parameter, "as a parameter")
        case _:
            raise _outside(node, "as a function")


def _bare(node: Any) -> None:
    """A field or a parameter."""
    if not (isinstance(node, Decl) and not node.storage and node.init is None):
        raise _outside(node, "as a field or a parameter")
    _variable(node)


def _variable(node: Any) -> None:
    """C++ would set a static once, from any expression, so a static holds only plain numbers."""
    values = node.init.exprs if isinstance(node.init, InitList) else [node.init] * bool(node.init)
    if node.funcspec or node.align or node.bitsize or not node.name:
        raise _outside(node, "as a variable")
    is_constant = node.storage == ["static"] and node.quals == ["const"] and values
    if node.storage and not (is_constant and all(map(_is_number, values))):
        raise _outside(node, "as a constant, so it would outlive a call")
    _type(node.type)
    for value in values:
        _expression(value)


def _is_number(node: Any) -> bool:
    return isinstance(node.expr if isinstance(node, UnaryOp) and node.op == "-" else node, Constant)


def _type(node: Any) -> None:
    match node:
        case TypeDecl(quals=[] | ["const"] | ["volatile"], type=IdentifierType(names=[_])):
            pass
        case PtrDecl(quals=[], type=TypeDecl()) | ArrayDecl(dim=Constant() | ID() | None, dim_quals=[]):
            _type(node.type)
        case _:
            raise _outside(node, "as a type")


def _statement(node: Any) -> None:
    match node:
        case Compound():
            for each in node.block_items or ():
                (_variable if isinstance(each, Decl) else _statement)(each)
        case If():
            _expression(node.cond)
            for branch in filter(None, (node.iftrue, node.iffalse)):
                _statement(branch)
        case For(init=DeclList(decls=[Decl(storage=[]) as counter])) if node.cond and node.next:
            _variable(counter)
            _expression(node.cond)
            _expression(node.next)
            _statement(node.stmt)
        case Return(expr=None):
            pass
        case Return():
            _expression(node.expr)
        case _:
            _expression(node)


def _expression(node: Any) -> None:
    parts: Sequence[Any]
    match node:
        case ID() | Constant():
            parts = ()
        case ArrayRef() | TernaryOp():
            parts = list(node)
        case StructRef():
            parts = [node.name]
        case UnaryOp() if node.op in _UNARY:
            parts = [node.expr]
        case BinaryOp() if node.op in _BINARY:
            parts = [node.left, node.right]
        case Assignment() if node.op in _ASSIGNING:
            parts = [node.lvalue, node.rvalue]
        case Cast(to_type=Typename(quals=[], type=TypeDecl(type=IdentifierType(names=[_])))):
            parts = [node.expr]
        case FuncCall(name=ID()):
            parts = node.args.exprs if node.args else ()
        case _:
            raise _outside(node, "in a function")
    for part in parts:
        _expression(part)
