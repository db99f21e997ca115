"""The ways of writing a plant that a search can start from, in the order in which they are worth trying."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.design.roundings import foreseen_counts
from bpcc.estimators.observer.search.probes import make_probes
from bpcc.language.diagnostics import SpecError
from bpcc.model.analysis.motions import axes_of, axis_turns
from bpcc.model.analysis.numeric import matrices_at
from bpcc.model.analysis.region_choice import in_chosen_region, rescaled, with_sides
from bpcc.model.derive import in_region
from bpcc.model.passes.coordinates import realise
from bpcc.model.passes.ordering import in_fixed_order
from bpcc.model.plant import Plant, Realisation
from bpcc.model.region import Region
from bpcc.model.uncertainty.directions import Shear, choose_directions, promising_shears
from bpcc.model.uncertainty.enclosure import VARYING, enclose
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.sampling.flow import halvings_for
from bpcc.proof.sampling.period import analyse_period
from bpcc.proof.sampling.trends import with_trends
from bpcc.safe_sets.ellipsoids.search.gauge import choose_gauge
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate, Survey
from bpcc.safe_sets.ellipsoids.search.sampled_fit import with_cells
from bpcc.safe_sets.ellipsoids.search.search import Search
from bpcc.safe_sets.ellipsoids.search.start import FirstGuess
from bpcc.safe_sets.ellipsoids.search.task import Style, Task

Searches = Callable[[], Sequence[Search]]

_SHEAR_TRIALS, _FRUITLESS = 6, 3  # in all, and in a row without a gain
_LEAST_GAIN, _AS_GOOD = 0.002, 0.001
_WORTH_REFINING = 0.2  # of the invariance budget, taken by the remainders of sampling
_MOST_TRENDS, _SLIGHT = 3, 0.1  # the latter of the largest load
_MANY_LAGS = 4
_POOR = np.log(0.6)
_ROOM_TO_GROW = 1.08
_REGION_STEPS, _REGION_GAIN = 3, 0.02
_QUICK = 5  # times the frequency at which the limits halve a sine


@dataclass(frozen=True, eq=False)
class Variant:
    realisation: Realisation
    shears: tuple[Shear, ...] = ()
    gauged: bool = False
    start: Iterate | None = None
    plant: Plant | None = None  # where it is enclosed over another region
    trends: tuple[int, ...] = ()

    def task(self, plant: Plant, earlier: Sequence[Search], style: Style) -> Task:
        """Raises ArithmeticError where the plant cannot be enclosed in this way."""
        plant = self.plant or plant
        directions = choose_directions(plant, self.realisation, self.shears)
        if directions is None:
            raise ArithmeticError("too many directions in these coordinates")
        model = enclose(plant, self.realisation, directions)
        halvings = 0 if model.is_discrete else halvings_for(model.dynamics[:, model.xi.state], model.period)
        known = (search.task.every_probe for search in earlier if search.task.realisation is self.realisation)
        probes = next(known, None) or make_probes(plant, self.realisation)
        period, no_gauge = (
            with_trends(analyse_period(model, halvings), self.trends),
            np.zeros((0, model.xi.size)),
        )
        arithmetic = replace(
            ARITHMETIC[plant.precision],
            counts=foreseen_counts(plant, model.owners + (VARYING,) * 2 * len(self.trends)),
        )
        task = Task(
            plant, self.realisation, directions, self.shears, halvings, period, probes, no_gauge, arithmetic
        )
        if self.gauged:
            task = with_cells(task)
            task = replace(task, gauge=choose_gauge(Survey(task, FirstGuess(task).iterate())))
        return replace(task, style=style)


def leader(searches: Sequence[Search]) -> Search | None:
    """Of those that are as good as the best, the first, which is the plainest."""
    best = max((search.merit for search in searches), default=0)
    return next((search for search in searches if search.merit >= best - _AS_GOOD), None)


def in_other_states(plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies to every plant, but one without params needs only its own states."""
    # A transfer function's own states mix the params into every limit, so they come second.
    own = plant.realisation.kind
    kinds = ["lags", "unit_lags", "derivatives", own] if own == "canonical" else [own, "derivatives"]
    if plant.parameters:
        yield from _as_inputs(plant)
    for kind in kinds if plant.parameters else [own]:
        # The other two multiply the time constants together, which costs the more the more there are.
        if (
            "lags" not in kind
            and plant.order >= _MANY_LAGS
            and any(s.best and "lags" in s.task.realisation.kind for s in searches())
        ):
            return
        if realisation := realise(plant, kind):
            yield Variant(realisation)


def _as_inputs(plant: Plant) -> Iterator[Variant]:
    """Applies where a limited signal follows an input at once, or nearly: a motor's current, say."""
    own, xi = plant.realisation, plant.columns
    matrices, frequency = matrices_at(plant, own, {}), np.inf
    with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
        frequency = max(axis_turns(axes_of(plant, matrices))) / float(plant.period)
    rates, limited = -np.diag(matrices.dynamics), matrices.signals.any(axis=0)
    quick = np.flatnonzero(
        (rates > _QUICK * frequency) & limited[xi.state] & matrices.dynamics[:, xi.input].any(axis=1)
    )
    if not (
        len(quick)
        or (matrices.signals[:, xi.input].any(axis=1) & matrices.signals[:, xi.state].any(axis=1)).any()
    ):
        return
    changes = [("fast", state) for state in quick.tolist()]
    for state in sorted(range(plant.order), key=lambda state: state in quick):
        changes += [("driven", state)] * bool(realise(plant, own.kind, [*changes, ("driven", state)]))
    if changes and (realisation := realise(plant, own.kind, changes)):
        yield Variant(realisation, gauged=bool(len(quick)))


