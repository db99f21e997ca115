"""A log cut into overlapping windows, and how far each is from obeying a relation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve

from bpcc.balls import Array
from bpcc.logs.recordings.recording import Recording
from bpcc.logs.replay.judge import Findings
from bpcc.logs.replay.parity import Relation
from bpcc.logs.replay.residues import residues_along
from bpcc.logs.tables.cells import printed_step
from bpcc.model.numeric import input_ends
from bpcc.model.plant import Plant

MARGIN = 1.1  # for the finite substeps, and so that a search need not hit the true params exactly
_ABSURD = 1e100
_SIX_DIGITS = 5e-6
_COARSEST_INPUT = 0.01  # of its radius; rounder values are taken to be exact levels


@dataclass(frozen=True)
class Windows:
    """Some windows of one stride. A lost input stands at the middle of its range."""

    readings: Array  # by window, sensor and place in the window
    reading_slack: Array
    previous: Array  # the inputs that those readings saw, in the same way
    previous_slack: Array
    weigh_inputs: Callable[[Array], Array]
    weigh_input_slack: Callable[[Array], Array]

    def shares(self, relation: Relation) -> Array:
        """The signed mismatch of each window and sensor, over the most that the spec allows."""
        weights, direct = relation.readings, relation.direct.T
        mismatch = (
            self.readings @ weights - self.previous @ weights @ direct - self.weigh_inputs(relation.inputs)
        )
        allowed = self.reading_slack @ abs(weights) + self.previous_slack @ abs(weights) @ abs(direct)
        allowed += self.weigh_input_slack(relation.input_sizes) + relation.from_loads
        return (mismatch - relation.offset) / (MARGIN * allowed + np.finfo(float).tiny)


def _rounding(columns: Array) -> Array:
    return np.array([printed_step(column) for column in columns.T]) / 2


def _applied(plant: Plant, log: Recording, earlier: int) -> tuple[Array, Array]:
    """The inputs in effect so many samples before each one, and how far they may be off."""
    late = earlier + plant.delay * log.holds_commands
    runs = np.split(log.u, log.run_starts[1:])
    applied = np.vstack(
        [np.pad(run, [(late, 0), (0, 0)], constant_values=np.nan)[: len(run)] for run in runs]
    )
    low, high = input_ends(plant)
    lost, middle, radius = np.isnan(applied), (low + high) / 2, (high - low) / 2
    values = np.where(lost, middle, applied)
    reach = np.maximum(radius, abs(values - middle).max(axis=0))
    rounding = np.minimum(_rounding(applied), _COARSEST_INPUT * radius)
    slack = np.where(lost, reach, rounding) + _SIX_DIGITS * (abs(middle) + reach)
    # Where it is not known when a command lands, any of the last few may be the one that acts.
    if not (more := ceil((plant.timing.most + plant.timing.jitter) / plant.period) - plant.delay):
        return values, slack
    padded = (np.pad(values + side * slack, [(more, 0), (0, 0)], "edge") for side in (-1, 1))
    lows, highs = (sliding_window_view(each, more + 1, axis=0) for each in padded)
    return (highs.max(axis=2) + lows.min(axis=2)) / 2, (highs.max(axis=2) - lows.min(axis=2)) / 2


def _blur(plant: Plant, readings: Array) -> Array:
    """What jitter may add to each reading, by twice the pace of the readings on either side. An estimate."""
    noise, places = np.array([float(sensor.noise) for sensor in plant.sensors]), np.arange(len(readings))
    filled = np.column_stack(
        [
            np.interp(places, places[is_seen], column[is_seen])
            if (is_seen := ~np.isnan(column)).any()
            else column
            for column in readings.T
        ]
    )
    steps = np.pad(abs(np.diff(filled, axis=0)), [(1, 1), (0, 0)])
    return 2 * (np.maximum(steps[1:], steps[:-1]) + 2 * noise) * float(plant.timing.jitter / plant.period)


def reading_slack(plant: Plant, y: Array) -> Array:
    """How far each logged reading may be from its signal."""
    noise = np.array([float(sensor.noise) for sensor in plant.sensors])
    slack = noise + np.minimum(_rounding(y), noise) + _SIX_DIGITS * abs(y)
    return slack + (_blur(plant, y) if plant.timing.jitter else 0)


class WindowedLog:
    def __init__(self, plant: Plant, log: Recording, found: Findings | None) -> None:
        """`found` is needed if anything varies."""
        self._order, self._y = plant.order, np.where(abs(log.y) < _ABSURD, log.y, np.nan)
        y_slack = reading_slack(plant, self._y)
        (u, u_slack), previous, is_lost = (
            _applied(plant, log, 0),
            _applied(plant, log, 1),
            np.zeros(len(log.y), bool),
        )
        if found:
            radii = [float(each.radius) for each in plant.inputs]
            known = (np.where(slack < radii, values, np.nan) for values, slack in ((u, u_slack), previous))
            added = residues_along(plant, found, *known)
            is_lost = ~np.isfinite(added.rate_slack).all(axis=1)
            self._y, y_slack = self._y - added.readings, y_slack + added.reading_slack
            u, u_slack = (
                np.hstack([own, np.where(is_lost[:, None], 0.0, more)])
                for own, more in ((u, added.rates), (u_slack, added.rate_slack))
            )
        self._at_readings, self._inputs = (self._y, y_slack, *previous), (u, u_slack)

        cuts = np.union1d(log.cuts, np.flatnonzero(is_lost) + 1)
        self._stretch = np.searchsorted(cuts, np.arange(len(log.y)), side="right")

    def firsts(self, stride: int) -> Array:
        """The first sample of every window that has all its readings."""
        length = self._order * stride
        firsts = np.flatnonzero(self._stretch[:-length] == self._stretch[length:])
        return firsts[~np.isnan(self._y.sum(axis=1)[self._read_at(stride, firsts)]).any(axis=1)]

    def few(self, stride: int, firsts: Array) -> Windows:
        """Quick to weigh again and again."""
        driven = firsts[:, None] + np.arange(self._order * stride)
        return self._windows(stride, firsts, lambda values: partial(np.tensordot, values[driven]))

    def many(self, stride: int, firsts: Array) -> Windows:
        """Needs little memory, however long the windows."""

        def weigh(values: Array) -> Callable[[Array], Array]:
            return lambda weights: oaconvolve(values[..., None], weights[::-1], "valid", axes=0)[firsts].sum(
                axis=1
            )

        return self._windows(stride, firsts, weigh)

    def _windows(
        self, stride: int, firsts: Array, weigh: Callable[[Array], Callable[[Array], Array]]
    ) -> Windows:
        read = self._read_at(stride, firsts)
        y, y_slack, previous, previous_slack = (values[read].mT for values in self._at_readings)
        return Windows(y, y_slack, previous, previous_slack, *map(weigh, self._inputs))

    def _read_at(self, stride: int, firsts: Array) -> Array:
        return firsts[:, None] + stride * np.arange(self._order + 1)
