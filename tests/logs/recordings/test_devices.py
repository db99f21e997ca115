"""What printers, loggers, instruments and spreadsheets save gives the samples of a clean file."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import bpcc
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.recording import read_recording
from bpcc.logs.tables.table import read_table
from bpcc.simulation.csv_files import read_commands
from tests.logs.recordings.test_misreading import SPEC, TRUTH, run

ROWS = run([1] * 179).round(2)
MIDNIGHT = datetime(2025, 3, 31, 23, 58, 30)
PLAIN = "{t:g},{y},{u:g}"
SETTINGS = "".join(f"[part{n}]\nsize_{n} = {n % 7}, 2\n" for n in range(900))
KLIPPER = "Stats {up:.1f}: mcu: awake=0.001 bytes=9{t:g} bed: target=60 temp={y} heat={u:g} load=0.1"
DEVICES = {
    "a reset": ("\0\0ready\ntime,temp,heat", PLAIN, {}),
    "a reset before the header": ("\0time,temp,heat", PLAIN, {}),
    "an earlier run": ("1.5,0\n77,21.5,0\nbooting\ntime,temp,heat", PLAIN, {}),
    "settings, then labels": (SETTINGS + "heat = 5", "temp={y} heat={u:g}", {}),
    "settings, then a table": (SETTINGS + "time,temp,heat", PLAIN, {}),
    "klipper": (SETTINGS, KLIPPER, {}),
    "marlin": ("echo:SD card ok", " T:{y} /70.00 B:21.40 /0.00 @:{u:g} B@:0", {"y": ("T",), "u": ("@",)}),
    "a printer's host": (
        "",
        "{at:%F %T},250 - Recv: ok T:{y} /70.00 @:{u:g}\n{at:%F %T},900 - Send: M105",
        {"y": ("T",), "u": ("@",)},
    ),
    "labview": (
        "X_Dimension\tTime\tTime\nDelta_X\t1\t1\n***End_of_Header***\nX_Value\ttemp\theat\tComment",
        "{t:f}\t{y}\t{u:g}",
        {},
    ),
    "four header rows": (
        '"A5","shed","7"\n"TIMESTAMP","RECORD","temp","heat"\n"TS","RN","Deg C","%"\n"","","Smp","Smp"',
        '"{at:%F %T}",{t:g},{y},{u:g}',
        {},
    ),
    "a cycler": (
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),temp,heat",
        "{t:g},{t:.3f},{at:%m/%d/%Y %T},{t:.3f},{y},{u:g}",
        {},
    ),
    "days and hours": ("TestTime\ttemp\theat", "  1d 00:{since:%M:%S}.0000\t{y}\t{u:g}", {}),
    "decimal hours": ("Time (h),temp,heat", "{hours:.8f},{y},{u:g}", {}),
    "month first": ("Time,temp,heat", "{at.month}/{at.day}/{at:%Y %I:%M:%S %p},{y},{u:g}", {}),
    "day first": ("Datum;temp;heat", "{at:%d.%m.%Y %T};{y};{u:g}", {}),
    "either order, on one day": ("when,temp,heat", "3/4/2025 {since:%T},{y},{u:g}", {}),
    "month by name": ("when,temp,heat", '"{at:%b %d, %Y %T} CET",{y},{u:g}', {}),
    "a zone": ("when,temp,heat", "{at:%FT%T}.5+01:00,{y},{u:g}", {}),
    "date and time apart": ("Date,Time,temp,heat", "{at:%d/%m/%y,%I:%M:%S %p},{y},{u:g}", {}),
    "minutes alone": ("time,temp,heat", "{at:%M:%S}.0,{y},{u:g}", {}),
    "a date as a number": ("time,temp,heat", "{serial:.10f},{y},{u:g}", {}),
    "units in the cells": ("time,temp,heat", "{t:g} s,{y} °C,{u:g}%", {}),
    "tuples": ("", "({t:g}, {y}, {u:g})", {"time": "1", "y": ("2",), "u": ("3",)}),
    "bytes": ("b'time,temp,heat\\r\\n'", "b'{t:g},{y},{u:g}\\r\\n'", {}),
}


def lines_of(form, start=MIDNIGHT):
    return [
        form.format(
            t=t, y=y, u=u, at=start + timedelta(seconds=t), since=datetime.min + timedelta(seconds=t),
            up=500 + t, hours=t / 3600, serial=45747.9 + t / 86400,
        )
        for t, y, u in ROWS
    ]  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    def saved(lines, name="log.txt"):
        (tmp_path / name).write_bytes("\n".join([*lines, ""]).encode())
        return tmp_path / name

    return saved


def recording(path, spec=SPEC, **options):
    return read_recording(read_table(path), bpcc.read_plant(spec), LogOptions(**options))


@pytest.mark.parametrize(("top", "form", "options"), DEVICES.values(), ids=DEVICES)
def test_each_device_gives_the_same_samples(saved, top, form, options):
    log = recording(saved([top, *lines_of(form)]), **options)
    assert np.column_stack([log.time - log.time[0], log.y, log.u]) == pytest.approx(ROWS, abs=1e-3)
    assert ("Bytes that are no text" in "".join(log.notes)) == ("\0" in top)


def test_dates_that_give_two_durations_are_refused(saved):
    lines = lines_of("{at:%m/%d/%Y %T},{y},{u:g}", MIDNIGHT.replace(day=4))
    with pytest.raises(bpcc.InputError, match=r":92: `03/05/2025 00:00:00` .* day or its month first"):
        recording(saved(["time,temp,heat", *lines]))


@pytest.mark.parametrize("garbled", ["1øþ0,53.94,20", "100,5\0.94,20", "100,53.9101,53.1,20", "100,ERR,20"])
def test_one_garbled_row_is_left_out_but_many_are_refused(saved, garbled):
    lines = ["time,temp,heat", *lines_of(PLAIN)]
    lines[101] = garbled
    log = recording(saved(lines))
    assert "at line 102" in "".join(log.notes) and np.flatnonzero(np.isnan(log.y)).tolist() == [100]
    with pytest.raises(bpcc.InputError, match=":102: "):
        read_commands(bpcc.read_plant(SPEC), saved(lines), ["temp"], None)
    lines[110:115] = [garbled] * 5
    with pytest.raises(bpcc.InputError, match=":102: "):
        recording(saved(lines))


def test_percentages_are_shares_of_an_input_that_ends_at_1(saved):
    path, spec = saved(["time,temp,heat", *lines_of(PLAIN + "%")]), SPEC.replace("[0, 100]", "[0, 1]")
    assert recording(path, spec).u[:, 0] == pytest.approx(ROWS[:, 2] / 100)
    assert read_commands(bpcc.read_plant(spec), path, (), None)[:, 0] == pytest.approx(ROWS[:, 2] / 100)


def test_a_file_for_each_channel_is_one_log(saved):
    readings, inputs = (saved(lines_of(f",,,{{t:f}},{{{part}}},"), f"{part}.csv") for part in "yu")
    assert bpcc.fit(SPEC, [readings, inputs], time="4", y="5").best == TRUTH
    named = [
        saved([f"time,{name}", *lines_of(f"{{t:f}},{{{part}}}")], name)
        for name, part in (("heat", "u"), ("temp", "y"))
    ]
    assert bpcc.fit(SPEC, named).best == TRUTH
    with pytest.raises(bpcc.InputError, match="at different times"):
        bpcc.fit(SPEC, [readings, saved(lines_of(",,,{up},{u},"))], time="4")


def test_a_sample_that_lacks_one_reading_keeps_the_others(saved):
    spec = SPEC + "measure 2*temp +- 0.6\n"
    # No row has both.
    lines = [f"{t:g},{y if t % 3 else ''},{'' if t % 3 else 2 * y},{u:g}" for t, y, u in ROWS]
    path = saved(["time,temp,2*temp,heat", *lines])
    fit = bpcc.fit(spec, path)
    assert fit.best == TRUTH and fit.holds_out
    assert bpcc.replay(fit.text, path).fits
    lines[99] = f"99,,{2 * ROWS[99, 1] + 9},{ROWS[99, 2]}"
    wrong = bpcc.replay(fit.text, saved(["time,temp,2*temp,heat", *lines])).contradictions
    assert wrong[0].first_line == 101
