"""A motor whose current settles within a sample and is limited: it needs the gauge and the funnel."""

import pytest

import bpcc
from bpcc.checker.obligations import check
from tests.support.counts import counts_of
from tests.support.edits import edited
from tests.support.provocation import Provocation

MOTOR = """
param R = 2 +- 10%
param L = 1e-3 +- 10%
input volts in [-24, 24]
current' = (volts + ripple - R*current - 0.04*speed) / L
disturbance ripple in [-0.02, 0.02]
speed' = 400*current
measure speed +- 0.5
limit |current| <= 4
limit |speed| <= 300
sample 1 kHz
"""


@pytest.fixture(scope="module")
def motor():
    return bpcc.compile(MOTOR)


def test_most_of_the_range_is_usable(motor):
    assert len(motor.witness.gauge) and motor.witness.funnel > 0
    assert motor.search.hold > 0.6


def test_hostile_runs_keep_the_guarantee(motor):
    runs = [bpcc.simulate(motor, "hostile", params="corner", seed=seed) for seed in range(6)]
    assert all(run.keeps_guarantee for run in runs)
    assert max(run.worst_shares[0] for run in runs) > 0.5


def test_the_remainders_hold_within_the_funnel(motor):
    provocation = Provocation(motor)
    assert 0.2 < provocation.sampling() <= 1
    assert provocation.sampling(gauged=True) <= 1
    assert provocation.between_samples() <= 1


@pytest.mark.parametrize(
    ("path", "factor", "obligation"),
    [("witness.funnel", 0.9, "funnel"), ("witness.pairs.0.invariance.channels", 0.05, "invariance")],
)
def test_a_loosened_witness_fails_alone(motor, path, factor, obligation):
    design = edited(motor, path, lambda value: value * factor)
    obligations = check(design.plant, design.realisation, design.constants, design.witness, counts_of(design))
    assert [o.name for o in obligations if not o.holds] == [obligation]
