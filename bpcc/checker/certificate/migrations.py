"""The way from each earlier format to the next. It works on JSON, so that no change of a class moves it."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from bpcc.checker.certificate.document import FORMAT, Document, content_digest
from bpcc.checker.certificate.records import decode, encode
from bpcc.checker.certificate.stored_system import write_system
from bpcc.model.system import System


def reading_of(content: Document) -> int:
    """The edition of the language that read its spec."""
    return 1 if content["format"] == 1 else decode(int, content["spec"]["reading"])


def templates_of(content: Document) -> str:
    """The digest of those that wrote its C. Format 1 holds their text."""
    stored = content["templates"]
    return content_digest(stored) if content["format"] == 1 else decode(str, stored)


def upgraded(content: Document, system: System) -> Document:
    """In today's format. `system` is what its text gives. Raises what `decode` raises."""
    for version in range(content["format"], FORMAT):
        content = _MIGRATIONS[version](copy.deepcopy(content), system) | {"format": version + 1}
    return content


def _timing(system: System) -> Document:
    return {
        "period": str(system.period),
        "delay": [str(system.timing.least), str(system.timing.most)],
        "jitter": str(system.timing.jitter),
        "dropout": [sensor.dropout for sensor in system.sensors],
        "input_slew": [u.slew and str(u.slew) for u in system.inputs],
    }


def _empty(*shape: int) -> Document:
    return {"empty": list(shape)}


def _from_format_1(content: Document, system: System) -> Document:
    """It has one fixed pair, plain numbers for its one input and one sensor, and its templates' text."""
    constants, witness, search = content["constants"], content["witness"], content["search"]
    steady, transient, switching = (constants[key] for key in ("steady", "transient", "switching"))
    back, filters, order = witness["hand_back"], constants["filters"], len(constants["weights"])
    constants["ports"] = {name: [value] for name, value in constants["ports"].items()}
    numbers = (steady, "innovation"), (transient, "innovation"), (constants["drift"], "floor"), (back, "band")
    for record, key in numbers:
        if record is not None:
            record[key] = [record[key]]
    filters["spread_input"] = encode(decode(Any, filters["spread_input"])[..., None])
    centres: Document = {
        "state": [[0.0]] * order,
        "input": [constants["ports"]["input_centre"]],
        "reading": [[0.0]],
    }
    centres |= {"low": _empty(0), "high": _empty(0), "walls": _empty(0, 1), "rings": []}
    aim = {"nearest": _empty(0, order + 1), "lean": 0.0, "allowance": 0.0, "widest_gap": 0.0}
    centres |= {"least_gap": 0.0, "most_gap": 0.0, "aim": aim}
    pair = constants | switching | {"turn": None, "centres": centres}
    # Its C never stops blending, so no command counts as gentle.
    switching |= {"patience": 1, "gentle": [-1.0]}
    constants |= {"innovation": steady["innovation"], "pairs": [pair], "wake": None}

    metric = encode(np.atleast_2d(decode(Any, witness["error"]["metric"]))[:order, :order])
    own = {"invariance": witness["invariance"], "metric": metric, "hand_back": back and back | {"share": 1.0}}
    witness["directions"] |= dict.fromkeys(("divided", "by_vertices", "with_loads"), False)
    witness["directions"]["varying"] = _empty(0, 2)
    witness |= {"fit": None, "pairs": [own]}
    search |= {"axes": [[search[key] for key in ("hold", "swing", "frequency")]], "axis_names": [""]}
    search |= {
        "move": None,
        "corner": None,
        "waking": None,
        "covered": [],
        "scores": _empty(0),
    }
    return content | {
        "timing": _timing(system),
        "route": {"states": system.timing.whole_samples, "queued": 0},
        "region": None,
        "templates": templates_of(content),
    }


def _from_format_2(content: Document, system: System) -> Document:
    """It stores no system, keeps all constants apart from all witnesses, and may leave out a null."""
    if content["timing"] != _timing(system):
        raise ValueError("its timing is not that of its spec")
    constants, witness, region = content["constants"], content["witness"], content["region"]
    transient, wake = constants["transient"], constants["wake"]
    guesses = transient and transient.get("guesses")
    base, *changes = decode(str, witness["directions"]["coordinates"]).split(", ")
    return content | {
        "system": write_system(system),
        "passes": {
            "region": region and region | {"terms": region["fits"]},
            "route": content["route"],
            "rests": content.get("rests", []),
            "coordinates": {"base": base, "changes": [[how, int(at)] for how, at in map(str.split, changes)]},
            "directions": witness["directions"],
            "sampling": {key: witness[key] for key in ("halvings", "fit", "gauge")},
        },
        "ports": constants["ports"],
        "estimator": {
            "kind": "linear observer",
            "centre": witness["centre"],
            "basis": witness["basis"],
            "observer": constants["filters"],
            "innovation": constants["innovation"],
            "transient": transient and transient | {"varying": guesses and {"missed": None} | guesses},
            "monitor": constants["drift"],
            "predictor": constants.get("lookahead"),
            "dropouts": constants.get("dropouts"),
            "witness": witness["error"],
        },
        "safe_sets": [
            pair | {"kind": "ellipsoids", "centres": {"retreat": None} | pair["centres"], "witness": own}
            for pair, own in zip(constants["pairs"], witness["pairs"], strict=True)
        ],
        "switch": {
            "thresholds": constants["switching"],
            "wake": wake and wake | {"safe_set": wake["pair"]},
            "slews": constants.get("slews"),
            "funnel": witness["funnel"],
        },
    }


_MIGRATIONS: dict[int, Callable[[Document, System], Document]] = {1: _from_format_1, 2: _from_format_2}
