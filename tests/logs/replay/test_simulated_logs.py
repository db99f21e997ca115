"""Logs of plants with nonlinear terms, inexact timing, or several inputs and sensors."""

import numpy as np
import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from bpcc.simulation.comparison import Comparison, compare
from bpcc.simulation.csv_files import runs_csv
from bpcc.simulation.faults import reversed_actuator


def replayed(design, tmp_path, **options):
    def controller(t, angle):
        return float(np.clip(3 * (1.6 * np.sin(1.5 * t) - angle), -0.9, 0.9))

    run = bpcc.simulate(design, controller, steps=800, start="nominal", filter=None, **options)
    np.savetxt(tmp_path / "run.csv", np.c_[run.time, run.y, run.applied], delimiter=",", header="time,y,u")
    return bpcc.replay(design, tmp_path / "run.csv")


def test_a_log_of_the_true_plant_fits_while_its_supply_drifts(stored, tmp_path):
    result = replayed(stored("servo_joint"), tmp_path, params={"payload": 0.6, "R": 3.6}, drift="hostile")
    assert result.fits and set(result.param_fit.params) == {"payload", "R"}


@pytest.mark.thorough
def test_a_log_of_another_plant_does_not(stored, tmp_path):
    assert not replayed(stored("servo_joint"), tmp_path, params={"payload": 1.5}).fits


def test_the_true_equations_refute_what_the_enclosure_would_allow(example, tmp_path):
    design, level, rows = example("tank"), 0.5, []
    for k in range(1200):
        pump = 0.0013 if k < 600 else 0.0036
        rows.append((0.5 * k, level, pump))
        level += (
            0.5 * (pump + 5e-5 - 0.0022 - 0.0012 * level) / 0.2
        )  # an outflow that hardly rises with the level
        if level < 0.1:
            break
    np.savetxt(tmp_path / "run.csv", rows, delimiter=",", header="time,y,u")
    result = bpcc.replay(design, tmp_path / "run.csv")
    assert not result.param_fit.explains and not result.fits


def write_log(path, run, first=0):
    rows = np.column_stack([run.time, run.y, run.applied])[first:]
    np.savetxt(path, rows, delimiter=",", header="time,y,u", comments="")
    return path


@pytest.mark.parametrize("name", ["late_axis", "slow_heater", "hopper"])
@pytest.mark.parametrize("first", [0, 500])
@pytest.mark.thorough(but=[0, 3])
def test_a_log_with_inexact_timing_fits(stored, tmp_path, name, first):
    run = bpcc.simulate(stored(name), "hostile", params="corner", steps=1000, timing="random")
    found = bpcc.replay(stored(name), write_log(tmp_path / "run.csv", run, first))
    assert found.fits and found.findings.judged.mean() > 0.5


@pytest.mark.thorough
def test_a_simulations_own_csv_replays(stored, tmp_path):
    run = bpcc.simulate(stored("hopper"), "sine", steps=400)
    (tmp_path / "run.csv").write_text(runs_csv([Comparison("sine", run, run, (), ())]))
    assert not bpcc.replay(stored("hopper"), tmp_path / "run.csv").findings.contradicts.any()


@pytest.mark.thorough
def test_a_log_with_another_dead_time_does_not_fit(stored, tmp_path):
    run = bpcc.simulate(stored("slow_heater"), "hostile", params={"dead": 40}, steps=500)
    found = bpcc.replay(stored("slow_heater"), write_log(tmp_path / "run.csv", run))
    assert not run.model_holds and not found.fits


@pytest.mark.thorough(but=[0])
def test_a_simulated_log_fits_and_one_with_a_reversed_input_does_not(each_machine, tmp_path):
    path, period = tmp_path / "run.csv", float(each_machine.plant.period)
    highest = {p.name: float(p.high) for p in each_machine.plant.parameters}
    path.write_text(runs_csv([compare(each_machine, "hostile", [highest], steps=400)]))
    assert bpcc.replay(each_machine, path).fits
    fault = reversed_actuator(380 * period, input=0)
    path.write_text(runs_csv([compare(each_machine, "hostile", steps=400, actuator_fault=fault)]))
    assert not bpcc.replay(each_machine, path).fits


def test_replay_names_the_sensor_that_is_off_and_bridges_a_gap(example, tmp_path):
    design = example("quad_tank")
    run = bpcc.simulate(design, "sine", steps=300)
    rows = np.column_stack([run.time, run.applied, run.y])
    rows[100, 3], rows[200:, 4] = np.nan, rows[200:, 4] + 0.4
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,a,b,y1,level", comments="")
    design.write(tmp_path / "build")
    options = [
        "--y",
        "y1",
        "--y",
        "level",
        "--u",
        "a",
        "--u",
        "b",
        "--csv",
        tmp_path / "out.csv",
        "--plot",
        tmp_path / "out.png",
    ]
    result = CliRunner().invoke(
        cli, list(map(str, ["replay", tmp_path / "build", tmp_path / "log.csv", *options]))
    )
    assert result.exit_code == 1 and "`level` off by" in result.stdout and "`y1` off by" not in result.stdout
    findings = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert findings["contradicts"].argmax() == 200 and findings["worst_sensor"][200] == 2
