"""From a plant to a proved design: try the ways of writing the plant, and certify the best."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice

import numpy as np

from bpcc.balls import high_precision
from bpcc.blueprint import Blueprint
from bpcc.model.coordinates import realise
from bpcc.model.directions import Shear, checked_directions
from bpcc.model.plant import Plant
from bpcc.model.statics import NoSteadyStateError
from bpcc.proof.remainders import SamplingError
from bpcc.synthesis.certify import UnprovedError, certify
from bpcc.synthesis.probes import HOLD, SWING, range_score
from bpcc.synthesis.problem import RangeProblem, Shape
from bpcc.synthesis.search import Search
from bpcc.synthesis.start import resume_from
from bpcc.synthesis.variants import STAGES, Variant, leader

_GOOD_ENOUGH = np.log(0.93)  # above this score, other ways of writing the plant are not worth the time
_MOST_WORK = 400  # no further variant is tried after the equal of this many solves of a fourth-order plant
_LARGE = 7  # states: from here a solve spends its time outside Python, so two can run side by side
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


@contextlib.contextmanager
def _noting_failure(causes: list[str]) -> Iterator[None]:
    """An attempt that breaks down is dropped, and its cause kept for the diagnosis."""
    try:
        yield
    except UnprovedError as error:
        causes += error.obligations
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        kinds = {NoSteadyStateError: "steady state", SamplingError: "sampling", OverflowError: "rounding"}
        causes.append(kinds.get(type(error), "search"))  # type: ignore[arg-type]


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
        # The lanes depend on the plant and not on the cores, so that every machine finds the same design.
        self._problems = [dict[Shape, RangeProblem]() for _ in range(2 if plant.memory.size >= _LARGE else 1)]
        self._counting, self._is_abandoned = threading.Lock(), False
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
        best = search and search.best
        reached = (
            f", hold {min(*best.shares[HOLD::2], 1):.0%}, swing {min(*best.shares[SWING::2], 1):.0%}"
            if best
            else ""
        )
        with self._counting:
            self._solves += 1
            self._progress(f"searching: solve {self._solves}{reached}" if search else "proving: hand-back")
        if self._is_abandoned or self._give_up():
            raise _OutOfTimeError

    @property
    def _satisfied(self) -> bool:
        """Work is counted, not timed, so that a build repeats on a slower machine."""
        found = any(search.best for search in self._searches)
        most_work = _MOST_WORK * len(self._problems) * (1 if found else 2)
        if self._give_up() or sum(search.work for search in self._searches) > most_work:
            return True
        return any(s.score >= min(self._enough, _GOOD_ENOUGH) for s in self._searches)

    def _search(self, variant: Variant, lane: int, rival: float) -> tuple[list[Search], list[str]]:
        """It shares nothing that changes with the other lanes, so their order does not matter."""
        found, causes = [], list[str]()
        with np.errstate(all="ignore"), _noting_failure(causes), contextlib.suppress(_OutOfTimeError):
            task = variant.task(self.plant, self._searches)
            found.append(Search(task, self._problems[lane], self._count, variant.start))
            found[0].run(enough=self._enough, rival=rival)
        return found, causes

    def _search_side_by_side(self, variants: Sequence[Variant]) -> None:
        rival = max((search.merit for search in self._searches), default=-np.inf)
        with ThreadPoolExecutor(len(self._problems)) as pool:
            others = [pool.submit(self._search, v, lane, rival) for lane, v in enumerate(variants) if lane]
            try:
                results = [self._search(variants[0], 0, rival), *(other.result() for other in others)]
            except BaseException:
                self._is_abandoned = True
                raise
        for found, causes in results:
            self._searches += found
            self._causes += causes

    def _explore(self) -> None:
        for stage in STAGES:
            variants = stage(self.plant, self._searches)
            while not self._satisfied and (batch := list(islice(variants, len(self._problems)))):
                self._search_side_by_side(batch)
        if not self._satisfied and (best := leader(self._searches)):
            with _noting_failure(self._causes):
                best.try_bias_state()

    def _from_cold(self) -> Blueprint | None:
        with contextlib.suppress(_OutOfTimeError):
            self._explore()
        for search in sorted(self._searches, key=lambda search: -search.score):
            if not search.best:
                self._causes.append("rounding" if search.rounding_dominates else "search")
            elif found := self._certify(search) or self._back_off(search):
                return found
        return None

    def _resume(self, previous: Blueprint) -> Blueprint | None:
        realisation = realise(self.plant, previous.realisation.kind)
        if realisation is None:
            return None
        earlier = range_score(previous.search.axes[:, :2].ravel())
        shears = tuple(
            Shear(int(narrowed), int(leader), slope) for narrowed, leader, slope in previous.search.shears
        )
        with _noting_failure(self._causes):
            task = Variant(realisation, shears, bool(len(previous.witness.gauge))).task(self.plant, ())
            if start := resume_from(task, previous):
                search = Search(task, self._problems[0], self._count, start)
                search.run(enough=earlier - 0.003, most_solves=_WARM_SOLVES)
                if abs(search.score - earlier) <= _WARM_CHANGE:
                    return self._certify(search, previous)
        return None

    def _back_off(self, search: Search) -> Blueprint | None:
        for budget in _BACKED_OFF_BUDGETS:
            self._progress("backing off")
            with _noting_failure(self._causes), contextlib.suppress(_OutOfTimeError):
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
            with _noting_failure(self._causes):
                return certify(candidate, None if self._is_trial else self._count, previous)
        return None
