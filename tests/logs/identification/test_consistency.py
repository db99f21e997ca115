import numpy as np
import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from bpcc.logs.identification import consistency
from bpcc.logs.identification.consistency import check_consistency
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.recording import read_recording
from bpcc.logs.tables.table import read_table

TIME, Y, U, COMMAND = range(4)
SQUARE = np.where(np.arange(1000) // 350 % 2, -6.0, 10.0)


def logged(run):
    return np.column_stack([run.time, run.y, run.applied])


def said(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize("params", ["corner", "random"])
@pytest.mark.thorough(but=[0, 7, 8])
def test_a_valid_run_is_explained(each_example, save, params):
    """Hostile surroundings at a corner; inside the ranges also a late start and lost rows."""
    run = bpcc.simulate(each_example, "hostile", params=params, steps=600, filter="reference")
    rows = logged(run) if params == "corner" else np.delete(logged(run), [300, 301, 520], axis=0)[100:]
    table = read_table(save(rows, "time,y,command"))
    fit = check_consistency(
        each_example.plant, read_recording(table, each_example.plant, LogOptions(commands=True))
    )
    assert fit.explains and fit.worst_share <= 1


@pytest.mark.parametrize("gain", [-1, 0, 9.55], ids=["reversed", "dead", "rpm"])
@pytest.mark.thorough(but=[0])
def test_a_wrong_sensor_cannot_hide_in_wide_ranges(example, record, save, gain):
    motor = example("motor_speed")
    rows = record(motor, SQUARE)
    rows[:, Y] = gain * rows[:, Y]
    rows[0, Y] = 0
    result = bpcc.replay(motor, save(rows))
    assert not result.fits and result.param_fit.worst_share > 50
    assert result.findings.begins_at_start
    assert "The data contradict the spec" in said(result) and "a search, not a proof" in said(result)


def test_the_best_fit_names_the_params_or_the_end_that_they_press_on(example, record, save, tmp_path):
    maglev = example("maglev")
    commands = 4.6234 + 0.3 * np.sin(np.arange(800) / 60)
    inside = bpcc.replay(maglev, save(record(maglev, commands, {"ky": 2200, "ki": 235}, filtered=True)))
    assert inside.fits and inside.param_fit.params == pytest.approx({"ky": 2200, "ki": 235}, rel=0.02)

    log = save(record(maglev, commands, {"ki": 243.618 * 1.2}, filtered=True))
    assert "ki = 255.8 (highest)" in said(bpcc.replay(maglev, log))
    maglev.write(tmp_path)
    out = tmp_path / "out.csv"
    assert CliRunner().invoke(cli, ["replay", str(tmp_path), str(log), "--csv", str(out)]).exit_code == 1
    assert np.nanmax(read_table(out).column("fit_share", "")) > 1


def test_params_that_change_between_runs_are_not_constant(example, record, save):
    motor = example("motor_speed")
    runs = [record(motor, SQUARE[:400], {"K": constant}) for constant in (0.013, 0.018)]
    assert all(bpcc.replay(motor, save(run)).fits for run in runs)
    both = bpcc.replay(motor, save(np.vstack(runs)))
    assert not both.fits


def test_an_input_logged_with_few_digits_raises_no_alarm(example, record, save):
    motor = example("motor_speed")
    rows = record(motor, np.repeat([10.04, -5.96, 2.96], 500))
    rows[:, U] = rows[:, U].round(1)
    assert bpcc.replay(motor, save(rows)).fits


def verdict(text, rows, save):
    plant = bpcc.read_plant(text + "input u in [-1, 1]\nlimit |x| <= 1\nsample 1 s\n")
    return check_consistency(plant, read_recording(read_table(save(rows, "time,x,u")), plant, LogOptions()))


@pytest.mark.parametrize(("size", "explains"), [(1, True), (1.5, False)])
def test_a_disturbance_may_change_sign_between_samples(save, size, explains):
    # A load that flips in the middle of each period makes these readings, and no load that is held does.
    samples = np.arange(60)
    rows = np.column_stack([samples, size * (-1.0) ** samples / 8, 0 * samples])
    text = "disturbance d in [-1, 1]\nx'' = u + d\nmeasure x +- 0.001\n"
    assert verdict(text, rows, save).explains == explains


def test_the_pieces_of_a_long_log_share_their_params(save, monkeypatch):
    monkeypatch.setattr(consistency, "_PIECE", 200)
    monkeypatch.setattr(consistency, "_OVERLAP", 20)
    text, u = "param g in [1, 3]\nx[k+1] = g*u\nmeasure x +- 0.01\n", np.sin(np.arange(600))
    # Only the middle piece says much about the gain.
    u = u * np.where(abs(np.arange(600) - 300) < 50, 1, 0.01)
    rows = np.column_stack([np.arange(600), np.append(0, 2.5 * u[:-1]), u])
    assert verdict(text, rows, save).params == pytest.approx({"g": 2.5}, abs=0.02)
    rows[500:, 1:] *= [60, 100]
    assert 500 <= verdict(text, rows, save).first <= 502


def test_a_sensor_of_a_load_does_not_loosen_the_test_of_an_unstable_plant(save):
    text = "disturbance d in [-1, 1]\nx[k+1] = 1.2*x + u + 0.01*d\nmeasure x +- 0.01\nmeasure d +- 0.01\n"
    plant = bpcc.read_plant(text + "input u in [-1, 1]\nlimit |x| <= 1\nsample 1 s\n")
    x, d = 0.3 * np.sin(np.arange(201) / 5), np.cos(np.arange(200) / 3)
    rows = np.column_stack([np.arange(200), x[:-1], d, x[1:] - 1.2 * x[:-1] - 0.01 * d])

    def first():
        table = read_table(save(rows, "time,x,d,u"))
        return check_consistency(plant, read_recording(table, plant, LogOptions())).first

    assert first() is None
    rows[120:, 1] += 0.2
    assert first() == 120


@pytest.mark.parametrize(
    ("term", "meaning", "fault"),
    [
        ("0.1*sign(x)", lambda x: 0.1 * np.sign(x), 0.3),
        ("0.1*sign(x)*sign(x - 0.2)", lambda x: 0.1 * np.sign(x) * np.sign(x - 0.2), 0.3),
        ("sign(x)*x^2", lambda x: x * abs(x), 0.1),
    ],
    ids=["a jump", "two at once", "a sign that makes no jump"],
)
def test_a_reading_may_be_on_either_side_of_a_jump_but_no_further(save, term, meaning, fault):
    text = f"disturbance d in [-0.01, 0.01]\nx[k+1] = u + d\nmeasure x + {term} +- 0.001\n"
    u = np.tile([0.005, -0.005, 0.205, 0.5, -0.5], 12)
    x = np.append(0.5, u[:-1] - 0.009 * np.sign(u[:-1]))
    rows = np.column_stack([np.arange(60), x + meaning(x), u])
    assert verdict(text, rows, save).explains
    rows[34, 1] += fault
    assert verdict(text, rows, save).first == 34
