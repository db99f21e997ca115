"""What the C does with a missing reading, a slew and a queue."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc import Status
from bpcc.building.text.design import advice
from bpcc.firmware.c_source import c_sources
from bpcc.firmware.claims import lost_sensor_text


@pytest.fixture(params=["c_filter", "reference_filter"])
def fresh(request, stored):
    return lambda name: getattr(stored(name), request.param)()


def flags_after(guard, readings):
    return [(guard.step(reading, 0), guard.status)[1] for reading in readings]


def test_missing_readings_raise_no_flag_until_one_too_many(fresh):
    flags = flags_after(fresh("late_axis"), [5, math.nan, math.nan, 5, math.nan, math.nan, math.nan, 5])
    assert flags[:6] == [0] * 6 and all(flag & Status.BAD_MEASUREMENT for flag in flags[6:])


@pytest.mark.parametrize("readings", [[math.nan], [5, math.inf], [5, 1e30]])
def test_a_first_nan_and_an_absurd_reading_are_not_dropouts(fresh, readings):
    assert flags_after(fresh("late_axis"), readings)[-1] & Status.BAD_MEASUREMENT


def test_a_jump_across_a_dropout_is_noticed(fresh):
    assert flags_after(fresh("late_axis"), [5, 5, math.nan, 6])[-1] & Status.MODEL_VIOLATED


def test_a_command_is_clamped_to_the_slew_and_counts_as_passed(fresh):
    guard = fresh("hopper")
    results = [(guard.step(200, 4), guard.status) for _ in range(5)]
    assert results == [(pytest.approx(u, abs=1e-4), 0) for u in (2.5, 3, 3.5, 4, 4)]


def test_no_result_breaks_the_slew_whatever_is_fed_in(stored):
    guard, rng = stored("lane").c_filter(), np.random.default_rng(0)
    wild = [0, 0.001, 0.05, -0.1, 1, -1e30, math.nan, math.inf]
    results = np.array([[0.0], *(guard.step(rng.choice(wild, 3), rng.choice(wild, 1)) for _ in range(3000))])
    assert abs(np.diff(results[:, 0])).max() <= 0.005 and abs(results).max() <= 0.1


def test_a_slow_input_ramps_to_its_failsafe():
    design = bpcc.compile("""
        input u in [0, 1] slew 1
        x' = u - x/4
        measure x +- 0.01
        start x = 2, u = 0.5
        limit x <= 3
        sample 0.125 s
        failsafe u = 0
    """)
    guard = design.c_filter()
    assert [guard.step(math.nan, 1) for _ in range(6)] == pytest.approx(
        [0.375, 0.25, 0.125, 0, 0, 0], abs=1e-5
    )
    header = design.files()[f"{design.name}.h"]
    assert "ramps to 0" in header and "dead sensor is not proved" in header


def test_the_window_is_the_sum_over_the_queue_however_long_it_runs(stored):
    design, rng = stored("hopper"), np.random.default_rng(0)
    guard, ahead, centre = design.c_filter(), design.constants.lookahead, design.constants.ports.input_centre
    for command in rng.uniform(0, 4, 50_017):
        guard.step(200, command)
    state, exact = guard.state(), 0 * ahead.start
    entering = np.vstack(
        [
            design.constants.filters.input[: len(ahead.bias)],
            *design.constants.filters.spread_input[:, : len(ahead.bias)],
        ]
    )
    for u in np.roll(state["queue"], -int(state["oldest"])):
        exact += ahead.step @ exact + entering @ (u - centre)
    assert state["window"] == pytest.approx(exact, abs=1e-5) and abs(exact).max() > 1e-2


def test_with_a_dropout_one_nan_does_not_make_a_dead_sensor_safe(stored):
    bath = stored("bath")
    lossy = replace(bath.plant, sensors=(replace(bath.plant.sensors[0], dropout=3),))
    assert "first wrong reading" in lost_sensor_text(bath)
    assert "turn NaN and stay so" in lost_sensor_text(replace(bath, plant=lossy))


def test_the_header_asks_for_no_more_delay_than_the_plant_has(stored):
    header = c_sources(replace(stored("hopper"), shipped=None))["hopper.h"]
    assert "at once" in header and "constant 20 s" in header and "HOPPER_DELAY_SAMPLES 0u" in header


def test_the_summary_says_that_its_range_is_without_lost_readings(stored):
    said = {
        name: "readings that all arrive" in " ".join(advice(stored(name))) for name in ("late_axis", "axis")
    }
    assert said == {"late_axis": True, "axis": False}
