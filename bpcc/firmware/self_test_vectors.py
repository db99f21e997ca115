"""What the step program makes of each self-test case, and how far rounding may move that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.design.blueprint import Blueprint, Built
from bpcc.design.tolerances import Tolerances
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.firmware.self_test_cases import Case, State, round_to_bits, self_test_cases
from bpcc.firmware.wall_cases import wall_cases

# The program is run in double, so it cannot vouch for the last bits of a double.
_BITS = {"float": 24, "double": 40}


@dataclass(frozen=True)
class Changes:
    """The reals of a vector that differ from those of the one before."""

    mask: list[int]  # bytes, with a bit for each real
    values: list[float]
    tolerances: list[float]  # of those that are results


@dataclass(frozen=True)
class Vector:
    """`after` and `tolerance` hold the state's fields, the result "u" and the reported "bound"."""

    case: Case
    after: State
    tolerance: State

    @property
    def before(self) -> State:
        return at_slot(self.case.before, self.case.before.get("oldest", 0))

    def changes(self, previous: "Vector | None", fields: Sequence[str]) -> Changes:
        """`fields` are the real ones of the state."""
        reals = self._reals(fields)
        is_new = (reals != (previous._reals(fields) if previous else np.nan)).any(axis=0)
        values, tolerances = reals[:, is_new]
        mask = np.packbits(is_new, bitorder="little")
        return Changes(mask.tolist(), values.tolist(), tolerances[tolerances >= 0].tolist())

    def _reals(self, fields: Sequence[str]) -> Array:
        """What is given and then the results, above their tolerances. What is given has one of -1."""
        given = np.concatenate([self.case.y, self.case.u_wanted, *(self.before[n] for n in fields)], None)
        results = [
            np.concatenate([own[name] for name in ("u", "bound", *fields)], None)
            for own in (self.after, self.tolerance)
        ]
        return np.hstack([[given, np.full(len(given), -1.0)], results])


def at_slot(state: State, slot: Array) -> State:
    """A step reads and writes only one place in the queue."""
    return state | {"queue": state["queue"][int(slot)]} if "queue" in state else state


def self_test_vectors(design: Built) -> list[Vector]:
    """Leaves out a case whose flags rounding could change."""
    bits, vectors = _BITS[design.plant.precision], []
    tolerances = Tolerances(design.program(), bits)
    assert isinstance(design, Blueprint | WallBlueprint)
    for case in wall_cases(design) if isinstance(design, WallBlueprint) else self_test_cases(design):
        if not (found := tolerances.step(case.before, case.y, case.u_wanted)):
            continue
        after, tolerance = {}, {}
        for name, (value, radius) in found.items():
            after[name] = round_to_bits(value, bits)
            # A power of two is short to write, and the comparison with it rounds too.
            allowed = radius + abs(after[name] - value)
            tolerance[name] = np.where(allowed > 0, np.ldexp(1.0, np.frexp(allowed)[1]), 0.0)
        if all(np.isfinite(radius).all() for _, radius in found.values()):
            slot = case.before.get("oldest", 0)
            vectors.append(Vector(case, at_slot(after, slot), at_slot(tolerance, slot)))
    return vectors
