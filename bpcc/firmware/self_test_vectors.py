"""What the step program makes of each self-test case, and how far rounding may move that."""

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
class Vector:
    """`after` and `tolerance` hold the state's fields, the result "u" and the reported "bound"."""

    case: Case
    after: State
    tolerance: State

    @property
    def before(self) -> State:
        return at_slot(self.case.before, self.case.before.get("oldest", 0))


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
