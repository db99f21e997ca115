"""Where a design's parts stand in a certificate, and the way there from each earlier format.

Format 2 has room for what no design uses yet: further barrier pairs, channels whose δ varies, and timing
that is not exact. A certificate that uses that room is for a later bpcc, and is refused.
"""

import copy
from typing import Any

from bpcc.blueprint import Blueprint, Search
from bpcc.certificate.codec import decode, encode
from bpcc.certificate.document import Document
from bpcc.model.plant import Plant
from bpcc.proof.witness import Witness
from bpcc.runtime.constants import Constants

# The estimator, its error sets and the enclosure serve every pair. These belong to one.
_OF_A_PAIR = {
    "constants": ("weights", "fallback", "switching"),
    "witness": ("centre", "basis", "funnel", "gauge", "invariance", "hand_back"),
}


class TooNewError(Exception):
    """Its text says what the certificate uses."""


def timing_of(plant: Plant) -> dict[str, Any]:
    """Times are exact fractions of a second."""
    return {
        "period": str(plant.period),
        "delay": [str(plant.delay * plant.period)] * 2,
        "jitter": "0",
        "dropout": [0] * len(plant.sensors),
        "input_slew": [None] * len(plant.inputs),
    }


def pack(design: Blueprint) -> Document:
    parts = {name: encode(getattr(design, name)) for name in ("constants", "witness", "search")}
    return {"timing": timing_of(design.plant), **_with_pairs(parts)}


def _with_pairs(content: Document) -> Document:
    for name, keys in _OF_A_PAIR.items():
        content[name]["pairs"] = [{key: content[name].pop(key) for key in keys}]
    content["witness"]["varying_directions"] = []
    return content


def unpack(content: Document, plant: Plant) -> tuple[Constants, Witness, Search]:
    """Raises TooNewError, or what `decode` raises."""
    if content["format"] == 1:
        content = _from_format_1(content, plant)
    if content["timing"] != timing_of(plant):
        raise ValueError("its timing is not that of its spec")
    if content["witness"]["varying_directions"] != []:
        raise TooNewError("params that vary")
    flat = {}
    for name, keys in _OF_A_PAIR.items():
        pair, *others = content[name]["pairs"]
        if others:
            raise TooNewError("several barrier pairs")
        flat[name] = content[name] | {key: pair[key] for key in keys}
    return (
        decode(Constants, flat["constants"]),
        decode(Witness, flat["witness"]),
        decode(Search, content["search"]),
    )


def _from_format_1(content: Document, plant: Plant) -> Document:
    """It has one input and one sensor, and gives plain numbers for them."""
    content = copy.deepcopy(content)
    constants, search = content["constants"], content["search"]
    constants["ports"] = {name: [value] for name, value in constants["ports"].items()}
    for record, key in (
        (constants["steady"], "innovation"),
        (constants["transient"], "innovation"),
        (constants["drift"], "floor"),
        (content["witness"]["hand_back"], "band"),
    ):
        if record is not None:
            record[key] = [record[key]]
    filters = constants["filters"]
    filters["spread_input"] = encode(decode(Any, filters["spread_input"])[..., None])
    content["witness"]["directions"] |= {"divided": False, "by_vertices": False}
    content["witness"]["fit"] = None
    search |= {"axes": [[search[key] for key in ("hold", "swing", "frequency")]], "axis_names": [""]}
    return _with_pairs(content) | {"timing": timing_of(plant)}
