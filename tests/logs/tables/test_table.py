import numpy as np
import pytest

from bpcc.errors import InputError
from bpcc.logs.tables.table import read_table

PLAIN = "time,y,u\n0,1.5,-2\n0.5,2.25,1e-3\n1,1234.5,0\n"
VALUES = [[0, 1.5, -2], [0.5, 2.25, 1e-3], [1, 1234.5, 0]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return read


def test_an_empty_last_cell_does_not_make_a_decimal_comma(read):
    table = read("t,u\n0,1\n1,\n2,1\n")
    assert table.names == ("t", "u")
    np.testing.assert_array_equal(table.values, [[0, 1], [1, np.nan], [2, 1]])


SAME_TABLE = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "windows-1252": ("Prüfstand – 20 °C\n" + PLAIN).encode("cp1252"),
    "padded with zeros": PLAIN.encode() + bytes(40),
    "noise at a reset": b"\x81\xfe\x8d boot\n" + PLAIN.encode(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + row.replace(";", '","') + '"\n' for row in EUROPEAN.splitlines()),
    "spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "padding": PLAIN.replace(",", " , "),
    "titles": "Rig 4, second run\nRate,1000\n2024,,\n\n" + PLAIN,
    "comments": "# a, b, c\n" + PLAIN.replace("\n1,", '\n// a 5" disc\n1,'),
    "commented header": "# " + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "unit row": PLAIN.replace("u\n", "u\ns,rad/s,V\n"),
    "repeated header": PLAIN.replace("\n1,", "\ntime,y,u\n1,"),
    "footer": PLAIN + "End of log\n",
    "typographic minus": PLAIN.replace("-2", "−2"),
    "thousands": PLAIN.replace("1234.5", '"1,234.5"'),
    "european thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "text column": 'note,time,y,u\nok; fine,0,1.5,-2\n"a, b\nc",0.5,2.25,1e-3\n,1,1234.5,0\n',
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_way_of_saving_gives_the_same_numbers(read, content):
    table = read(content)
    assert np.column_stack([table.column(name, name) for name in ("time", "y", "u")]).tolist() == VALUES


def test_rows_keep_their_file_lines(read):
    table = read("title\n\nt,y\n0,1\n\n# note\n1,2.5\nreset\n2,3\n")
    assert (table.lines.tolist(), table.skipped) == ([4, 7, 9], (8,))


@pytest.mark.parametrize("header", ["Time (ms),y", "time [ms],y", "time_ms,y", "time/ms,y", "time,y\nms,V"])
def test_units(read, header):
    table = read(header + "\n0,1.5\n")
    assert (table.find(None, "time", ["time"]), table.units[0]) == (0, "ms")


def test_columns_without_a_header_go_by_number(read):
    table = read(PLAIN.partition("\n")[2])
    assert table.column("2", "y").tolist() == [1.5, 2.25, 1234.5]
    with pytest.raises(InputError, match="from 1 to 3"):
        table.column(None, "y", ["y"])


def test_one_column_with_decimal_commas(read):
    assert read("u\n0,05\n1,5\n").column("u", "u").tolist() == [0.05, 1.5]


def test_other_cells_settle_three_decimals(read):
    assert read("t;y\n0,5;1,234\n1;2,000\n").column("y", "y").tolist() == [1.234, 2]


def test_missing_cells_are_nan(read):
    y = read("t,y\n0,\n1,NaN\n2,#N/A\n3,4.5\n4,5\n").column("y", "y")
    np.testing.assert_equal(y, [np.nan, np.nan, np.nan, 4.5, 5])


@pytest.mark.parametrize(
    "stamps", [("23:59:59.75", "00:00:00.25"), ("2024-01-31T23:59:59.75", "2024-02-01 00:00:00.25")]
)
def test_times_of_day_become_seconds(read, stamps):
    assert read("t,y\n{},1\n{},2\n".format(*stamps)).column("t", "t").tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t;y\n0;1,234\n1;2,000\n", r":2: `1,234` .* 1234 or 1\.234"),
        ("t;y\n0,5;1.234\n1;2.000\n", r":2: `1\.234` .* 1234 or 1\.234"),
        ("t;y\n0;1,5\n1;2.5\n", r":3: `2\.5`"),
        ("t,y\n0,oops\n1,2\n2,3\n", ":2: `oops`"),
        ("t,y\n0,5,1,5\n1,5,2,5\n", ":2: this row has 4 cells"),
        ("1,5\n2,5\n", ":1: `1,5` is either"),
        ("t,y,y\n0,1,2\n", "columns 2 and 3"),
        ("t,z\n0,1\n", "no column `y` .* `t`, `z`"),
        ('t,y,note\n0,1.5,"a\n1,2.5,b\n', ":2: a quotation mark"),
        ("t,y\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "binary"),
    ],
)
def test_doubt_stops_with_the_line_and_the_value(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).column("y", "the reading")


def test_a_long_file_is_read_to_its_end(read):
    table = read("t,y\n" + "".join(f"{row},{row}.5\n" for row in range(45_000)))
    assert np.array_equal(table.column("y", "y"), np.arange(45_000) + 0.5)
    assert table.lines[-1] == 45_001
