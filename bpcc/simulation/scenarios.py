"""Built-in commands, scaled to the plant so that they ask for more than the limits allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.model.analysis.numeric import input_ends
from bpcc.simulation.surroundings import dwell_edges, longest_dwell
from bpcc.simulation.tracker import Tracker

SCENARIOS = ("step", "trapezoid", "sine", "hostile")
_OVERREACH, _GENTLE = 1.25, 0.35

# How long each lasts, in radians of the frequency at which the limits halve a sine.
_RADIANS = {"step": 20, "trapezoid": 42, "sine": 8 * np.pi, "hostile": 60}
_OPENING_PUSH_RADIANS, _OPENING_PUMP_RADIANS = 4, 8
_SLOWNESSES = (1, 2, 4, 8, 16)

# The command, from the sample's number, the readings, the true state and the inputs last applied.
Driver = Callable[[int, Array, Array, Array], Array]


@dataclass(frozen=True)
class Script:
    driver: Driver
    reference: Array | None = None  # [x, u] at each sample


@dataclass(frozen=True)
class Scenario:
    name: str
    design: EllipsoidDesign
    tracker: Tracker
    slowness: float = 1
    resonant: bool = False  # a sine of the input's full range, for limits that only resonance can reach

    def variants(self) -> list["Scenario"]:
        """In the order in which to try them against the limits."""
        kinds = (False, True) if self.name == "sine" else (False,)
        return [replace(self, slowness=slowness, resonant=kind) for kind in kinds for slowness in _SLOWNESSES]

    @property
    def _turn(self) -> float:
        return self.tracker.turn / self.slowness

    @property
    def _wait(self) -> int:
        """The samples of dead time that the state does not hold."""
        plant = self.design.plant
        return int(plant.timing.most / plant.period) - plant.memory.delay

    @property
    def steps(self) -> int:
        return int(np.ceil(_RADIANS[self.name] / self._turn)) + 2 * self._wait

    @property
    def trial_steps(self) -> int:
        """The part that must break a limit."""
        if self.name == "hostile":
            return int(np.ceil((_OPENING_PUSH_RADIANS + _OPENING_PUMP_RADIANS) / self._turn)) + self._wait
        return self.steps // 2 + 1

    def script(self, steps: int, rng: np.random.Generator) -> Script:
        if self.name == "hostile":
            return Script(self._hostile(steps, rng))
        if self.resonant:
            (low, high), phases = input_ends(self.design.plant), np.arange(steps) * self.tracker.resonant_turn
            inputs = (low + high + (high - low) * np.outer(np.sin(phases), self.tracker.resonant_signs)) / 2
            return Script(lambda k, *_: inputs[k])
        radians = np.arange(steps + 1) * self._turn
        levels = np.column_stack(
            [self._levels(radians, axis) for axis in range(len(self.tracker.rest_level))]
        )
        rates = np.diff(levels, axis=0) * (self.name != "step")
        reference, feed = self.tracker.follow(levels[:-1], rates)
        gain = self.tracker.gain
        return Script(lambda k, _y, state, _u: feed[k] - gain.dot(state), reference)

    def _levels(self, radians: Array, axis: int) -> Array:
        rest, far = self.tracker.rest_level[axis], _OVERREACH * self.tracker.limited_side[axis]
        if self.tracker.free_at_rest[axis]:
            far *= self.slowness  # only speed can break a limit, so a slower motion goes further
        if self.name == "step":
            return np.where(radians < 1, rest, far)
        if self.name == "sine":
            # The limits allow half the range at this frequency, and more when it is slowed.
            size = far * min(self.slowness / 2, 1)
            fade = np.maximum(1 - radians / np.pi, 0)
            return rest * fade + size * np.sin(radians) * (1 - fade)
        # A gentle trapezoid comes first. The next is steep enough to break a limit on speed too.
        near = rest + _GENTLE * (far - rest)
        corners = [0, 1, 4, 7, 10, 12, 14, 21, 25, 32, 34, _RADIANS["trapezoid"]]
        levels = [rest, rest, near, near, rest, rest, far, far, -far, -far, rest, rest]
        return np.interp(radians % corners[-1], corners, levels)

    def _hostile(self, steps: int, rng: np.random.Generator) -> Driver:
        """Spells of full input, pumping energy in, chatter, and chasing levels in and out of range."""
        tracker, (low, high), centre = self.tracker, input_ends(self.design.plant), self.design.witness.centre
        edges = dwell_edges(steps, longest_dwell(self.design), rng)
        spell = np.searchsorted(edges, np.arange(steps), side="right") - 1
        moods = rng.choice(["full", "full", "pump", "chatter", "chase", "chase"], len(edges))[spell]
        ends = np.where(rng.choice([False, True], (len(edges), len(low))), high, low)[spell]
        inputs = np.where((moods == "full")[:, None], ends, rng.uniform(low, high, (steps, len(low))))
        # The opening is what makes sure of breaking a limit, whatever the seed.
        radians = np.arange(steps) * self._turn
        moods[radians < _OPENING_PUSH_RADIANS + _OPENING_PUMP_RADIANS] = "pump"
        pushing = radians < _OPENING_PUSH_RADIANS
        moods[pushing], inputs[pushing] = "full", tracker.outward_input
        levels = rng.uniform(-2, 2, (len(edges), len(tracker.rest_level)))[spell]
        feed = tracker.follow(levels, 0 * levels)[1]
        mood_at = moods.tolist()

        def command(k: int, _y: Array, state: Array, _u: Array) -> Array:
            if mood_at[k] == "chase":
                return feed[k] - tracker.gain @ state
            if mood_at[k] == "pump":
                return np.where(tracker.outward @ (state - centre) >= 0, high, low)
            return inputs[k]

        return command
