"""Where a design's parts stand in a certificate, and the way there from each earlier format."""

import copy
from typing import Any

import numpy as np

from bpcc.blueprint import Blueprint, Search
from bpcc.certificate.codec import decode, encode
from bpcc.certificate.document import Document, content_digest
from bpcc.model.plant import Plant, RestRange
from bpcc.model.region import Region
from bpcc.model.timing import Route
from bpcc.proof.witness import Witness
from bpcc.runtime.constants import Centres, Constants


class TooNewError(Exception):
    """Its text says what the certificate uses."""


def timing_of(plant: Plant) -> dict[str, Any]:
    """Times are exact fractions of a second."""
    return {
        "period": str(plant.period),
        "delay": [str(plant.timing.least), str(plant.timing.most)],
        "jitter": str(plant.timing.jitter),
        "dropout": [sensor.dropout for sensor in plant.sensors],
        "input_slew": [u.slew and str(u.slew) for u in plant.inputs],
    }


def pack(design: Blueprint) -> Document:
    plant = design.plant
    parts = {name: encode(getattr(design, name)) for name in ("constants", "witness", "search")}
    return {
        "timing": timing_of(plant),
        "route": plant.timing.route._asdict(),
        "region": encode(plant.region),
        **({"rests": encode(plant.rests)} if plant.rests else {}),
        **parts,
    }


def route_in(content: Document) -> Route | None:
    if content["format"] == 1:
        return None
    return Route(*(decode(int, content["route"][name]) for name in Route._fields))


def region_in(content: Document) -> Region | None:
    return None if content["format"] == 1 else decode(Region | None, content["region"])


def rests_in(content: Document) -> tuple[RestRange, ...]:
    return decode(tuple[RestRange, ...], content.get("rests", []))


def templates_in(content: Document) -> str:
    """Format 1 holds their text."""
    return (
        content_digest(content["templates"]) if content["format"] == 1 else decode(str, content["templates"])
    )


def unpack(content: Document, plant: Plant) -> tuple[Constants, Witness, Search]:
    """Raises what `decode` raises."""
    if content["format"] == 1:
        content = _from_format_1(content, plant)
    if content["timing"] != timing_of(plant):
        raise ValueError("its timing is not that of its spec")
    return (
        decode(Constants, content["constants"]),
        decode(Witness, content["witness"]),
        decode(Search, content["search"]),
    )


def _from_format_1(content: Document, plant: Plant) -> Document:
    """It has one fixed pair, and gives plain numbers for its one input and one sensor."""
    content = copy.deepcopy(content)
    constants, witness, search = content["constants"], content["witness"], content["search"]
    steady, transient, switching, back = (
        *(constants[k] for k in ("steady", "transient", "switching")),
        witness["hand_back"],
    )
    constants["ports"] = {name: [value] for name, value in constants["ports"].items()}
    for record, key in (
        (steady, "innovation"),
        (transient, "innovation"),
        (constants["drift"], "floor"),
        (back, "band"),
    ):
        if record is not None:
            record[key] = [record[key]]
    if transient is not None:
        transient["guesses"] = None
    filters, order = constants["filters"], plant.memory.size
    filters["spread_input"] = encode(decode(Any, filters["spread_input"])[..., None])
    centres = Centres.fixed(order, decode(Any, constants["ports"]["input_centre"]), 1)
    pair = constants | switching | {"turn": None, "centres": encode(centres)}
    # Its C never stops blending, so no command counts as gentle.
    switching |= {"patience": 1, "gentle": [-1.0]}
    constants |= {"innovation": steady["innovation"], "pairs": [pair], "wake": None}

    metric = encode(np.atleast_2d(decode(Any, witness["error"]["metric"]))[:order, :order])
    own = {"invariance": witness["invariance"], "metric": metric, "hand_back": back and back | {"share": 1.0}}
    witness["directions"] |= {
        "divided": False,
        "by_vertices": False,
        "with_loads": False,
        "varying": {"empty": [0, 2]},
    }
    witness |= {"fit": None, "pairs": [own]}
    axes = [[search[key] for key in ("hold", "swing", "frequency")]]
    search |= {
        "axes": axes,
        "axis_names": [""],
        "move": None,
        "corner": None,
        "waking": None,
        "covered": [],
        "firmness": 1.0,
        "scores": {"empty": [0]},
    }
    return content | {"timing": timing_of(plant)}
