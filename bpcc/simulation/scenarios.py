"""Built-in commands, scaled to the plant so that they ask for more than the limits allow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.simulation.surroundings import dwell_edges, longest_dwell
from bpcc.simulation.tracker import Tracker

SCENARIOS = ("step", "trapezoid", "sine", "hostile")
_OVERREACH, _GENTLE = 1.25, 0.35

# How long each lasts, in radians of the frequency at which the limits halve a sine.
_RADIANS = {"step": 20, "trapezoid": 42, "sine": 8 * np.pi, "hostile": 60}
_OPENING_PUSH_RADIANS, _OPENING_PUMP_RADIANS = 4, 8
_SLOWNESSES = (1, 2, 4, 8, 16)

# The command, from the sample's number, the reading and the true state.
Driver = Callable[[int, float, Array], float]


@dataclass(frozen=True)
class Script:
    driver: Driver
    reference: Array | None = None  # x at each sample


@dataclass(frozen=True)
class Scenario:
    name: str
    design: Design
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
    def steps(self) -> int:
        return int(np.ceil(_RADIANS[self.name] / self._turn))

    @property
    def trial_steps(self) -> int:
        """The part that must break a limit."""
        if self.name == "hostile":
            return int(np.ceil((_OPENING_PUSH_RADIANS + _OPENING_PUMP_RADIANS) / self._turn))
        return self.steps // 2 + 1

    def script(self, steps: int, rng: np.random.Generator) -> Script:
        if self.name == "hostile":
            return Script(self._hostile(steps, rng))
        if self.resonant:
            actuator, phases = self.design.plant.input, np.arange(steps) * self.tracker.resonant_turn
            inputs = float(actuator.middle) + float(actuator.radius) * np.sin(phases)
            return Script(lambda k, _, __: inputs[k])
        levels = self._levels(np.arange(steps + 1) * self._turn)
        rates = np.zeros(steps) if self.name == "step" else np.diff(levels)
        reference, feed = self.tracker.follow(levels[:-1], rates)
        gain = self.tracker.gain
        return Script(lambda k, _, state: feed[k] - gain @ state, reference)

    def _levels(self, radians: Array) -> Array:
        rest, far = self.tracker.rest_level, _OVERREACH * self.tracker.limited_side
        if self.tracker.free_at_rest:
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
        tracker, actuator = self.tracker, self.design.plant.input
        low, high, centre = float(actuator.low), float(actuator.high), self.design.witness.centre
        edges = dwell_edges(steps, longest_dwell(self.design), rng)
        spell = np.searchsorted(edges, np.arange(steps), side="right") - 1
        moods = rng.choice(["full", "full", "pump", "chatter", "chase", "chase"], len(edges))[spell]
        inputs = np.where(
            moods == "full", rng.choice([low, high], len(edges))[spell], rng.uniform(low, high, steps)
        )
        # The opening is what makes sure of breaking a limit, whatever the seed.
        radians = np.arange(steps) * self._turn
        moods[radians < _OPENING_PUSH_RADIANS + _OPENING_PUMP_RADIANS] = "pump"
        pushing = radians < _OPENING_PUSH_RADIANS
        moods[pushing], inputs[pushing] = "full", tracker.outward_input
        feed = tracker.follow(rng.uniform(-2, 2, len(edges))[spell], np.zeros(steps))[1]
        mood_at = moods.tolist()

        def command(k: int, _: float, state: Array) -> float:
            if mood_at[k] == "chase":
                return feed[k] - tracker.gain @ state
            if mood_at[k] == "pump":
                return high if tracker.outward @ (state - centre) >= 0 else low
            return inputs[k]

        return command
