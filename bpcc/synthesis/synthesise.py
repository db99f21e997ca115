"""From a plant on one route to a design: prove the candidates in turn, and refine the first that holds."""

from dataclasses import replace

import numpy as np

from bpcc.balls import high_precision
from bpcc.blueprint import Blueprint
from bpcc.model.coordinates import realise
from bpcc.model.derive import in_region
from bpcc.model.directions import checked_directions
from bpcc.model.exercises import Kind
from bpcc.model.ordering import in_fixed_order
from bpcc.model.plant import Plant
from bpcc.model.resting import with_rests
from bpcc.synthesis.certify import certify
from bpcc.synthesis.portfolio import Portfolio, portfolio_of
from bpcc.synthesis.queue import Proposal, proposals
from bpcc.synthesis.rests import widened
from bpcc.synthesis.searches import Effort, Searches, noting_failure
from bpcc.synthesis.settling import MOST_FOR_HAND_BACK

_FIRMNESS = 0.33  # a residual


class NotFoundError(Exception):
    """`causes` holds "steady state", "sampling", "rounding", "search", "lock-out" or obligations."""

    def __init__(self, causes: list[str]) -> None:
        super().__init__(causes)
        self.causes = causes


def design_for(plant: Plant, effort: Effort, previous: Blueprint | None) -> Blueprint:
    """The plant has no rests yet. Raises NotFoundError."""
    checked_directions(plant)
    searches = Searches(in_fixed_order(plant), effort)
    with high_precision(), np.errstate(all="ignore"):
        found, proposal = _first_proved(searches, previous)
        if proposal.to_refine and found.hand_back_band is None:
            found, proposal = _firmer(searches, proposal.to_refine) or (found, proposal)
        if plant.wakes_anywhere and not effort.is_trial:
            effort.progress("widening the start")
            found = widened(found, proposal.members, proposal.owner)
    as_written = with_rests(in_region(plant, found.plant.region), found.plant.rests)
    realisation = realise(as_written, found.realisation.kind, found.realisation.changes)
    assert realisation
    search = replace(found.search, solves=searches.solves, warm=proposal.is_warm)
    return replace(found, plant=as_written, realisation=realisation, search=search)


def _first_proved(searches: Searches, previous: Blueprint | None) -> tuple[Blueprint, Proposal]:
    tried = dict[tuple[int, ...], Proposal]()  # it keeps them alive, so that no id comes again
    for proposal in proposals(searches, previous):
        if (key := (id(proposal.owner), *map(id, proposal.members))) in tried:
            continue
        tried[key] = proposal
        found = _proved(searches, proposal)
        # A wider start may call for another style, which only a cold search tries.
        must_wake = proposal.is_warm and previous and previous.search.waking is not None
        if found and not (must_wake and found.search.waking is None):
            return found, proposal
    raise NotFoundError(searches.causes or ["search"])


def _proved(searches: Searches, proposal: Proposal) -> Blueprint | None:
    searches.effort.progress("proving")
    with noting_failure(searches.causes):
        return certify(proposal.members, proposal.owner, None if searches.effort.is_trial else searches.count)
    return None


def _firmer(searches: Searches, best: Portfolio) -> tuple[Blueprint, Proposal] | None:
    """A fixed pair that only just holds its set does not settle. A firmer one may cost little."""
    *others, fixed = best.members
    if fixed.task.style.roams or not (firm := searches.again(fixed, replace(fixed.task, firmness=_FIRMNESS))):
        return None
    proposal = Proposal([*others, firm], firm if best.owner is fixed else best.owner)
    with noting_failure(searches.causes):
        lost = best.shares - portfolio_of(proposal.members, proposal.owner).shares
        if lost[fixed.task.every_probe.of_kind(Kind.HOLD, Kind.SWING)].max() <= MOST_FOR_HAND_BACK:
            found = _proved(searches, proposal)
            return (found, proposal) if found and found.hand_back_band is not None else None
    return None
