"""How often the C will round, at most. The search needs that before it has any constants.

The program is run for the fullest design of a shape, on numbers that only count. Nothing rests on these
figures: a design is proved again with the counts that the audit finds in its own C.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import Any

from bpcc.design.assembly import assemble
from bpcc.design.fullest import Shape, fullest_constants
from bpcc.model.plant import Plant
from bpcc.step.constants import Constants
from bpcc.step.counts import Count, Counts, Step, root_roundings
from bpcc.step.form.nodes import REAL
from bpcc.step.form.running import Machine, filled
from bpcc.step.form.uncertain import UNKNOWN, Undecided


@dataclass(slots=True)
class _Rounded:
    """See `Count`. A sum without a base has one of -inf, and so has the depth of a base alone."""

    depth: float = 0
    base: float = -inf
    size: int = 0
    may_fuse: bool = False

    @property
    def worst(self) -> float:
        return max(self.depth, self.base)

    def __add__(self, other: "_Rounded") -> "_Rounded":
        return _Rounded(
            max(self.depth, other.depth) + 1, max(self.base, other.base) + 1, self.size + other.size + 1
        )

    def __mul__(self, other: "_Rounded") -> "_Rounded":
        return _Rounded(self.worst + other.worst + 1, size=self.size + other.size * (other is not self) + 1)

    def joined(self, other: "_Rounded") -> "_Rounded":
        fuses = self.may_fuse or other.may_fuse
        return _Rounded(
            max(self.depth, other.depth), max(self.base, other.base), self.size + other.size, fuses
        )

    def __neg__(self) -> "_Rounded":
        return self

    def __lt__(self, _: object) -> Any:
        return UNKNOWN

    __sub__, __truediv__, __abs__ = __add__, __mul__, __neg__
    __le__ = __gt__ = __ge__ = __lt__


class _Counting(Undecided):
    """With fewer terms, a formula without a base may be a bare product, and be fused into the next sum."""

    sees_counts = True

    def __init__(self, root: int) -> None:
        self.counts, self._root = dict.fromkeys(Step, Count()), root

    def sqrt(self, value: _Rounded) -> _Rounded:
        return _Rounded(self._root + value.worst / 2, size=value.size + 1)

    def number(self, value: float) -> _Rounded:
        return _Rounded()

    def to_real(self, count: Any) -> _Rounded:
        return _Rounded()

    def counted(self, step: Step, value: _Rounded) -> _Rounded:
        self.counts[step] = self.counts[step].or_more(
            Count(max(value.depth, 0), max(value.base, 0), value.size)
        )
        return _Rounded(1, may_fuse=value.base < 0)

    def base(self, value: _Rounded) -> _Rounded:
        return _Rounded(-inf, value.may_fuse)

    def chosen(self, value: _Rounded) -> _Rounded:
        """An input that is fused into its push costs one rounding more: see the contract."""
        return _Rounded(2, may_fuse=True)


def counts_in(constants: Constants, plant: Plant) -> Counts:
    program, counting = assemble(constants, plant), _Counting(root_roundings(plant.reading))
    layout, run = program.layout, Machine(counting)

    def anything(kind: Any) -> Any:
        return filled(kind, lambda entry: _Rounded() if entry is REAL else UNKNOWN)

    arguments = [anything(each.type) for each in program.step.parameters]
    arguments[0].oldest = 0  # every place in a queue is alike
    run(program.step, *arguments)
    run(program.bound, anything(layout.state))
    return counting.counts


@lru_cache(maxsize=64)
def _for_shape(shape: Shape) -> Counts:
    return counts_in(fullest_constants(shape), shape.plant)


def foreseen_counts(plant: Plant, owners: tuple[int, ...]) -> Counts:
    """`owners` are those of the model's channels."""
    return _for_shape(Shape.of(plant, owners))
