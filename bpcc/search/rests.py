"""Widen the start of a spec that names none, to as many states of rest as its design can hold at no cost."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bpcc.design.blueprint import Blueprint
from bpcc.model.analysis.motions import axes_of
from bpcc.model.analysis.numeric import matrices_at
from bpcc.model.passes.rests import plain_sensors, with_rests
from bpcc.model.plant import Plant, RestRange
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.period import restarted
from bpcc.safe_sets.ellipsoids.search.iterate import Survey
from bpcc.safe_sets.ellipsoids.search.search import Candidate
from bpcc.search.certify import certify

_SHARES = (0.99, 0.9, 0.75, 0.5, 0.25, 0.1)  # of the usable steady range
_MOST_PROOFS = 5
_NO_COST = 0.003  # of any share of the range
_INDEPENDENT = 1e-6


def widened(found: Blueprint, members: Sequence[Candidate], owner: Candidate) -> Blueprint:
    """`found` is the design of these candidates for a start at the origin."""
    for design in itertools.islice(_proved_wider(found, members, owner), _MOST_PROOFS):
        if design and not _costs_range(design, found) and _wakes_as_well(design, found):
            return design
    return found


def _proved_wider(
    found: Blueprint, members: Sequence[Candidate], owner: Candidate
) -> Iterator[Blueprint | None]:
    """The widest first. The estimator's first error is shaped for a quick wake, until that costs range."""
    whole, place, is_quick = _steady_readings(found.plant), [m is owner for m in members].index(True), True
    for share in _SHARES if whole else ():
        scale = share * found.search.hold
        rests = tuple(RestRange(r.sensor, _rounded(scale * r.low), _rounded(scale * r.high)) for r in whole)
        with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
            wider = _waking_in(members, rests)
            quick = [replace(m, start_value=Survey(m.task, m.iterate).start_value) for m in wider]
            if min(m.start_value for m in quick) > owner.task.passing:
                continue
            if is_quick:
                yield (design := _proved(quick, place, found))
                is_quick = not (design and _costs_range(design, found))
            if not is_quick:
                yield _proved(wider, place, found)


def _proved(members: Sequence[Candidate], owner: int, earlier: Blueprint) -> Blueprint | None:
    with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
        return certify(members, members[owner], lambda: None, earlier.witness)
    return None


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _steady_readings(plant: Plant) -> list[RestRange]:
    """Of the first sensors that between them tell every axis apart."""
    axes = axes_of(plant, matrices_at(plant, plant.realisation, {}))
    statics, chosen = axes[0].statics, list[RestRange]()
    sensors, x = statics.sensors[:, statics.x], statics.x
    ends = np.array([[(m.rest + t * m.line)[x] for t in (m.low, m.high)] for m in axes]) @ sensors.T
    slopes = (ends[:, 1] - ends[:, 0]).T
    slopes /= (
        np.array([float(y.noise) for y in plant.sensors])[:, None]
        + abs(ends).max(axis=(0, 1))[:, None]
        + 1e-300
    )
    for sensor in plain_sensors(plant):
        if np.linalg.matrix_rank(slopes[[*(r.sensor for r in chosen), sensor]], _INDEPENDENT) > len(chosen):
            readings = ends[..., sensor]
            chosen.append(RestRange(sensor, min(readings.min(), 0.0), max(readings.max(), 0.0)))
    return chosen


def _waking_in(members: Sequence[Candidate], rests: tuple[RestRange, ...]) -> list[Candidate]:
    task = members[0].task
    plant = with_rests(task.plant, rests)
    period = restarted(task.exact_period, enclose(plant, task.realisation, task.directions))
    return [
        replace(m, task=replace(m.task, plant=plant, exact_period=period, may_wake=True)) for m in members
    ]


def _costs_range(design: Blueprint, usual: Blueprint) -> bool:
    before, after = ([*s.axes[:, :2].flat, s.hold, s.move or 0] for s in (usual.search, design.search))
    return bool(np.subtract(before, after).max() > _NO_COST)


def _wakes_as_well(design: Blueprint, usual: Blueprint) -> bool:
    before, after = (np.inf if s.waking is None else s.waking for s in (usual.search, design.search))
    return after <= before and (design.hand_back_band is not None or usual.hand_back_band is None)
