"""The one queue of candidates for a proof. A stage searches only once all before it have failed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.blueprint import Blueprint
from bpcc.language.diagnostics import SpecError
from bpcc.model.coordinates import realise
from bpcc.model.derive import in_region
from bpcc.model.directions import Shear
from bpcc.model.ordering import in_fixed_order
from bpcc.model.region_choice import refitted
from bpcc.synthesis.portfolio import BONUS, Portfolio, portfolios
from bpcc.synthesis.search import Candidate, Search
from bpcc.synthesis.searches import Searches, noting_failure
from bpcc.synthesis.start import resume_from
from bpcc.synthesis.task import Style
from bpcc.synthesis.terrain import styles_for
from bpcc.synthesis.variants import Variant, leader

_NEAR_ENOUGH = 0.03  # in score: a later style that will clearly stay further behind than this is dropped
_MOST_PORTFOLIOS = 3
_WARM_SOLVES = 2
_WARM_CHANGE = 0.05  # a larger change in score means that the old design is a poor guide
_BACKED_OFF_BUDGETS = (0.8, 0.42)


@dataclass(frozen=True)
class Proposal:
    members: Sequence[Candidate]  # in the order in which the C tries them
    owner: Candidate  # of the estimator
    is_warm: bool = False
    to_refine: Portfolio | None = None  # itself, where there is time to trade a little range for hand-back


def proposals(searches: Searches, previous: Blueprint | None) -> Iterator[Proposal]:
    if previous:
        yield from _resumed(searches, previous)
    yield from _best_portfolios(searches)
    for search in sorted(searches.every, key=lambda search: -search.score):
        yield from _alone(searches, search)


def _resumed(searches: Searches, previous: Blueprint) -> list[Proposal]:
    """The earlier design's pairs, in its region and coordinates, if a step or two brings each back."""
    try:
        region = previous.plant.region
        plant = in_fixed_order(in_region(searches.plant, region and refitted(searches.plant, region)))
    except (SpecError, ValueError):
        return []
    realisation = realise(plant, previous.realisation.kind, previous.realisation.changes)
    earlier, styles = previous.search, [Style.of(pair) for pair in previous.constants.pairs]
    if realisation is None or len(earlier.scores) != len(styles) or {*styles} - {*styles_for(searches.plant)}:
        return []
    shears = tuple(Shear(int(narrowed), int(leader), slope) for narrowed, leader, slope in earlier.shears)
    with noting_failure(searches.causes):
        variant, members = Variant(realisation, shears, bool(len(previous.witness.gauge))), []
        shared = replace(variant.task(plant, (), styles[0]), covered=earlier.covered)
        for index, (style, score) in enumerate(zip(styles, earlier.scores, strict=True)):
            task = replace(shared, style=style, firmness=1.0 if style.roams else earlier.firmness)
            if not (start := resume_from(task, previous, index)):
                return []
            search = searches.prepared(task, start)
            search.run(enough=score - 0.003, most_solves=_WARM_SOLVES)
            if not (search.best and abs(search.score - score) <= _WARM_CHANGE):
                return []
            members.append(search.best)
        best = portfolios(members)[0]
        return [Proposal(best.members, best.owner, is_warm=True)]
    return []


def _best_portfolios(searches: Searches) -> Iterator[Proposal]:
    """The first style to give a design chooses the coordinates, so that all can share an estimator."""
    ranked = list[Portfolio]()
    for style in styles_for(searches.plant):
        if ranked and not searches.has_time:
            break
        with noting_failure(searches.causes):
            if ranked:
                _search_beside(searches, ranked[0], style)
            else:
                searches.try_variants(style)
            if not searches.is_good(style) and (best := leader(searches.of_style(style))):
                best.try_bias_state()
        ranked = _ranked(searches)
    has_time = searches.has_time
    if ranked and has_time and (partner := _partner(searches, ranked[0])):
        ranked = _ranked(searches, partner)
    for each in ranked[:_MOST_PORTFOLIOS]:
        yield Proposal(each.members, each.owner, to_refine=each if has_time else None)
    central = leader(searches.of_style(Style.CENTRAL))
    if not ranked and central and central.task.wakes and not (central.is_hopeless or searches.is_spent):
        # Without a wake the start is a plain constraint, which a search meets more surely.
        with noting_failure(searches.causes):
            searches.every.append(plain := searches.prepared(replace(central.task, may_wake=False)))
            plain.run()


def _ranked(searches: Searches, *more: Candidate) -> list[Portfolio]:
    leaders = (leader(searches.of_style(style)) for style in Style)
    found = [*(search.best for search in leaders if search and search.best), *more]
    with noting_failure(searches.causes):
        return portfolios(found)
    return []


def _search_beside(searches: Searches, best: Portfolio, style: Style) -> None:
    task = replace(best.owner.task, style=style)
    searches.every.append(search := searches.prepared(task, sibling=best.owner.iterate))
    search.run(rival=task.probes.score(best.shares) - max(_NEAR_ENOUGH, BONUS[style]))


def _partner(searches: Searches, best: Portfolio) -> Candidate | None:
    """Where two pairs are best, the one that moves need not serve what the fixed one serves better."""
    if [member.task.style.roams for member in best.members] != [True, False]:
        return None
    moving, fixed = best.members
    covered = np.flatnonzero(np.minimum(fixed.shares, 1) > moving.shares[: len(fixed.shares)]).tolist()
    return searches.again(moving, replace(moving.task, covered=tuple(covered))) if covered else None


def _alone(searches: Searches, search: Search) -> Iterator[Proposal]:
    """Its best few, and then those of searches that leave more of the margin to sampling and rounding."""
    if not search.best:
        searches.causes.append("rounding" if search.rounding_dominates else "search")
        return
    for budget in (None, *_BACKED_OFF_BUDGETS):
        if budget:
            searches.effort.progress("backing off")
            with noting_failure(searches.causes):
                search.back_off(budget)
        best = sorted(search.candidates, key=lambda candidate: -candidate.score)[:3]
        # The first comes last, as it is the furthest from every edge.
        yield from (Proposal([each], each) for each in best + search.candidates[:1])