def _is_in_lags(realisation: Realisation) -> bool:
    return realisation.kind == "lags" and not realisation.changes


def _reached(search: Search) -> Iterate | None:
    """Where a search for a similar task can begin."""
    return search.best.iterate if search.best else None if search.is_hopeless else search.survey.iterate


def _round_the_safe_set(search: Search) -> Region | None:
    plant, frame = search.task.plant, search.survey.frame
    reach = _ROOM_TO_GROW * frame.hull.extent(frame.basis[: plant.order])
    return with_sides(plant, frame.centre[: plant.order] - reach, frame.centre[: plant.order] + reach)


_REGION_CHANGES: tuple[Callable[[Search], Region | None], ...] = (
    _round_the_safe_set,
    lambda search: rescaled(search.task.plant, 0.6, travelling=False),
    lambda search: rescaled(search.task.plant, 1.6, travelling=False),
    # This gives up steady range, so it is a last resort.
    lambda search: None if search.best else rescaled(search.task.plant, 0.7, travelling=True),
)


def in_other_regions(plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies to a nonlinear plant. Less room makes its terms milder, and more lets it move faster."""
    if plant.region and max((search.score for search in searches()), default=0) < _POOR:
        hugging = replace(plant, region=replace(plant.region, hugs_limits=True))
        other = in_fixed_order(in_chosen_region(hugging, lambda region: in_region(plant, region)))
        if other.region is not hugging.region:
            yield Variant(other.realisation, plant=other)
    for change in _REGION_CHANGES if plant.terms else ():
        for _ in range(_REGION_STEPS):
            if (best := leader(searches())) is None or (region := change(best)) is None:
                break
            try:
                other = in_fixed_order(in_region(plant, region))
            except SpecError:
                break
            yield Variant(other.realisation, plant=other, start=_reached(best))
            if max(search.merit for search in searches()) < best.merit + _REGION_GAIN:
                break


def with_trends_apart(plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies where the remainders of sampling take much of the budget, and something varies."""
    if not (best := leader(searches())) or len(best.task.gauge) or plant.is_discrete:
        return
    task, loads = best.task, best.survey.remainder_loads(best.survey.remainders)
    own = loads[np.flatnonzero(task.period.model.is_varying)]
    if len(own) and loads.sum() > _WORTH_REFINING:
        heaviest = np.argsort(-own, kind="stable")[:_MOST_TRENDS]
        trends = sorted(heaviest[own[heaviest] >= _SLIGHT * own.max()].tolist())
        yield Variant(task.realisation, plant=task.plant, trends=tuple(trends))


def with_a_gauge(_plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies where the remainders of sampling take much of the budget."""
    best = leader(searches())
    if (
        best
        and not (best.best and _is_in_lags(best.task.realisation))
        and not len(best.task.gauge)
        and best.survey.remainder_loads(best.survey.remainders).sum() > _WORTH_REFINING
    ):
        yield Variant(best.task.realisation, gauged=True, plant=best.task.plant)


def in_cells(_plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies where a dead time keeps the sensors from correcting the remainders of sampling."""
    best = leader(searches())
    if best and best.best and best.task.plant.delay and not len(best.task.gauge):
        task, shares = best.task, best.best.shares
        if np.any(shares < task.probes.floors) and not task.period.model.is_varying.any():
            yield Variant(task.realisation, task.shears, gauged=True, plant=task.plant)


def with_shears(_plant: Plant, searches: Searches) -> Iterator[Variant]:
    """Applies where directions rise and fall together. Each goes on from the search that has come nearest."""
    tried, scores = set(), list[float]()
    for trial in range(_SHEAR_TRIALS):
        best = leader(searches())
        if best is None or (trial and best.is_hopeless):
            return
        scores.append(best.score)
        if best.best and trial >= _FRUITLESS and best.score < scores[trial - _FRUITLESS] + _LEAST_GAIN:
            return
        realisation, applied = best.task.realisation, best.task.shears
        whole = best.task.style.roams or _is_in_lags(realisation)
        options = (
            (*applied, shear) for shear in promising_shears(best.task.plant, realisation, applied, whole)
        )
        if not (shears := next((option for option in options if option not in tried), None)):
            return
        tried.add(shears)
        yield Variant(
            realisation,
            shears,
            bool(len(best.task.gauge)),
            _reached(best),
            best.task.plant,
            best.task.trends,
        )


# Each is given the searches so far, and may look at them again between one variant and the next.
STAGES: tuple[Callable[[Plant, Searches], Iterator[Variant]], ...] = (
    in_other_states,
    in_other_regions,
    with_trends_apart,
    with_a_gauge,
    with_shears,
    in_cells,
)
