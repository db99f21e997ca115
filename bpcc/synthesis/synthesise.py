"""From a plant to a proved design: try the ways of writing the plant, and certify the best."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bpcc.balls import high_precision
from bpcc.blueprint import Blueprint
from bpcc.model.coordinates import fast_state_kind, realise
from bpcc.model.directions import Shear, checked_directions, choose_directions, promising_shears
from bpcc.model.enclosure import enclose
from bpcc.model.motions import NoSteadyStateError
from bpcc.model.numeric import fast_states
from bpcc.model.plant import Plant, Realisation
from bpcc.proof.envelope import SamplingError
from bpcc.proof.flow import halvings_for
from bpcc.proof.period import analyse_period
from bpcc.synthesis.certify import UnprovedError, certify
from bpcc.synthesis.gauge import choose_gauge
from bpcc.synthesis.iterate import Iterate, Survey, Task
from bpcc.synthesis.probes import make_probes, range_score
from bpcc.synthesis.problem import RangeProblem, Shape
from bpcc.synthesis.search import Search
from bpcc.synthesis.start import FirstGuess, resume_from

_GOOD_ENOUGH = np.log(0.93)  # above this score, other ways of writing the plant are not worth the time
_MOST_WORK = 400  # no further variant is tried after the equal of this many solves of a fourth-order plant
_SHEAR_TRIALS = 6
_WORTH_A_GAUGE = 0.2  # of the invariance budget, taken by the remainders of sampling
_WARM_SOLVES = 2
_WARM_CHANGE = 0.05  # a larger change in score means that the old design is a poor guide
_BACKED_OFF_BUDGETS = (0.75, 0.4)


class NotFoundError(Exception):
    """`causes` holds "steady state", "sampling", "rounding", "search" or obligations."""

    def __init__(self, causes: list[str]) -> None:
        super().__init__(causes)
        self.causes = causes


class _OutOfTimeError(Exception):
    pass


class Synthesis:
    """A trial, with `enough_range` set, stops at that share of the range, and skips hand-back."""

    def __init__(
        self,
        plant: Plant,
        progress: Callable[[str], None] = lambda _: None,
        enough_range: float | None = None,
        give_up: Callable[[], bool] = lambda: False,
    ) -> None:
        self.plant, self._progress, self._give_up = plant, progress, give_up
        self._is_trial, self._enough = enough_range is not None, np.log(enough_range or 1.0)
        self._solves, self._causes = 0, list[str]()
        self._problems: dict[Shape, RangeProblem] = {}
        self._searches: list[Search] = []

    def run(self, previous: Blueprint | None = None) -> Blueprint:
        """Raises NotFoundError."""
        checked_directions(self.plant)
        with high_precision(), np.errstate(all="ignore"):
            resumed = previous and self._resume(previous)
            found = resumed or self._from_cold()
        if found is None:
            raise NotFoundError(self._causes or ["search"])
        return replace(found, search=replace(found.search, solves=self._solves, warm=resumed is not None))

    def _count(self, search: Search | None = None) -> None:
        self._solves += 1
        best = search and search.best
        reached = f", hold {min(best.shares[0], 1):.0%}, swing {min(best.shares[1], 1):.0%}" if best else ""
        self._progress(f"searching: solve {self._solves}{reached}" if search else "proving: hand-back")
        if self._give_up():
            raise _OutOfTimeError

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        """An attempt that breaks down is dropped, and its cause kept for the diagnosis."""
        try:
            yield
        except UnprovedError as error:
            self._causes += error.obligations
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            kinds = {NoSteadyStateError: "steady state", SamplingError: "sampling", OverflowError: "rounding"}
            self._causes.append(kinds.get(type(error), "search"))  # type: ignore[arg-type]

    def _task(self, realisation: Realisation, shears: tuple[Shear, ...], gauged: bool) -> Task:
        directions = choose_directions(self.plant, realisation, shears)
        if directions is None:
            raise ArithmeticError("too many directions in these coordinates")
        model = enclose(self.plant, realisation, directions)
        halvings = halvings_for(model.nominal[:-1, : model.order], model.period)
        known = (search.task.probes for search in self._searches if search.task.realisation is realisation)
        probes = next(known, None) or make_probes(self.plant, realisation)
        period, no_gauge = analyse_period(model, halvings), np.zeros((0, model.nominal.shape[1]))
        task = Task(self.plant, realisation, directions, shears, halvings, period, probes, no_gauge)
        return replace(task, gauge=choose_gauge(Survey(task, FirstGuess(task).iterate()))) if gauged else task

    @property
    def _satisfied(self) -> bool:
        """Work is counted, not timed, so that a build repeats on a slower machine."""
        found = any(search.best for search in self._searches)
        if sum(search.work for search in self._searches) > _MOST_WORK * (1 if found else 2):
            return True
        return any(s.score >= min(self._enough, _GOOD_ENOUGH) for s in self._searches)

    def _search(
        self,
        realisation: Realisation,
        shears: tuple[Shear, ...] = (),
        gauged: bool = False,
        start: Iterate | None = None,
    ) -> None:
        with self._noting_failure():
            rival = max((search.merit for search in self._searches), default=-np.inf)
            search = Search(self._task(realisation, shears, gauged), self._problems, self._count, start)
            self._searches.append(search)
            search.run(enough=self._enough, rival=rival)

    def _realisations(self) -> Iterator[Realisation]:
        # A transfer function's own states mix the params into every limit, so they come second.
        own = self.plant.realisation.kind
        kinds = ("derivatives", own) if own == "canonical" else (own, "derivatives")
        for kind in kinds if self.plant.parameters else (own,):
            if realisation := realise(self.plant, kind):
                yield realisation
                fast = fast_states(self.plant, realisation)
                if fast and (apart := realise(self.plant, fast_state_kind(kind, fast))):
                    yield apart

    def _explore(self) -> None:
        for realisation in self._realisations():
            self._search(realisation)
            if self._satisfied:
                return
        self._try_gauge()
        self._try_shears()
        if self._leader and not self._satisfied:
            with self._noting_failure():
                self._leader.try_bias_state()

    def _from_cold(self) -> Blueprint | None:
        with contextlib.suppress(_OutOfTimeError):
            self._explore()
        for search in sorted(self._searches, key=lambda search: -search.score):
            if not search.best:
                self._causes.append("rounding" if search.rounding_dominates else "search")
            elif found := self._certify(search) or self._back_off(search):
                return found
        return None

    @property
    def _leader(self) -> Search | None:
        return max(self._searches, key=lambda search: search.merit, default=None)

    def _try_gauge(self) -> None:
        leader = self._leader
        if (
            leader
            and not self._satisfied
            and leader.survey.remainder_load(leader.survey.remainders) > _WORTH_A_GAUGE
        ):
            self._search(leader.task.realisation, gauged=True)

    def _try_shears(self) -> None:
        """Greedily, each from the search that has come nearest."""
        tried = set()
        for trial in range(_SHEAR_TRIALS):
            leader = self._leader
            if leader is None or self._satisfied or (trial and leader.is_hopeless):
                return
            realisation, applied = leader.task.realisation, leader.task.shears
            options = ((*applied, shear) for shear in promising_shears(self.plant, realisation, applied))
            if not (shears := next((option for option in options if option not in tried), None)):
                return
            tried.add(shears)
            start = leader.best.iterate if leader.best else None
            self._search(realisation, shears, bool(len(leader.task.gauge)), start)

    def _resume(self, previous: Blueprint) -> Blueprint | None:
        realisation = realise(self.plant, previous.realisation.kind)
        if realisation is None:
            return None
        earlier = range_score(np.array([previous.search.hold, previous.search.swing]))
        shears = tuple(
            Shear(int(narrowed), int(leader), slope) for narrowed, leader, slope in previous.search.shears
        )
        with self._noting_failure():
            task = self._task(realisation, shears, bool(len(previous.witness.gauge)))
            if start := resume_from(task, previous):
                search = Search(task, self._problems, self._count, start)
                search.run(enough=earlier - 0.003, most_solves=_WARM_SOLVES)
                if abs(search.score - earlier) <= _WARM_CHANGE:
                    return self._certify(search, previous)
        return None

    def _back_off(self, search: Search) -> Blueprint | None:
        for budget in _BACKED_OFF_BUDGETS:
            self._progress("backing off")
            with self._noting_failure(), contextlib.suppress(_OutOfTimeError):
                search.back_off(budget)
            if found := self._certify(search):
                return found
        return None

    def _certify(self, search: Search, previous: Blueprint | None = None) -> Blueprint | None:
        # The first comes last, as it is the furthest from every edge.
        for candidate in (
            sorted(search.candidates, key=lambda candidate: -candidate.score)[:3] + search.candidates[:1]
        ):
            self._progress("proving")
            with self._noting_failure():
                return certify(candidate, None if self._is_trial else self._count, previous)
        return None
