"""Measured params and disturbances, on the real C."""

import math

import numpy as np
import pytest

import bpcc
from bpcc import Status

SLIDE = """param left in [-0.5, 0.3]
param right in [-0.3, 0.5]
input speed in [-1, 1]
disturbance slip in [-0.02, 0.02]
x' = speed + slip
measure x +- 1e-4
measure left
measure right
limit x in [left, right]
start x in [left + 0.005, right - 0.005]
sample 5 ms
"""
OVEN = """param watts in [500, 2000]
param door in [0, 1] slew 0.05
input relay in {0, 1}
900*T' = watts*relay - (3 + 6*door)*(T - 20)
probe' = (T - probe)/8
measure probe +- 0.5
measure door dropout 2
measure watts +- 10
limit T <= 150
start T = 20, probe = 20
sample 1 s
"""
WINDING = """input amps in [0, 20]
disturbance air in [0, 50] slew 0.05
60*T' = 0.5*amps^2 - (T - air)/2
measure air +- 1
start T in [0, 60]
limit T <= 130
sample 1 s
"""
FANNED = """param C in [10, 25]
param loss in [0.04, 0.1]
param fan in [0, 1] slew 0.05
input duty in [0, 1]
C*T' = 40*duty - (loss + 0.05*fan)*(T - 20)
measure T +- 0.2
measure fan
limit T <= 300
start T = 20
sample 1 s
"""
HOT_END = [100.0, 0.5, 24.0, 25.0]


def stepped(design, rows, wanted=0.0):
    guard = design.c_filter()
    results = [guard.step(row, [wanted] * len(design.plant.inputs)) for row in rows]
    return guard, np.array(results)


@pytest.mark.parametrize("name", ["printer", "homed_axis", "traction"])
def test_the_limits_hold_and_nearly_all_the_range_is_left(walled, name):
    run = bpcc.simulate(walled(name), "hostile", params="corner", steps=1500, seed=3)
    assert run.model_holds and run.keeps_guarantee and run.worst_share > 0.9
    assert walled(name).search.hold > 0.95


@pytest.mark.parametrize(
    ("sensor", "value", "flag"),
    [
        (1, math.nan, Status.BAD_MEASUREMENT),
        (1, 0.8, Status.MODEL_VIOLATED),
        (2, 30.0, Status.MODEL_VIOLATED),
        (3, 28.0, Status.MODEL_VIOLATED),
    ],
    ids=["NaN", "too quick", "out of range", "too quick for its noise"],
)
def test_a_wrong_signal_is_named_and_brings_off(walled, sensor, value, flag):
    wrong = [value if index == sensor else own for index, own in enumerate(HOT_END)]
    guard, results = stepped(walled("printer"), [HOT_END, wrong], 1.0)
    assert guard.status & flag and guard.doubted == (sensor,) and results.ravel().tolist() == [1, 0]


def test_a_lost_signal_may_come_back_as_far_off_as_its_slew_allows(walled):
    for door, alarms in ((0.14, False), (0.16, True)):
        guard, _ = stepped(walled(OVEN), [[20, each, 900] for each in (0, math.nan, math.nan, door)])
        assert bool(guard.status & Status.MODEL_VIOLATED) == alarms


def test_a_limit_that_changes_is_named_until_init(walled):
    guard, _ = stepped(walled("homed_axis"), [[0, -10, 10], [0, -10, 10.01]])
    assert guard.status & Status.MODEL_VIOLATED and guard.doubted == (2,)
    guard.reset()
    assert guard.step([0, -10, 10.01], [1.0]) == [1] and not guard.status


@pytest.mark.parametrize(("left", "right"), [(-0.5, -0.3), (0.25, 0.5), (-0.05, 0.05)])
def test_one_build_serves_each_pair_of_limits_to_its_ends(walled, left, right):
    commands = np.repeat([1.0, -1.0], 150)
    run = bpcc.simulate(walled(SLIDE), commands, params={"left": left, "right": right})
    x = run.state[:, 0]
    assert run.model_holds and run.keeps_guarantee
    assert right - 0.003 < x.max() <= right and left <= x.min() < left + 0.003


