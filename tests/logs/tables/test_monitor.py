import numpy as np
import pytest

from bpcc.errors import InputError
from bpcc.logs.tables.monitor import RECEIVED
from bpcc.logs.tables.table import read_table

ROWS = [(21.5, 60), (-3.25, 45), (1e-3, 0), (22.0, 7)]
PRINTS = {
    "labels and units": "power: {u}%, temp: {y}C",
    "the plotter": "temp:{y},power:{u}",
    "spaces": "temp:{y} power:{u}",
    "tabs": "temp: {y}\tpower: {u}",
    "equals": "temp = {y} °C | power = {u} %",
    "spaced units": "temp={y} C power={u} W",
    "bracketed units": "temp (C): {y}; power (%): {u}",
    "a line each": ">temp:{y}\n>power:{u}",
    "json": '{{"temp": {y}, "power": {u}, "mode": "run"}}',
    "a full scale and a word": "temp={y}C power={u}/255 valve=OPEN",
    "no marks": "temp {y} power {u}",
    "bare": "{y},{u}",
}
PREFIXES = {
    "none": "",
    "arduino": "09:15:0{k}.250 -> ",
    "platformio": "09:15:0{k}.250 > ",
    "tio": "[09:15:0{k}.250] ",
    "minicom": "[2024-05-01 09:15:0{k}] ",
    "zephyr": "[00:00:0{k}.000,122] <inf> main: ",
    "two": "09:15:00.250 -> [  1{k}] ",
    "esp-idf": "\x1b[0;32mI (1{k}) app: ",
}


def read(tmp_path, text):
    (tmp_path / "log.txt").write_bytes(text.encode())
    return read_table(tmp_path / "log.txt")


@pytest.mark.parametrize("prefix", PREFIXES.values(), ids=PREFIXES)
def test_what_boards_print_is_read_behind_every_prefix(tmp_path, prefix):
    for form in PRINTS.values():
        first = prefix.format(k=0)
        lines = [first + "Booting, version: 2"] + [first + "temp,power"] * (form == PRINTS["bare"])
        for k, (y, u) in enumerate(ROWS):
            lines += [prefix.format(k=k) + line for line in form.format(y=y, u=u).split("\n")]
        table = read(tmp_path, "\r\n".join([*lines, "Disconnected"]))
        assert list(zip(table.column("temp", ""), table.column("power", ""), strict=True)) == ROWS, form
        assert all(str(y) in lines[line - 1] for line, (y, _) in zip(table.lines, ROWS, strict=True))
        if prefix:
            assert np.diff(table.column(RECEIVED, "")) == pytest.approx(1)


@pytest.mark.parametrize(
    "footer", ["Done, 4 samples", "4 samples sent", "--- exit ---\n\nerror: 5, port, 6, closed"]
)
def test_text_at_the_end_is_passed_over(tmp_path, footer):
    table = read(tmp_path, "temp,power\n" + "".join(f"{y},{u}\n" for y, u in ROWS) + footer + "\n")
    assert table.values.tolist() == [list(row) for row in ROWS] and table.skipped[0] == 6


def test_a_last_row_that_was_cut_short_is_left_out(tmp_path):
    table = read(tmp_path, "time,temp,power\n0,21.5,60\n1,22.5,60\n2,2")
    assert (table.lines.tolist(), table.skipped) == ([2, 3], (4,))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("temp,power,Start,Increment,\nVolt,Volt,0.0e+00,5.0e-01\n1.5,60,\n2.5,60,\n", ("temp", "power")),
        ("x-axis,1,2\nsecond,Volt,Volt\n0.0,1.5,60\n0.5,2.5,60\n", ("1", "2")),
        ("time,1,2\n0.0,1.5,60\n0.5,2.5,60\n", ("1", "2")),
        ("%temp\tpower\t%saved at noon\n1.5\t60\t0\t0\n2.5\t60\t0\t0\n", ("temp", "power")),
        ("temp,power\n1.5,60,7\n2.5,60,7\n", ("temp", "power")),
    ],
)
def test_headers_of_instruments(tmp_path, text, names):
    table = read(tmp_path, text)
    assert [table.column(name, "").tolist() for name in names] == [[1.5, 2.5], [60, 60]]
    if "Increment" in text:
        assert table.column(RECEIVED, "").tolist() == [0, 0.5]


def test_a_long_file_shows_progress(tmp_path):
    (tmp_path / "log.csv").write_text("t,y\n" + "0,1.5\n" * 50_000)
    shown = []
    read_table(tmp_path / "log.csv", shown.append)
    assert shown == ["reading the log: 40%", "reading the log: 80%"]


def test_a_unit_is_kept_and_a_change_of_unit_is_refused(tmp_path):
    table = read(tmp_path, "t=0ms v=900mV\nt=5ms v=1.2V\nt=10ms v=800mV\n")
    assert table.units[0] == "ms" and table.column("t", "").tolist() == [0, 5, 10]
    with pytest.raises(InputError, match=r":2: `1\.2V`"):
        table.column("v", "")


def test_numbers_count_labels_too_where_that_gives_numbers(tmp_path):
    (tmp_path / "log.txt").write_text("a: 1.5 b: 2.5\na: 3.5 b: 4.5\n")
    for numbers in (["2", "4"], ["1", "2"]):
        table = read_table(tmp_path / "log.txt", numbers=numbers)
        assert [table.column(number, "")[0] for number in numbers] == [1.5, 2.5]
