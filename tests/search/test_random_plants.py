"""A random plant is refused, or its C survives hostile closed loops on independent physics."""

import numpy as np
import pytest

import bpcc
from bpcc import Status
from tests.support.equivalence import compare_step_by_step
from tests.support.random_plants import KINDS, hostile_run, random_plant

CASES = [(kind, (3, 1)[index % 2]) for index, kind in enumerate(KINDS)]
CASES += [("stiff", 4), ("delayed", 2), ("unstable", 5), ("integrating", 6), ("badly scaled", 5)]


@pytest.mark.parametrize(("kind", "order"), CASES)
@pytest.mark.thorough(but=[0])
def test_limits_hold_at_corners_and_inside(kind, order):
    plant, rng = random_plant(kind, order, seed=order + KINDS.index(kind)), np.random.default_rng(0)
    # Refusal would be sound, but these are all within bpcc's reach.
    design = bpcc.compile(plant.text(), explain=False)
    for params in plant.param_choices(rng):
        guard = design.c_filter()
        assert hostile_run(plant, guard.step, params, rng) <= 1
        assert not guard.status & (Status.MODEL_VIOLATED | Status.BAD_MEASUREMENT)
    assert max(hostile_run(plant, lambda _, u: u, params, rng) for params in plant.param_choices(rng)) > 1
    assert compare_step_by_step(design, steps=500).steps == 500


def test_a_full_command_fits_through_a_delay():
    plant = random_plant("delayed", 1, seed=6)
    guard = bpcc.compile(plant.text(), {"switch": "hysteresis"}).c_filter()
    assert guard.step(0, plant.input[1]) == plant.input[1]
