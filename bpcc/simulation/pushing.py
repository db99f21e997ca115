"""The built-in commands for a design whose fallback is off. Each drives the plant past its walls."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import WallDesign
from bpcc.design.walls.geometry import unknowns_at
from bpcc.model.analysis.numeric import input_ends
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.symbolic.numerical import compiled
from bpcc.simulation.scenarios import Driver, Script
from bpcc.simulation.surroundings import dwell_edges, longest_dwell

# In radians of the design's frequency, one of which takes full input most of the way to a wall.
_RADIANS = {"step": 8, "trapezoid": 16, "sine": 8 * np.pi, "hostile": 24}
_TRAPEZOID = ([0, 0.5, 2, 4, 5, 6, 8, 12, 14, 16], [0, 0, 0.35, 0.35, 0.2, 0.2, 1.25, 1.25, 0.5, 0.5])
_OVERREACH, _OPENING, _SETTLING = 1.25, 6, 0.2


@dataclass(frozen=True)
class Pushing:
    name: str
    design: WallDesign
    dynamics: Dynamics
    slowness: float = 1

    def variants(self) -> list["Pushing"]:
        return [replace(self, slowness=slowness) for slowness in (1, 3, 9)]

    @property
    def _turn(self) -> float:
        return self.design.search.frequency * float(self.design.plant.period) / self.slowness

    @property
    def steps(self) -> int:
        plant = self.design.plant
        return int(np.ceil(_RADIANS[self.name] / self._turn + 2 * plant.timing.most / plant.period))

    @property
    def trial_steps(self) -> int:
        return self.steps // 3 + 1 if self.name == "hostile" else 3 * self.steps // 4 + 1

    def script(self, steps: int, rng: np.random.Generator) -> Script:
        radians = np.arange(steps) * self._turn
        if self.name == "hostile":
            return Script(self._hostile(radians, rng))
        levels = {
            "step": np.where(radians < 0.5, 0, _OVERREACH),
            "trapezoid": np.interp(radians % _RADIANS["trapezoid"], *_TRAPEZOID),
            "sine": _OVERREACH * (1 - np.cos(radians / 2)) / 2,
        }
        return Script(self._following(levels[self.name]))

    def _hostile(self, radians: Array, rng: np.random.Generator) -> Driver:
        """Spells of pushing at the walls, of a corner of the inputs, and of chatter."""
        (low, high), steps = input_ends(self.design.plant), len(radians)
        edges = dwell_edges(steps, longest_dwell(self.design), rng)
        spell = np.searchsorted(edges, np.arange(steps), side="right") - 1
        moods = np.where(radians < _OPENING, 0, rng.choice([0, 0, 1, 2], len(edges))[spell])
        corners = np.where(rng.random((len(edges), len(low))) < 0.5, high, low)[spell]
        inputs = np.where((moods == 1)[:, None], corners, rng.uniform(low, high, (steps, len(low))))
        push = self._following(np.full(steps, 1e6))
        return lambda k, *given: inputs[k] if moods[k] else push(k, *given)

    def _following(self, levels: Array) -> Driver:
        """A level is the share of the way from the start. An input serves the nearest wall."""
        design, equations, plant = self.design, self.design.equations, self.design.plant
        walls = [design.pair.walls.walls[test.wall] for test in design.pair.walls.wall_tests]
        rows = [each for wall in walls for each in (wall.meaning, equations.rate_of(wall.meaning))]
        function = compiled(
            rows, [*equations.states, *equations.inputs, *equations.unknowns], for_arrays=False
        )
        unknowns, off = unknowns_at(equations, self.dynamics.params)[:, 0].tolist(), design.ports.input_centre
        corners = np.array(list(itertools.product(*zip(*input_ends(plant), strict=True))))
        pushes = corners[np.argsort(-abs(corners - off).sum(axis=1), kind="stable")]
        masks = [np.isin(range(len(off)), wall.inputs) for wall in walls]
        settling = max(_SETTLING / self._turn, 2) * float(plant.period) + 2 * float(plant.timing.most)
        first, owed, steps = list[Array](), 0 * off, [np.array(u.levels, float) for u in plant.inputs]

        def at(state: Array, u: Array) -> Array:
            try:
                return np.reshape(function(*state[: plant.order].tolist(), *u.tolist(), *unknowns), (-1, 2))
            except (ArithmeticError, ValueError):
                return np.zeros((len(walls), 2))

        def command(k: int, _y: Array, state: Array, _u: Array) -> Array:
            values, idle = at(state, off).T
            first[:] = first if k else [values]
            gains = np.array([at(state, push)[:, 1] for push in pushes]) - idle
            wanted = (first[0] * (1 - levels[k]) - values) / settling - idle
            u, is_free = (off if walls else pushes[0]).copy(), np.ones(len(off), bool)
            for index in np.argsort(-first[0] / np.maximum(gains.max(axis=0), 1e-300), kind="stable"):
                most, own = gains[:, index].max(), masks[index] & is_free
                share = np.clip(wanted[index] / most, 0, 1) if most > 0 else float(wanted[index] > 0)
                u[own], is_free[own] = (off + share * (pushes[gains[:, index].argmax()] - off))[own], False
            # An input with levels gets pulses whose mean is what is wanted.
            for j, own in ((j, own) for j, own in enumerate(steps) if len(own)):
                owed[j] += u[j]
                u[j] = own[abs(own - owed[j]).argmin()]
                owed[j] -= u[j]
            return u

        return command
