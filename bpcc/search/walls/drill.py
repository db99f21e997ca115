"""What full input does: with no filter, with it, and with each sensor hanging in the air."""

import numpy as np

from bpcc.design.walls.blueprint import Drill, LooseSensor
from bpcc.search.walls.filters import Bench, Filters, first_of
from bpcc.search.walls.paths import MOST_OF_THE_WAY, STEPS, Course
from bpcc.search.walls.trial import Tried

_BARE, _FILTERED, _LOOSE = range(3)
_STEPS_ON_THE_WAY = 100


def at_full_input(course: Course, bench: Bench, tried: Tried) -> Drill:
    """The time is for the wall that is slowed most, and each sensor's alarm for the one it sees best."""
    runs = [_run(course, bench, tried, wall) for wall in range(len(course.seconds))]
    times, loose = zip(*runs, strict=True)
    bare, filtered, arrives = max(times, key=lambda own: (round(own[1] / own[0], 1), own[0]))
    sensors = (min(each, key=lambda own: (not own.alarms, own.seconds)) for each in zip(*loose, strict=True))
    return Drill(bare, filtered, arrives, tuple(sensors), tried.hidden)


def _run(
    course: Course, bench: Bench, tried: Tried, wall: int
) -> tuple[tuple[float, float, bool], list[LooseSensor]]:
    plant = course.batch.equations.plant
    probes, wait = tried.pair.probes(plant), float(plant.timing.most)
    sensors = len(probes)
    x, unknowns, pushes, _ = (np.tile(each, _LOOSE + sensors) for each in course.cases([wall]))
    kind = np.arange(x.shape[1]) // (x.shape[1] // (_LOOSE + sensors))
    samples = np.ceil(course.seconds[wall] / _STEPS_ON_THE_WAY / float(plant.period))
    period, u = samples * float(plant.period), course.offs + 0 * pushes
    slow, true, step = (
        bench.slower(period),
        Filters(plant, tried.pair),
        course.batch.stepper(unknowns, period),
    )
    strides = samples * np.array([[float(own.stride(plant.period))] for own in plant.inputs])
    air, is_loose, progress, alarms = (
        bench.readings(x, u, unknowns),
        np.zeros((len(plant.sensors), len(kind)), bool),
        [],
        [],
    )
    is_loose[probes] = kind == _LOOSE + np.c_[:sensors]
    for _ in range(STEPS):
        y = bench.read(x, u, unknowns)
        box, alarm = slow.sense(np.where(is_loose, y - bench.readings(x, u, unknowns) + air, y))
        progress.append(np.nan_to_num(course.progress(x, unknowns, wall), nan=np.inf))
        alarms.append(alarm | np.zeros(len(kind), bool))
        if np.all(np.any(alarms, axis=0) | (progress[-1] > np.where(kind < _LOOSE, 0.9, 1.2))) and not wait:
            break
        true.assume(u)
        wanted = pushes.clip(u - strides, u + strides)
        u = np.where(kind == _BARE, wanted, true.cut(box, wanted).clip(u - strides, u + strides))
        slow.commit(box, u)
        x = step(x, u)

    reached, raised, loose = np.array(progress), np.array(alarms), []
    bare = reached[:, kind == _BARE]
    goal = bare[0] + MOST_OF_THE_WAY * (bare.max(axis=0).clip(None, 1) - bare[0])
    times = np.maximum([first_of(reached[:, kind == own] >= goal) for own in (_BARE, _FILTERED)], 1)
    before, after = times[:, (times[1] / times[0]).argmax()].tolist()
    for own in range(_LOOSE, _LOOSE + sensors):
        alarmed = first_of(raised[:, kind == own])
        # The inputs that are on their way still land.
        ends = alarmed + int(np.ceil(wait / period)) + 1
        furthest = max(path[:end].max() for path, end in zip(reached[:, kind == own].T, ends, strict=True))
        seconds = float(alarmed.max() * period + wait)
        loose.append(LooseSensor(bool(alarmed.max() < len(raised)), seconds, min(float(furthest), 1e3)))
    return (float(before * period + wait), float(after * period + wait), after < len(reached)), loose
