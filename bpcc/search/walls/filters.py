"""Many instances of a step program, run part by part."""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.walls.quick_ranges import quick_machine
from bpcc.model.dynamics.batch import Batch
from bpcc.model.plant import Plant
from bpcc.safe_sets.walls.step.program import WallProgram
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.search.walls.pairs import Joined


class Filters:
    """Many instances of one step program."""

    def __init__(self, plant: Plant, pair: WallPair) -> None:
        self._program = WallProgram(plant, pair)
        self._run = quick_machine(self._program)
        self._is_single, self._walls = plant.is_single_loop, pair.walls
        self.state = SimpleNamespace(
            **{name: own.tolist() for name, own in self._program.layout.starts.items()}
        )

    def _given(self, rows: Array) -> Any:
        return rows[0] if self._is_single else list(rows)

    def sense(self, y: Array) -> tuple[list[Any], Array]:
        """The box, and which cases raise an alarm."""
        box = [None] * self._program.flow.tracked.length
        return box, np.asarray(
            self._run(self._program.sensing.sense, self.state, self._given(y), box, 0)
        ) != 0

    def commit(self, box: list[Any], u: Array) -> None:
        self._run(self._program.flow.commit, self.state, box, self._given(u))

    def assume(self, u: Array) -> None:
        """That these inputs have been sent for long."""
        self.state.sent_low, self.state.sent_high = ([list(u) for _ in self.state.sent_low] for _ in range(2))

    def entries(self, name: str) -> list[Any]:
        found = getattr(self.state, name)
        return found if isinstance(found, list) else [found]

    def resume(self, fields: dict[str, Array]) -> None:
        """Awake, and with these fields, each by entry and case."""
        for name, rows in fields.items():
            setattr(self.state, name, list(rows) if isinstance(getattr(self.state, name), list) else rows[0])
        self.state.asleep = 0
        if count := len(getattr(self.state, "carried_low", ())):
            self.state.carried_low, self.state.carried_high = [-np.inf] * count, [np.inf] * count

    def trust_each_reading(self) -> None:
        """At the true rate, the one before it is much closer than at a slower one."""
        if count := len(self._program.flow.probes):
            self.state.earlier_low, self.state.earlier_high = (
                self._given([end] * count) for end in (np.inf, -np.inf)
            )

    def outlook(self, box: list[Any], u: Array) -> tuple[list[Any], list[Any], list[Any]]:
        """The room, and as lists of one or none, the fallback's inputs and the tube."""
        room, tube = [None] * self._program.tests.rooms.length, [[None] * len(box)] * self._walls.needs_tube
        self._run(self._program.tests.look_ahead, self.state, box, list(u), fallback := list(u), room, *tube)
        return room, [fallback] * bool(self._walls.laws), tube

    def tests(self, box: list[Any], *tried: Array) -> Array:
        """The room and then the rise under each of these inputs, by test and case."""
        (room, _, tube), zero = self.outlook(box, tried[0]), 0 * tried[0][0]
        found = [room, *(list(room) for _ in tried)]
        for u, rise in zip(tried, found[1:], strict=True):
            self._run(self._program.tests.rises, room, list(u), rise, *tube)
        return np.array([[own + zero for own in each] for each in found])

    def cut(self, box: list[Any], u: Array, shares: Array | float = 1) -> Array:
        """With those shares of the room, by test and case, besides the walls' own."""
        return self._cut(self.outlook(box, u), u, shares)

    def results(self, box: list[Any], u: Array, shares: Array) -> Array:
        """Of a filter with laws, which fall back where what is cut still fails a test."""
        room, (fallback,), tube = outlook = self.outlook(box, u)
        tried = self._cut(outlook, u, shares)
        return np.where(
            self._run(self._program.tests.passes, room, list(tried), *tube),
            tried,
            np.broadcast_arrays(*fallback, u[0])[:-1],
        )

    def _cut(self, outlook: tuple[list[Any], list[Any], list[Any]], u: Array, shares: Array | float) -> Array:
        (room, fallback, tube), tried = outlook, list(u)
        rooms = list(shares * np.array([own + 0 * u[0] for own in room]))
        for _ in range(self._walls.rounds):
            self._run(self._program.tests.cut, rooms, tried, *fallback, *tube)
        return np.array(np.broadcast_arrays(*tried))


class Bench:
    """Sensors with half their noise, and estimators that run at a slower rate."""

    def __init__(self, batch: Batch, joined: Joined) -> None:
        self._joined, self._plant, self._rng = joined, batch.equations.plant, np.random.default_rng(0)
        self.readings = batch.rows(batch.equations.readings)
        self._noise = np.array([[float(sensor.noise)] for sensor in self._plant.sensors])

    def read(self, x: Array, u: Array, unknowns: Array) -> Array:
        y = self.readings(x, u, unknowns)
        return y + self._noise * self._rng.uniform(-0.5, 0.5, y.shape)

    def slower(self, seconds: float) -> Filters:
        """With no dead time, which the tests then allow for as they would."""
        period, zero = self._plant.period * round(seconds / self._plant.period), Fraction(0)
        timing = replace(self._plant.timing, period=period, least=zero, most=zero, jitter=zero)
        inputs = tuple(replace(u, held=(u.low, u.high)) for u in self._plant.inputs)
        plant = replace(self._plant, period=period, timing=timing, inputs=inputs)
        return Filters(plant, self._joined.slower(plant))


def first_of(flags: Array) -> Array:
    """The first sample of each case that is set, or else the number of samples."""
    return np.where(flags.any(axis=0), flags.argmax(axis=0), len(flags))
