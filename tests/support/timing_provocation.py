"""The worst error of each kind that hostile timing provokes, over the proof's bound on it."""

import numpy as np

import bpcc
from bpcc.balls import Array, approximate, high_precision, in_balls
from bpcc.model.analysis.numeric import corners
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.cells import whole_period
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from tests.support.counts import counts_of

KINDS = ("first wait", "late call", "change in a reading", "barrier")
_CORNERS = 8


def _late_call(dynamics: Dynamics, bounds: Bounds) -> float | None:
    """The push of a whole swing of each input at the latest call, less the nominal part."""
    plant, push = dynamics.plant, bounds.period.jitter
    if push is None:
        return None
    xi, wait, strides = (
        plant.columns,
        float(plant.timing.jitter / plant.period),
        approximate(bounds.period.model.strides),
    )
    true = dynamics.propagator(1 - wait)[:, xi.state] @ dynamics.propagator(wait)[:, xi.input]
    allowed = abs(approximate(push.columns)) @ abs(approximate(push.rows)) @ strides + approximate(push.rest)
    return float((abs(true - approximate(push.nominal)) @ strides / allowed).max())


def _first_wait(run: bpcc.Run, bounds: Bounds) -> float | None:
    prelude, plant = bounds.period.prelude, run.design.plant
    if prelude is None:
        return None
    early = run.state[: 1 + int(plant.timing.least / plant.period), : plant.order]
    middle = approximate(bounds.period.model.start_middle[: plant.order])
    return float((abs(early - middle) / approximate(prelude.reach_from(middle))).max())


def _change(run: bpcc.Run, bounds: Bounds) -> float | None:
    """Across the longest dropout."""
    if not (gaps := run.design.constants.dropouts):
        return None
    counts, shares = [sensor.dropout for sensor in run.design.plant.sensors], list[Array]()
    for count, readings, stride, slack in zip(counts, run.readings.T, gaps.stride, gaps.slack, strict=True):
        shares += (
            [np.nanmax(abs(readings[count:] - readings[:-count])) / (slack + count * stride)] if count else []
        )
    return float(max(shares))


@high_precision()
def ratios(design: bpcc.Design, steps: int | None = None) -> dict[str, float | None]:
    plant, witness = design.plant, design.witness
    period = whole_period(
        enclose(plant, design.realisation, witness.directions), witness.halvings, witness.fit
    )
    bounds, found = (
        Bounds(plant, period, in_balls(design.constants), in_balls(witness), counts_of(design)),
        [],
    )
    for seed, params in enumerate(corners(plant, _CORNERS)):
        run = bpcc.simulate(design, "hostile", params=params, seed=seed, steps=steps)
        barrier = float(np.nanmax((run.barrier / run.bound)[run.bound > 0.5], initial=0))
        found.append(
            [
                _first_wait(run, bounds),
                _late_call(Dynamics.of(plant, params, design.realisation), bounds),
                _change(run, bounds),
                barrier,
            ]
        )
    return {
        kind: None if each[0] is None else max(each)
        for kind, each in zip(KINDS, zip(*found, strict=True), strict=True)
    }
