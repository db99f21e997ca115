"""What the two templates of a format 1 certificate are filled with. They know one input and one sensor."""

import itertools
from dataclasses import replace
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.emission.c_context import basic_context
from bpcc.runtime.constants import Ports

TEMPLATE_NAMES = {"h", "c"}
_MOST_EXACT_DIRECTIONS = 3


def format1_context(design: Blueprint) -> dict[str, Any]:
    plant = design.plant
    if not plant.is_single_loop or plant.is_discrete or plant.remembered:
        raise ValueError("its templates are for a plant that format 1 could state")
    c, count = design.constants, design.directions
    signs = itertools.product((1, -1), repeat=count - 1) if 0 < count <= _MOST_EXACT_DIRECTIONS else ()
    return basic_context(design) | {
        "corners": [(1, *rest) for rest in signs],
        "ports": Ports(*(values[0] for values in vars(c.ports).values())),
        "filters": replace(c.filters, spread_input=c.filters.spread_input[..., 0]),
        "steady": replace(c.steady, innovation=c.steady.innovation[0]),
        "transient": c.transient and replace(c.transient, innovation=c.transient.innovation[0]),
        "drift": c.drift and replace(c.drift, floor=c.drift.floor[0]),
    }
