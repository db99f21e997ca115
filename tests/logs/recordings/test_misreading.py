"""Logs that could be taken for something else give the right params, or a message with the cause."""

import numpy as np
import pytest

import bpcc
from bpcc.building.subject import read_plant
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.rates import changing_rates
from bpcc.logs.recordings.recording import read_recording
from bpcc.logs.recordings.suspects import suspects
from bpcc.logs.tables.table import read_table
from bpcc.simulation.csv_files import read_commands

SPEC = """param gain in [0.2, 5]
param lag in [5, 300]
input heat in [0, 100]
temp' = (20 + gain*heat - temp) / lag
measure temp +- 0.3
limit temp <= 150
start temp in [15, 60]
sample 1 s
"""
TRUTH = pytest.approx({"gain": 0.9, "lag": 45}, rel=0.02)


def run(steps, lag=45):
    """Rows of time, temp and heat, that far apart."""
    time, noise = np.append(0, np.cumsum(steps)), np.random.default_rng(0).uniform(-0.1, 0.1, len(steps) + 1)
    heat, temp = np.array([0, 70, 20, 100, 40, 0])[np.arange(len(time)) // 30 % 6], [20.0]
    for step, level in zip(steps, 20 + 0.9 * heat, strict=False):
        temp.append(level + (temp[-1] - level) * np.exp(-step / lag))
    return np.column_stack([time, temp + noise, heat])


@pytest.fixture
def saved(tmp_path):
    def saved(rows, header="time,temp,heat", form="{0:.3f},{1:.2f},{2:g}"):
        lines = [header] * bool(header) + [form.format(*row, k=k) for k, row in enumerate(rows)]
        (tmp_path / "log.txt").write_text("\n".join(lines) + "\n")
        return tmp_path / "log.txt"

    return saved


def recording(path, **options):
    return read_recording(read_table(path), read_plant(SPEC), LogOptions(**options))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("", "bed: temp={1:.2f} heat={2:g} tip: temp=9{k}"),
        ("", '{{"a": {{"temp": {1:.2f}}}, "b": {{"temp": 9{k}}}, "heat": {2:g}}}'),
        ("", "temp {1:.2f} heat {2:g} temp 9{k}"),
        ("temp,heat,temp", "{1:.2f},{2:g},9{k}"),
    ],
)
def test_a_name_that_stands_twice_is_asked_about(saved, header, form):
    rows = run([1] * 20)
    path = saved(rows, header, form)
    with pytest.raises(bpcc.InputError, match=r"\(--y\): `temp#1` or `temp#2`"):
        recording(path)
    assert recording(path, y=("temp#1",)).y[:, 0] == pytest.approx(rows[:, 1], abs=0.006)
    assert recording(path, y=("temp#2",)).y[:2, 0].tolist() == [90, 91]


def test_a_line_with_a_value_too_many_gives_none(tmp_path):
    (tmp_path / "log").write_text("a=1 b=2\na=3 b=4 a=5\na=6 b=7\n")
    np.testing.assert_equal(read_table(tmp_path / "log").values, [[1, 2], [np.nan, 4], [6, 7]])


def test_columns_that_change_places_are_refused(tmp_path):
    (tmp_path / "log").write_text("a,b\n1.5,2\n1.5,2\nb,a\n2,1.5\n2,1.5\n")
    with pytest.raises(bpcc.InputError, match=":4: the columns change their order"):
        read_table(tmp_path / "log")


def test_two_machines_on_lines_of_their_own_are_refused(saved):
    with pytest.raises(bpcc.InputError, match="2 signals take turns"):
        bpcc.fit(SPEC, saved(run([1] * 99), "", "bed: temp={1:.2f} heat={2:g}\ntip: temp=200.5 heat=30"))


@pytest.mark.parametrize(
    ("header", "form", "name"),
    [
        ("Tiempo,temp,heat", "{0:.3f},{1:.2f},{2:g}", "Tiempo"),
        ("n,uptime,temp,heat", "{k},{0:.0f}000,{1:.2f},{2:g}", "uptime"),
        ("row,when,temp,heat", "{k},{0:.0f},{1:.2f},{2:g}", "when"),
        ("", "Report {0:.1f}: temp={1:.2f} heat={2:g}", "line start"),
    ],
)
@pytest.mark.thorough(but=[0])
def test_a_time_by_another_name_is_not_ignored(saved, header, form, name):
    path = saved(run([3] * 150), header, form)
    with pytest.raises(bpcc.InputError, match=f"`{name}` rises as a time does"):
        recording(path)
    assert bpcc.fit(SPEC, path, time=name).best == TRUTH
    assert recording(path, time="none").time[-1] == 150
    assert recording(saved(run([1] * 150), header, form)).time[-1] == 150


@pytest.mark.parametrize("name", ["secs", "Dauer (s)", "run_s"])
def test_a_column_in_units_of_time_is_the_time(saved, name):
    assert recording(saved(run([1] * 9 + [5] + [1] * 9), f"{name},temp,heat")).time[-1] == 23


