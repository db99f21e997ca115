"""simulate, replay, the report and the diagnosis, with inexact timing."""

import numpy as np
import pytest

import bpcc
from bpcc.diagnosis.levers import levers
from bpcc.model.derive import derive
from bpcc.simulation.comparison import Comparison
from bpcc.simulation.csv_files import runs_csv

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


def write_log(path, run, first=0):
    rows = np.column_stack([run.time, run.y, run.applied])[first:]
    np.savetxt(path, rows, delimiter=",", header="time,y,u", comments="")
    return path


@pytest.mark.parametrize("name", ["late_axis", "slow_heater", "hopper"])
@pytest.mark.parametrize("first", [0, 500])
@pytest.mark.thorough(but=[0, 3])
def test_a_log_from_such_a_loop_fits(stored, tmp_path, name, first):
    run = bpcc.simulate(stored(name), "hostile", params="corner", steps=1800, timing="random")
    found = bpcc.replay(stored(name), write_log(tmp_path / "run.csv", run, first))
    assert found.fits and found.findings.judged.mean() > 0.5


def test_a_simulations_own_csv_replays(stored, tmp_path):
    run = bpcc.simulate(stored("hopper"), "sine", steps=900)
    (tmp_path / "run.csv").write_text(runs_csv([Comparison("sine", run, run, (), ())]))
    assert not bpcc.replay(stored("hopper"), tmp_path / "run.csv").findings.contradicts.any()


def test_a_log_with_another_dead_time_does_not_fit(stored, tmp_path):
    run = bpcc.simulate(stored("slow_heater"), "hostile", params={"dead": 40}, steps=1500)
    found = bpcc.replay(stored("slow_heater"), write_log(tmp_path / "run.csv", run))
    assert not run.model_holds and not found.fits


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