@pytest.mark.parametrize("reading", [[0, 0.1, -0.1], [0, -0.002, 0.002], [0.2, -0.1, 0.1]])
def test_limits_that_cross_or_leave_no_room_never_move_the_machine(walled, reading):
    guard, results = stepped(walled(SLIDE), [reading] * 3, 1.0)
    assert guard.status & Status.MODEL_VIOLATED and not results.any()
    assert "the limits on x - left and x - right are at least 0.02 apart" in walled(SLIDE).files()["filter.h"]


@pytest.mark.parametrize("watts", [700, 2000])
def test_a_calibration_leaves_as_much_as_a_build_for_that_unit(walled, watts):
    def reached(design, params):
        return bpcc.simulate(design, np.ones(900), params=params, drift="low").state[-200:, 0].mean() / 130

    own = walled(OVEN.replace("in [500, 2000]", f"= {watts}"))
    assert reached(walled(OVEN), {"watts": watts}) > reached(own, {}) - 0.02


def test_a_model_with_no_sensor_on_it_allows_more_in_cold_air(walled):
    for air in (5.0, 45.0):
        guard = walled(WINDING).c_filter()
        amps = [guard.step(air, 20.0) for _ in range(900)][-1]
        assert 127 < air + amps**2 <= 130


def test_a_law_passes_safe_commands_and_takes_nan_for_the_failsafe(walled):
    guard = walled("homed_axis").c_filter()
    assert guard.step([3, -10, 10], [0.375]) == [0.375] and not guard.status
    assert guard.step([3, -10, 10], [math.nan]) == [0] and guard.status & Status.BAD_COMMAND


def test_a_failsafe_of_hold_keeps_the_last_result(walled):
    guard, _ = stepped(walled(SLIDE + "failsafe speed = hold"), [[0, -0.2, 0.2], [0.1, -0.2, 0.2]], 0.25)
    assert guard.status & Status.MODEL_VIOLATED and guard.step([0.1, -0.2, 0.2], [-1.0]) == [0.25]


def test_a_fit_uses_a_logged_fan_and_keeps_its_range(walled, tmp_path):
    design, truth, log = walled(FANNED), {"C": 17.5, "loss": 0.065}, tmp_path / "log.csv"
    run = bpcc.simulate(design, np.repeat([0.5, 0.1, 0.6, 0.3], 60), params=truth, seed=2)
    np.savetxt(log, np.hstack([run.readings, run.inputs]), delimiter=",", header="T,fan,duty", comments="")
    fitted = bpcc.read_plant(bpcc.fit(FANNED, log).text)
    found = {each.name: each for each in fitted.parameters}
    assert {name: float(found[name].middle) for name in truth} == pytest.approx(truth, rel=0.02)
    assert (found["fan"].low, found["fan"].high) == (0, 1) and fitted.sensors[1].noise == 0


def test_a_fit_needs_a_sensor_on_the_plant(tmp_path):
    (log := tmp_path / "log.csv").write_text("air,amps\n" + "20,1\n21,5\n" * 50, "utf-8")
    with pytest.raises(bpcc.InputError, match="no sensor of this spec reads the plant"):
        bpcc.fit(WINDING, log)


def test_a_known_signal_may_hold_no_input():
    with pytest.raises(bpcc.SpecError, match="with no input in it"):
        bpcc.read_plant(WINDING.replace("measure air", "measure air*amps"))


def test_a_limit_that_is_read_through_a_curve_or_a_sum_is_still_watched(walled):
    lines = "param top in [0.5, 1]|param a in [0.9, 1.1]|param b in [0, 0.1]|input u in [-1, 1]|x' = a*u + b"
    lines += "|measure x +- 0.001|measure top^2|measure a + b|limit x in [-1, top]|sample 10 ms"
    design = walled(lines.replace("|", "\n"))
    for rows, alarms in (
        ([[0.6, 0.49, 1]], False),
        ([[0.72, 0.49, 1]], True),
        ([[0, 0.49, 1], [0, 0.49, 1.01]], True),
    ):
        assert bool(stepped(design, rows)[0].status & Status.MODEL_VIOLATED) == alarms
