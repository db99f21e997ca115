"""The bounds for nonlinear terms and varying params, against the worst that can be provoked. 1 is tight."""

from functools import cached_property

import numpy as np
import sympy

import bpcc
from bpcc.balls import Array
from bpcc.building.text.model import region_ranges
from bpcc.model.analysis.numeric import exponential
from bpcc.model.signals import signal_symbol
from bpcc.proof.sampling.trends import mean_channels
from bpcc.safe_sets.ellipsoids.proof.limits import between_samples
from tests.support.provocation import Provocation, Recorder

_POINTS, _PATTERNS, _PIECES = 20_000, 60, 8
_NUMPY = [{"PositivePart": lambda x: np.maximum(x, 0)}, "numpy"]


class VaryingProvocation(Provocation):
    def terms(self) -> list[float]:
        """For each term, how far from the middle of its range it gets at random points of the region."""
        plant = self.plant
        box = {p.symbol: (p.low, p.high) for p in plant.parameters}
        box |= {signal_symbol(s.name): (s.low, s.high) for s in (*plant.inputs, *plant.disturbances)}
        box |= {signal_symbol(name): ends for name, ends in region_ranges(plant).items()}
        points = [
            np.interp(self.random.uniform(-1.1, 1.1, _POINTS), [-1, 1], np.array(ends, float))
            for ends in box.values()
        ]
        values = (
            sympy.lambdify(list(box), t.meaning / t.per, _NUMPY, dummify=True)(*points) for t in plant.terms
        )
        return [
            float(abs(v - float(t.middle)).max() / (t.high - t.middle))
            for t, v in zip(plant.terms, values, strict=True)
        ]

    @cached_property
    def _paths(self) -> list[tuple[Array, Array]]:
        """[x, u, 0, 1] through a period of the enclosure, and the mean of each δ, which may flip once."""
        model, xi, found = self.period.model, self.plant.columns, []
        starts = self.extreme_starts()
        starts[:, xi.load] = 0
        for _ in range(_PATTERNS):
            signs = self.random.choice([-1.0, 1.0], len(model.owners) + 1)
            first = np.where(model.is_varying, signs[1:], signs[list(model.owners)])
            flips = np.where(
                model.is_varying, self.random.choice([_PIECES // 2, _PIECES], len(first)), _PIECES
            )
            deltas, path = np.where(np.arange(_PIECES)[:, None] < flips, first, -first), [starts]
            for delta in deltas:
                rates = (model.nominal + model.columns * delta @ model.rows)[xi.state]
                path.append(path[-1] @ exponential(xi.stack(state=rates) * model.period / _PIECES).T)
            found.append((np.array(path), deltas.mean(axis=0)))
        return found

    def sampling(self, gauged: bool = False) -> float:
        period, gap = self.period, self.period.forces.gap
        response = period.mean_response[:, gap]
        bound = abs(response) @ self.remainders.mean_force[gap] + self.remainders.rest
        misses = (
            path[-1][:, : self.plant.order]
            - path[0] @ (period.step + response * mean @ period.mean_signals).T
            for path, mean in self._paths
        )
        # A state that has no remainder still shows this benchmark's own rounding.
        noise = 1e-13 * abs(self._paths[0][0][..., : self.plant.order]).max(axis=(0, 1))
        return max(((abs(miss) - noise) / bound).max() for miss in misses)

    def trends(self) -> float:
        """A step along each state, against what the channels and the remainders that they leave allow."""
        period, left, gap = self.period, self.remainders.as_sources, self.period.forces.gap
        columns, rows, _ = mean_channels(period)
        fixed = abs(period.mean_response[:, gap]) @ left.mean_force[gap] + left.rest
        worst = 0.0
        for path, mean in self._paths:
            signals = path[0] @ rows.T
            # The mean of each δ is known here, and all that it does not explain is the others' to cover.
            plain = (path[0] @ period.mean_signals.T * mean) @ period.mean_response[:, gap].T
            miss = path[-1][:, : self.plant.order] - path[0] @ period.step.T - plain
            own = abs(path[0] @ period.mean_signals.T) @ abs(period.mean_response[:, gap]).T
            worst = max(worst, (abs(miss) / (abs(signals) @ abs(columns).T - own + fixed + 1e-12)).max())
        return worst

    def between_samples(self) -> float:
        worst, n = 0.0, self.plant.order
        for limit in self.period.model.limits:
            bound = between_samples(self.period, self.remainders, limit) + 1e-300
            for path, _ in self._paths:
                signals = path[..., :n] @ limit.rows[0][:, :n].T
                ends = signals[[0, -1]]
                worst = max(
                    worst, np.maximum(signals - ends.max(axis=0), ends.min(axis=0) - signals).max() / bound
                )
        return worst

    def estimator(self, steps: int = 4000) -> float:
        """Along each state, in hostile runs of the C against the spec's own equations."""
        design, order, worst = self.design, self.design.constants.order, 0.0
        basis, pair = design.witness.basis[: self.plant.order], design.constants.own_pair
        steady, passing = (
            np.linalg.norm(basis @ e.shape.T, axis=1) if e else 0.0 for e in (pair.steady, pair.transient)
        )
        for seed in range(3):
            watched = Recorder(design.c_filter())
            run = bpcc.simulate(design, "hostile", steps=steps, params="corner", filter=watched, seed=seed)
            for state, kept in zip(run.state[1:], watched.before[1:], strict=True):
                error = (state - design.witness.centre)[: len(basis)] - basis @ kept["estimate"][:order]
                spread = abs(kept["spread"][:, :order] @ basis.T).sum(axis=0) if design.directions else 0.0
                worst = max(
                    worst, (abs(error) / (steady + spread + passing * kept.get("transient", 0))).max()
                )
        return worst
