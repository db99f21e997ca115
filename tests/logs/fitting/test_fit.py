from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from tests.support.fit_score import score
from tests.support.logged_machines import MACHINES, Machine

AXIS, OVEN = (replace(MACHINES[name], samples=500) for name in ("axis", "oven"))
DATA_SHEET = """param R = 5 +- 15%
param Kt = 0.375 +- 20%
param Ke = 0.55 +- 30%
param J = 0.004 +- 25%
input volts in [-12, 12]
disturbance friction in [-0.1, 0.1]
angle'' = (Kt*(volts - Ke*angle')/R - friction) / J
measure angle +- 0.01
limit |angle| <= 3
sample 5 ms
"""


@pytest.fixture
def log(tmp_path):
    def log(machine, edit=lambda rows: rows, name="log.csv", seed=0):
        header = ",".join(["time", *machine.sensors, *machine.inputs])
        np.savetxt(tmp_path / name, edit(machine.record(seed)), "%.8g", ",", header=header, comments="")
        return tmp_path / name

    return log


def ends(fit, name):
    (found,) = (each for each in (*fit.plant.parameters, *fit.plant.disturbances) if each.name == name)
    return float(found.low), float(found.high)


def said(fit):
    return " ".join(fit.summary().split())


@pytest.mark.parametrize("name", [name for name in MACHINES if name != "arm"])
@pytest.mark.thorough(but=[0])
def test_ranges_hold_the_truth_and_are_near_it(name, log):
    machine = MACHINES[name]
    fit = bpcc.fit(machine.spec, log(machine, seed=7))
    found = score(machine, fit)
    assert found.missed == [] and found.params < 0.25 and found.noise < 1.7
    assert fit.holds_out and fit.doubts == () and "evidence, not proof" in said(fit)


def test_params_that_act_only_together_are_named_and_keep_their_ranges(log):
    fit = bpcc.fit(DATA_SHEET, log(AXIS))
    assert [(doubt.names, doubt.experiment) for doubt in fit.doubts] == [(("R", "Kt", "J"), None)]
    assert ends(fit, "R") == (4.25, 5.75) and 0.5 < ends(fit, "Ke")[0] < 1 / 1.6 < ends(fit, "Ke")[1] < 0.75


@pytest.mark.thorough
def test_the_experiment_that_is_advised_settles_the_doubt(log):
    poor = bpcc.fit(OVEN.spec, log(replace(OVEN, inputs={"power": (60, 60)}, samples=300)))
    (doubt,) = poor.doubts
    assert {"rise", "room"} <= set(doubt.names) and ends(poor, "rise")[0] < 170 < ends(poor, "rise")[1]
    assert "would not show one" in said(poor)
    advised = replace(
        OVEN, hold=round(doubt.experiment.hold), samples=round(doubt.experiment.length), dead_time=0
    )
    assert bpcc.fit(OVEN.spec, log(advised), keep="delay").doubts == ()


def test_a_hidden_state_is_offered_a_sensor(log):
    spec = "param a in [0.1, 10]\nparam b in [0.1, 10]\ninput u in [-1, 1]\nv' = a*u - 2*v\nx' = b*v - x\n"
    spec += "measure x +- 0.1\nlimit |x| <= 9\nsample 50 ms\n"
    chain = Machine(
        spec, {}, lambda _, x, u, __: [3 * u[0] - 2 * x[0], 2 * x[0] - x[1]], [0, 0], {"x": (1, 0.01)},
        {"u": (-1, 1)}, 0.05, 20, 300,
    )  # fmt: skip
    fit = bpcc.fit(spec, log(chain))
    assert fit.doubts[0].experiment.sensor == "v" and ends(fit, "a")[0] < 3 < ends(fit, "a")[1]


@pytest.mark.thorough
def test_logs_of_two_units_are_both_covered_and_those_of_one_are_joined(log):
    other = replace(AXIS, params={"gain": 2.4, "lag": 0.06})
    both = bpcc.fit(AXIS.spec, [log(AXIS), log(other, name="other.csv", seed=1)])
    assert len(both.units) == 2 and score(AXIS, both).missed == score(other, both).missed == []
    same = bpcc.fit(AXIS.spec, [log(AXIS), log(AXIS, name="other.csv", seed=1)])
    assert len(same.units) == 1 and len(same.checks) == 2 and score(AXIS, same).params < 0.25


@pytest.mark.thorough
def test_a_range_that_is_wrong_is_left_unless_it_is_kept(log):
    spec = AXIS.spec.replace("3 +- 80%", "4 +- 20%")
    fit = bpcc.fit(spec, log(AXIS))
    assert score(AXIS, fit).missed == [] and "put `gain` outside" in said(fit)
    kept = bpcc.fit(spec.replace("+- 0.01", "+- 0.0001"), log(AXIS), keep=["gain", "noise"])
    assert "gain = 4 +- 20%" in kept.text and "more `noise` than you kept" in said(kept)


def test_the_check_fails_if_the_machine_changes_late_in_the_log(log):
    def weaker(rows):
        rows[380:, 2] *= 3
        return rows

    fit = bpcc.fit(AXIS.spec, log(AXIS, weaker))
    assert not fit.holds_out and "FAILS" in said(fit)


@pytest.mark.thorough
def test_gaps_are_bridged_and_a_glitch_is_covered_and_named(log):
    def damaged(rows):
        rows[50:60, 1] = rows[100:103, 2] = np.nan
        rows[200, 1] += 0.1
        return np.delete(rows, [150, *range(250, 360)], axis=0)

    fit = bpcc.fit(AXIS.spec, log(AXIS, damaged))
    assert score(AXIS, fit).missed == [] and fit.plant.noise > 0.09 and "log.csv:201: `angle`" in said(fit)


