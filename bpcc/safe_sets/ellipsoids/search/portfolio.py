"""Choose which of the pairs that were found to emit, and whose estimator they share."""

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.search.forecast import Forecast, reachable_shares
from bpcc.estimators.observer.search.tuning import forecast_for
from bpcc.model.analysis.exercises import Kind
from bpcc.model.analysis.numeric import input_ends
from bpcc.safe_sets.ellipsoids.search.search import Candidate
from bpcc.safe_sets.ellipsoids.search.task import Style
from bpcc.step.centres import affine, choose_centre, gap_at

# In the log of the range: what it is worth to stay near, and to need no sensor.
BONUS = {Style.CENTRAL: 0.0, Style.ROAMING: 0.004, Style.HOLDING: 0.008}
_PRICE_OF_A_PAIR = 0.006
_PRICE_OF_MOVING = 0.1  # a machine that was told to stay at its start
_PRICE_OF_STICKING = 0.04  # without `switch blend`, a command that is refused at rest is refused for ever
_MOST_GIVEN_UP = 0.007  # of a hold or a swing that the paper's pair has, before that counts against a choice


@dataclass(frozen=True)
class Portfolio:
    members: tuple[Candidate, ...]  # in the order in which the C tries them
    owner: Candidate  # of the estimator
    shares: Array  # for every probe
    stays: bool
    jumps: bool  # whether a saturated command passes at rest, or need not

    @property
    def score(self) -> float:
        bonus = min(BONUS[member.task.style] for member in self.members)
        if not all(member.task.style.roams for member in self.members) and self.members[0].task.style.roams:
            bonus = BONUS[Style.ROAMING] if any(m.task.style.looks for m in self.members) else bonus
        prices = _PRICE_OF_A_PAIR * (len(self.members) - 1) + _PRICE_OF_MOVING * (not self.stays)
        prices += _PRICE_OF_STICKING * (not self.jumps)
        return self.owner.task.every_probe.score(self.shares) + bonus - prices


def _forecast(member: Candidate, owner: Candidate) -> Forecast:
    assert owner.iterate.tuning
    change = np.linalg.solve(owner.iterate.frame.basis, member.iterate.frame.basis)
    setting = replace(member.forecast.setting, probes=owner.task.every_probe)
    return forecast_for(setting, owner.iterate.tuning.in_coordinates(change))


def _saturated_bounds(member: Candidate) -> Array:
    """B after one step from the start with an input at an end of its range, without the estimator's error."""
    setting = member.forecast.setting
    sampled, centres = setting.sampled, setting.centres
    pushes = np.array(input_ends(member.task.plant)) - setting.centre_input
    x = sampled.start + np.vstack([(sampled.input * push).T for push in pushes])
    r = choose_centre(centres, x)
    return np.linalg.norm(x - affine(centres.state, r), axis=1) + gap_at(centres, r)


def portfolio_of(members: Sequence[Candidate], owner: Candidate) -> Portfolio:
    forecasts, task = [_forecast(member, owner) for member in members], owner.task
    shares, at_start = reachable_shares(forecasts, task.passing), task.every_probe.of_kind(Kind.STAY)
    picks = np.flatnonzero(at_start[forecasts[0].groups])
    values = np.min([forecast.terms(shares, picks).value[0] for forecast in forecasts], axis=0)
    saturated = np.min([_saturated_bounds(member) for member in members], axis=0).max()
    jumps = task.plant.switch.blend or saturated**2 <= task.passing
    return Portfolio(
        tuple(members), owner, np.minimum(shares, 1), bool(values.max() <= task.passing), bool(jumps)
    )


def portfolios(candidates: Sequence[Candidate]) -> list[Portfolio]:
    """Each alone, and each two that share their coordinates; the best first."""
    found = [portfolio_of([each], each) for each in candidates if each.task.holds_start]
    if len(candidates) < 2:
        return found
    in_order = sorted(candidates, key=lambda each: (not each.task.style.roams, not each.task.covered))
    for members in itertools.combinations(in_order, 2):
        first, second = (member.task for member in members)
        is_apart = (first.style is not second.style or not first.holds_start) and not second.covered
        owners = [each for each in members if each.task.holds_start]
        for owner in owners if first.exact_period is second.exact_period and is_apart else ():
            with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
                found.append(portfolio_of(members, owner))
    central = candidates[0].task.every_probe.of_kind(Kind.HOLD, Kind.SWING)
    reached = next((each.shares[central] for each in found if each.members[0].task.style is Style.CENTRAL), 0)

    def merit(each: Portfolio) -> float:
        return each.score - np.maximum(reached - each.shares[central] - _MOST_GIVEN_UP, 0).max()

    return sorted(found, key=merit, reverse=True)
