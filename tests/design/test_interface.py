"""The rules of the C interface, on the compiled C."""

import math
from fractions import Fraction

import numpy as np
import pytest

import bpcc
from bpcc import Status


@pytest.fixture(params=[{"switch": "hysteresis"}, {}], ids=["hysteresis", "blend"])
def guard(request, example):
    return example("buck", **request.param).c_filter()


def test_a_safe_command_comes_back_bit_for_bit(guard):
    wanted = float(np.float32(0.4047123))
    assert (guard.step(12, wanted), guard.status) == (wanted, 0)


def test_a_command_out_of_range_is_clamped_inward(example):
    for wanted, end, sign in ((-5, Fraction("0.02"), 1), (1e38, Fraction("0.9"), -1)):
        guard = example("buck").c_filter()
        assert 0 <= sign * (Fraction(guard.step(12, wanted)) - end) < 1e-7
        assert guard.status == 0


@pytest.mark.parametrize("wanted", [math.nan, math.inf, -math.inf])
def test_a_bad_command_selects_the_fallback_for_one_step(guard, wanted):
    assert guard.step(12, wanted) == pytest.approx(0.4, abs=0.05)
    assert guard.status == Status.BAD_COMMAND | Status.INTERVENING
    guard.step(12, 0.4)
    assert guard.status == 0


@pytest.mark.parametrize("y", [math.nan, math.inf, -1e30])
def test_a_bad_reading_is_remembered_and_brings_the_failsafe(guard, y):
    assert [guard.step(y, 0.4), guard.step(12, 0.4)] == pytest.approx([0.02, 0.02])
    assert guard.status & Status.BAD_MEASUREMENT and guard.bound < 1
    guard.reset()
    assert guard.status == 0


def test_an_impossible_reading_is_remembered(guard):
    guard.step(14, 0.4)
    assert guard.status & Status.MODEL_VIOLATED
    for _ in range(500):
        guard.step(12, 0.4)
    assert guard.status & Status.MODEL_VIOLATED and guard.bound < 1


def test_instances_share_nothing(example):
    first, second = example("buck").c_filter(), example("buck").c_filter()
    first.step(math.nan, 0.4)
    assert (second.step(12, 0.5), second.status) == (0.5, 0)


def test_the_drift_shows_a_stuck_sensor_that_single_samples_do_not(example):
    design = example("cruise")
    guard, watcher = design.c_filter(), design.reference_filter()
    for _ in range(40):
        seen = watcher.observe(20, guard.step(20, 1))
        assert abs(seen.innovation) < seen.explainable
    assert guard.status & Status.MODEL_VIOLATED


@pytest.mark.parametrize("name", ["buck", "qube_servo", "maglev"])
def test_blend_rests_where_hysteresis_saws(example, name):
    saw, rest = (bpcc.simulate(example(name, **switch), "step") for switch in ({"switch": "hysteresis"}, {}))
    assert rest.keeps_guarantee and bpcc.simulate(rest.design, "hostile", params="corner").keeps_guarantee
    assert rest.switches < saw.switches / 3
    assert rest.distortion < saw.distortion
    assert rest.variation < saw.variation


def test_control_comes_back_where_that_is_proved(each_example):
    if each_example.hand_back_band is None:
        pytest.skip("hand-back is not proved for this example")
    ports, cycle = (
        each_example.constants.ports,
        round(6.3 / each_example.search.frequency / each_example.plant.period),
    )
    commands = [ports.input_high] * cycle + [[math.nan]] + [ports.input_centre] * 3 * cycle
    run = bpcc.simulate(each_example, commands, params="corner")
    assert not run.flagged(Status.INTERVENING)[cycle + 1 :].all()
