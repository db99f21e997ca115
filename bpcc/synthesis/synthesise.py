"""From a plant to a proved design: search each style of pair, choose among them, and certify the choice."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import high_precision
from bpcc.blueprint import Blueprint
from bpcc.language.diagnostics import SpecError
from bpcc.model.coordinates import realise
from bpcc.model.directions import Shear, checked_directions
from bpcc.model.exercises import Kind
from bpcc.model.lowering import in_region
from bpcc.model.ordering import in_fixed_order
from bpcc.model.plant import Plant
from bpcc.model.region_choice import refitted
from bpcc.model.resting import with_rests
from bpcc.model.routing import by_route
from bpcc.synthesis.certify import certify
from bpcc.synthesis.portfolio import BONUS, Portfolio, portfolio_of, portfolios
from bpcc.synthesis.rests import widened
from bpcc.synthesis.search import Candidate, Search
from bpcc.synthesis.searches import Searches, noting_failure
from bpcc.synthesis.settling import MOST_FOR_HAND_BACK
from bpcc.synthesis.start import resume_from
from bpcc.synthesis.task import Style, Task
from bpcc.synthesis.terrain import styles_for
from bpcc.synthesis.variants import Variant, leader

_NEAR_ENOUGH = 0.03  # in score: a later style that will clearly stay further behind than this is dropped
_MOST_PORTFOLIOS = 3
_FIRMNESS = 0.33  # a residual
_WARM_SOLVES = 2
_WARM_CHANGE = 0.05  # a larger change in score means that the old design is a poor guide
_BACKED_OFF_BUDGETS = (0.8, 0.42)


class NotFoundError(Exception):
    """`causes` holds "steady state", "sampling", "rounding", "search", "lock-out" or obligations."""

    def __init__(self, causes: list[str]) -> None:
        super().__init__(causes)
        self.causes = causes


class Synthesis:
    """A trial, with `enough_range` set, stops at that share of the range, and skips hand-back."""

    def __init__(
        self,
        plant: Plant,
        progress: Callable[[str], None] = lambda _: None,
        enough_range: float | None = None,
        give_up: Callable[[], bool] = lambda: False,
    ) -> None:
        self._as_written = by_route(plant, plant.timing.route) if plant.rests else plant
        self.plant, self._progress = in_fixed_order(self._as_written), progress
        self._is_trial = enough_range is not None
        self._searches = Searches(self.plant, progress, np.log(enough_range or 1.0), give_up)
        self._causes, self._attempts = self._searches.causes, dict[tuple[int, ...], Sequence[Candidate]]()
        self._sources = dict[int, tuple[Blueprint, Sequence[Candidate], Candidate]]()

    def run(self, previous: Blueprint | None = None) -> Blueprint:
        """Raises NotFoundError."""
        checked_directions(self._as_written)
        with high_precision(), np.errstate(all="ignore"):
            resumed = previous and self._resume(previous)
            found = resumed or self._from_cold()
            if found and self.plant.wakes_anywhere and not self._is_trial:
                self._progress("widening the start")
                found = widened(*self._sources[id(found)])
        if found is None:
            raise NotFoundError(self._causes or ["search"])
        search = replace(found.search, solves=self._searches.solves, warm=resumed is not None)
        plant = with_rests(in_region(self._as_written, found.plant.region), found.plant.rests)
        realisation = realise(plant, found.realisation.kind, found.realisation.changes)
        assert realisation
        return replace(found, plant=plant, realisation=realisation, search=search)

    def _ranked(self, *more: Candidate | None) -> list[Portfolio]:
        leaders = (leader(self._searches.of_style(style)) for style in Style)
        found = [*(search.best for search in leaders if search), *more]
        with noting_failure(self._causes):
            return portfolios([candidate for candidate in found if candidate])
        return []

    def _explore(self) -> list[Portfolio]:
        """The first style to give a design chooses the coordinates, so that all can share an estimator."""
        searches, ranked = self._searches, list[Portfolio]()
        for style in styles_for(self.plant):
            if ranked and (self._is_trial or searches.is_spent):
                break
            with noting_failure(self._causes):
                if ranked:
                    self._search_beside(ranked[0], style)
                else:
                    searches.try_variants(style)
                if not searches.is_good(style) and (best := leader(searches.of_style(style))):
                    best.try_bias_state()
            ranked = self._ranked()
        return ranked

    def _search_beside(self, best: Portfolio, style: Style) -> None:
        task = replace(best.owner.task, style=style)
        self._searches.every.append(search := self._searches.prepared(task, sibling=best.owner.iterate))
        search.run(rival=task.probes.score(best.shares) - max(_NEAR_ENOUGH, BONUS[style]))

    def _again(self, earlier: Candidate, task: Task) -> Candidate | None:
        with noting_failure(self._causes):
            search = self._searches.prepared(task, earlier.iterate)
            search.run()
            return search.best
        return None

    def _partner(self, best: Portfolio) -> Candidate | None:
        """Where two pairs are best, the one that moves need not serve what the fixed one serves better."""
        if [member.task.style.roams for member in best.members] != [True, False]:
            return None
        moving, fixed = best.members
        covered = np.flatnonzero(np.minimum(fixed.shares, 1) > moving.shares[: len(fixed.shares)])
        return (
            self._again(moving, replace(moving.task, covered=tuple(covered.tolist())))
            if len(covered)
            else None
        )

    def _firmer(self, best: Portfolio) -> Blueprint | None:
        """A fixed pair that only just holds its set does not settle. A firmer one may cost little."""
        *others, fixed = best.members
        if fixed.task.style.roams or not (
            firm := self._again(fixed, replace(fixed.task, firmness=_FIRMNESS))
        ):
            return None
        owner, central = (
            firm if best.owner is fixed else best.owner,
            fixed.task.every_probe.of_kind(Kind.HOLD, Kind.SWING),
        )
        with noting_failure(self._causes):
            lost = best.shares - portfolio_of([*others, firm], owner).shares
            if lost[central].max() <= MOST_FOR_HAND_BACK:
                found = self._certify([*others, firm], owner)
                return found if found and found.hand_back_band is not None else None
        return None

    def _from_cold(self) -> Blueprint | None:
        ranked = self._explore()
        has_time = not (self._is_trial or self._searches.is_spent)
        if ranked and has_time and (partner := self._partner(ranked[0])):
            ranked = self._ranked(partner)
        for best in ranked[:_MOST_PORTFOLIOS]:
            if found := self._certify(best.members, best.owner):
                return (has_time and found.hand_back_band is None and self._firmer(best)) or found
        central = leader(self._searches.of_style(Style.CENTRAL))
        if (
            not ranked
            and central
            and central.task.wakes
            and not (central.is_hopeless or self._searches.is_spent)
        ):
            # Without a wake the start is a plain constraint, which a search meets more surely.
            with noting_failure(self._causes):
                self._searches.every.append(
                    plain := self._searches.prepared(replace(central.task, may_wake=False))
                )
                plain.run()
        for search in sorted(self._searches.every, key=lambda search: -search.score):
            if not search.best:
                self._causes.append("rounding" if search.rounding_dominates else "search")
            elif found := self._certify_alone(search) or self._back_off(search):
                return found
        return None

    def _resume(self, previous: Blueprint) -> Blueprint | None:
        try:
            region = previous.plant.region
            plant = in_fixed_order(in_region(self.plant, region and refitted(self.plant, region)))
        except (SpecError, ValueError):
            return None
        realisation = realise(plant, previous.realisation.kind, previous.realisation.changes)
        earlier = previous.search
        styles = [Style.of(pair) for pair in previous.constants.pairs]
        if (
            realisation is None
            or len(earlier.scores) != len(styles)
            or set(styles) - set(styles_for(self.plant))
        ):
            return None
        shears = tuple(Shear(int(narrowed), int(leader), slope) for narrowed, leader, slope in earlier.shears)
        with noting_failure(self._causes):
            variant, members = Variant(realisation, shears, bool(len(previous.witness.gauge))), []
            shared = variant.task(plant, (), styles[0])
            for index, (style, score) in enumerate(zip(styles, earlier.scores, strict=True)):
                task = replace(
                    shared,
                    style=style,
                    covered=earlier.covered,
                    firmness=1.0 if style.roams else earlier.firmness,
                )
                if not (start := resume_from(task, previous, index)):
                    return None
                search = self._searches.prepared(task, start)
                search.run(enough=score - 0.003, most_solves=_WARM_SOLVES)
                if not (search.best and abs(search.score - score) <= _WARM_CHANGE):
                    return None
                members.append(search.best)
            best = portfolios(members)[0]
            found = self._certify(best.members, best.owner)
            # A wider start may call for another style, which only a cold search tries.
            return found if found and (found.search.waking is not None or earlier.waking is None) else None
        return None

    def _back_off(self, search: Search) -> Blueprint | None:
        for budget in _BACKED_OFF_BUDGETS:
            self._progress("backing off")
            with noting_failure(self._causes):
                search.back_off(budget)
            if found := self._certify_alone(search):
                return found
        return None

    def _certify_alone(self, search: Search) -> Blueprint | None:
        # The first comes last, as it is the furthest from every edge.
        candidates = (
            sorted(search.candidates, key=lambda candidate: -candidate.score)[:3] + search.candidates[:1]
        )
        return next(filter(None, (self._certify([each], each) for each in candidates)), None)

    def _certify(self, members: Sequence[Candidate], owner: Candidate) -> Blueprint | None:
        if (attempt := (id(owner), *map(id, members))) in self._attempts:
            return None
        self._attempts[attempt] = members
        self._progress("proving")
        with noting_failure(self._causes):
            found = certify(members, owner, None if self._is_trial else self._searches.count)
            self._sources[id(found)] = found, members, owner
            return found
        return None
