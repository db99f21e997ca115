"""The record of one simulation, and the figures that sum it up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.model.analysis.numeric import input_ends, nearest_levels
from bpcc.step.interface import Status


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Each array has one row a sample. Those about limits have one column a limit."""

    design: Design
    params: dict[str, float]
    filtered: bool
    model_holds: bool  # params, start, disturbances and noise obey the spec, and there is no fault
    state: Array  # x in `design.realisation`, then the rest of `plant.memory`
    disturbance: Array  # at the sample instant, one column each
    readings: Array  # a column a sensor; NaN where one is lost
    commands: Array  # a column an input
    inputs: Array  # what the filter returns; without one, the commands clamped to their ranges and slews
    status: Array  # after the step
    bound: Array  # on B at this sample, so from the step before; NaN without a filter
    barrier: Array  # the true B at this sample, of the state that its result will meet; NaN where not known
    signals: Array
    lowest: Array  # of each signal, from this sample to the next
    highest: Array
    reference: Array | None  # what a scenario asks of each signal
    drifts: dict[str, Array]  # each param that varied, from its value in `params` on

    def __repr__(self) -> str:
        kind = "filtered" if self.filtered else "unfiltered"
        return (
            f"<Run of {self.design.name}: {len(self.y)} samples, {kind}, worst share {self.worst_share:.3g}>"
        )

    @property
    def y(self) -> Array:
        """Like `wanted` and `applied`, as `step` takes it: for a single loop, a number a sample."""
        return self._as_given(self.readings)

    @property
    def wanted(self) -> Array:
        return self._as_given(self.commands)

    @property
    def applied(self) -> Array:
        return self._as_given(self.inputs)

    def _as_given(self, columns: Array) -> Array:
        return columns[:, 0] if self.design.plant.is_single_loop else columns

    @property
    def time(self) -> Array:
        return np.arange(len(self.y)) * float(self.design.plant.period)

    @cached_property
    def shares(self) -> Array:
        """How far each signal is towards its limit in each period; above 1 the limit is broken.

        0 is the middle of a two-sided or round limit, and the centre of the safe set for a one-sided one,
        of which a signal beyond the centre uses nothing. For a keep-out it is the safe set's furthest point.
        """
        columns = []
        for use, lowest, highest in zip(self.design.limit_use(), self.lowest.T, self.highest.T, strict=True):
            centre, sides = use.origin, [(lowest, use.low), (highest, use.high)]
            with np.errstate(all="ignore"):
                shares = [(reached - centre) / (end - centre) for reached, end in sides if end is not None]
            columns.append(np.max(shares, axis=0).clip(0))
        return np.nan_to_num(np.column_stack(columns), nan=np.inf, posinf=np.inf)

    @property
    def worst_shares(self) -> tuple[float, ...]:
        """In the order of the spec's limits."""
        return tuple(self.shares.max(axis=0).tolist())

    @property
    def worst_share(self) -> float:
        return max(self.worst_shares)

    @property
    def limits_hold(self) -> bool:
        return self.worst_share <= 1

    @property
    def first_crossing(self) -> int | None:
        """The sample that begins the first period in which a limit is broken."""
        return _first((self.shares > 1).any(axis=1))

    @property
    def keeps_guarantee(self) -> bool:
        """The limits hold, B stays under its bound and at most 1, and no lasting flag is raised."""
        barrier_escapes = (self.barrier > np.minimum(self.bound, 1)).any()
        alarm = self.flagged(Status.MODEL_VIOLATED | Status.BAD_MEASUREMENT).any()
        return self.limits_hold and not barrier_escapes and not alarm

    def flagged(self, flag: Status) -> Array:
        return (self.status & int(flag)) != 0

    def first_flagged(self, flag: Status) -> int | None:
        return _first(self.flagged(flag))

    @property
    def intervening_share(self) -> float:
        return float(self.flagged(Status.INTERVENING).mean())

    @property
    def interventions(self) -> int:
        """How many times the filter took over."""
        return int((self._changes() > 0).sum())

    @property
    def switches(self) -> int:
        """Takeovers and hand-backs."""
        return int(abs(self._changes()).sum())

    def _changes(self) -> Array:
        return np.diff(self.flagged(Status.INTERVENING).astype(int), prepend=0)

    @property
    def distortion(self) -> float:
        """The root mean square of what the filter changed, as a share of the input's range."""
        low, high = input_ends(self.design.plant)
        plant, allowed = self.design.plant, nearest_levels(self.design.plant, self.commands.clip(low, high))
        if plant.slow_inputs:
            strides = np.array([float(u.stride(plant.period)) for u in plant.inputs])
            before = self.inputs[:-1]
            allowed = np.vstack([self.inputs[:1], allowed[1:].clip(before - strides, before + strides)])
        change = ((self.inputs - allowed) / (high - low))[np.isfinite(self.commands).all(axis=1)]
        return float(np.sqrt((change**2).sum() / max(change.size, 1)))

    @property
    def variation(self) -> float:
        """How far the applied inputs travel in all, in input ranges."""
        low, high = input_ends(self.design.plant)
        return float(np.nansum(abs(np.diff(self.inputs, axis=0)) / (high - low)))


def _first(flags: Array) -> int | None:
    return int(flags.argmax()) if flags.any() else None
