"""A spec as written. Spans take no part in comparisons, so equal trees mean the same."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import TypeVar

from bpcc.language.spans import Source, Span
from bpcc.version import READING


@dataclass(frozen=True)
class Node:
    span: Span = field(compare=False, repr=False)

    def children(self) -> Iterator[Node]:
        for entry in fields(self):
            value = getattr(self, entry.name)
            yield from (
                part for part in (value if isinstance(value, tuple) else (value,)) if isinstance(part, Node)
            )

    def walk(self) -> Iterator[Node]:
        """This node and all below it, in reading order."""
        pending: list[Node] = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(list(node.children())))


class Expression(Node):
    pass


@dataclass(frozen=True)
class Number(Expression):
    value: Fraction


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class CanonicalState(Expression):
    index: Expression


@dataclass(frozen=True)
class Derivative(Expression):
    operand: Expression
    order: int


@dataclass(frozen=True)
class Indexed(Expression):
    """`x[k]`, or `x[k+1]` with an order of 1."""

    operand: Expression
    order: int


@dataclass(frozen=True)
class Negation(Expression):
    operand: Expression


@dataclass(frozen=True)
class Sum(Expression):
    terms: tuple[Expression, ...]


@dataclass(frozen=True)
class Product(Expression):
    factors: tuple[Expression, ...]
    divides: tuple[bool, ...]  # for each factor


@dataclass(frozen=True)
class Power(Expression):
    base: Expression
    exponent: Expression


@dataclass(frozen=True)
class Call(Expression):
    function: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Vector(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Matrix(Expression):
    """`matrices.py` writes these out, so the front end sees none."""

    rows: tuple[Vector, ...]


@dataclass(frozen=True)
class Magnitude(Expression):
    operand: Expression


@dataclass(frozen=True)
class Norm(Expression):
    parts: tuple[Expression, ...]


@dataclass(frozen=True)
class Exact(Node):
    value: Expression


@dataclass(frozen=True)
class Tolerance(Node):
    centre: Expression
    radius: Expression
    percent: bool


@dataclass(frozen=True)
class Interval(Node):
    low: Expression
    high: Expression


Amount = Exact | Tolerance | Interval


@dataclass(frozen=True)
class Levels(Node):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Word(Node):
    """A name where it is declared, or any other word that is not an expression."""

    text: str


class Statement(Node):
    @property
    def keyword(self) -> str:
        return type(self).__name__.lower()


@dataclass(frozen=True)
class Declaration(Statement):
    word: Word

    @property
    def name(self) -> str:
        return self.word.text


@dataclass(frozen=True)
class Param(Declaration):
    amount: Amount
    varies: bool = False
    slew: Expression | None = None


@dataclass(frozen=True)
class Input(Declaration):
    amount: Amount | Levels
    slew: Expression | None = None


@dataclass(frozen=True)
class Disturbance(Declaration):
    amount: Amount
    slew: Expression | None


@dataclass(frozen=True)
class Plant(Declaration):
    value: Expression


@dataclass(frozen=True)
class Balance(Statement):
    """An equation as it is written. `equations.py` gives each one a state to declare."""

    left: Expression
    right: Expression

    @property
    def keyword(self) -> str:
        return "equation"


@dataclass(frozen=True)
class Equation(Declaration):
    """left = value. It is solved if the left is just the highest derivative of the name that it declares."""

    order: int
    left: Expression
    value: Expression
    is_solved: bool


@dataclass(frozen=True)
class Let(Declaration):
    value: Expression


@dataclass(frozen=True)
class Direction(Statement):
    word: Word
    b: Vector
    theta_y: Expression | None
    theta_u: Expression | None


@dataclass(frozen=True)
class Controller(Statement):
    word: Word


@dataclass(frozen=True)
class Measure(Statement):
    signal: Expression
    noise: Expression | None
    dropout: Expression | None = None


@dataclass(frozen=True)
class Limit(Statement):
    """Two or three sides, each at most the next."""

    sides: tuple[Expression, ...]


@dataclass(frozen=True)
class Initial(Node):
    target: Expression
    amount: Amount


@dataclass(frozen=True)
class Start(Statement):
    values: tuple[Initial, ...]


@dataclass(frozen=True)
class SafeValue(Node):
    word: Word
    value: Expression


@dataclass(frozen=True)
class Failsafe(Statement):
    values: tuple[SafeValue, ...]
    usual: str | None = None  # "hold" or "none", for each input that has no value of its own


@dataclass(frozen=True)
class Sample(Statement):
    value: Expression
    unit: Fraction  # in seconds, or in hertz for a rate
    is_rate: bool


@dataclass(frozen=True)
class Delay(Statement):
    amount: Amount
    units: tuple[
        Fraction | None, Fraction | None
    ]  # of the value and its tolerance: seconds, or None for samples


@dataclass(frozen=True)
class Jitter(Statement):
    value: Expression
    unit: Fraction
    of_period: bool  # whether the unit is a share of the period, and not seconds


@dataclass(frozen=True)
class Residual(Statement):
    value: Expression


@dataclass(frozen=True)
class Switch(Statement):
    blend: bool
    engage: Expression | None
    release: Expression | None


@dataclass(frozen=True)
class Precision(Statement):
    double: bool


Kind = TypeVar("Kind", bound=Statement)


@dataclass(frozen=True)
class Spec:
    source: Source = field(compare=False)
    statements: tuple[Statement, ...]
    # What faulty statements seem to declare and to be, so that one slip gives one message.
    faulty_names: frozenset[str] = frozenset()
    faulty_keywords: frozenset[str] = frozenset()
    reading: int = READING
    is_discrete: bool = False

    def every(self, kind: type[Kind]) -> list[Kind]:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def first(self, kind: type[Kind]) -> Kind | None:
        return next(iter(self.every(kind)), None)
