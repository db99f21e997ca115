import re

import numpy as np
import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from bpcc.logs.tables.table import read_table

TIME, Y, U, COMMAND = range(4)
HEAVY = {"J": 1.8286e-5 * 1.2, "R": 7.5 * 0.9}
SAMPLES = np.arange(1000)
GENTLE = 0.3 * np.cos(SAMPLES / 15)
ROUGH = np.repeat(np.random.default_rng(0).uniform(-10, 10, 50), 20)


@pytest.fixture
def servo(shared_design, example_plant):
    """1 kHz, with one sample of delay, from the origin alone."""
    text = example_plant("qube_servo").text + "start angle = 0\nswitch hysteresis\n"
    return shared_design(bpcc.read_plant(text))


@pytest.fixture
def rows(servo, record):
    return record(servo, ROUGH, HEAVY, filtered=True)


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def test_a_gentle_run_fits_and_is_left_alone(servo, record, save):
    result = bpcc.replay(servo, save(record(servo, GENTLE, HEAVY)))
    assert result.fits and result.findings.begins_at_start and result.findings.judged.all()
    assert result.interventions == []
    assert "evidence, not proof" in result.summary()


@pytest.mark.parametrize("options", [{}, {"commands": True}], ids=["applied", "commands"])
def test_the_first_intervention_is_where_the_filter_makes_it(servo, record, save, options):
    log, guard = record(servo, np.full(400, 3.0), HEAVY), servo.reference_filter()
    first = next(index for index, row in enumerate(log) if guard.step(row[Y], 3.0) != 3.0)
    result = bpcc.replay(servo, save(log), **options)
    assert result.interventions[0].first_line == first + 2
    assert abs(log[:, Y]).max() > 5 * 1.57
    assert result.fits


def test_observing_is_stepping_while_commands_pass(servo, record):
    watcher, guard = servo.reference_filter(), servo.reference_filter()
    for _, y, _, command in record(servo, GENTLE[:200], HEAVY):
        explainable = guard.explainable()
        seen = watcher.observe(y, guard.step(y, command))
        assert [seen.bound, *seen.explainable] == pytest.approx([guard.bound, *explainable], rel=1e-3)
        assert not seen.overruled


def test_a_param_outside_its_range_contradicts_the_spec(servo, record, save):
    result = bpcc.replay(servo, save(record(servo, ROUGH, {"J": 0.7e-5})))
    assert not result.fits and result.findings.begins_at_start


@pytest.mark.parametrize("glitch", [0.2, 1e30, np.inf])
@pytest.mark.thorough(but=[0, 1])
def test_a_glitch_is_found_at_its_line(servo, rows, save, glitch):
    rows[600, Y] += glitch
    (span,) = bpcc.replay(servo, save(rows)).contradictions[:1]
    assert (span.start, span.first_line) == (0.6, 602)
    assert span.end < 0.7


def test_another_start_is_not_blamed_on_the_model(servo, rows, save):
    path = save(rows[300:])
    result = bpcc.replay(servo, path)
    assert result.fits and not result.findings.begins_at_start
    assert (
        result.findings.judged.all() and np.isnan(result.findings.bound[0]) and result.findings.bound[-9] > 0
    )
    assert not bpcc.replay(servo, path, from_start=True).fits


def test_a_glitch_is_found_at_its_line_from_another_start_too(servo, rows, save):
    rows[700, Y] += 0.2
    assert [span.first_line for span in bpcc.replay(servo, save(rows[300:])).contradictions] == [402]


@pytest.mark.thorough
def test_a_wrong_model_is_still_found_from_another_start(servo, rows, save):
    rows[:, Y] *= 3
    result = bpcc.replay(servo, save(rows[300:]))
    assert not result.fits and not result.findings.begins_at_start


def test_a_few_samples_from_another_start_cannot_be_judged(servo, record, save):
    with pytest.raises(bpcc.InputError, match="it is too short"):
        bpcc.replay(servo, save(record(servo, GENTLE[:3], offset=np.array([0, 1.0]))))


@pytest.mark.parametrize(
    ("header", "factor", "origin"),
    [("t", 1, 5), ("millis", 1e3, 0), ("Time [µs]", 1e6, 2**32 - 5e5), ("timestamp", 1e3, 77)],
)
@pytest.mark.thorough(but=[2])
def test_units_of_time(servo, rows, save, header, factor, origin):
    rows[:, TIME] = (rows[:, TIME] * factor + origin) % 2**32
    result = bpcc.replay(servo, save(rows, f"{header},Angle (rad),volts,other"))
    assert result.log.time - result.log.time[0] == pytest.approx(SAMPLES / 1000)
    assert result.fits and result.findings.judged.all()


def test_columns_by_number_without_time(servo, rows, save):
    path = save(rows[:, [U, Y]], header="")
    assert bpcc.replay(servo, path, y="2", u="1").fits
    with pytest.raises(bpcc.InputError, match=r"the reading \(--y\).*1 to 2"):
        bpcc.replay(servo, path)


