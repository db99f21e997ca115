"""The paper's log det problem for the barrier pair, and a search for its multipliers."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from bpcc.balls import Array
from bpcc.paper.barrier import BarrierPair, Multipliers, pair_margins
from bpcc.paper.estimator_search import Estimator, find_estimator
from bpcc.paper.plant import PaperPlant
from bpcc.safe_sets.ellipsoids.search.lmi import (
    DeltaPlant,
    Expression,
    Unknowns,
    decrease_matrix,
    from_lower_triangle,
    input_matrix,
    recover_controller,
)
from bpcc.sdp.solver import solve

_STRICT = 1e-6  # room in each scaled inequality, for the solver's tolerance
_COUPLING = 1.01  # keeps X - Y⁻¹ invertible, so that the controller can be recovered
_PRICE_OF_X = 1e-4  # log det Y alone lets X grow without bound
_RATES = 10.0 ** np.arange(-4, 0.6, 0.5)  # μ_w w̄²/ε², as a share of the plant's bandwidth
_TANGENT_STEPS = 8
_ALTERNATIONS = 8
_SETTLED = 1e-3


@dataclass(frozen=True)
class Solution:
    pair: BarrierPair
    estimator: Estimator

    @property
    def merit(self) -> float:
        """log det Y for the part of the safe set that r_e leaves."""
        return self.pair.log_volume + 2 * len(self.pair.error_metric) * np.log1p(-self.estimator.radius)


def find_design(plant: PaperPlant, residual: float, mu_w: float | None, mu: Array | None) -> Solution | None:
    problem = _PairProblem(plant, residual)
    choices = _RATES * problem.bandwidth * (residual / plant.disturbance_bound) ** 2
    guess, solutions = problem.balanced_multipliers(), []
    for choice in choices if mu_w is None else [mu_w]:
        pair = problem.search(choice, guess) if mu is None else problem.largest(choice, mu, free=False)
        if solution := problem.completed(pair):
            solutions.append(solution)
            guess = np.array(solution.pair.multipliers.directions)
    best = max(solutions, key=lambda solution: solution.merit, default=None)
    return best and problem.refined(best, free=mu is None and len(guess) > 0)


class _PairProblem:
    """Proposition 1 and the limit LMIs, in the paper's units but over variables of size near 1."""

    def __init__(self, plant: PaperPlant, residual: float) -> None:
        self.plant, self.residual, n = plant, residual, plant.order
        self.bandwidth = _bandwidth(plant)
        powers = self.bandwidth ** np.arange(n - 1.0, -1, -1)
        self.sizes = sizes = powers / abs(plant.limit_rows * powers).max()
        self.scaled = scaled = Unknowns.of_order(n)
        self.unknowns = Unknowns(
            x=cp.multiply(1 / np.outer(sizes, sizes), scaled.x),
            y=cp.multiply(np.outer(sizes, sizes), scaled.y),
            e=cp.multiply(self.bandwidth * np.outer(1 / sizes, sizes), scaled.e),
            f=cp.multiply(self.bandwidth / sizes[:, None] / sizes[-1], scaled.f),
            g=cp.multiply(plant.input_bound * sizes[None], scaled.g),
        )
        count, weights = plant.directions.shape[1], plant.output_weights[:, None]
        self.model = DeltaPlant(
            state=plant.nominal,
            input=plant.input_column[:, None],
            sensor=plant.sensor[None],
            to_state=np.column_stack([plant.output_column, plant.directions]),
            to_sensor=np.eye(1, 1 + count),
            state_to_channel=weights * plant.sensor if count else None,
            input_to_channel=plant.input_weights[:, None],
            to_channel=weights * np.eye(1, 1 + count),
        )

    def balanced_multipliers(self) -> Array:
        plant = self.plant
        pushes = np.linalg.norm(plant.directions / self.sizes[:, None], axis=0)
        return pushes / np.hypot(
            plant.output_weights * self.sizes[-1], plant.input_weights * plant.input_bound
        )

    def search(self, mu_w: float, mu: Array) -> BarrierPair | None:
        """Each step puts the tangent at the last μ in place of 1/μ, so the last solution stays feasible."""
        best = self.largest(mu_w, mu, free=len(mu) > 0)
        if not len(mu):
            return best
        if best is None and (feasible := self._feasible_multipliers(mu_w, mu)) is not None:
            best = self.largest(mu_w, feasible, free=True)
        for _ in range(_TANGENT_STEPS):
            if best is None:
                break
            pair = self.largest(mu_w, np.array(best.multipliers.directions), free=True)
            if pair is None or pair.log_volume < best.log_volume + _SETTLED:
                break
            best = pair
        return best

    def completed(self, pair: BarrierPair | None) -> Solution | None:
        estimator = pair and find_estimator(self.plant, pair, self.bandwidth)
        return Solution(pair, estimator) if pair and estimator and estimator.radius < 1 else None

    def refined(self, best: Solution, free: bool) -> Solution:
        """Many X give the same volume. Alternating with the b_z problem picks one with a small r_e."""
        for _ in range(_ALTERNATIONS):
            mu = best.pair.multipliers
            found = self.completed(
                self.largest(mu.disturbance, np.array(mu.directions), free, best.estimator)
            )
            if found is None or found.merit < best.merit + _SETTLED:
                break
            best = found
        return best

    def largest(
        self, mu_w: float, mu: Array, free: bool, estimator: Estimator | None = None
    ) -> BarrierPair | None:
        """The log det problem; None unless the result rechecks.

        With `free`, μ may move from the given value. With `estimator`, the r_e of its gain has a price.
        """
        factors = cp.Variable(len(mu)) if free else np.ones(len(mu))
        objective = cp.log_det(self.scaled.y) - _PRICE_OF_X * cp.trace(self.scaled.x)
        constraints = self._constraints(mu_w, mu, factors, -_STRICT)
        if estimator:
            growth = cp.Variable((1, 1))  # of r_e²
            constraints.append(self._error_matrix(estimator, growth) << 0)
            objective -= self.plant.order * estimator.radius / (1 - estimator.radius) * growth[0, 0]
        if not solve(cp.Problem(cp.Maximize(objective), constraints)):
            return None
        found, model = self.unknowns.values(), self.model
        try:
            state, gain, output = recover_controller(model.state, model.input, model.sensor, found)
            z = found.x - np.linalg.inv(found.y)
        except np.linalg.LinAlgError:
            return None
        chosen = Multipliers(float(mu_w), tuple((mu * getattr(factors, "value", 1.0)).tolist()))
        matrix = np.block([[found.x, -z], [-z, z]])
        pair = BarrierPair(matrix, state, gain[:, 0], output[0], self.residual, chosen)
        return pair if all(margin > 0 for margin in pair_margins(self.plant, pair).values()) else None

    def _error_matrix(self, estimator: Estimator, growth: Expression) -> Expression:
        """Proposition 2, which is linear in X once b_z and μ_e are fixed."""
        x, sizes, identifier = self.scaled.x, self.sizes, estimator.identifier
        shrink = x @ (identifier.dynamics * np.outer(1 / sizes, sizes) / estimator.rate)
        push = identifier.gain / sizes * self.plant.disturbance_bound / (estimator.radius * estimator.rate)
        return from_lower_triangle([[shrink + shrink.T + x], [-push[None] @ x, -growth]])

    def _feasible_multipliers(self, mu_w: float, mu: Array) -> Array | None:
        last = np.inf
        for _ in range(_TANGENT_STEPS):
            factors, slack = cp.Variable(len(mu)), cp.Variable()
            constraints = [*self._constraints(mu_w, mu, factors, slack), factors >= 0.1, slack >= -0.1]
            objective = slack + _STRICT * cp.trace(self.scaled.x)
            if not solve(cp.Problem(cp.Minimize(objective), constraints)) or slack.value > 0.98 * last:
                return None
            mu, last = mu * factors.value, slack.value
            if last < -_STRICT:
                return mu
        return None

    def _constraints(
        self, mu_w: float, mu: Array, factors: Expression, slack: Expression
    ) -> list[Expression]:
        plant, scaled, sizes = self.plant, self.scaled, self.sizes
        rate = mu_w * (plant.disturbance_bound / self.residual) ** 2
        multipliers = cp.hstack([mu_w, cp.multiply(mu, factors)]) if len(mu) else np.array([mu_w])
        inverses = cp.multiply(1 / mu, 2 - factors) if len(mu) else None
        decrease = decrease_matrix(self.model, self.unknowns, rate, multipliers, inverses, period=0.0)
        of_states = np.append(1 / sizes, sizes)
        balance = np.concatenate([of_states / np.sqrt(self.bandwidth), [mu_w**-0.5], mu**-0.5, mu**0.5])
        rows = plant.limit_rows * sizes
        return [
            cp.multiply(np.outer(balance, balance), decrease) << slack * np.eye(len(balance)),
            input_matrix(scaled, 1 - 100 * _STRICT) >> 0,
            from_lower_triangle([[scaled.y], [_COUPLING * np.eye(plant.order), scaled.x]]) >> 0,
            cp.sum(cp.multiply(rows @ scaled.y, rows), axis=1) <= 1 - _STRICT,
        ]


def _bandwidth(plant: PaperPlant) -> float:
    """Of the poles, or for a chain of integrators the rate at which the input can cross the limits."""
    poles = abs(np.linalg.eigvals(plant.nominal))
    if poles.max() > 0:
        return float(np.exp(np.log(poles[poles > 1e-9 * poles.max()]).mean()))
    reach = abs(plant.input_column) * plant.input_bound * (abs(plant.limit_rows[:, -1]).max() or 1.0)
    return float((reach ** (1 / np.arange(plant.order, 0, -1))).max()) or 1.0
