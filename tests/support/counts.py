import json
from functools import cache
from pathlib import Path

import numpy as np

import bpcc
from bpcc.checker.audit.interface import audit
from bpcc.checker.certificate.records import encode
from bpcc.design.roundings import foreseen_counts
from bpcc.firmware.c_source import c_sources
from bpcc.model.uncertainty.enclosure import VARYING

_AUDITED = {}


def remembered_audit(plant, constants, header, source, watch=None):
    """Many tests verify the same build. One that is refused is audited each time."""
    key = (
        header,
        source,
        plant.text,
        plant.overrides,
        plant.reading,
        plant.timing.route,
        json.dumps(encode(tuple(vars(constants).values()))),
        watch,
    )
    if key not in _AUDITED:
        _AUDITED[key] = audit(plant, constants, header, source, watch)
    return dict(_AUDITED[key])


def counts_of(design):
    """The roundings in a design's own C."""
    sources = c_sources(design)
    return remembered_audit(
        design.plant, design.constants, sources[f"{design.name}.h"], sources[f"{design.name}.c"], design.watch
    )


def foreseen_for(design):
    directions = design.witness.directions
    return foreseen_counts(design.plant, directions.owners + (VARYING,) * len(directions.varying))


@cache
def _released(name):
    folder = Path(__file__).parents[1] / "checker/released/format2" / name
    return (design := bpcc.load(folder), counts_of(design)) if folder.is_dir() else (None, None)


def counts_before_edits(design):
    """An edited constant need not be one that C can hold, so these come from the design's origin."""
    released, counts = _released(design.name)
    is_released = released and np.array_equal(released.search.scores, design.search.scores)
    return counts if is_released else foreseen_for(design)
