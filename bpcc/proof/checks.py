"""An obligation, and the checks that it is made of."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bpcc.balls import Array, approximate, ball, is_positive_definite


@dataclass(frozen=True)
class Obligation:
    """`margin` is the share of the allowance left unused. It is for reading; `holds` is proved."""

    name: str
    holds: bool
    margin: float | None
    statement: str


@dataclass(frozen=True)
class Check:
    holds: bool
    margin: float


def at_most(needed: Array, allowed: Array) -> Check:
    needed, allowed = np.broadcast_arrays(np.atleast_1d(ball(needed)), np.atleast_1d(ball(allowed)))
    margins = approximate(allowed - needed) / np.maximum(abs(approximate(allowed)), 1e-300)
    return Check(bool(np.all(needed <= allowed)), float(margins.min(initial=1.0)))


def fact(holds: object) -> Check:
    """A test with no margin to speak of."""
    return Check(bool(holds), 1.0 if holds else -1.0)


def definite(matrix: Array) -> Check:
    return fact(is_positive_definite(matrix))


def obligation(name: str, statement: str, *tests: Check) -> Obligation:
    return Obligation(name, all(test.holds for test in tests), min(test.margin for test in tests), statement)


class Argument(Protocol):
    """What the checker asks of an estimator, and of a safe set."""

    def obligations(self) -> Iterator[Obligation]: ...


def obligations_of(*arguments: Argument) -> list[Obligation]:
    """Where two state the same obligation, it holds only if both their parts do."""
    found = list[Obligation]()
    for argument in arguments:
        earlier = {each.name: index for index, each in enumerate(found)}
        for new in argument.obligations():
            if (index := earlier.get(new.name)) is None:
                found.append(new)
                continue
            margin = min(
                (each.margin for each in (found[index], new) if each.margin is not None), default=None
            )
            found[index] = replace(new, holds=found[index].holds and new.holds, margin=margin)
    return found
