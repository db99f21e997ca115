"""simulate, the report and the diagnosis, with inexact timing."""

import numpy as np
import pytest

import bpcc
from bpcc.building.diagnosis.levers import levers
from bpcc.model.derive import derive

CALM = {"disturbance": "none", "noise": "none", "start": "nominal", "filter": None}


@pytest.mark.parametrize("dead", [12, 13.3, 18])
def test_a_step_arrives_after_the_dead_time(stored, dead):
    run = bpcc.simulate(stored("slow_heater"), [100.0], steps=40, params={"dead": dead}, **CALM)
    exact = 20 * np.exp(-run.time / 175) + 90 * (1 - np.exp(-(run.time - dead).clip(0) / 175))
    assert run.y == pytest.approx(exact, abs=1e-9)


def test_the_dead_time_is_the_longest_unless_told_otherwise(stored):
    chosen = [{}, {"timing": "none"}, {"params": {"dead": 13}}]
    runs = [bpcc.simulate(stored("slow_heater"), [0.0], **options) for options in chosen]
    assert [run.params["dead"] for run in runs] == [18, 15, 13]


def test_a_late_call_reads_later_and_acts_later(stored):
    on_time, late = (
        bpcc.simulate(stored("late_axis"), [1.0], steps=600, timing=kind, **CALM)
        for kind in ("none", "hostile")
    )
    is_read = ~np.isnan(late.y) & (late.time > 0.1)
    offsets = ((late.y - late.state[:, 0]) / late.state[:, 1].clip(1e-9))[is_read]
    assert set(offsets.round(5).tolist()) == {0, 25e-5}
    assert on_time.y == pytest.approx(on_time.state[:, 0]) and on_time.state[1, 1] == pytest.approx(
        0.153, abs=0.001
    )


@pytest.mark.parametrize("kind", ["hostile", "random"])
def test_readings_are_lost_as_often_as_the_spec_allows_and_no_more(stored, kind):
    seen = []
    run = bpcc.simulate(stored("late_axis"), lambda _t, y: seen.append(y) or 0.0, steps=1500, timing=kind)
    gaps = np.diff(np.flatnonzero(~np.isnan(run.y)))
    assert gaps.max() == 3 and not np.isnan(run.y[0]) and not run.status.any()
    assert np.isfinite(seen).all()


def test_a_slew_binds_without_the_filter_too_and_is_no_distortion(stored):
    bare, filtered = (bpcc.simulate(stored("hopper"), [4.0], steps=6, filter=each) for each in (None, "c"))
    assert bare.applied.tolist() == [2.5, 3, 3.5, 4, 4, 4] and filtered.distortion < 1e-5


def test_an_unknown_timing_is_refused(stored):
    with pytest.raises(bpcc.InputError, match="choose one of hostile"):
        bpcc.simulate(stored("hopper"), timing="late")


def test_the_diagnosis_can_ease_each_kind(example_plant):
    plant = derive(
        example_plant("hopper").text.replace("exp(-20*s)*", "") + "delay 20 s +- 10%\njitter 0.1 s",
        "hopper.bpc",
    )
    eased = {
        lever.cause: derive(plant.text, plant.filename, lever.changes[-1].overrides)
        for lever in levers(plant, [])
    }
    assert eased["the delay is too long"].timing.most == 0
    assert eased["the dead time is too unsure"].timing.most == 20
    assert eased["there is too much jitter"].timing.jitter == 0
    assert not eased["too many readings of `mass` may be missing"].has_dropouts
    assert not eased["`feed` slews too slowly"].slow_inputs
