"""No error that can be provoked exceeds its bound, and the provocations do come near."""

import pytest

from tests.support.provocation import Provocation

BOUNDS = ["estimator", "sampling", "between_samples", "rounding"]


def test_no_bound_is_exceeded(each_example):
    provocation = Provocation(each_example)
    assert max(getattr(provocation, bound)() for bound in BOUNDS) <= 1


@pytest.mark.parametrize(
    ("name", "bound", "least"),
    [
        ("cruise", "estimator", 0.9),
        ("buck", "sampling", 0.7),
        ("docking", "between_samples", 0.5),
        ("buck", "rounding", 0.05),
    ],
)
def test_the_provocation_bites(example, name, bound, least):
    assert getattr(Provocation(example(name)), bound)() > least


@pytest.mark.parametrize("name", ["flywheel", "motor_drive", "quad_tank"])
@pytest.mark.thorough(but=[0])
def test_no_bound_of_a_machine_is_exceeded(example, name):
    provocation = Provocation(example(name))
    assert 0.05 < min(shares := [getattr(provocation, bound)() for bound in BOUNDS[:2]]) <= max(shares) <= 1
    assert max(provocation.between_samples(), provocation.rounding()) <= 1
