"""A log cut into overlapping windows, and how far each is from obeying a relation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.signal import oaconvolve

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.logs.parity import Relation
from bpcc.logs.recording import LONGEST_GAP, Recording
from bpcc.tables.cells import printed_step

_MARGIN = 1.1  # for the finite substeps, and so that a search need not hit the true params exactly
_SIX_DIGITS = 5e-6
_COARSEST_INPUT = 0.01  # of its radius; rounder values are taken to be exact levels


@dataclass(frozen=True)
class Windows:
    """Some windows of one stride. A lost input stands at the middle of its range."""

    readings: Array  # a row a window
    reading_slack: Array
    weigh_inputs: Callable[[Array], Array]
    weigh_input_slack: Callable[[Array], Array]

    def shares(self, relation: Relation) -> Array:
        """The signed mismatch of each window, over the most that the spec allows."""
        mismatch = self.readings @ relation.readings - self.weigh_inputs(relation.inputs) - relation.offset
        allowed = self.reading_slack @ abs(relation.readings) + self.weigh_input_slack(abs(relation.inputs))
        return mismatch / (_MARGIN * (allowed + relation.from_loads) + np.finfo(float).tiny)


class WindowedLog:
    def __init__(self, design: Design, log: Recording) -> None:
        plant, ports, self._order = design.plant, design.constants.ports, design.plant.order
        self._y = np.where(abs(log.y - ports.sensor_centre) <= ports.sensor_span, log.y, np.nan)
        noise = float(plant.noise)
        self._y_slack = noise + min(printed_step(self._y) / 2, noise) + _SIX_DIGITS * abs(self._y)

        delay = plant.delay if log.holds_commands else 0
        runs = np.split(log.u, log.run_starts[1:])
        applied = np.concatenate([np.append(np.full(delay, np.nan), run)[: len(run)] for run in runs])
        lost, middle, radius = np.isnan(applied), float(plant.input.middle), float(plant.input.radius)
        self._u = np.where(lost, middle, applied)
        reach = max(radius, abs(self._u - middle).max())
        rounding = min(printed_step(applied) / 2, _COARSEST_INPUT * radius)
        self._u_slack = np.where(lost, reach, rounding) + _SIX_DIGITS * (abs(middle) + reach)

        # No window may span a restart, or a gap whose true length the recording does not keep.
        rows = np.flatnonzero(log.lines)
        cuts = np.union1d(log.run_starts, rows[1:][np.diff(rows) > LONGEST_GAP])
        self._stretch = np.searchsorted(cuts, np.arange(len(log.y)), side="right")

    def firsts(self, stride: int) -> Array:
        """The first sample of every window that has all its readings."""
        length = self._order * stride
        firsts = np.flatnonzero(self._stretch[:-length] == self._stretch[length:])
        return firsts[~np.isnan(self._y[self._read_at(stride, firsts)]).any(axis=1)]

    def few(self, stride: int, firsts: Array) -> Windows:
        """Quick to weigh again and again."""
        read, driven = self._read_at(stride, firsts), firsts[:, None] + np.arange(self._order * stride)
        return Windows(self._y[read], self._y_slack[read], self._u[driven].dot, self._u_slack[driven].dot)

    def many(self, stride: int, firsts: Array) -> Windows:
        """Needs little memory, however long the windows."""

        def weigh(values: Array) -> Callable[[Array], Array]:
            return lambda weights: oaconvolve(values, weights[::-1], "valid")[firsts]

        read = self._read_at(stride, firsts)
        return Windows(self._y[read], self._y_slack[read], weigh(self._u), weigh(self._u_slack))

    def _read_at(self, stride: int, firsts: Array) -> Array:
        return firsts[:, None] + stride * np.arange(self._order + 1)
