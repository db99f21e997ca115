"""What the reference filter makes of each self-test case, and how far rounding may move that.

A tolerance is measured, not proved: the step is repeated with every constant and state shaken by
several roundings, as a different order of adding or a fused multiply-add would shake the terms.
"""

import random
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.blueprint import Blueprint
from bpcc.emission.self_test_cases import Case, State, round_to_bits, self_test_cases
from bpcc.runtime.constants import Centres, Constants
from bpcc.runtime.interface import FLAG_FIELDS, Status
from bpcc.runtime.reference import ReferenceFilter

# The reference itself works in double, so it cannot vouch for the last bits of a double.
_BITS = {"float": 24, "double": 40}
_ROUNDINGS = 8
_TRIALS = 16
_UNDERFLOW = 2.0**-100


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


def _shaken(value: Any, size: float, source: random.Random) -> Any:
    if is_dataclass(value):
        return type(value)(**{name: _shaken(part, size, source) for name, part in vars(value).items()})  # type: ignore[misc]
    if isinstance(value, tuple):
        return tuple(_shaken(part, size, source) for part in value)
    if value is None or isinstance(value, int):
        return value
    signs = [1 if source.random() < 0.5 else -1 for _ in range(np.size(value))]
    return value * (1 + size * np.reshape(signs, np.shape(value)))


def _outcome(design: Blueprint, constants: Constants, case: Case) -> State:
    reference = ReferenceFilter(constants, design.plant)
    reference.restore(case.before)
    u = reference.step(case.y, case.u_wanted)
    return at_slot(reference.state(), case.before.get("oldest", 0)) | {
        "u": np.array(u),
        "bound": np.array(reference.bound),
    }


def _gap_terms(centres: Centres) -> float:
    """The size of the terms whose difference is a gap."""
    sides = [abs(wall).sum() for wall in centres.walls] + [abs(ring.offset) for ring in centres.rings]
    return float(max(sides, default=0.0))


def _aimed_off(centres: Centres, size: float) -> Centres:
    """However the walls are shaken, a chosen centre gets the gap that it aims for, until it is rounded."""
    aim, miss = centres.aim, size * _gap_terms(centres) / _ROUNDINGS
    return replace(
        centres, aim=replace(aim, allowance=aim.allowance - miss, widest_gap=aim.widest_gap + miss)
    )


def _shaken_outcome(design: Blueprint, case: Case, size: float, source: random.Random) -> State:
    constants = _shaken(design.constants, size, source)
    # The other ports are only compared with, or subtracted from exact inputs.
    ports = replace(design.constants.ports, input_centre=constants.ports.input_centre)
    # A fixed centre's input is returned as it stands, and may be an end of the range.
    pairs = tuple(
        replace(shaken, centres=_aimed_off(shaken.centres, size * source.choice((1, -1))))
        if pair.centres.axes
        else replace(shaken, centres=replace(shaken.centres, input=pair.centres.input))
        for shaken, pair in zip(constants.pairs, design.constants.pairs, strict=True)
    )
    before = {
        name: _shaken(value, size, source)
        for name, value in case.before.items()
        if name not in (*FLAG_FIELDS, "queue")
    }
    return _outcome(
        design,
        replace(constants, ports=ports, pairs=pairs, slews=design.constants.slews),
        replace(case, before=case.before | before),
    )


def _cancelled_sizes(constants: Constants) -> State:
    """These fields are differences of larger terms, whose rounding the shaking does not move."""
    gap = max(_gap_terms(pair.centres) for pair in constants.pairs)
    fallback = constants.kept.join(gap=gap) + (not constants.is_plain)
    return {
        "excess": np.ones(1),
        "fallback": fallback,
        "explained_drift": constants.innovation,
        "missed": constants.innovation,
    }


def self_test_vectors(design: Blueprint) -> list[Vector]:
    """Leaves out a case whose flags rounding could change."""
    bits, source, vectors = _BITS[design.plant.precision], random.Random(0), []
    size = _ROUNDINGS * 2.0**-bits
    terms = _cancelled_sizes(design.constants)
    for case in self_test_cases(design):
        after = _outcome(design, design.constants, case)
        trials = [_shaken_outcome(design, case, size, source) for _ in range(_TRIALS)]
        if any(np.any(trial.get(flags) != after.get(flags)) for trial in trials for flags in FLAG_FIELDS):
            continue
        tolerance = {}
        for name, value in after.items():
            moved = np.max([abs(trial[name] - value) for trial in trials], axis=0)
            least = 0.7 * abs(value) + np.resize(terms.get(name, 0), value.shape)
            tolerance[name] = 2.0 ** np.ceil(np.log2(2 * moved + size * least + _UNDERFLOW))
        recorded = {name: round_to_bits(value, bits) for name, value in after.items()}
        if not (int(after["status"]) & Status.INTERVENING or design.constants.slews):
            recorded["u"], tolerance["u"] = after["u"], 0 * after["u"]
        vectors.append(Vector(case, recorded, tolerance))
    return vectors