@pytest.mark.thorough
def test_a_load_does_not_chase_what_the_equations_leave_out(log):
    lagging = replace(
        OVEN, start=[22, 22], sensors={"temp": (1, 0.05)}, dead_time=0, load=None,
        rates=lambda _, x, u, __: [(22 + 1.7 * u[0] - x[0]) / 95, (x[0] - x[1]) / 10],
    )  # fmt: skip
    fit = bpcc.fit(OVEN.spec.replace("[10, 35]", "[20, 24]"), log(lagging))
    assert np.ptp(ends(fit, "room")) < 8 and "the noise takes a share" in said(fit)
    assert ends(fit, "rise")[0] < 170 < ends(fit, "rise")[1] and 4 < fit.plant.timing.most < 15


def test_a_discrete_plant_gets_whole_samples_and_a_margin_that_keeps_it_stable(log):
    spec = OVEN.spec.replace("param lag in [20, 900]", "param a in [0.5, 0.999]").replace(
        "temp' = (room + rise*power/100 - temp)/lag", "temp[k+1] = a*temp + (1 - a)*(room + rise*power/100)"
    )
    fit = bpcc.fit(spec, log(replace(OVEN, dead_time=3)))
    assert 0.98 < ends(fit, "a")[0] < np.exp(-1 / 95) < ends(fit, "a")[1] < 0.995
    assert fit.plant.timing.least == fit.plant.timing.most == 3 and not fit.plant.timing.is_counted


@pytest.mark.thorough
def test_a_varying_param_gets_the_range_that_it_moved_in(log):
    spec = "param supply in [8, 16] varying\nparam lag in [0.02, 1]\ninput duty in [0, 1]\n"
    spec += "speed' = (supply*duty - speed)/lag\nmeasure speed +- 0.1\nlimit speed <= 10\nsample 10 ms\n"
    motor = Machine(
        spec, {"lag": 0.2}, lambda p, x, u, supply: [(supply * u[0] - x[0]) / p["lag"]], [0],
        {"speed": (0, 0.02)}, {"duty": (0.2, 1)}, 0.01, 30, 400, ("supply", 11, 13),
    )  # fmt: skip
    fit = bpcc.fit(spec, log(motor))
    assert score(motor, fit).missed == [] and score(motor, fit).load < 1.5 and "] varying" in fit.text


@pytest.mark.thorough
def test_a_log_at_another_rate_is_fitted_and_the_spec_keeps_its_own(log):
    fit = bpcc.fit(AXIS.spec.replace("5 ms", "1 ms"), log(AXIS))
    assert score(AXIS, fit).missed == [] and "sample 1 ms" in fit.text and "5 ms apart" in said(fit)


@pytest.mark.parametrize(
    ("options", "edit", "message"),
    [
        ({"margin": 10}, lambda rows: rows, "from 0 to 1"),
        ({"keep": "gian"}, lambda rows: rows, "did you mean `gain`"),
        ({}, lambda rows: rows[:12], "too short"),
        ({}, lambda rows: rows * [1, 0, 1], "`angle` never changes"),
        ({}, lambda rows: rows * [1, 1, -1], r"other way round.*`\(-volts\)`"),
        ({}, lambda rows: rows * [1, -1, 1], "other way round"),
        ({}, lambda rows: np.column_stack([rows[:, :2], rows[::-1, 2]]), "explain next to none"),
        ({}, lambda rows: rows * [1, 1e200, 1], "csv:2: the reading"),
    ],
)
@pytest.mark.thorough(but=[0, 1, 2, 3, 4, 7])
def test_bad_input_names_its_cause(log, options, edit, message):
    with pytest.raises(bpcc.InputError, match=message):
        bpcc.fit(AXIS.spec, log(AXIS, edit), **options)


def test_the_command_writes_a_spec_and_a_plot_and_leaves_its_inputs_alone(log, tmp_path):
    spec, new, plot = (tmp_path / name for name in ("rough.bpc", "new.bpc", "fit.svg"))
    spec.write_bytes(AXIS.spec.replace("\n", "\r\n").encode())

    def run(*more):
        return CliRunner().invoke(cli, ["fit", *map(str, (spec, log(AXIS, name="$a$.csv"), *more))])

    assert "one of the inputs" in run("-o", spec).output and "20%" in run("--margin", "0.2").output
    assert run("-o", new, "--plot", plot, "--margin", "30%").exit_code == 0
    assert "$a$.csv" in plot.read_text("utf-8") and new.read_bytes().count(b"\r\n") == 11
    assert bpcc.read_plant(new).name == "rough"
    assert 0.3 < float(bpcc.read_plant(new).parameters[0].radius) / 1.6 < 0.35


@pytest.mark.thorough
def test_what_a_kept_load_cannot_explain_goes_into_the_noise(log):
    fit = bpcc.fit(OVEN.spec.replace("[10, 35]", "[19, 20]"), log(OVEN), keep="room")
    room = fit.ranges.by_log[0].trial.paths[0][:, 1]
    assert ends(fit, "room") == (19, 20) and room.min() > 18.9 and room.max() < 20.1 and fit.plant.noise > 0.6


@pytest.mark.thorough
def test_an_active_low_drive_is_refused_and_the_advice_fits_it(log):
    inverted = log(OVEN, lambda rows: rows * [1, 1, -1] + [0, 0, 100])
    with pytest.raises(bpcc.InputError, match=r"`\(100 - power\)`"):
        bpcc.fit(OVEN.spec, inverted)
    assert score(OVEN, bpcc.fit(OVEN.spec.replace("*power", "*(100 - power)"), inverted)).missed == []