def test_jitter_lost_rows_and_repeated_rows_are_told_apart(servo, rows, save):
    rows[:, TIME] = 1.005 * rows[:, TIME] + np.random.default_rng(1).uniform(-3e-4, 3e-4, len(rows))
    lost = [200, 420, 421, 422, 700]
    kept = np.sort(np.append(np.delete(SAMPLES, lost), 550))
    result = bpcc.replay(servo, save(rows[kept]))
    assert np.flatnonzero(result.log.lines == 0).tolist() == lost
    assert np.delete(result.log.y, lost) == pytest.approx(np.delete(rows[:, Y], lost))
    assert result.fits and result.findings.judged.mean() > 0.8


def test_stamps_coarser_than_the_period(servo, rows, save):
    rows[:, TIME] = rows[:, TIME].round(2)
    assert bpcc.replay(servo, save(rows)).log.y[:, 0] == pytest.approx(rows[:, Y])


def test_missing_cells_and_a_long_gap_raise_no_alarm(servo, rows, save):
    rows[100:110, Y] = rows[200:205, U] = np.nan
    result = bpcc.replay(servo, save(np.vstack([rows[:400], rows[600:]])))
    assert result.fits and result.findings.begins_at_start and result.findings.judged[-100:].all()
    assert "Missing readings: 10, the first at line 102" in result.summary()
    assert "Samples without a row: 200, the first before line 402" in result.summary()


def test_a_clock_that_starts_again_begins_a_new_run(servo, rows, save):
    result = bpcc.replay(servo, save(np.vstack([rows[:300], rows[:300]])))
    assert result.log.run_starts.tolist() == [0, 300]
    assert result.findings.innovation[300:] == pytest.approx(result.findings.innovation[:300])


def test_a_faster_log_is_thinned_if_its_input_is_held(servo, rows, save):
    fast = np.repeat(rows, 4, axis=0)
    fast[:, TIME] = np.arange(len(fast)) / 4000
    fast[np.arange(len(fast)) % 4 > 0, Y] += 1
    assert bpcc.replay(servo, save(fast[2:])).log.y[:, 0] == pytest.approx(rows[1:, Y])
    fast[1001, U] += 1
    with pytest.raises(bpcc.InputError, match=r":1003: .*sample=250 us"):
        bpcc.replay(servo, save(fast))


def test_a_slower_log_or_rows_out_of_order_name_the_cause(servo, rows, save):
    with pytest.raises(bpcc.InputError, match=r"10 ms apart.*every 1 ms.*sample=10 ms"):
        bpcc.replay(servo, save(rows[::10]))
    rows[[50, 51]] = rows[[51, 50]]
    with pytest.raises(bpcc.InputError, match=":53: the time goes back by 1 ms"):
        bpcc.replay(servo, save(rows))


def test_inputs_outside_the_range(servo, record, save):
    requests = 40 * np.sign(np.sin(SAMPLES[:400] / 10))
    driven = bpcc.replay(servo, save(record(servo, requests, HEAVY)))
    assert driven.fits and "Inputs outside [-10, 10]" in driven.summary()
    saturated = record(servo, requests.clip(-10, 10), HEAVY)
    saturated[:, U] *= 4
    assert not bpcc.replay(servo, save(saturated)).fits
    assert bpcc.replay(servo, save(saturated), clip=True).fits


def test_few_digits_are_named_as_a_cause(servo, rows, save):
    rows[:, Y] = rows[:, Y].round(1)
    assert "rounded to 0.1," in " ".join(bpcc.replay(servo, save(rows)).summary().split())


def test_exit_status_and_outputs(servo, rows, save, tmp_path):
    servo.write(build := tmp_path / "build")
    good = save(rows, r"time,=$\broken$,u,command")
    csv, plot = tmp_path / "out.csv", tmp_path / "out.svg"
    assert run("replay", build, good, "--y", "2", "--csv", csv, "--plot", plot).exit_code == 0
    assert r"reading: =$\broken$" in plot.read_text() and "=" not in csv.read_text()
    assert read_table(csv).column("line", "line").tolist() == list(range(2, 1002))
    assert read_table(csv).column("y", "y") == pytest.approx(rows[:, Y])

    before = good.read_bytes()
    assert run("replay", build, good, "--y", "2", "--csv", good).exit_code == 2
    assert good.read_bytes() == before
    rows[500:, Y] += 0.3
    outcome = run("replay", build, save(rows))
    assert outcome.exit_code == 1 and "lines 502-" in outcome.output


