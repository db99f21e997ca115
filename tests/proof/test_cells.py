"""A period that is analysed cell by cell. The search for it is slow, so most tests use a stored build."""

from dataclasses import replace
from fractions import Fraction

import pytest

import bpcc
from tests.proof.test_obligations import failures, times
from tests.support.edits import edited
from tests.support.provocation import Provocation


@pytest.fixture(scope="module")
def design(stored):
    return stored("current_limit")


@pytest.mark.thorough
def test_a_fast_current_is_limited_with_most_of_the_range_left(example):
    fresh = example("current_limit")
    assert fresh.witness.fit and fresh.search.hold >= 0.8
    assert bpcc.simulate(fresh, [24], steps=500).signals[-1, 0] > 0.8 * 350
    assert all(bpcc.simulate(fresh, "hostile", params="corner", seed=seed).keeps_guarantee for seed in (0, 1))


def test_no_bound_is_exceeded(design):
    provocation = Provocation(design)
    assert 0.2 < provocation.sampling(gauged=True) <= 1
    assert all(getattr(provocation, bound)() <= 1 for bound in ("sampling", "between_samples", "estimator"))


def test_a_limit_that_holds_only_at_the_nominal_params_fails(design):
    speed, current = design.plant.limits
    tighter = replace(current, high=Fraction(design.limit_use()[1].reached_high * 1.1))
    assert failures(edited(design, "plant.limits", lambda _: (speed, tighter))) == [f"limit {current.name}"]


@pytest.mark.parametrize("part", ["step", "columns", "rows"])
def test_a_poor_fit_of_the_sampled_model_counts_as_a_remainder(design, part):
    assert "estimator error" in failures(edited(design, f"witness.fit.{part}", times(0.99)))
