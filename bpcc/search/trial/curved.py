"""Exercises as orbits of the true equations: all for a nonlinear plant, and corners for any.

No region or enclosure bounds them.
While commands pass the estimator is linear, so it answers each harmonic of an orbit by itself. A ramp is a
ripple that has the ramp's rate where it crosses its mean, and is judged only there.
"""

import itertools
from collections.abc import Set

import numpy as np

from bpcc.balls import Array
from bpcc.model.analysis.exercises import MOVE_PLACE, RAMP_RADIANS, Course, Kind
from bpcc.model.analysis.motions import SHORT_END
from bpcc.search.trial.estimator import Estimator
from bpcc.search.trial.orbits import FINE, HARMONICS, PHASES, Judge, Orbits, shifted
from bpcc.search.trial.truth import Truth
from bpcc.step.constants import Constants
from bpcc.step.formulas import entering


def curved_shares(truth: Truth, course: Course, estimator: Estimator, kinds: Set[Kind]) -> Array:
    """For each group, at the worst of these plants. One of another kind gets 1."""
    orbits = Orbits(truth, course.nominal, course.turns)
    (low, high), unit = orbits.steady_ends(), np.eye(orbits.axes)
    middle, nothing = (low + high) / 2, 0 * low
    runs = list[tuple[int, Array, Array, Array]]()  # the group, the base, the way and the amplitude
    for index, group in enumerate(course.groups):
        along = unit[group.axis]
        if group.kind not in kinds:
            continue
        if group.kind is Kind.CORNER:
            sides = [(low * unit[axis], high * unit[axis]) for axis in course.bounded]
            runs += [(index, nothing, sum(ends), nothing) for ends in itertools.product(*sides)]
            runs += [(index, nothing, way, nothing) for way in orbits.corners(course.bounded).swapaxes(0, 1)]
        elif group.is_ramp:
            runs += [(index, nothing, end * along, nothing) for end in (low, high)]
        else:
            places = (low - middle, high - middle) if group.kind is Kind.MOVE else (nothing,)
            runs += [(index, middle * along, MOVE_PLACE * place * along, nothing + along) for place in places]
    groups = np.array([run[0] for run in runs])
    base, way, amplitude = (np.stack(part, axis=1) for part in list(zip(*runs, strict=True))[1:])
    turns, is_ramp = (
        np.array([getattr(course.groups[g], name) for g in groups]) for name in ("turn", "is_ramp")
    )

    # First all that the spec allows: the way into each corner, and the size of each sine.
    ramps = is_ramp[:, None]
    most = orbits.reach(base + way * ~ramps, way * ramps, amplitude, turns, orbits.allowed(turns))[..., None]
    way, amplitude = np.where(ramps, way * np.minimum(most, 1), way), amplitude * most
    passes = _passing(truth, estimator, turns, is_ramp)
    shares = orbits.reach(base, way, amplitude, turns, passes, 1.0, ramps * way / RAMP_RADIANS)

    extents = (abs(way) / (high - middle + 1e-300)[:, None]).max(axis=-1)
    covered = np.where(shares > 0, 1 - (1 - shares) * np.minimum(extents, 1), 0.0)
    shares = np.where(is_ramp, np.where(extents > 2 * SHORT_END, covered, 1.0), shares)
    return np.array([shares[:, groups == index].min(initial=1) for index in range(len(course.groups))])


def _passing(truth: Truth, estimator: Estimator, turns: Array, is_ramp: Array) -> Judge:
    plant, c, n = truth.plant, estimator.constants, truth.plant.order
    timing, growth = plant.timing, np.exp(1j * np.multiply.outer(turns, HARMONICS))
    late = 0.0 if timing.is_blind else float(sum(timing.offsets) / 2 / timing.period)
    own, from_ports, constant = estimator.own, estimator.from_ports, estimator.constant
    answer = np.linalg.inv(growth[..., None, None] * np.eye(len(own)) - own)
    windows = _windows(c, growth, timing.route.queued)

    def judge(orbit: Array) -> Array:
        seen = np.concatenate([orbit[..., :n], shifted(orbit[..., n:], -turns)], axis=-1)
        readings = shifted(truth.at("measurement", seen), late * turns) - c.ports.sensor_centre
        commands = shifted(orbit[..., n:], timing.route.states * turns)
        driving = np.fft.rfft(np.concatenate([readings, commands], axis=-1) @ from_ports + constant, axis=-2)
        states = np.fft.irfft((answer @ driving[..., None])[..., 0], FINE, axis=-2) * FINE / PHASES
        readings, fine = (shifted(each, 0 * turns, FINE) for each in (readings, commands))
        transients = estimator.periodic_transients(states, fine, readings, 2 * np.pi / FINE / turns)

        phases = np.where(is_ramp[:, None], 0, np.arange(FINE))[None, ..., None]

        def judged(values: Array) -> Array:
            return np.take_along_axis(values, phases, axis=-2)

        now = estimator.prediction(
            judged(states) + estimator.noise[-FINE:], judged(transients[..., None])[..., 0]
        )
        if c.lookahead:
            pushes = np.fft.rfft(commands - c.ports.input_centre, axis=-2)[..., None]
            now = estimator.batches.at_the_end(
                now,
                judged(np.fft.irfft((windows @ pushes)[..., 0], FINE, axis=-2)) * FINE / PHASES,
            )
        # A command beyond its range is not one that the filter could pass.
        is_fair = truth.is_in_range(judged(shifted(orbit, 0 * turns, FINE)))
        return ((estimator.batches.least_bound(now) <= estimator.threshold) | ~is_fair).all(axis=-1)

    return judge


def _windows(c: Constants, growth: Array, queued: int) -> Array:
    """Takes each harmonic of the input that lands now to the window of those that follow it."""
    found = 0j
    for age in range(queued):
        assert c.lookahead
        moved = found + c.lookahead.step @ found if age else found
        found = moved + growth[..., None, None] ** age * entering(c.filters, c.order)
    return found
