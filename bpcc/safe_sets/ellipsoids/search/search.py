"""Sequential convex search: alternate the barrier's subproblem with tuning the estimator."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.search.forecast import Forecast, Setting, reachable_shares
from bpcc.estimators.observer.search.tuning import best_kalman_gain, forecast_for, tune, with_bias_state
from bpcc.model.analysis.exercises import Kind
from bpcc.safe_sets.ellipsoids.search.aiming import best_aim, leverage
from bpcc.safe_sets.ellipsoids.search.iterate import Iterate, Survey
from bpcc.safe_sets.ellipsoids.search.linearise import RATE_KEPT, Linearisation
from bpcc.safe_sets.ellipsoids.search.objective import objective_values
from bpcc.safe_sets.ellipsoids.search.problem import RangeProblem, Shape
from bpcc.safe_sets.ellipsoids.search.start import FirstGuess
from bpcc.safe_sets.ellipsoids.search.task import Style, Task

_MOST_SOLVES = 40
_MOST_WORK = 800  # see `Shape.work`
_PROGRESS, _CHEAP_SOLVE = 0.001, 15  # in the log of the range, for a solve of up to this much work
_PATIENCE = 3
_FUNNEL_ROOM = 1.06  # for the next iterate to need more than this one
_WORTH_A_STATE = 0.01
_NEEDS_NO_BIAS = 0.9  # of the steady range, which is what a bias state is for
_BUDGETS = 0.95, 0.85  # for a fixed centre, and for a moving one, whose set must be able to shrink
_NEARLY, _LAST_BUDGET = 0.2, 0.92  # a shortfall for which a set that can hardly shrink is better than none
_TRUST = 1.1, 3.0  # the least and most by which a step may scale Y, where the centre moves
_SETBACK = 0.01  # in the log of the range
_KEPT_PROMISE = 0.3  # of the gain that a step foresaw
_OVERRUN = 0.045  # of the budget: what a candidate may spend beyond its plan
_HASTE = 50
_LEAST_RATE = 0.01  # of the bandwidth, so that the fallback does not dawdle


@dataclass(frozen=True)
class Candidate:
    """An iterate that passes the float preview of every obligation."""

    task: Task
    iterate: Iterate
    forecast: Forecast
    shares: Array
    start_value: float

    @property
    def score(self) -> float:
        return self.task.probes.score(self.shares)


class _Stride:
    """A step length that halves when the direction flips and grows when it does not."""

    def __init__(self, length: float, most: float) -> None:
        self.length, self._most, self._direction = length, most, 0.0

    def follow(self, slope: float) -> float:
        agreement, self._direction = slope * self._direction, np.sign(slope)
        self.length = min(self._most, self.length * (0.5 if agreement < 0 else 1.25 if agreement > 0 else 1))
        return self._direction * self.length


class Search:
    def __init__(
        self,
        task: Task,
        problems: dict[Shape, RangeProblem],
        on_solve: Callable[["Search"], None],
        start: Iterate | None = None,
        sibling: Iterate | None = None,
    ) -> None:
        """`problems` lets searches of the same shape share one compiled subproblem.

        `sibling` is a pair of another style, whose estimator is kept if it found a bias state worth having.
        """
        self.task, self._on_solve, self._warm = task, on_solve, start is not None
        self.guess = FirstGuess(task)
        self.candidates: list[Candidate] = []
        self.solves, self._shortfall, self._funnel = 0, 1e9, 0.0
        self.work, self._budget = 0.0, _BUDGETS[task.style.roams]
        self._most_budget, self._trust, self._leverage = self._budget, _TRUST[1], 1.0
        first = self.guess.recentred(start) if start else self.guess.iterate()
        if first.fallback:
            self._trust = _TRUST[0]
        if sibling and sibling.tuning and sibling.tuning.bias.size:
            change = np.linalg.solve(sibling.frame.basis, first.frame.basis)
            first = replace(first, tuning=sibling.tuning.in_coordinates(change))
        self.survey = Survey(task, first)
        self._problems = problems
        self._promise: tuple[float, ...] = (
            0.0,
            0.0,
        )  # the score before the last step, and the one that it foresaw
        self._shares, self._penalty = np.full(len(task.probes.growth), 0.7), 10.0
        self._rate = _Stride(0.1 if start else 0.7, 1.0)
        first_shift = (
            0.0 if self.guess.is_symmetric or task.style is not Style.CENTRAL else 0.02 if start else 0.15
        )
        self._shifts = [_Stride(first_shift, 0.3) for _ in task.plant.inputs]

    @property
    def best(self) -> Candidate | None:
        return max(self.candidates, key=lambda candidate: candidate.score, default=None)

    @property
    def score(self) -> float:
        return self.best.score if self.best else -np.inf

    @property
    def merit(self) -> float:
        """The score, or before there is one, a lower figure that rises as feasibility nears."""
        return self.score if self.best else -20 - np.log(0.02 + self._shortfall)

    @property
    def is_hopeless(self) -> bool:
        return self.best is None and self._shortfall > 3

    @property
    def rounding_dominates(self) -> bool:
        return self.survey.iterate.multipliers is not None and self.survey.loads()[1] > 0.3

    def run(self, enough: float = 0.0, rival: float = -np.inf, most_solves: int = _MOST_SOLVES) -> None:
        """Continue until the range stops growing, or feasibility stops coming nearer.

        It also stops at the score `enough`, or when it will clearly not catch up with `rival`.
        """
        forecast, merits = self._retune(), list[float]()
        for count in range(1, most_solves + 1):
            if (shortfall := self._step(forecast)) is not None:
                forecast = self._retune()
                outside = np.log(max(self.survey.start_to_hold, 1)) / 4
                self._shortfall = min(self._shortfall, shortfall + self._tighten_budget(shortfall) + outside)
            if self.task.style.roams and self.best:
                forecast = self._keep_or_retreat(self.best, forecast)
            merits.append(self.merit)
            self._on_solve(self)
            nearly = self.best is None and self._shortfall < 1
            worthwhile = _PROGRESS * max(1.0, self.work / self.solves / _CHEAP_SOLVE)
            patience, progress = (_PATIENCE, worthwhile) if self.best else (8, 0.01) if nearly else (4, 0.05)
            patience += self.task.style.roams and self._trust > _TRUST[0]
            if self.score >= enough or (self.best and self.work > _MOST_WORK):
                return
            if count > patience and merits[-1] - merits[-1 - patience] < progress * patience:
                return
            if count > (6 if nearly else 2) and merits[-1] + 4 * (merits[-1] - merits[-3]) < rival:
                return

    def try_haste(self) -> None:
        """A long axis sets so slow a pace that rounding takes the budget. A moving centre can be quicker."""
        if self.task.style is Style.ROAMING and self.rounding_dominates:
            slow, self.candidates, self._trust = self.candidates, [], _TRUST[1]
            first, self.solves, self._rate = self.guess.iterate(), 0, _Stride(0.7, 1.0)
            self.survey = Survey(self.task, replace(first, rate=_HASTE * first.rate))
            try:
                self.run()
            finally:
                self.candidates += slow

    def _tighten_budget(self, shortfall: float) -> float:
        """The subproblem sees last step's remainders, so leave room while they grow. Returns the overrun."""
        if not self.best and 1e-3 < shortfall < _NEARLY and self._most_budget == _BUDGETS[1]:
            self._budget = self._most_budget = _LAST_BUDGET
        overrun = max(0.0, sum(self.survey.loads()) - self._most_budget - _OVERRUN)
        if shortfall < 1e-3:
            self._budget = (
                max(0.5 * self._most_budget, self._budget * 0.88)
                if overrun
                else min(self._most_budget, self._budget * 1.05)
            )
        return overrun

    def back_off(self, budget: float) -> None:
        """Search again, leaving more of the invariance budget to sampling and rounding."""
        self._budget = self._most_budget = budget * _BUDGETS[self.task.style.roams]
        self.candidates = []
        self.run()

    def try_bias_state(self) -> None:
        """Integral action costs a state and some instructions, so it stays only if it buys range."""
        plain = self.best
        steady = self.task.probes.of_kind(Kind.HOLD, Kind.CORNER)
        if plain is None or plain.iterate.tuning is None or plain.iterate.tuning.bias.size:
            return
        if plain.shares[steady].min() > _NEEDS_NO_BIAS:
            return
        setting, shares, found = plain.forecast.setting, np.clip(plain.shares, 0.1, 1), []
        pushes = np.linalg.norm(setting.sampled.channel_to_state * setting.sampled.channel_sizes, axis=0)
        for channel in np.argsort(-pushes, kind="stable")[:2]:
            with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
                tuning = with_bias_state(setting, plain.iterate.tuning, shares, channel)
                for _ in range(2):
                    tuned, tuning = tune(setting, tuning, shares, rounds=12)
                reached = reachable_shares([forecast_for(tuned, tuning)], self.task.passing)
                found.append(
                    (
                        self.task.probes.score(reached),
                        replace(plain.iterate, tuning=tuning, metric=tuned.metric),
                    )
                )
        score, iterate = max(found, key=lambda pair: pair[0], default=(-np.inf, plain.iterate))
        if score > plain.score + _WORTH_A_STATE:
            self.survey, self._warm = Survey(self.task, iterate), True
            self.run()

    def _retune(self) -> Forecast:
        survey, iterate = self.survey, self.survey.iterate
        metric = np.diag(iterate.weights) if iterate.metric is None else iterate.metric
        unit, centre, probes = self.task.arithmetic.unit, iterate.frame.centre_input, self.task.probes
        setting = Setting(
            survey.sampled,
            iterate.weights,
            probes,
            centre,
            unit,
            metric,
            survey.centres,
            self._leverage,
            survey.horizon,
        )
        tuning = iterate.tuning
        if tuning is None or (not (self._warm or tuning.bias.size) and self.solves in (1, 4)):
            tuning = best_kalman_gain(setting, tuning, self._shares)
        setting, tuning = tune(setting, tuning, self._shares)
        survey.iterate = replace(iterate, tuning=tuning, metric=setting.metric)
        forecast = forecast_for(setting, tuning)
        if survey.horizon and self.task.style.looks:
            self.survey = survey = Survey(
                self.task, replace(survey.iterate, foresight=survey.foresight_needed(forecast))
            )
            forecast.setting = setting = replace(setting, centres=survey.centres)
        shares = reachable_shares([forecast], self.task.passing)
        if self.task.style.roams:
            survey.aim_at(best_aim(forecast, np.clip(shares, 0.1, 1.0), self.task.passing))
            forecast.setting = replace(setting, centres=survey.centres)
            shares = reachable_shares([forecast], self.task.passing)
            self._leverage = leverage(forecast, np.clip(shares, 0.1, 1.0))
        self._shares, iterate = np.clip(shares, 0.1, 1.0), survey.iterate
        estimates = forecast.stable[0] and forecast.feedback[0] < 0.97 and shares.min() > 0
        self._funnel = survey.funnel_needed(forecast)
        wide_enough = iterate.frame.funnel == 0 or 0 < 1.005 * self._funnel <= iterate.frame.funnel
        if estimates and wide_enough and iterate.fallback and self._is_sound(survey):
            self.candidates.append(Candidate(self.task, iterate, forecast, shares, survey.start_value))
        return forecast

    def _keep_or_retreat(self, best: Candidate, forecast: Forecast) -> Forecast:
        """The walls are only linearised, so a step can lose much. The next then starts from the best."""
        latest = self.candidates[-1]
        is_sound = latest.forecast is forecast
        before, expected = self._promise
        is_kept = is_sound and latest.score - before > _KEPT_PROMISE * (expected - before)
        self._trust = float(np.clip(self._trust ** (1.2 if is_kept else 0.6), *_TRUST))
        if is_sound and latest.score > best.score - _SETBACK:
            return forecast
        assert best.iterate.multipliers
        solved = (1 - best.iterate.multipliers.decay) / RATE_KEPT / float(self.task.plant.period)
        self._rate.length /= 2
        rate = solved * np.exp(np.sign(best.iterate.rate - solved) * self._rate.length)
        self.survey = Survey(self.task, replace(best.iterate, rate=float(rate)))
        self._shares, self._funnel = np.clip(best.shares, 0.1, 1.0), self.survey.funnel_needed(best.forecast)
        return best.forecast

    def _is_sound(self, survey: Survey) -> bool:
        return (
            survey.fit() >= 1
            and sum(survey.loads()) < self._most_budget + _OVERRUN
            and survey.start_to_hold < 0.999
            and survey.dissipates()
        )

    def _step(self, forecast: Forecast) -> float | None:
        """Move to the next iterate. Returns how far it is from feasible, or None if the solver failed."""
        linear = Linearisation(self.survey, self.guess.lines, self.guess.reference)
        if linear.shape not in self._problems:
            self._problems[linear.shape] = RangeProblem(linear.shape)
        values = (
            linear.plant_values()
            | linear.constraint_values(self._budget)
            | objective_values(linear, forecast, self._shares)
            | linear.roaming_values(
                self._trust if self.best or self._warm else _TRUST[1] ** 2 if self.solves else 1e4
            )
        )
        step = self._problems[linear.shape].solve(
            values | {"penalty": self._penalty, "most_shift": np.array([s.length for s in self._shifts])}
        )
        self.solves, self.work = self.solves + 1, self.work + linear.shape.work + len(self.task.period.cells)
        try:
            if step is None:
                raise ArithmeticError("the solver gave up")
            rate = self.survey.iterate.rate * np.exp(self._rate.follow(step.rate_slope))
            rate = np.clip(
                rate,
                _LEAST_RATE
                * self.task.probes.frequency
                * (1 if self.best or self._shortfall < 0.1 else 0.03),
                0.8 / float(self.task.plant.period),
            )
            moved = linear.next_iterate(step, values)
            frame = replace(moved.frame, funnel=_FUNNEL_ROOM * self._funnel)
            survey = Survey(self.task, replace(moved, frame=frame, rate=float(rate)))
            if 0.5 < (fit := survey.fit() * (1 - 2e-5)) < 1:
                survey = Survey(self.task, survey.iterate.shrunk(fit))
        except (ArithmeticError, np.linalg.LinAlgError):
            # The subproblem is badly scaled at a very low rate, and may be infeasible at a high one.
            rate = self.survey.iterate.rate
            slow = rate < 2 * _LEAST_RATE * self.task.probes.frequency
            self.survey.iterate = replace(self.survey.iterate, rate=rate * (2.5 if slow else 1 / 3))
            self._penalty, self._rate.length = max(1.0, self._penalty / 3), self._rate.length / 2
            return None
        for stride, shift in zip(self._shifts, step.shift, strict=True):
            stride.follow(shift if abs(shift) > 0.9 * stride.length else 0.0)
        scores = (self._shares, self._shares * (1 + step.gains))
        self._promise = tuple(map(self.task.probes.score, scores))
        if step.shortfall > 1e-4:
            self._penalty = min(300.0, self._penalty * 2)
        self.survey = survey
        return step.shortfall