def test_what_simulate_writes_replays_as_it_is(servo, tmp_path):
    servo.write(tmp_path)
    log = tmp_path / "runs.csv"
    run(
        "simulate",
        tmp_path,
        "-s",
        "step",
        "-s",
        "hostile",
        "--duration",
        0.4,
        "--filter",
        "reference",
        "--csv",
        log,
    )
    result = bpcc.replay(tmp_path, log)
    assert result.fits and result.findings.begins_at_start and result.findings.judged.all()
    passed = 10
    assert result.findings.bound[:passed] == pytest.approx(
        read_table(log).column("bound", "")[1 : passed + 1], 1e-3
    )


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0], "at least two samples"),
        ([0, 0], "does not advance"),
        ([0, 1e300, 2], ":3: 1e.300 is not a time"),
        ([0, 1, 2, 3, 1e18], ":6: the time leaps"),
    ],
)
def test_unusable_stamps(servo, save, stamps, message):
    with pytest.raises(bpcc.InputError, match=message):
        bpcc.replay(servo, save([[stamp, 0, 0, 0] for stamp in stamps]))


def test_readings_in_the_wrong_unit_are_refused_and_drawn(servo, rows, save, tmp_path):
    rows[:, Y] += 70_000
    result, guard = bpcc.replay(servo, save(rows)), servo.reference_filter()
    guard.step(rows[0, Y], 0.0)
    assert guard.status == bpcc.Status.INTERVENING | bpcc.Status.BAD_MEASUREMENT
    assert result.findings.steps_in.all() and not result.fits
    assert "lines 2-1001  BAD_MEASUREMENT" in result.summary()
    result.write_plot(tmp_path / "out.svg")
    assert re.search(r"7e4|70000", (tmp_path / "out.svg").read_text("utf-8"))


@pytest.mark.parametrize("units", ["-,-,-,-", "[-],rad,V,V", "n/a,n/a,—,-"])
@pytest.mark.thorough(but=[0])
def test_a_row_of_units_may_give_none(servo, rows, save, units):
    assert bpcc.replay(servo, save(rows, f"time,y,u,command\n{units}")).log.lines[0] == 3


@pytest.mark.parametrize(
    ("header", "line"), [("title\ntime (V),y,u,command", 2), ("title\ntime,y,u,command\nV,rad,V,V", 3)]
)
def test_a_wrong_unit_of_time_is_refused_at_its_line(servo, rows, save, header, line):
    with pytest.raises(bpcc.InputError, match=f"csv:{line}: `V` is no unit of time"):
        bpcc.replay(servo, save(rows, header))


def test_arguments_of_the_wrong_kind_are_named(servo, rows, save, tmp_path):
    for spec in (servo.plant.filename, tmp_path):
        outcome = run("replay", save(rows), spec)
        assert outcome.exit_code == 2 and "the spec comes first" in outcome.output
    with pytest.raises(bpcc.InputError, match="the spec comes first"):
        bpcc.replay(save(rows), servo)
    with pytest.raises(bpcc.InputError, match="path of a CSV file, not ndarray"):
        bpcc.replay(servo, rows)


def test_of_two_rows_with_one_stamp_the_later_counts(servo, rows, save):
    result = bpcc.replay(servo, save(np.vstack([rows[:1] + np.eye(4)[U], rows])))
    assert result.findings.judged.all() and result.log.u[:, 0] == pytest.approx(rows[:, U])


@pytest.mark.parametrize("digits", [2, 3])
def test_stamps_with_few_significant_digits(servo, rows, save, digits):
    rows[:, TIME] = [float(f"{(stamp + 0.5 * (digits - 2)):.{digits}g}") for stamp in rows[:, TIME]]
    assert bpcc.replay(servo, save(rows)).log.y[:, 0] == pytest.approx(rows[:, Y])


def test_the_specs_own_names_come_before_the_usual_ones(servo, rows, save):
    result = bpcc.replay(servo, save(np.hstack([rows[:, :3], rows[:, 1:3] + 1]), "t,angle,volts,y,u"))
    assert (result.log.y_names, result.log.u_names) == (("angle",), ("volts",))


def test_a_counter_shows_restarts_and_lost_rows_but_may_wrap(servo, rows, save):
    rows[:, TIME] = SAMPLES % 256
    log = np.vstack([np.delete(rows[:400], 70, axis=0), rows[:300]])
    result = bpcc.replay(servo, save(log, "sample,y,u,command"))
    assert result.log.run_starts.tolist() == [0, 400] and result.log.lines[70] == 0 and result.fits


def test_no_verdict_rests_on_samples_that_were_not_judged(servo, rows, save):
    rows[100:140, Y] = np.nan
    result = bpcc.replay(servo, save(rows[:140]))
    assert (
        "is unknown at" in result.summary() and "100 of 140 samples that could be judged" in result.summary()
    )
    rows[140:, Y] = np.nan
    with pytest.raises(bpcc.InputError, match="most of this log cannot be judged"):
        bpcc.replay(servo, save(rows))


def test_the_advice_for_a_slower_log_works_on_a_build(save, tmp_path, example):
    example("mass_spring").write(tmp_path / "build")
    log = save(np.outer(SAMPLES[:200] / 500, np.eye(4)[TIME]))
    advice = re.search(r'--set "(.*)"', run("replay", tmp_path / "build", log).output)[1]
    assert run("replay", tmp_path / "build", log, "--set", advice).exit_code == 0
