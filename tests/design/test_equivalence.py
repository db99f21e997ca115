import numpy as np
import pytest

import bpcc
from tests.support.equivalence import compare_step_by_step
from tests.support.spreads import overestimates

MANY_PARAMS = """
param a = 2 +- 5%
param b = 3 +- 5%
param c = 1 +- 5%
param g = 2 +- 5%
param h = 1 +- 1%
input u in [-4, 4]
x' = c*v - 0.2*a*x
v' = g*u - b*v - x
measure h*x +- 0.002
start x = 0.1 +- 0.1
limit |x| <= 1
sample 20 ms
"""


def test_c_matches_the_reference_through_engagements_and_releases(each_example):
    tally = compare_step_by_step(each_example, steps=2500)
    is_slow = each_example.name == "cruise"
    assert tally.engagements and (tally.releases or is_slow)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("buck", {"precision": "double"}),
        ("buck", {"switch": "hysteresis"}),
        ("maglev", {"switch": "hysteresis"}),
    ],
)
@pytest.mark.thorough(but=[0])
def test_double_and_blend_match_too(example, name, overrides):
    assert compare_step_by_step(example(name, **overrides), steps=1200).engagements


def test_many_directions_use_the_gram_bound_and_stay_safe():
    design = bpcc.compile(MANY_PARAMS)
    assert design.directions == 5
    assert compare_step_by_step(design, steps=1200).engagements
    assert all(
        bpcc.simulate(design, "hostile", params="corner", seed=seed).keeps_guarantee for seed in range(4)
    )


def test_free_running_twins_stay_together(example):
    runs = [
        bpcc.simulate(example("buck", precision="double"), "hostile", filter=kind)
        for kind in ("c", "reference")
    ]
    np.testing.assert_allclose(runs[0].applied, runs[1].applied, atol=1e-9)
    assert runs[0].interventions > 1


@pytest.mark.parametrize("directions", [1, 2, 3, 5, 9])
def test_the_bound_is_exact_for_few_directions_and_never_low(directions):
    found = overestimates(3, directions)
    assert found.min() > -1e-12 and (found.max() < 1e-12) == (directions <= 3)


@pytest.mark.thorough(but=[0, 3, 6])
def test_the_array_form_matches_the_reference(each_machine):
    assert compare_step_by_step(each_machine, steps=1200).engagements


def test_the_array_form_matches_with_hysteresis_and_in_double(example):
    tally = compare_step_by_step(example("motor_drive", switch="release 0.9", precision="double"), steps=1200)
    assert tally.engagements and tally.releases
