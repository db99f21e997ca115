"""The one queue of candidates for a proof. A stage searches only once all before it have failed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from bpcc.design.blueprint import Blueprint
from bpcc.language.diagnostics import SpecError
from bpcc.model.analysis.region_choice import refitted
from bpcc.model.derive import in_region
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.ordering import in_fixed_order
from bpcc.model.uncertainty.directions import Shear
from bpcc.model.uncertainty.varying import varying_channels
from bpcc.safe_sets.ellipsoids.search.portfolio import BONUS, Portfolio, portfolios
from bpcc.safe_sets.ellipsoids.search.search import Candidate, Search
from bpcc.safe_sets.ellipsoids.search.styles import styles_for
from bpcc.safe_sets.ellipsoids.search.task import Style
from bpcc.search.partners import beside, partners
from bpcc.search.resuming import resume_from
from bpcc.search.searches import Searches, noting_failure
from bpcc.search.variants import Variant, leader

_NEAR_ENOUGH = 0.03  # in score: a later style that will clearly stay further behind than this is dropped
_MOST_PORTFOLIOS = 3
_WARM_SOLVES = 2
_WARM_CHANGE = 0.05  # a larger change in score means that the old design is a poor guide
_BACKED_OFF_BUDGETS = (0.8, 0.42)


class Proposal(NamedTuple):
    members: Sequence[Candidate]  # in the order in which the C tries them
    owner: Candidate  # of the estimator
    is_warm: bool = False


def proposals(searches: Searches, previous: Blueprint | None) -> Iterator[Proposal]:
    if previous and (resumed := _resumed(searches, previous)):
        yield Proposal(resumed.members, resumed.owner, is_warm=True)
    ranked = _best_portfolios(searches)
    yield from (Proposal(each.members, each.owner) for each in ranked)
    if not ranked:
        _search_without_a_wake(searches)
    for search in sorted(searches.every, key=lambda search: -search.score):
        yield from _alone(searches, search)


def _resumed(searches: Searches, previous: Blueprint) -> Portfolio | None:
    """The earlier design's pairs, in its region and coordinates, if a step or two brings each back."""
    try:
        region = previous.plant.region
        plant = in_fixed_order(in_region(searches.plant, region and refitted(searches.plant, region)))
    except (SpecError, ValueError):
        return None
    realisation = realise(plant, previous.realisation.kind, previous.realisation.changes)
    earlier, styles = previous.search, list(filter(None, map(Style.of, previous.constants.pairs)))
    if realisation is None or len(earlier.scores) != len(styles) or {*styles} - {*styles_for(searches.plant)}:
        return None
    if len(varying_channels(plant)) != len(previous.witness.directions.varying):
        return None
    shears = tuple(Shear(int(narrowed), int(leader), slope) for narrowed, leader, slope in earlier.shears)
    with noting_failure(searches.causes):
        witness, members = previous.witness, list[Candidate]()
        variant = Variant(realisation, shears, bool(len(witness.gauge)), trends=witness.trends)
        shared = variant.task(plant, (), styles[0])
        if max(earlier.covered, default=0) >= len(shared.every_probe.course):
            return None
        # A partner comes first in the C, and is searched last.
        for index, style in reversed([*enumerate(styles)]):
            task, score = replace(shared, style=style), earlier.scores[index]
            if earlier.covered and not index:
                # One that was sought as a partner may have been the best alone.
                task = replace(task, covered=earlier.covered)
                task = beside(task, members[0], task.covered) if members else task
            if not (start := resume_from(task, previous, index)):
                return None
            search = searches.prepared(task, start)
            search.run(enough=score - 0.003, most_solves=_WARM_SOLVES)
            if not (search.best and abs(search.score - score) <= _WARM_CHANGE):
                return None
            members.insert(0, search.best)
        return next(iter(portfolios(members)), None)
    return None


def _best_portfolios(searches: Searches) -> list[Portfolio]:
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
                best.try_haste()
                best.try_bias_state()
        ranked = _ranked(searches)
    if ranked and (seconds := partners(searches, ranked)):
        ranked = _ranked(searches, *seconds)
    return ranked[:_MOST_PORTFOLIOS]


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


def _search_without_a_wake(searches: Searches) -> None:
    """The start is then a plain constraint, which a search meets more surely."""
    central = leader(searches.of_style(Style.CENTRAL))
    if central and central.task.wakes and not (central.is_hopeless or searches.is_spent):
        with noting_failure(searches.causes):
            searches.every.append(plain := searches.prepared(replace(central.task, may_wake=False)))
            plain.run()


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
