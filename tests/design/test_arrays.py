"""The array form of `step`, in the C and in the reference filter."""

import itertools
import math

import numpy as np
import pytest

import bpcc
from bpcc import Status
from bpcc.simulation.faults import stuck_sensor
from bpcc.step.c_names import index_macros

WILD = [math.nan, math.inf, -math.inf, 3e38, -1e20, 0.0, 0.3]


@pytest.fixture(params=["c_filter", "reference_filter"])
def guard(request, example):
    return getattr(example("quad_tank"), request.param)()


def test_safe_commands_come_back_bit_for_bit_and_others_are_clamped_first(guard):
    wanted = np.array([0.1, -1 / 3], np.float32)
    assert guard.step([0, 0], wanted).tolist() == wanted.tolist()
    assert guard.step([0, 0], [50, 0.25]).tolist() == [3, 0.25]
    assert (guard.status, guard.doubted) == (0, ())


@pytest.mark.parametrize("wanted", [[math.nan, 1], [1, -math.inf]])
def test_one_bad_command_selects_the_fallback_for_all(guard, wanted):
    assert guard.step([0, 0], wanted).tolist() == [0, 0]
    assert guard.status == Status.BAD_COMMAND | Status.INTERVENING


@pytest.mark.parametrize("sensor", [0, 1])
@pytest.mark.parametrize(
    ("value", "flag"), [(math.nan, Status.BAD_MEASUREMENT), (1.0, Status.MODEL_VIOLATED)]
)
def test_the_doubted_sensor_is_named_until_init(guard, sensor, value, flag):
    guard.step(np.where(np.arange(2) == sensor, value, 0), [0, 0])
    for _ in range(20):
        guard.step([0, 0], [0, 0])
    assert guard.status & flag and guard.doubted == (sensor,)
    guard.reset()
    assert (guard.status, guard.doubted) == (0, ())


def test_no_input_gets_out_of_range_or_poisons_the_state(guard):
    for *y, first, second in itertools.product(WILD, repeat=4):
        assert (abs(guard.step(y, [first, second])) <= 3).all()
    assert all(np.isfinite(field).all() for field in guard.state().values())


@pytest.mark.parametrize(("y", "wanted"), [([0], [0, 0]), ([0, 0], 1.0), ([0, 0], ["a", "b"])])
def test_a_wrong_length_is_a_clear_error(guard, y, wanted):
    with pytest.raises(bpcc.InputError, match="must be 2 numbers"):
        guard.step(y, wanted)


@pytest.mark.parametrize("sensor", [0, 1])
def test_a_stuck_sensor_is_the_one_that_is_doubted(shared_design, example_plant, sensor):
    design = shared_design(bpcc.read_plant(example_plant("quad_tank").text + "start y1 = 0"))
    guard = design.c_filter()
    bpcc.simulate(design, "step", filter=guard, sensor_fault=stuck_sensor(5, sensor))
    assert guard.doubted == (sensor,)


def test_the_header_names_each_place(example):
    header = example("quad_tank").files()["quad_tank.h"]
    assert "#define QUAD_TANK_SENSOR_Y2 1" in header and "#define QUAD_TANK_INPUT_U1 0" in header
    assert index_macros("P", ["tilt'", "θ", "x", "X", "a + b*/"]) == [
        "P_TILT_DOT",
        "P_THETA",
        "P_2",
        "P_3",
        "P_4",
    ]
