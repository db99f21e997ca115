"""The compiled C wakes anywhere, leaves a machine where its user put it, and fails safe."""

import math

import numpy as np
import pytest

import bpcc
from bpcc import Status
from bpcc.firmware.claims import lost_sensor_text
from bpcc.step.constants import Retreat
from tests.support.edits import edited
from tests.support.equivalence import compare_step_by_step


def axis_step(state, volts, inertia=1.8286e-5):
    angle, speed = state
    for _ in range(4):
        speed += 2.5e-4 * 0.042 * (volts - 0.042 * speed) / 7.5 / inertia
        angle += 2.5e-4 * speed
    return angle, speed


def drive_axis(guard, start, command, steps):
    state, angles, flags = (start, 0.0), [], []
    for k in range(steps):
        state = axis_step(state, guard.step(state[0], command(k, *state)), 1.2 * 1.8286e-5)
        angles.append(state[0])
        flags.append(guard.status)
    return np.array(angles), np.array(flags)


def towards(target):
    return lambda _k, angle, speed: 3 * (target - angle) - 0.1 * speed


@pytest.mark.parametrize("start", [-19, -7, 0, 18.5])
def test_an_axis_wakes_anywhere_and_stays(example, start):
    angles, flags = drive_axis(example("axis").c_filter(), start, towards(start), 300)
    assert not flags.any() and abs(angles - start).max() < 1e-3


def test_init_re_arms_wherever_the_plant_is(example):
    guard = example("axis").c_filter()
    guard.step(math.nan, 0)
    assert guard.status & Status.BAD_MEASUREMENT
    guard.reset()
    assert not drive_axis(guard, -18, towards(-18), 50)[1].any()


def test_a_first_reading_from_outside_the_start_set_is_flagged(example):
    guard = example("axis").c_filter()
    guard.step(19.5, 0)
    assert guard.status & Status.MODEL_VIOLATED


def test_a_bad_first_reading_does_not_place_the_plant(example):
    guard = example("axis").c_filter()
    guard.step(math.nan, 0)
    angles, flags = drive_axis(guard, 15, towards(15), 300)
    assert abs(angles - 15).max() < 0.01 and not (flags & Status.MODEL_VIOLATED).any()


@pytest.mark.parametrize("start", [-19, 5])
def test_the_fallback_holds_the_axis_where_it_is(example, start):
    angles, flags = drive_axis(example("axis").c_filter(), start, lambda *_: math.nan, 2000)
    assert (flags & Status.INTERVENING).all() and abs(angles - start).max() < 0.015 * 20


def test_a_move_near_the_end_runs_at_nearly_full_speed(example):
    def cruise(k, _angle, speed):
        wanted = 55 * min(k / 150, 1)
        return 0.042 * wanted + 0.3 * (wanted - speed)

    angles, flags = drive_axis(example("axis").c_filter(), 0, cruise, 900)
    first = (flags != 0).argmax()
    assert angles[first] > 15 and angles[first] - angles[first - 1] > 0.054 and 19.5 < angles[-1] <= 20


def test_a_controller_that_leans_on_the_limit_rests_smoothly(example):
    run = bpcc.simulate(
        example("axis"), [10.0], steps=2500, params="corner", disturbance="none", noise="random"
    )
    assert run.signals[-500:, 0].min() > 19.6 and abs(np.diff(run.applied[-500:])).mean() < 0.03 * 20


def test_a_corner_of_the_limits_is_usable(example):
    run = bpcc.simulate(example("quad_tank"), [[3, -3]], steps=1500, disturbance="none")
    assert (
        run.keeps_guarantee
        and abs(run.signals[-1]).max() > 0.9 * 1.5
        and example("quad_tank").search.corner > 0.85
    )


@pytest.mark.parametrize("start", [10, 80])
def test_a_heater_that_is_told_to_stay_off_never_heats(example, start):
    guard, temperature = example("bath").c_filter(), start
    for _ in range(3000):
        assert (guard.step(temperature, 0), guard.status) == (0, 0)
        temperature += 5 * 8 * (10 - temperature) / (4186 * 5)


@pytest.mark.parametrize("kind", ["c_filter", "reference_filter"])
@pytest.mark.parametrize(
    ("reading", "flag"), [(math.nan, Status.BAD_MEASUREMENT), (60, Status.MODEL_VIOLATED)]
)
def test_the_failsafe_input_is_returned_until_init(example, kind, reading, flag):
    guard = getattr(example("bath"), kind)()
    assert guard.step(20, 0.5) == 0.5
    assert [guard.step(y, 0.5) for y in (reading, 20, 20)] == [0, 0, 0]
    assert guard.status & flag and guard.status & Status.INTERVENING
    guard.reset()
    assert guard.step(20, 0.5) == 0.5


def test_an_input_with_no_failsafe_goes_on():
    design = bpcc.compile("""
        input a in [-2, 2]
        input b in [-2, 2]
        x' = a - x
        y' = b - y
        measure x +- 0.01
        measure y +- 0.01
        limit norm(x, y) <= 1
        sample 50 ms
        failsafe a = none, b = 0.1
    """)
    guard = design.c_filter()
    guard.step([math.nan, 0], [0, 0])
    assert guard.step([0, 0], [0.25, 0.5]).tolist() == [0.25, float(np.float32(0.1))]
    assert compare_step_by_step(design, steps=300).engagements


def test_the_claim_about_a_dead_sensor_is_made_only_for_a_fallback_that_needs_none(example, stored):
    assert lost_sensor_text(stored("bath")).startswith("proved if its first wrong reading is NaN")
    assert lost_sensor_text(example("axis")) == "not proved"
    assert "stay so" in lost_sensor_text(stored("cruise"))
    other = edited(stored("bath"), "plant.inputs.0.failsafe", lambda _: 0.5)
    assert lost_sensor_text(other).startswith("not proved")


@pytest.mark.parametrize("name", ["bath", "cruise"])
@pytest.mark.parametrize("share", [0.3, 0.6])
@pytest.mark.thorough(but=[0, 3])
def test_the_limits_hold_when_the_sensor_dies(stored, name, share):
    design = stored(name)
    when = share * bpcc.simulate(design, "hostile").time[-1]
    run = bpcc.simulate(
        design, "hostile", params="corner", sensor_fault=lambda t, y: math.nan if t > when else y
    )
    assert run.flagged(Status.BAD_MEASUREMENT).any() and run.limits_hold


def test_a_craft_that_is_flown_at_the_station_stops_outside(example):
    design = example("docking")
    run = bpcc.simulate(design, lambda _t, y, *_: -0.05 * np.asarray(y), steps=900, start="nominal")
    assert run.keeps_guarantee and 20 < run.lowest[:, 0].min() < 23


def test_a_command_that_waits_in_vain_makes_the_centre_retreat(stored):
    retreat = Retreat(1 - 2.0**-11, 2.0**-7, np.array([-0.5]), np.array([0.5]))
    design = edited(stored("axis"), "constants.pairs.0.centres.retreat", lambda _: retreat)
    # With so low a threshold no command passes, so only the retreat moves the centre.
    guard = edited(design, "constants.switching.engage", lambda _: 2.0**-20).c_filter()
    patience = design.constants.switching.patience
    # Each stride waits for the kept bound to decay, so the retreat is slow.
    angles, _ = drive_axis(guard, 15, lambda *_: 0.0, patience + 30_000)
    assert angles[patience - 1] > 14.8
    assert angles[-1000:] == pytest.approx(0.5 * 20, abs=0.05)
