"""A summary promises what the C does, whatever the order of the spec's lines."""

import numpy as np
import pytest

import bpcc
from bpcc.model.analysis.clamp import clamp_shares
from bpcc.model.analysis.exercises import Course
from bpcc.safe_sets.ellipsoids.search.task import Style
from bpcc.search import certify
from bpcc.search.trial.runs import try_out
from tests.support.edits import edited

LAGS = """
param K = 1 +- 10%
param T = 1 +- 10%
input u in [-3, 3]
disturbance d in [-0.02, 0.02]
plant y = K/(1 + T*s)^{order} * (u + d)
measure y +- 0.005
limit |y| <= 1
sample 0.1 s
switch blend
"""

BOOST = [
    "param L = 100e-6 +- 10%",
    "param C = 220e-6 +- 10%",
    "input duty in [-0.3, 0.3]",
    "i' = (-0.05*i - 0.5*v + 24*duty)/L",
    "v' = (0.5*i - v/12 - 4*duty)/C",
    "measure v +- 0.02",
    "limit |i| <= 3",
    "limit |v| <= 4",
    "sample 50 kHz",
]


@pytest.mark.thorough
def test_the_order_of_limits_and_params_changes_nothing():
    first, second = (
        bpcc.compile("\n".join(BOOST[i] for i in order)) for order in (range(9), (7, 8, 1, 0, 2, 3, 4, 5, 6))
    )
    assert first.files()["filter.c"] == second.files()["filter.c"]
    assert (first.search.hold, first.search.swing) == (second.search.hold, second.search.swing)


@pytest.mark.parametrize("mass", [1200, 2000])
def test_the_c_reaches_the_hold_that_the_summary_gives(example, mass):
    design, speed, reached = example("cruise"), 20.0, 0.0
    guard, steps = design.c_filter(), round(42 / design.search.frequency / 0.05)
    for k in range(steps):
        wanted = (
            0.169
            + (16.2 * (speed - 20) + mass * 10 / steps / 0.05) / 2112.5
            + 0.05 * (20 + 10 * k / steps - speed)
        )
        throttle = guard.step(speed + 0.05 * (-1) ** k, wanted)
        if guard.status:
            break
        speed += 0.05 * (2112.5 * (throttle - 0.169) - 16.2 * (speed - 20)) / mass
        reached = (speed - 20) / 10
    assert design.search.hold - 0.002 <= reached < min(design.search.hold + 0.015, 1)


def test_the_trial_sees_what_the_rounded_constants_do(example):
    design = example("axis")
    blurred, blind = (edited(design.constants, "pairs.0.steady.radius", lambda _, r=r: r) for r in (0.5, 1.0))
    found = [try_out(design.plant, design.realisation, each) for each in (design.constants, blurred, blind)]
    assert found[0].axes[0, 0] == pytest.approx(design.search.hold) and found[0].waking == 0
    assert 0.5 < found[1].axes[0, 1] < design.search.swing - 0.05 and found[1].waking is None
    assert [each.is_locked_out for each in found] == [False, False, True]


def test_a_design_that_locks_its_user_out_is_no_design(example, monkeypatch):
    quantise = certify.quantise
    monkeypatch.setattr(
        certify, "quantise", lambda *given: edited(quantise(*given), "pairs.0.steady.radius", lambda _: 1.0)
    )
    with pytest.raises(bpcc.NoDesignError, match="would pass next to no command"):
        bpcc.compile(example("mass_spring").plant, explain=False)


def test_a_clamp_holds_what_its_gain_and_load_leave():
    plant = bpcc.read_plant(LAGS.format(order=3))
    course = Course(plant, plant.realisation)
    lead = 3 * 1.1 * course.groups[0].turn / 0.1 / 42
    assert clamp_shares(plant, plant.realisation, course)[0] == pytest.approx(
        0.9 * (1 / 1.1 - 0.02) / (1 + lead), abs=0.005
    )


@pytest.mark.thorough
def test_many_equal_lags_do_no_worse_than_a_clamp():
    design = bpcc.compile(LAGS.format(order=6))
    floor = clamp_shares(design.plant, design.realisation, Course(design.plant, design.realisation))[0]
    assert "lags" in design.realisation.kind and design.search.hold >= floor - 0.005 > 0.7
    assert bpcc.simulate(design, "hostile", params="corner").keeps_guarantee


@pytest.mark.parametrize(
    ("name", "styles"),
    [
        ("mass_spring", [Style.CENTRAL]),
        ("axis", [Style.ROAMING]),
        ("cruise", [Style.HOLDING]),
        ("discrete_cart", [Style.ROAMING, Style.CENTRAL]),
    ],
)
def test_only_the_pairs_that_add_range_are_emitted(example, name, styles):
    assert [Style.of(pair) for pair in example(name).constants.pairs] == styles


def test_each_of_two_pairs_adds_range(example):
    design = example("discrete_cart")
    for pair in design.constants.pairs:
        # A radius of 1 lets nothing pass in that pair.
        others = tuple(
            edited(each, "steady.radius", lambda _: 1.0) if each is pair else each
            for each in design.constants.pairs
        )
        alone = try_out(
            design.plant,
            design.realisation,
            edited(design.constants, "pairs", lambda _, others=others: others),
        )
        assert np.max(design.search.axes[0, :2] - alone.axes[0, :2]) > 0.03


@pytest.mark.thorough
def test_a_start_near_a_limit_does_not_make_the_range_look_small():
    spec = "input u in [-0.1, 2]\nx' = u - x\nmeasure x +- 0.02\nlimit x <= 1\nsample 50 ms\nstart x = "
    near, far = (bpcc.compile(spec + start).search.hold for start in ("0.85", "0.5"))
    assert near == pytest.approx(far, abs=0.02)