@pytest.mark.parametrize("stamp", ["31/31/2025 9:00:{0:02.0f}", "tick 9:00:{0:02.0f}"])
def test_times_that_cannot_be_read_are_not_ignored(saved, stamp):
    with pytest.raises(bpcc.InputError, match=r":2: .* seems to be the time"):
        recording(saved(run([3] * 15), "when,temp,heat", stamp + ",{1:.2f},{2:g}"))


def test_commands_keep_their_times_under_any_name(saved):
    def count(header, time=None):
        path = saved([(0, 20.5), (1, 100), (30, 0)], header, "{0},{1}")
        return len(read_commands(read_plant(SPEC), path, (), time))

    assert (count("secs,heat"), count("at,heat", "at"), count("at,heat", "none")) == (31, 31, 3)
    with pytest.raises(bpcc.InputError, match=r"`at` rises .* --time-column"):
        count("at,heat")


@pytest.mark.parametrize(
    "steps", [([1] * 10 + [5] * 20) * 5, [1] * 90 + [1.5] * 90, [4] * 70 + [6] * 70, [0.5] * 120 + [2] * 60]
)
@pytest.mark.thorough(but=[0])
def test_a_log_whose_rate_changes_is_fitted(saved, steps):
    fit = bpcc.fit(SPEC, saved(run(steps)))
    assert fit.best == TRUTH and "rate changes near line" in fit.summary() and "sample 1 s" in fit.text


def test_a_change_of_rate_under_coarse_stamps_is_refused(saved):
    with pytest.raises(bpcc.InputError, match=r":20\d: the rate changes near here"):
        recording(saved(run([0.25] * 200 + [2] * 100), form="{0:.0f},{1:.2f},{2:g}"))


def test_replay_does_not_guess_the_input_where_a_log_slows_down(saved):
    log = recording(saved(run([1] * 20 + [5] * 20)))
    assert np.isnan(log.u).sum() == 80 and log.time[-1] == 120


def test_jitter_lost_rows_and_bursts_are_no_change_of_rate():
    random, even = np.random.default_rng(1), np.arange(20_000.0)
    for stamps in (
        *(even + random.uniform(-most, most, len(even)) for most in (0.02, 0.1, 0.3)),
        even + random.exponential(0.05, len(even)),
        np.cumsum(1 + random.exponential(0.03, len(even))),
        even[random.random(len(even)) > 0.2],
        np.floor(even * 3.3),
        even // 16 * 16 + even % 16 * (1 + even // 16 % 2) / 1000,
    ):
        assert changing_rates(stamps) is None


@pytest.mark.parametrize(("mean", "is_advised"), [(1, True), (3, False)])
def test_ignoring_the_stamps_is_advised_only_at_the_specs_rate(saved, mean, is_advised):
    for steps in (np.random.default_rng(2).exponential(1, 300), np.tile([0.002] * 15 + [15.97], 20)):
        with pytest.raises(bpcc.InputError, match="bursts or unevenly") as refusal:
            recording(saved(run(steps * mean / steps.mean())))
        assert ("--time none" in str(refusal.value)) == is_advised


@pytest.mark.parametrize(
    ("errors", "named"),
    [
        ({70: -12, 71: -12, 72: -12}, "lines 72, 73, 74."),
        ({0: 65, 40: -150, 100: 4, 101: -30, 179: 9}, "lines 2, 42, 102, 103, 181."),
        (dict.fromkeys(range(130, 142), 8), "lines 132 to 143."),
    ],
)
@pytest.mark.thorough(but=[0])
def test_wild_readings_are_named_and_covered_but_leave_the_params_alone(saved, errors, named):
    rows = run([1] * 179)
    rows[list(errors), 1] += list(errors.values())
    fit = bpcc.fit(SPEC, saved(rows))
    assert fit.best == TRUTH and named in " ".join(fit.summary().split())
    assert fit.plant.noise > max(map(abs, errors.values()))


@pytest.mark.parametrize("step", [0, 15])
@pytest.mark.thorough(but=[0])
def test_a_pulse_that_the_equations_explain_is_not_wild(saved, step):
    heat = np.isin(np.arange(200), [20, 21, 70, 150]) * 80 + (np.arange(200) > 100) * step
    temp = 20 + 0.9 * np.append(0, heat[:-1]) + np.random.default_rng(0).uniform(-0.1, 0.1, 200)
    path = saved(np.column_stack([np.arange(200), temp, heat]))
    fit = bpcc.fit(SPEC.replace("[5, 300]", "[0.05, 1]"), path)
    assert len(suspects(recording(path))) >= 4 and "wild" not in fit.summary().replace(str(path), "")
    assert fit.best["gain"] == pytest.approx(0.9, rel=0.02) and fit.plant.noise < 0.3
