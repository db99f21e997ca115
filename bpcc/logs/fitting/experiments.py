"""Which further experiment would settle loose params: each is tried on the fitted model."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import sympy

from bpcc.balls import Array
from bpcc.logs.fitting.reach import LOOSE, information_at, looseness
from bpcc.logs.identification.likelihood import Likelihood
from bpcc.logs.identification.search import Estimate
from bpcc.logs.identification.stepping import Stepper
from bpcc.logs.identification.unknowns import space_for
from bpcc.logs.recordings.records import Record
from bpcc.model.analysis.numeric import input_ends

_STEPS, _LEAST_SAMPLES, _MOST_SAMPLES = 12, 1000, 4000
_MOST_GROWTH = 5  # nepers, in an experiment on an unstable plant
_LEVELS = 0.8  # of an input's radius


@dataclass(frozen=True)
class Experiment:
    """Each input steps between random levels."""

    hold: float  # s, at each level
    length: float  # s
    from_start: bool = False
    sensor: str | None = None  # a state that is measured too


def best_experiments(
    found: Estimate, information: Array, groups: Sequence[Sequence[int]]
) -> list[Experiment | None]:
    """For each group, the simplest that settles it, or else one that at least halves its doubt."""
    before, tried = looseness(found, information), list[tuple[Experiment, Array]]()
    params = [[index for index in group if not found.space.unknowns[index].is_load] for group in groups]

    def first(group: Sequence[int], limit: Array) -> Experiment | None:
        return next((each for each, after in tried if (after <= limit)[list(group)].all()), None)

    for experiment in _candidates(found):
        if all(first(group, LOOSE + 0 * before) for group in params):
            break
        with suppress(FloatingPointError):
            tried.append((experiment, looseness(found, information + _information_from(found, experiment))))
    return [first(group, LOOSE + 0 * before) or first(group, np.minimum(before / 2, 1)) for group in params]


def _candidates(found: Estimate) -> Iterator[Experiment]:
    stepper, record = found.likelihood.stepper, found.likelihood.records[0]
    moves = stepper.linearised(found.values, record, found.trial.paths[0])[0].gain[:, :, stepper.z.state]
    poles = np.log(np.linalg.eigvals(np.median(moves, axis=0)) + 1e-30 + 0j)
    longest = max(4 * _STEPS, min(_MOST_SAMPLES, _MOST_GROWTH / max(poles.real.max(), 1e-12)))
    paces = (
        abs(poles[abs(poles) > 1e-7]) if (abs(poles) > 1e-7).any() else np.array([_STEPS / _LEAST_SAMPLES])
    )
    holds = [
        float(f"{np.clip(n, 2, longest / _STEPS) * record.period:.1g}")
        for n in (3 / paces.min(), 1 / paces.max())
    ]
    plain = [
        Experiment(hold, min(longest * record.period, max(_STEPS * hold, _LEAST_SAMPLES * record.period)))
        for hold in dict.fromkeys(holds)
    ]
    yield from plain
    if not record.at_start:
        yield replace(plain[0], from_start=True)
    if (own := stepper.plant.realisation).kind == "written":
        measured = {sensor.name for sensor in stepper.plant.sensors}
        yield from (replace(plain[0], sensor=name) for name in own.states if name not in measured)


def _information_from(found: Estimate, experiment: Experiment) -> Array:
    period, rng = found.likelihood.records[0].period, np.random.default_rng(0)
    noise = np.maximum(np.nanstd(np.vstack(found.trial.errors), axis=0), found.likelihood.noise / 10)
    if experiment.sensor:
        found, added = _with_sensor(found, experiment.sensor)
        noise = np.append(noise, added)
    stepper, count = found.likelihood.stepper, round(experiment.length / period)
    (low, high), hold = input_ends(stepper.plant), max(1, round(experiment.hold / period))
    levels = (low + high + _LEVELS * (high - low) * rng.uniform(-1, 1, (count // hold + 1, len(low)))) / 2
    blank = Record(
        period, np.full((count, len(noise)), np.nan), levels.repeat(hold, axis=0)[:count], True, True
    )
    y = found.likelihood.expected(found.space, found.trial.point, blank)
    record = replace(blank, y=y + noise * rng.standard_normal(y.shape), at_start=experiment.from_start)
    return information_at(found.on(found.likelihood.of([record])))[0]


def _with_sensor(found: Estimate, state: str) -> tuple[Estimate, float]:
    """And that sensor's noise, which is as fine for its state as the others are for theirs."""
    likelihood: Likelihood = copy(found.likelihood)
    plant, old = likelihood.stepper.plant, found.space
    index = plant.realisation.states.index(state)
    rows = plant.realisation.measurement.col_join(sympy.eye(plant.columns.size)[index, :])
    sensors = (*plant.sensors, replace(plant.sensors[0], name=state))
    likelihood.stepper = Stepper(
        replace(plant, sensors=sensors, realisation=replace(plant.realisation, measurement=rows))
    )
    likelihood.noise = np.append(likelihood.noise, likelihood.units[index])
    place = old.blocks.noise.stop
    space = replace(
        old,
        blocks=space_for(likelihood.stepper, [1], old.unknowns[-1].high * old.adds_dead_time).blocks,
        low=np.insert(old.low, place, 0),
        high=np.insert(old.high, place, 0),
    )
    trial = replace(found.trial, point=np.insert(found.trial.point, place, 0))
    return Estimate(likelihood, space, trial), likelihood.units[index]
