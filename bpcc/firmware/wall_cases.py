"""Single steps that between them take the paths of a filter with walls."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.design.walls.blueprint import WallBlueprint
from bpcc.design.walls.geometry import sampled_ends, unknowns_at
from bpcc.firmware.self_test_cases import Case, round_to_bits
from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.step.interface import Status

_BITS = 16
_WIDTH = 2.0**-11  # of a placed range, as a share of what its quantity can be


class _Placer:
    def __init__(self, design: WallBlueprint) -> None:
        self._design, equations, rng = design, design.equations, np.random.default_rng(0)
        self._batch, self._unknowns = Batch(equations), unknowns_at(equations, {})
        self._off = design.ports.input_centre[:, None]
        self._anywhere = at_corners(rng, sampled_ends(self._batch, design.pair.walls), 200)
        starts = self._batch.starts(rng, np.tile(self._unknowns, 20))
        self.calm = starts[:, [design.barrier(starts.T).argmin()]]
        self._quantities = self._batch.rows([own.meaning for own in design.pair.tracking.quantities])
        self._widths = _WIDTH * np.ptp(self._quantities(self._anywhere, self._off, self._unknowns), axis=1)

    def near_the_edge(self) -> Array:
        """On the way from a start to the furthest of some states."""
        furthest = self._anywhere[:, [self._design.barrier(self._anywhere.T).argmax()]]
        way = self.calm + np.linspace(0, 1, 2000) * (furthest - self.calm)
        is_near = np.append(self._design.barrier(way.T)[:-1] > 1 - 2 * _WIDTH, True)
        return way[:, [is_near.argmax()]]

    def at(self, title: str, x: Array, wanted: Array) -> Case:
        design, batch = self._design, self._batch
        state, tracking = design.reference_filter().state(), design.pair.tracking
        probes = design.pair.probes(design.plant)
        values, spans = (
            self._quantities(x, self._off, self._unknowns)[:, 0],
            np.array([q.span for q in tracking.quantities]),
        )
        y, targets = (
            batch.rows(batch.equations.readings)(x, self._off, self._unknowns)[:, 0],
            [tracking.readings[index].target for index in probes],
        )
        placed = {"asleep": 0, "last_reading": (y + abs(y) / 64 + 1 / 64)[probes], "missing": 0}
        for side, end in ((-1, "low"), (1, "high")):
            ends = (values + side * (self._widths + 2.0**-13 * abs(values))).clip(*spans.T)
            placed |= {end: ends, f"earlier_{end}": ends[targets], f"sent_{end}": self._off[:, 0]}
        state |= {
            name: round_to_bits(np.resize(own, state[name].shape), _BITS)
            for name, own in placed.items()
            if name in state
        }
        return Case(title, state, round_to_bits(y, 22), wanted)


def wall_cases(design: WallBlueprint) -> Iterator[Case]:
    place, ports = _Placer(design), design.ports
    low, high, off = ports.input_low, ports.input_high, ports.input_centre
    full = np.where(high - off >= off - low, high, low)
    calm = place.at(
        "A small command, far from the walls", place.calm, round_to_bits(off + (full - off) / 64, _BITS)
    )
    yield calm
    yield replace(calm, title="The first reading", before=design.reference_filter().state())
    if probes := design.pair.probes(design.plant):
        repeated = calm.y[probes].reshape(calm.before["last_reading"].shape)
        yield replace(calm, title="A repeated reading", before=calm.before | {"last_reading": repeated})
    edge = place.near_the_edge()
    for name, wanted in (("Off", off), ("The highest command", high), ("The lowest command", low)):
        yield place.at(f"{name}, near a wall", edge, wanted)
    for name, value in (
        ("above the range", 2.0**100),
        ("below the range", -(2.0**100)),
        ("that is NaN", math.nan),
    ):
        yield replace(calm, title=f"A command {name}", u_wanted=np.full(len(off), value))
    yield replace(calm, title="An infinite command", u_wanted=np.full(len(off), math.inf))
    for index, span in enumerate(ports.sensor_span):
        is_own, of = np.arange(len(calm.y)) == index, f", sensor {index}" * (len(calm.y) > 1)
        for name, value in (("A NaN", math.nan), ("An absurd", -2 * span), ("A contradicting", span / 2)):
            yield replace(calm, title=f"{name} reading{of}", y=np.where(is_own, value, calm.y))
    yield replace(
        calm,
        title="Every flag set, of which two last",
        before=calm.before | {"status": np.array(float(sum(Status)))},
    )
