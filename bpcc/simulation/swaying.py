"""The built-in commands for a design whose walls are kept by laws.

A regulator follows levels on both sides.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from bpcc.balls import Array
from bpcc.design.walls.geometry import sampled_ends, unknowns_at
from bpcc.model.dynamics.batch import Batch
from bpcc.search.walls.rests import Rests
from bpcc.simulation.pushing import Pushing
from bpcc.simulation.scenarios import Driver, Script

_TRAPEZOID = ([0, 1, 3, 5, 6, 7, 9, 11, 14, 16], [0, 0, 0.35, 0.35, 0, 0, 1.25, 1.25, -1.25, -1.25])
_LEVELS, _OTHER_STATES_WEIGHT, _INPUT_WEIGHT = np.linspace(-0.95, 0.95, 21), 0.003, 0.05


@dataclass(frozen=True)
class Swaying(Pushing):
    def variants(self) -> list[Pushing]:
        return [Swaying(self.name, self.design, self.dynamics, slowness) for slowness in (2, 6, 18)]

    def script(self, steps: int, rng: np.random.Generator) -> Script:
        radians = np.arange(steps) * self._turn
        if self.name == "trapezoid":
            return Script(self._following(np.interp(radians % _TRAPEZOID[0][-1], *_TRAPEZOID)))
        if self.name == "sine":
            return Script(self._following(1.25 * np.sin(radians)))
        return super().script(steps, rng)

    @cached_property
    def _rests(self) -> Rests:
        """Those of the middle plant, if this one has none."""
        batch, equations = Batch(self.design.equations), self.design.equations
        ends = sampled_ends(batch, self.design.pair.walls)
        try:
            return Rests(batch, ends, unknowns_at(equations, self.dynamics.params))
        except ArithmeticError:
            return Rests(batch, ends, unknowns_at(equations, {}))

    def _following(self, levels: Array) -> Driver:
        """-1 and 1 are the ends of the first axis."""
        rests, plant = self._rests, self.design.plant
        axis, order, sizes = rests.axes[0], rests.order, rests.sizes
        points = rests.at(
            axis.state, axis.middle + axis.radius * _LEVELS, np.repeat(rests.unknowns, len(_LEVELS), axis=1)
        )
        is_rest, levels = np.isfinite(points).all(axis=0), levels.clip(-3, 3)
        aims = np.array([np.interp(levels, _LEVELS[is_rest], row[is_rest]) for row in points])
        aims[axis.state] = axis.middle + axis.radius * levels

        slopes = (
            rests.slopes(points[:, is_rest][:, [is_rest.sum() // 2]], rests.unknowns)[0]
            * sizes
            / sizes[:order, None]
        )
        # As if it ran less often, so that a dead time does not upset it.
        step = expm(
            np.pad(slopes, [(0, len(sizes) - order), (0, 0)]) * float(plant.period + 3 * plant.timing.most)
        )
        own, push = np.split(step[:order], [order], axis=1)
        cost = np.diag(
            [1 if any(each.state == i for each in rests.axes) else _OTHER_STATES_WEIGHT for i in range(order)]
        )
        value = solve_discrete_are(own, push, cost, effort := _INPUT_WEIGHT * np.eye(push.shape[1]))
        gain = (
            np.linalg.solve(effort + push.T @ value @ push, push.T @ value @ own)
            * sizes[order:, None]
            / sizes[:order]
        )
        return lambda k, _y, state, _u: aims[order:, k] - gain @ (state[:order] - aims[:order, k])
