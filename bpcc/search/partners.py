"""Search a second pair, for the exercises that the first serves badly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcc.balls import Array, approximate
from bpcc.model.analysis.exercises import Kind
from bpcc.model.uncertainty.patches import Patch, least_shares
from bpcc.proof.rounder import SPARE
from bpcc.proof.sampling.sampled import channel_shares
from bpcc.safe_sets.ellipsoids.search.iterate import Survey
from bpcc.safe_sets.ellipsoids.search.portfolio import Portfolio
from bpcc.safe_sets.ellipsoids.search.search import Candidate
from bpcc.safe_sets.ellipsoids.search.task import Style, Task
from bpcc.search.searches import GOOD_ENOUGH, Searches, noting_failure

_CLOSE_ENOUGH = 0.88  # of the steady range
_WORTH_A_PAIR = 0.04  # a gain in it, for a step that tests two sets
_PATCH = 0.5  # of the room of each state that is the same at every rest
_MILDER = 0.75  # a share of a term, above which a patch costs more room than it gains


def partners(searches: Searches, ranked: Sequence[Portfolio]) -> list[Candidate]:
    """For the best of these, or for the best pair alone."""
    best, effort, found = ranked[0], searches.effort, []
    with noting_failure(searches.causes):
        if [member.task.style.roams for member in best.members] == [True, False] and searches.has_time:
            found.append(_beside_a_fixed_pair(searches, *best.members))
    with noting_failure(searches.causes):
        if not (effort.has_rival or effort.is_trial or searches.plant.residual):
            alone = next(each.owner for each in ranked if len(each.members) == 1)
            found.append(_for_slow_motions(searches, alone, best.shares))
    return [each for each in found if each]


def beside(task: Task, other: Candidate, covered: tuple[int, ...]) -> Task:
    """For a pair that leaves these exercises to the other. One for slow motions alone may get a patch."""
    task = replace(task, beside=Survey(other.task, other.iterate).frame, covered=covered)
    return task if task.holds_start else replace(task, patch=_patch_for_slow_motions(task))


def _beside_a_fixed_pair(searches: Searches, moving: Candidate, fixed: Candidate) -> Candidate | None:
    covered = np.flatnonzero(np.minimum(fixed.shares, 1) > moving.shares[: len(fixed.shares)]).tolist()
    if not 0 < len(covered) < np.count_nonzero(~moving.task.probes.of_kind(Kind.STAY)):
        return None
    search = searches.prepared(beside(moving.task, fixed, tuple(covered)), moving.iterate)
    search.run()
    return search.best


def _for_slow_motions(searches: Searches, other: Candidate, shares: Array) -> Candidate | None:
    """A set that is large enough for quick motions cannot come near a limit, and a small one can."""
    task = replace(other.task, style=Style.ROAMING)
    is_steady = task.every_probe.of_kind(Kind.HOLD, Kind.CORNER)
    if (reached := shares[is_steady].min()) >= _CLOSE_ENOUGH:
        return None
    search = searches.prepared(beside(task, other, tuple(np.flatnonzero(~is_steady).tolist())))
    search.survey.iterate = replace(search.survey.iterate, rate=other.iterate.rate)
    # A set that is smaller than it need be makes a blend rough.
    search.run(enough=GOOD_ENOUGH)
    return search.best if search.best and search.best.shares.min() > reached + _WORTH_A_PAIR else None


def _patch_for_slow_motions(task: Task) -> Patch | None:
    plant, region = task.plant, task.plant.region
    still = [state for state in plant.confined if region and not region.travel[state]]
    if not (region and still):
        return None
    low, high = region.low.copy(), region.high.copy()
    for end in (low, high):
        end[still] = region.point[still] + _PATCH * (end[still] - region.point[still])
    shares = SPARE * approximate(least_shares(plant, task.directions, low, high))
    return Patch(low, high, shares) if channel_shares(task.period, shares).min(initial=1) < _MILDER else None
