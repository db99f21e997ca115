"""All the searches of one build: their work, their progress and the causes of their failures."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from bpcc.model.analysis.exercises import Kind
from bpcc.model.analysis.statics import NoSteadyStateError
from bpcc.model.plant import Plant
from bpcc.proof.sampling.small_gain import SamplingError
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate
from bpcc.safe_sets.ellipsoids.search.problem import RangeProblem, Shape
from bpcc.safe_sets.ellipsoids.search.search import Search
from bpcc.safe_sets.ellipsoids.search.task import Style, Task
from bpcc.search.certify import UnprovedError
from bpcc.search.effort import Effort
from bpcc.search.variants import STAGES, Variant, with_trends_apart

GOOD_ENOUGH = np.log(0.93)  # above this score, other ways of writing the plant are not worth the time
_MOST_WORK = 350  # no further search begins after this much: see `Shape.work`
_LARGE = 7  # states: from here a solve spends its time outside Python, so two can run side by side


class _OutOfTimeError(Exception):
    pass


@contextlib.contextmanager
def noting_failure(causes: list[str]) -> Iterator[None]:
    """An attempt that breaks down or runs out of time is dropped, and any cause kept for the diagnosis."""
    try:
        with np.errstate(all="ignore"), contextlib.suppress(_OutOfTimeError):
            yield
    except UnprovedError as error:
        causes += error.obligations
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        kinds = {NoSteadyStateError: "steady state", SamplingError: "sampling", OverflowError: "rounding"}
        causes.append(kinds.get(type(error), "search"))  # type: ignore[arg-type]


class Searches:
    def __init__(self, plant: Plant, effort: Effort) -> None:
        self.plant, self.effort, self._enough = plant, effort, np.log(effort.enough_range or 1.0)
        self.solves, self.causes, self.every = 0, list[str](), list[Search]()
        # The lanes depend on the plant and not on the cores, so that every machine finds the same design.
        self._problems = [dict[Shape, RangeProblem]() for _ in range(2 if plant.memory.size >= _LARGE else 1)]
        self._counting, self._is_abandoned = threading.Lock(), False

    def count(self, search: Search | None = None) -> None:
        best = search and search.best
        reached = "".join(
            f", {kind.name.lower()} {min(*best.shares[best.task.probes.of_kind(kind)], 1):.0%}"
            for kind in (Kind.HOLD, Kind.SWING)
            if best and best.task.probes.of_kind(kind).any()
        )
        with self._counting:
            self.solves += 1
            self.effort.progress(
                f"searching: solve {self.solves}{reached}" if search else "proving: hand-back"
            )
        if self._is_abandoned or self.effort.give_up():
            raise _OutOfTimeError

    @property
    def is_spent(self) -> bool:
        """Work is counted, not timed, so that a build repeats on a slower machine."""
        found = any(search.best for search in self.every)
        most_work = _MOST_WORK * (1 if found else 2 * len(self._problems))
        most_work //= 2 if any(map(self.is_good, Style)) else 1
        return self.effort.give_up() or sum(search.work for search in self.every) > most_work

    @property
    def has_time(self) -> bool:
        """For more than a first design."""
        return not (self.effort.is_trial or self.is_spent)

    def of_style(self, style: Style) -> list[Search]:
        return [search for search in self.every if search.task.style is style]

    def is_good(self, style: Style) -> bool:
        return any(search.score >= min(self._enough, GOOD_ENOUGH) for search in self.of_style(style))

    def prepared(self, task: Task, start: Iterate | None = None, sibling: Iterate | None = None) -> Search:
        return Search(task, self._problems[0], self.count, start, sibling)

    def try_variants(self, style: Style) -> None:
        for stage in STAGES:
            if self.effort.is_brief and stage is with_trends_apart:
                continue
            variants = stage(self.plant, lambda: self.of_style(style))
            while not (self.is_spent or self.is_good(style)) and (
                batch := list(islice(variants, len(self._problems)))
            ):
                self._side_by_side(batch, style)
            if self.effort.is_brief and not any(search.best for search in self.of_style(style)):
                return

    def _side_by_side(self, variants: Sequence[Variant], style: Style) -> None:
        rival = max((search.merit for search in self.of_style(style)), default=-np.inf)

        def search(variant: Variant, lane: int) -> tuple[list[Search], list[str]]:
            """It shares nothing that changes with the other lanes, so their order does not matter."""
            found, causes = [], list[str]()
            with noting_failure(causes):
                task = variant.task(self.plant, self.every, style)
                found.append(Search(task, self._problems[lane], self.count, variant.start))
                found[0].run(enough=self._enough, rival=rival)
            return found, causes

        with ThreadPoolExecutor(len(self._problems)) as pool:
            others = [pool.submit(search, variant, lane) for lane, variant in enumerate(variants) if lane]
            try:
                results = [search(variants[0], 0), *(other.result() for other in others)]
            except BaseException:
                self._is_abandoned = True
                raise
        for found, causes in results:
            self.every += found
            self.causes.extend(causes)
