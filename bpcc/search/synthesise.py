"""From a plant on one route to a design: prove the candidates in turn, and widen the start."""

from dataclasses import replace

import numpy as np

from bpcc.balls import high_precision
from bpcc.design.blueprint import Blueprint
from bpcc.model.derive import in_region
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.ordering import in_fixed_order
from bpcc.model.passes.rests import with_rests
from bpcc.model.plant import Plant
from bpcc.model.uncertainty.directions import checked_directions
from bpcc.search.certify import certify
from bpcc.search.effort import Effort, NotFoundError
from bpcc.search.queue import Proposal, proposals
from bpcc.search.rests import widened
from bpcc.search.searches import Searches, noting_failure


def design_for(plant: Plant, effort: Effort, previous: Blueprint | None) -> Blueprint:
    """The plant has no rests yet. Raises NotFoundError."""
    checked_directions(plant)
    searches = Searches(in_fixed_order(plant), effort)
    with high_precision(), np.errstate(all="ignore"):
        found, chosen = _first_proved(searches, previous)
        if plant.wakes_anywhere and not effort.is_trial:
            effort.progress("widening the start")
            found = widened(found, chosen.members, chosen.owner)
    as_written = with_rests(in_region(plant, found.plant.region), found.plant.rests)
    realisation = realise(as_written, found.realisation.kind, found.realisation.changes)
    assert realisation
    search = replace(found.search, solves=searches.solves, warm=chosen.is_warm)
    return replace(found, plant=as_written, realisation=realisation, search=search)


def _first_proved(searches: Searches, previous: Blueprint | None) -> tuple[Blueprint, Proposal]:
    tried = dict[tuple[int, ...], Proposal]()  # it keeps them alive, so that no id comes again
    for proposal in proposals(searches, previous):
        if (key := (id(proposal.owner), *map(id, proposal.members))) in tried:
            continue
        tried[key], on_solve = proposal, None if searches.effort.is_trial else searches.count
        searches.effort.progress("proving")
        with noting_failure(searches.causes):
            found = certify(proposal.members, proposal.owner, on_solve)
            # A wider start may call for another style, which only a cold search tries.
            must_wake = proposal.is_warm and previous and previous.search.waking is not None
            if not (must_wake and found.search.waking is None):
                return found, proposal
    raise NotFoundError(searches.causes or ["search"])
