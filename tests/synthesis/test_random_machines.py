"""The C of a random machine survives hostile closed loops on independent physics."""

import itertools

import numpy as np
import pytest

import bpcc
from tests.support.equivalence import compare_step_by_step
from tests.support.random_machines import SPREAD, hostile_run, random_machine

CASES = [
    (("plain",), 3),
    (("spare input",), 2),
    (("input in a limit", "discrete"), 2),
    (("input in a limit", "delayed"), 2),
    (("input in a reading", "round"), 2),
    (("input in a reading", "discrete", "delayed"), 2),
    (("input in a limit", "round"), 2),
]


@pytest.mark.parametrize(
    ("features", "order"), CASES, ids=lambda value: " and ".join(value) if isinstance(value, tuple) else value
)
@pytest.mark.thorough(but=[1, 5])
def test_limits_hold_at_every_corner(features, order):
    machine, rng = random_machine(features, order, seed=1), np.random.default_rng(0)
    design, peaks = bpcc.compile(machine.text(), explain=False), []
    for params in itertools.product((-SPREAD, SPREAD), repeat=2):
        guard = design.c_filter()
        peaks.append(hostile_run(machine, guard.step, params, rng))
        assert not guard.doubted and not guard.status & bpcc.Status.MODEL_VIOLATED
    assert 0.5 < max(peaks) <= 1 < hostile_run(machine, lambda _, u: u, (0, 0), rng)
    assert compare_step_by_step(design, steps=300).steps == 300
