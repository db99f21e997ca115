"""The test of a log against generated specs, whose hostile physics shares no code with bpcc."""

import numpy as np
import pytest

import bpcc
from bpcc.logs.identification.consistency import check_consistency
from bpcc.logs.recordings.recording import Recording
from tests.support.hunt.adversary import Commander, World
from tests.support.hunt.physics import advance
from tests.support.hunt.sampling import draw
from tests.support.hunt.spec import spec_text

RUNS, SAMPLES = 48, 200


def hostile_log(machine, rng):
    """The readings and commands of the liveliest run that stays near the limits."""
    world, peak = World(machine, rng, RUNS), np.zeros(RUNS)
    commanders = [Commander(machine, index, rng, RUNS) for index in range(len(machine.inputs))]
    ends = np.array([(span.low, span.high) for span in machine.inputs.values()]).T
    acting = np.column_stack([world.values[name] for name in machine.inputs])
    landing = np.full(((SAMPLES + 1) * machine.ticks + machine.wait[1], *acting.shape), np.nan)
    y, u = np.zeros((SAMPLES, RUNS, len(machine.sensors))), np.zeros((SAMPLES, *acting.shape))
    for sample in range(SAMPLES):
        read, sent = world.moments()
        u[sample] = np.nan_to_num(np.column_stack([each.next(world.values) for each in commanders])).clip(
            *ends
        )
        landing[sample * machine.ticks + sent + world.wait, range(RUNS)] = u[sample]
        for tick in range(machine.ticks):
            ramps = world.stir()
            if (are_due := read == tick).any():
                y[sample] = np.where(are_due, world.readings(are_due), y[sample])
            landed = landing[sample * machine.ticks + tick]
            acting = np.where(np.isnan(landed), acting, landed)
            world.values.update(zip(machine.inputs, acting.T, strict=True))
            peak = np.maximum(peak, advance(machine, world.values, ramps))
    run = np.where(peak < 3, u.std(axis=0).sum(axis=1), -peak).argmax()
    return np.where(np.isnan(y[:, run]).any(axis=1, keepdims=True), np.nan, y[:, run]), u[:, run]


def verdict(plant, y, u):
    rows = np.arange(len(y))
    return check_consistency(plant, Recording("log.csv", (), (), rows, rows + 2, y, u, True, rows[:1], ()))


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.thorough(but=[1, 17, 18, 32])
def test_a_valid_run_is_explained_and_a_glitch_is_found_at_its_sample(seed):
    machine = draw(seed)
    plant, (y, u) = bpcc.read_plant(spec_text(machine)), hostile_log(machine, np.random.default_rng(seed))
    assert verdict(plant, y, u).explains
    sample = 150 + np.isfinite(y[150:, 0]).argmax()
    y[sample, 0] += 30 * np.nanmax(abs(y))
    assert verdict(plant, y, u).first == sample


HARD = {
    "a reading jumps with a state": 94,
    "the likeliest path runs away": 91,
    "every likely path runs away": 451,
    "a whole step overshoots a steep curve": 137,
    "the readings leave the state free to drift": 267,
    "a large offset is no large state": 270,
    "tangents about a false path would refute it": 146,
    "a load multiplies an input that lands within the period": 202,
    "a whole delay is not whole in floats": 247,
}


@pytest.mark.parametrize("seed", HARD.values(), ids=HARD)
def test_every_reading_of_a_hard_valid_run_is_explained(seed):
    machine = draw(seed)
    y, u = hostile_log(machine, np.random.default_rng(seed))
    found = verdict(bpcc.read_plant(spec_text(machine)), y, u)
    assert found.explains and (found.shares[np.isfinite(y[:, 0])] <= 1).all()


@pytest.mark.parametrize(
    ("seed", "begins", "count", "size"),
    [(20, 185, 15, 30), (44, 150, 1, -4), (94, 185, 15, 30), (1, 100, 100, 0.0012)],
    ids=[
        "tangents alone would explain it",
        "it leaps but is not far out",
        "a jump comes before it",
        "the dragged tangents would blame an earlier reading",
    ],
)
def test_a_fault_that_drags_the_path_is_found_where_it_begins(seed, begins, count, size):
    machine = draw(seed)
    plant, (y, u) = bpcc.read_plant(spec_text(machine)), hostile_log(machine, np.random.default_rng(seed))
    y[begins : begins + count, 0] += size * np.nanmax(abs(y))
    assert verdict(plant, y, u).first == begins
