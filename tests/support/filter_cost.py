"""What one generated filter costs on a Cortex-M4F."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.firmware.c_source import c_sources
from bpcc.step.interface import Status
from tests.support.cortex_m4 import SCRATCH, Machine, link

_STUCK_STEPS = 200


@dataclass(frozen=True)
class Cost:
    median: int
    worst: int
    flash: int
    ram: int
    stack: int

    @staticmethod
    def of(counts: Sequence[int], machine: Machine, ram: int) -> "Cost":
        return Cost(statistics.median_low(counts), max(counts), machine.flash_bytes, ram, machine.stack_bytes)


class EmulatedFilter:
    """The C of a float design, with the instructions and the flags of every step so far."""

    def __init__(self, design: Design, flags: Sequence[str] = ()) -> None:
        self._name = name = design.name
        self._is_single_loop = design.plant.is_single_loop
        # An object whose size in the symbol table is that of the state on the target.
        files = c_sources(design) | {"state-size.c": f'#include "{name}.h"\n{name}_state one_state;\n'}
        roots = [f"{name}_{function}" for function in ("step", "init", "status", "bound")]
        self.machine = Machine(link(files, [*roots, "one_state"], flags))
        self.state_bytes = self.machine.size_of("one_state")
        self.counts: list[int] = []
        self.statuses: list[Status] = []
        self.machine.call(f"{name}_init")

    def step(self, y: Array, u_wanted: Array) -> Array:
        if self._is_single_loop:
            call = self.machine.call(f"{self._name}_step", *np.ravel([y, u_wanted]))
            u = call.real
        else:
            call, u = self.machine.call_with_arrays(f"{self._name}_step", y, u_wanted, u_wanted)
        self.counts.append(call.instructions)
        self.statuses.append(Status(self.machine.call(f"{self._name}_status").integer))
        return u

    def snapshot(self) -> bytes:
        return self.machine.read(SCRATCH, self.state_bytes)

    def restore(self, snapshot: bytes) -> None:
        self.machine.write(SCRATCH, snapshot)


def commands(design: Design) -> Iterator[Array]:
    """Rest, push against one end of the ranges, rest, and push against the other."""
    ports = design.constants.ports
    half_cycle = math.pi / design.search.frequency / float(design.plant.period)
    for level in (ports.input_centre, ports.input_high, ports.input_centre, ports.input_low):
        yield from itertools.repeat(
            level, min(max(round(2 * half_cycle), 200), 2000) + 8 * design.plant.timing.route.queued
        )


def close_loop(design: Design, control: Callable[[Array, Array], Array]) -> None:
    """Run the nominal plant, in the filter's coordinates, under u = control(state, command)."""
    filters, centre = design.constants.filters, design.constants.ports.input_centre
    state, ahead = filters.start, design.constants.lookahead
    queue = deque([ahead.held] * design.plant.timing.route.queued if ahead else [])
    for command in commands(design):
        queue.append(control(state, command))
        state = state + filters.step @ state + filters.input @ (queue.popleft() - centre)


def inject_faults(design: Design, emulated: EmulatedFilter, snapshot: bytes) -> None:
    """From this state: each pairing of good and bad inputs, and a sensor stuck far from the truth."""
    ports = design.constants.ports
    centre, far = ports.sensor_centre, 0.99 * ports.sensor_span
    width = ports.input_high - ports.input_low
    wanted = [ports.input_centre + offset for offset in (0, width, -width, math.nan, math.inf)]
    for y, u_wanted in itertools.product(
        (centre, centre + far, centre + math.nan, centre - math.inf), wanted
    ):
        emulated.restore(snapshot)
        emulated.step(y, u_wanted)
    for side in (far, -far):
        emulated.restore(snapshot)
        for _ in range(_STUCK_STEPS):
            emulated.step(centre + side, wanted[0])
        wound_up = emulated.snapshot()
        for y, u_wanted in itertools.product((centre - side, centre + math.nan), wanted):
            emulated.restore(wound_up)
            emulated.step(y, u_wanted)


def _having_waited(design: Design, snapshot: bytes) -> bytes:
    """The same state, with a command that has waited long enough for the centre to retreat."""
    fields = design.reference_filter().state()
    if "waited" not in fields:
        return snapshot
    offset = 4 * sum(fields[name].size for name in list(fields)[: list(fields).index("waited")])
    return (
        snapshot[:offset] + design.constants.switching.patience.to_bytes(4, "little") + snapshot[offset + 4 :]
    )


def filter_cost(design: Design, flags: Sequence[str] = ()) -> Cost:
    """The median is of the closed loop. The worst also covers the first step, a long wait and faults."""
    emulated, constants = EmulatedFilter(design, flags), design.constants
    snapshots: dict[Status, bytes] = {}

    def control(state: Array, command: Array) -> Array:
        u = emulated.step(constants.ports.sensor_centre + constants.filters.sensor @ state, command)
        if emulated.statuses[-1] not in snapshots:
            snapshots[emulated.statuses[-1]] = emulated.snapshot()
        return u

    asleep = emulated.snapshot()
    close_loop(design, control)
    if set(snapshots) != {Status(0), Status.INTERVENING}:
        raise RuntimeError(f"the closed loop of {design.name} must pass and engage, and raise no fault")
    median = statistics.median_low(emulated.counts)
    for snapshot in (*snapshots.values(), asleep, _having_waited(design, snapshots[Status.INTERVENING])):
        inject_faults(design, emulated, snapshot)
    machine = emulated.machine
    return Cost(median, max(emulated.counts), machine.flash_bytes, emulated.state_bytes, machine.stack_bytes)
