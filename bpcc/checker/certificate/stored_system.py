"""The system as a certificate stores it, and the check that the spec's text still gives it."""

import json
from dataclasses import replace
from fractions import Fraction
from typing import Any

import sympy

from bpcc.checker.certificate.document import Document
from bpcc.checker.certificate.expressions import equal_to, tree_of
from bpcc.model.signals import Role
from bpcc.model.system import System

_MATRICES = {
    "rates": "dynamics",
    "constraints": "constraints",
    "readings": "measurement",
    "limited": "signals",
    "start": "start",
}
_MOST_GROWTH = 4  # of the stored text, beside what the spec gives today


class OtherSystemError(Exception):
    """Its text is the key that differs."""


def write_system(system: System) -> Document:
    timing, switch = system.timing, system.switch
    matrices = {
        key: [
            {name: tree_of(gain) for name, gain in zip(_columns(system, key), row, strict=True) if gain != 0}
            for row in getattr(system, field).tolist()
        ]
        for key, field in _MATRICES.items()
    }
    chosen = {"blend": switch.blend, "engage": _exact(switch.engage), "release": _exact(switch.release)}
    return {
        "time": "discrete" if system.is_discrete else "continuous",
        "form": system.form,
        "signals": _signals(system),
        "sensors": [{"name": sensor.name, "dropout": sensor.dropout} for sensor in system.sensors],
        "limits": [
            {"name": limit.name, "range": _range(limit.low, limit.high), "norm_of": list(limit.parts)}
            for limit in system.limits
        ],
        "equations": {
            "nonlinearities": [tree_of(each) for each in system.nonlinearities],
            **matrices,
            "dead_time": tree_of(timing.dead_time),
        },
        "start": {
            "spreads": list(system.start_ranges),
            "at_rest": list(system.unnamed),
            "may_widen": system.wakes_anywhere,
        },
        "timing": {
            "period": _exact(system.period),
            "delay": _range(timing.least, timing.most),
            "held_back": timing.held_back,
            "jitter": _exact(timing.jitter),
            "reads_apart": timing.reads_apart,
        },
        "settings": {
            "precision": system.precision,
            "residual": _exact(system.residual),
            "switch": None if system.leaves_switch_open else chosen,
        },
    }


def _exact(value: Fraction | str | None) -> str | None:
    return None if value is None else str(value)


def _range(low: Fraction | None, high: Fraction | None) -> list[str | None]:
    return [_exact(low), _exact(high)]


def _signals(system: System) -> list[Document]:
    def bounded(each: Any) -> Document:
        return {"range": _range(each.low, each.high), "slew": _exact(each.slew)}

    facts: dict[tuple[Role, str], Document] = {
        (Role.DISTURBANCE, d.name): bounded(d) for d in system.disturbances
    }
    for p in system.parameters:
        facts[system.roles[p.symbol], p.name] = bounded(p)
    for u in system.inputs:
        start = _range(*u.held) if u.hold_is_stated else None
        facts[Role.INPUT, u.name] = bounded(u) | {"start": start, "failsafe": _exact(u.failsafe)}
        facts[Role.INPUT, u.name] |= {"levels": list(map(str, u.levels))} if u.levels else {}
    for symbol, sensor in zip(system.noises, system.sensors, strict=True):
        facts[Role.NOISE, symbol.name] = {"range": _range(-sensor.noise, sensor.noise)}
    return [
        {"name": symbol.name, "role": role.value, **facts.get((role, symbol.name), {})}
        for symbol, role in system.roles.items()
    ]


def _columns(system: System, key: str) -> list[str]:
    if key == "start":
        return [*system.start_ranges, "1"]
    external = [each.name for each in (*system.inputs, *system.disturbances)]
    nonlinear = [f"#{index}" for index in range(len(system.nonlinearities))]
    return [*system.states, *external, "1", *system.algebraic, *nonlinear]


def stored_system(stored: Document, stated: System) -> System:
    """The system to prove from. Raises OtherSystemError unless it is `stated`, which the text gives.

    Only the arrangement of an expression may differ, since a later sympy may choose another.
    """
    written = write_system(stated)
    for key in {**stored, **written}:
        theirs, ours = (json.dumps(each.get(key), sort_keys=True) for each in (stored, written))
        is_comparable = key == "equations" and len(theirs) <= _MOST_GROWTH * len(ours)
        if key not in written or (theirs != ours and not is_comparable):
            raise OtherSystemError(key[:40])
    equations = stored["equations"]
    if equations == written["equations"]:
        return stated
    if equations.keys() != written["equations"].keys():
        raise OtherSystemError("equations")

    def checked(key: str, own: Any, trees: list[Any]) -> list[sympy.Expr]:
        found = [equal_to(*pair) for pair in zip(own, trees, strict=False)]
        if len(own) != len(trees) or any(each is None for each in found):
            raise OtherSystemError(f"equations.{key}")
        return found

    matrices = {}
    for key, field in _MATRICES.items():
        own, names = getattr(stated, field), _columns(stated, key)
        if any(row.keys() - set(names) for row in equations[key]):
            raise OtherSystemError(f"equations.{key}")
        trees = [row.get(name, "0") for row in equations[key] for name in names]
        matrices[field] = sympy.ImmutableMatrix(*own.shape, checked(key, own, trees))
    nonlinearities = checked("nonlinearities", stated.nonlinearities, equations["nonlinearities"])
    (dead_time,) = checked("dead_time", [stated.timing.dead_time], [equations["dead_time"]])
    timing = replace(stated.timing, dead_time=dead_time)
    return replace(stated, **matrices, nonlinearities=tuple(nonlinearities), timing=timing)
