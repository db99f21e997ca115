"""What the two templates of a format 1 certificate are filled with. They know one input and one sensor."""

import itertools
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from bpcc.blueprint import Blueprint
from bpcc.emission.c_context import basic_context
from bpcc.runtime.constants import Ports

TEMPLATE_NAMES = {"h", "c"}
_MOST_EXACT_DIRECTIONS = 3
_BLEND_HALVINGS = 6


def _merged(*records: object, **more: Any) -> SimpleNamespace:
    return SimpleNamespace(**{k: v for record in records for k, v in vars(record).items()} | more)


def _is_of_format_1(design: Blueprint) -> bool:
    """Whether the proof is about no more than its C does."""
    c, (actuator,) = design.constants, design.plant.inputs
    centres, is_old = (
        c.pairs[0].centres,
        c.wake is None and c.switching.gentle[0] < 0 and actuator.failsafe is None,
    )
    is_centred = not centres.reading.any() and centres.input[0, 0] == c.ports.input_centre[0]
    is_old = is_old and not (design.plant.timing.prelude or c.slews or c.dropouts)
    return c.is_plain and c.pairs[0].fallback.looks and is_old and is_centred and not design.plant.varying


def format1_context(design: Blueprint) -> dict[str, Any]:
    plant = design.plant
    if not plant.is_single_loop or plant.is_discrete or plant.remembered or not _is_of_format_1(design):
        raise ValueError("its templates are for a plant that format 1 could state")
    c, count, (pair,) = design.constants, design.directions, design.constants.pairs
    signs = itertools.product((1, -1), repeat=count - 1) if 0 < count <= _MOST_EXACT_DIRECTIONS else ()
    return basic_context(design) | {
        "corners": [(1, *rest) for rest in signs],
        "ports": Ports(*(values[0] for values in vars(c.ports).values())),
        "filters": replace(c.filters, spread_input=c.filters.spread_input[..., 0]),
        "weights": pair.weights,
        "fallback": pair.fallback,
        "steady": _merged(pair.steady, innovation=c.innovation[0]),
        "transient": c.transient
        and _merged(c.transient, pair.transient, innovation=c.transient.innovation[0]),
        "switching": _merged(c.switching, decay=pair.decay, floor=pair.floor),
        "blend_halvings": _BLEND_HALVINGS,
        "drift": c.drift and replace(c.drift, floor=c.drift.floor[0]),
    }
