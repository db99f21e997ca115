"""What a user sees of a filter whose fallback is off, on its real C."""

import math

import numpy as np
import pytest

import bpcc
from bpcc.simulation.faults import stuck_sensor

ALARMS = bpcc.Status.MODEL_VIOLATED | bpcc.Status.BAD_MEASUREMENT
MACHINES = ["kiln", "filler", "charger", "barrel", "hot_end"]


@pytest.mark.parametrize("name", MACHINES)
@pytest.mark.thorough(but=[0, 1, 4])
def test_a_hostile_command_is_only_turned_down_and_crosses_no_limit(walled, name):
    run = bpcc.simulate(walled(name), "hostile", params="corner", seed=1)
    assert run.keeps_guarantee and run.worst_share > 0.85
    assert (run.inputs >= 0).all() and (run.inputs < run.commands).any()
    if name != "kiln":  # whose relay rounds a command
        assert (run.inputs <= np.maximum(run.commands, 0) * (1 + 1e-6)).all()


@pytest.mark.parametrize("name", ["kiln", "filler"])
def test_the_reference_filter_agrees_with_the_c(walled, name):
    run = bpcc.simulate(walled(name), "step")
    reference = walled(name).reference_filter()
    results = [reference.step(y, wanted) for y, wanted in zip(run.y, run.wanted, strict=True)]
    assert np.mean(np.abs(np.array(results) - run.applied) < 1e-3) > 0.95


@pytest.mark.parametrize("command", [0.0, math.nan, -math.inf])
def test_off_and_nan_give_off(walled, command):
    assert walled("filler").c_filter().step(0.5, command) == 0


def test_a_relay_is_rounded_to_a_level_and_counts_as_passed(walled):
    for command, level in [(0.2, 0), (0.8, 1), (7, 1)]:
        guard = walled("kiln").c_filter()
        assert guard.step(20, command) == level and not guard.status


@pytest.mark.parametrize(("name", "steps"), [("hot_end", 2000), ("kiln", 2000), ("filler", 2000)])
def test_a_frozen_sensor_lets_no_limit_be_crossed(walled, name, steps):
    frozen = stuck_sensor(5 * float(walled(name).plant.period))
    run = bpcc.simulate(walled(name), np.ones(steps), params="corner", sensor_fault=frozen)
    assert run.worst_share <= 1 and run.applied[:5].all() and run.applied[-1] < 1


def test_a_quantised_sensor_at_a_steady_setpoint_raises_no_alarm(walled):
    run = bpcc.simulate(
        walled("filler"),
        lambda t, y: 5 * (0.95 - y),
        steps=3000,
        noise=np.zeros(3000),
        start=[0.0],
        sensor_fault=lambda t, y: np.round(y / 0.004) * 0.004,
    )
    assert not (run.status & ALARMS).any() and run.y[-1] >= 0.95 - 0.004


def test_readings_that_contradict_the_spec_bring_an_alarm_and_off(walled):
    guard = walled("filler").c_filter()
    results = [guard.step(y, 1.0) for y in (0.1, 0.1001, 0.5, 0.6, 0.1)]
    assert guard.status & bpcc.Status.MODEL_VIOLATED and results[0] == 1 and results[-1] == 0


def test_each_input_is_cut_for_itself(walled):
    run = bpcc.simulate(walled("barrel"), np.ones((500, 2)))
    assert ((run.inputs[:, 0] == 1) & (run.inputs[:, 1] < 1)).any() and run.keeps_guarantee
