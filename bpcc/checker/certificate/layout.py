"""Where a design's parts stand in a certificate of today's format. docs/certificate.md is the schema."""

from typing import Any

from bpcc.checker.certificate import walls_layout
from bpcc.checker.certificate.document import Document
from bpcc.checker.certificate.records import decode, encode
from bpcc.design.blueprint import Blueprint, Built, Search
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.lowering import lower
from bpcc.model.passes.rests import with_rests
from bpcc.model.plant import Plant, RestRange
from bpcc.model.region import Region
from bpcc.model.system import System
from bpcc.model.timing import Route
from bpcc.model.uncertainty.enclosure import Directions
from bpcc.proof.sampling.cells import SampledFit
from bpcc.proof.witness import ErrorWitness, PairWitness, Witness
from bpcc.step.constants import (
    Constants,
    Drift,
    Dropouts,
    Filters,
    Lookahead,
    Pair,
    Ports,
    Slews,
    Switching,
    Transient,
    Wake,
)

_ESTIMATOR, _SAFE_SET = "linear observer", "ellipsoids"
_SAFE_SET_OF = {_ESTIMATOR: _SAFE_SET, walls_layout.ESTIMATOR: walls_layout.SAFE_SET}
_PASSES = ("region", "route", "rests", "coordinates", "directions", "sampling")


class TooNewError(Exception):
    """Its text says what the certificate uses."""


def _record(**parts: Any) -> Document:
    return {key: encode(part) for key, part in parts.items()}


def pack(design: Built) -> Document:
    plant, record = design.plant, _record
    passes = record(
        region=plant.region,
        route=plant.timing.route,
        rests=plant.rests,
        coordinates=record(base=design.realisation.kind, changes=design.realisation.changes),
    )
    if isinstance(design, WallBlueprint):
        return record(
            passes=passes, ports=design.ports, **walls_layout.pack_walls(design), search=design.search
        )
    assert isinstance(design, Blueprint)
    constants, witness = design.constants, design.witness
    sampling = record(halvings=witness.halvings, fit=witness.fit, gauge=witness.gauge)
    sampling |= record(trends=witness.trends) if witness.trends else {}
    return record(
        passes=passes | record(directions=witness.directions, sampling=sampling),
        ports=constants.ports,
        estimator=record(
            kind=_ESTIMATOR,
            centre=witness.centre,
            basis=witness.basis,
            observer=constants.filters,
            innovation=constants.innovation,
            transient=constants.transient,
            monitor=constants.drift,
            **({"watch": walls_layout.pack_watch(design.watch)} if design.watch else {}),
            predictor=constants.lookahead,
            dropouts=constants.dropouts,
            witness=witness.error,
        ),
        safe_sets=[
            {"kind": _SAFE_SET, **encode(pair), "witness": encode(own)}
            for pair, own in zip(constants.pairs, witness.pairs, strict=True)
        ],
        switch=record(
            thresholds=constants.switching, wake=constants.wake, slews=constants.slews, funnel=witness.funnel
        ),
        search=design.search,
    )


def unpack(content: Document, system: System) -> Built:
    """With nothing proved yet. Raises TooNewError, and what `decode` and the passes raise."""
    _require_known_kinds(content)
    passes, estimator, sets = (content[key] for key in ("passes", "estimator", "safe_sets"))
    plant, coordinates = _lowered(system, passes), passes["coordinates"]
    changes = [(decode(str, how), decode(int, state)) for how, state in decode(list, coordinates["changes"])]
    if (realisation := realise(plant, decode(str, coordinates["base"]), changes)) is None:
        raise ValueError("the plant has no such coordinates")
    if estimator["kind"] == walls_layout.ESTIMATOR:
        return walls_layout.unpack_walls(content, plant, realisation)
    switch, sampling = content["switch"], passes["sampling"]
    constants = Constants(
        ports=decode(Ports, content["ports"]),
        filters=decode(Filters, estimator["observer"]),
        innovation=decode(Any, estimator["innovation"]),
        transient=decode(Transient | None, estimator["transient"]),
        drift=decode(Drift | None, estimator["monitor"]),
        pairs=decode(tuple[Pair, ...], sets),
        wake=decode(Wake | None, switch["wake"]),
        switching=decode(Switching, switch["thresholds"]),
        lookahead=decode(Lookahead | None, estimator["predictor"]),
        slews=decode(Slews | None, switch["slews"]),
        dropouts=decode(Dropouts | None, estimator["dropouts"]),
    )
    witness = Witness(
        directions=decode(Directions, passes["directions"]),
        halvings=decode(int, sampling["halvings"]),
        fit=decode(SampledFit | None, sampling["fit"]),
        centre=decode(Any, estimator["centre"]),
        basis=decode(Any, estimator["basis"]),
        funnel=decode(Any, switch["funnel"]),
        gauge=decode(Any, sampling["gauge"]),
        error=decode(ErrorWitness, estimator["witness"]),
        pairs=tuple(decode(PairWitness, each["witness"]) for each in sets),
        trends=decode(tuple[int, ...], sampling.get("trends", [])),
    )
    search = decode(Search, content["search"])
    watch = walls_layout.unpack_watch(estimator["watch"], plant) if "watch" in estimator else None
    return Blueprint(
        plant=plant, realisation=realisation, constants=constants, witness=witness, search=search, watch=watch
    )


def _require_known_kinds(content: Document) -> None:
    if (estimator := decode(str, content["estimator"]["kind"])) not in _SAFE_SET_OF:
        raise TooNewError(f"an estimator of the kind {estimator[:40]!r}")
    for each in content["safe_sets"]:
        if (kind := decode(str, each["kind"])) != _SAFE_SET_OF[estimator]:
            raise TooNewError(f"a safe set of the kind {kind[:40]!r}")
    for name in decode(dict, content["passes"]):
        if name not in _PASSES:
            raise TooNewError(f"the pass {name[:40]!r}")


def _lowered(system: System, passes: Document) -> Plant:
    region = decode(Region | None, passes["region"])
    plant = lower(system, region, decode(Route, passes["route"]))
    if (region is None) != (plant.region is None) or (region and not region.fits):
        raise ValueError("its region is not that of its spec")
    return with_rests(plant, decode(tuple[RestRange, ...], passes["rests"]))
