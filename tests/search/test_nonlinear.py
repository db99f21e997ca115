"""Nonlinear plants get filters that keep their limits, and that leave them most of their range."""

import pytest

import bpcc
from bpcc.building.text.design import advice

WEAK_PENDULUM = """
input u in [-0.25, 0.25]
0.02*a'' = u + 0.45*sin(a) - 0.01*a'
measure a +- 0.001
limit |a| <= 3.2
sample 2 ms
"""


@pytest.mark.thorough
def test_a_region_is_narrowed_until_the_terms_are_tame_and_the_summary_says_so(tmp_path):
    design = bpcc.compile(WEAK_PENDULUM)
    assert design.plant.region.high[0] < 1.2 and design.limit_use()[0].reached_high > 0.4
    assert any("also keeps a in" in note for note in advice(design))
    design.write(tmp_path)
    assert bpcc.verify(tmp_path).holds
    assert bpcc.simulate(design, "hostile", steps=1500).keeps_guarantee


def test_a_rebuild_starts_from_the_earlier_design(example):
    cold = example("tank")
    warm = bpcc.compile(cold.plant, {"outlet": "0.0041 +- 15%"}, previous=cold)
    assert warm.search.warm and warm.search.hold == pytest.approx(cold.search.hold, abs=0.02)


@pytest.mark.thorough
def test_a_term_that_is_too_wild_is_named_with_a_limit_that_tames_it():
    spec = "input u in [-1, 1]\nx' = x^3 + u*cos(x)\nmeasure x +- 0.001\nlimit |x| <= 6\nsample 10 ms\n"
    with pytest.raises(
        bpcc.NoDesignError, match=r":2: a nonlinear term is too wild: `.*x.*` spans"
    ) as caught:
        bpcc.compile(spec)
    assert "uncontrollable" not in str(caught.value)
    limit = str(caught.value).partition("builds with `")[2].partition("`")[0]
    assert limit.startswith("limit x in") and bpcc.compile(spec + limit).search.hold > 0.3


def test_a_discrete_plant_may_be_nonlinear():
    design = bpcc.compile("""
        param rate = 0.1 +- 10%
        input u in [-0.1, 0.1]
        x[k+1] = x[k] + rate*x[k]*(1 - x) + u[k]
        start x = 0.5
        measure x +- 0.002
        limit x in [0.1, 0.9]
        sample 1 s
    """)
    guard, x, reached = design.c_filter(), 0.5, []
    for k in range(200):
        x += 0.11 * x * (1 - x) + guard.step(x - 0.002, 0.02 if k < 100 else -0.06)
        reached.append(x)
    assert 0.1 <= min(reached) < 0.2 and 0.8 < max(reached) <= 0.9
