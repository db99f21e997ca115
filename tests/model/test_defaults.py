"""What a spec means where it is silent, today and in a stored build."""

from fractions import Fraction

import numpy as np
import pytest

import bpcc
from bpcc.model.analysis.numeric import matrices_at
from bpcc.model.analysis.start_ranges import start_ranges
from bpcc.model.derive import derive
from bpcc.model.passes.rests import whole_start, with_rests
from bpcc.model.plant import RestRange

LAG = "input u in [-1, 1]\nx' = u - x\nmeasure x +- 0.01\nlimit |x| <= 0.5\nsample 10 ms\n"
OVEN = """
    input power in [0, 100]
    disturbance room in [18, 22]
    core' = (power + room - core)/10 - (core - wall)/10
    wall' = (core - wall)/10 + (room - wall)/10
    probe' = (core - probe)/5
    measure probe +- 0.1
    limit core <= 80
    sample 1 s
"""


@pytest.mark.parametrize(
    ("line", "blends"),
    [
        ("", True),
        ("switch blend release 0.9", True),
        ("switch hysteresis", False),
        ("switch Hysteresis, release 0.9", False),
        ("switch engage 0.99", False),
        ("residual 0.5", False),
        ("residual 0.5\nswitch blend", True),
    ],
)
def test_blend_is_the_default_switch(line, blends):
    assert bpcc.read_plant(LAG + line).switch.blend is blends


@pytest.mark.parametrize(
    ("line", "failsafes"),
    [
        ("", [0, Fraction(1, 5), -3]),
        ("failsafe a = 0.5, b = hold", [Fraction(1, 2), "hold", -3]),
        ("failsafe none\nfailsafe c = -4", [None, None, -4]),
        ("failsafe hold\nfailsafe a = none", [None, "hold", "hold"]),
        ("param hold = 0.25\nfailsafe a = hold", [Fraction(1, 4), Fraction(1, 5), -3]),
    ],
)
def test_every_input_has_a_failsafe(line, failsafes):
    inputs = "input a in [-1, 1]\ninput b in [0.2, 1]\ninput c in [-5, -3]\n"
    plant = bpcc.read_plant(f"{inputs}x' = a + b + c - x\nmeasure x\nlimit |x| <= 9\nsample 1 s\n{line}")
    assert [u.failsafe for u in plant.inputs] == failsafes


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("failsafe u", "is given no failsafe value"),
        ("failsafe none\nfailsafe hold", "already covers every input"),
        ("failsafe u = hold, u = 0", "already has a failsafe"),
        ("switch blend hysteresis", "either `blend` or `hysteresis`"),
    ],
)
def test_a_contradiction_is_refused(line, cause):
    with pytest.raises(bpcc.SpecError, match=cause):
        bpcc.read_plant(LAG + line)


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("probe = 40", {"core": (40, 40), "wall": (29, 31), "probe": (40, 40)}),
        ("core in [20, 60]", {"core": (20, 60), "wall": (19, 41), "probe": (20, 60)}),
        ("core = 50, wall = 20", {"core": (50, 50), "wall": (20, 20), "probe": (50, 50)}),
        ("probe = 40, power = 0", {"core": (18, 40), "wall": (18, 31), "probe": (40, 40)}),
    ],
)
def test_unnamed_states_start_at_rest(start, expected):
    plant = bpcc.read_plant(f"{OVEN}start {start}")
    assert start_ranges(plant) == expected and plant.has_rest


@pytest.mark.parametrize(
    ("equations", "start", "expected"),
    [
        ("h' = p - h\nx' = h - x", "x = 0.5, p in [0, 1]", (0, 1)),
        ("h' = p - h\nx'' = h - 0.4", "x = 0.5, p = 0", (0, Fraction(2, 5))),
        ("h' = x + 1 - 2*h\nx' = p - x + h\nz' = h - x\nmeasure z", "x = 0, z = 0", (0.5, 0.5)),
    ],
)
def test_a_rest_covers_a_stated_input_and_takes_no_state_for_a_speed(equations, start, expected):
    spec = f"input p in [-1, 1]\n{equations}\nmeasure x\nlimit |x| <= 2\nsample 0.1 s\nstart {start}"
    assert start_ranges(bpcc.read_plant(spec))["h"] == pytest.approx(expected)


def test_rests_widen_what_the_actuator_may_hold():
    plant = bpcc.read_plant(LAG + "delay 2 samples")
    assert with_rests(plant, (RestRange(0, -0.25, 0.5),)).input.held == pytest.approx((-0.25, 0.5))
    stated = bpcc.read_plant(LAG + "delay 2 samples\nstart u = 0")
    assert with_rests(stated, (RestRange(0, -0.25, 0.5),)).input.held == (0, 0)


def test_a_speed_starts_at_zero_though_creeping_would_balance_the_spring():
    spec = "input u in [-1, 1]\nx' = v\nv' = w - x - v\nw' = u - w\nmeasure x\nlimit |x| <= 2\nsample 0.1 s\n"
    assert start_ranges(bpcc.read_plant(spec + "start x = 1, w = 0"))["v"] == (0, 0)


@pytest.mark.parametrize("start", ["probe = 5", "probe = 40, wall = 70"], ids=["too cold", "at odds"])
def test_with_no_one_rest_they_are_zero_and_that_is_said(start):
    plant = bpcc.read_plant(f"{OVEN}start {start}")
    assert not plant.has_rest and start_ranges(plant)["core"] == (0, 0)


def test_a_stored_spec_keeps_its_old_defaults():
    plant = derive(OVEN + "start probe = 40", "oven.bpc", reading=2)
    assert start_ranges(plant)["core"] == (0, 0) and plant.inputs[0].failsafe is None
    assert not plant.switch.blend and not derive(LAG, "lag.bpc", reading=2).wakes_anywhere


def test_the_rests_of_a_plant_with_no_start_hold_each_true_one_and_the_origin():
    plant = with_rests(bpcc.read_plant(OVEN), (RestRange(0, 0.0, 60.0),))
    start = np.array(whole_start(plant, plant.realisation), float)
    for point in ([0, 0, 0], [60, 41, 60], [60, 39, 60], [20, 19, 20]):
        spreads = np.linalg.lstsq(start[:, :-1], point - start[:, -1])[0]
        assert start @ [*spreads, 1] == pytest.approx(point) and abs(spreads).max() <= 1 + 1e-9
    assert not matrices_at(plant, plant.realisation, {}).start.any()


@pytest.mark.parametrize(("line", "low"), [("start x = 0.1", -0.3), ("residual 0.5", -0.3), ("", 0.1)])
def test_rests_may_not_take_the_place_of_a_stated_start(line, low):
    with pytest.raises(ValueError, match="cannot wake"):
        with_rests(bpcc.read_plant(LAG + line), (RestRange(0, low, 0.3),))
