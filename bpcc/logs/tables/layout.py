"""Find the separator, the header and the first row of data from the top of a file."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import clevercsv

from bpcc.errors import InputError
from bpcc.logs.tables.cells import UNIT, is_missing, is_value

COMMENT_MARKS = ("#", "%", "//")
_FIGURE = re.compile(r"(?<!\w)[-+]?\d[\d.:]*(?:[eE][-+]?\d+)?")
_NAMES_THE_TIME = re.compile(r"\s*(date.?)?time(.?stamp)?\s*", re.IGNORECASE)
_LINES_FOR_LAYOUT, _MOST_TITLES, _MOST_STALE = 1000, 300, 20
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]*[^()\[\]\d][^()\[\]]*?|-)\s*[)\]]", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[_/ ,]\s*)(\S+)")

Row = tuple[int, list[str]]  # the line that it ends on, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str
    first_line: int  # of the data
    width: int
    header: tuple[str, ...] | None
    unit_row: tuple[str, ...] | None
    header_line: int = 1
    unit_line: int = 1
    stale: tuple[int, ...] = ()  # lines of data before the header, which an earlier run left


def split_unit(name: str) -> tuple[str, str]:
    """`time (ms)`, `time [ms]`, `time/ms` and `time_ms` all give ("time", "ms")."""
    if match := _BRACKETED.fullmatch(name):
        return match[1], match[2].strip()
    match = _SUFFIXED.fullmatch(name)
    return (match[1], match[2]) if match and UNIT.fullmatch(match[2]) else (name, "")


def split_rows(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that hold something, without their trailing empty cells. Raises csv.Error."""
    kept = ("\n" if _is_comment(line) else line for line in lines)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield first_line - 1 + reader.line_num, cells


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS) and not line.startswith(("#N/A", "#DIV", "#VALUE", "#REF"))


def usual_lines(lines: Sequence[str], enough: float = float("inf")) -> list[int]:
    """The first of those that look alike but for their numbers, as data do and titles and messages do not.

    A look counts if it comes `enough` times, or a tenth as often as any.
    """
    looks = {at: _FIGURE.sub("\0", line) for at, line in enumerate(lines) if not _is_comment(line)}
    counts = Counter(look for look in looks.values() if "\0" in look)
    least = min(max(counts.values(), default=0) / 10, enough)
    return [at for at, look in looks.items() if counts[look] and counts[look] >= least][:_LINES_FOR_LAYOUT]


def find_layout(lines: Sequence[str], filename: str) -> Layout:
    """`lines` is the top of the file."""
    usual = usual_lines(lines, 50) or [0]
    skipped = max(0, usual[0] - min(30 + len(usual), _MOST_TITLES))
    separator = _separator([lines[at].strip(" \n") for at in usual[len(usual) // 2 :][:50] if lines])
    lines, rows = ["\n"] * skipped + list(lines[skipped : skipped + _LINES_FOR_LAYOUT]), list[Row]()
    with suppress(csv.Error):  # the rows' reader names the line
        rows.extend(split_rows(lines, separator))
    body = [cells for _, cells in rows if any(map(is_value, cells))]
    if not body:
        numbered = [number for number, line in enumerate(lines, 1) if re.search(r"\d", line)]
        which = f" Line {numbered[len(numbered) // 2]} is in no form that bpcc knows." if numbered else ""
        raise InputError(
            f"{filename}: found no rows of numbers.{which} A log has one row a sample, as in "
            "`0.001,1.5,0.2` or `temp: 21.5, power: 60`."
        )
    # Titles may hold numbers too, so the later rows say which columns are numeric.
    body = body[len(body) // 2 :]
    counts = Counter(place for cells in body for place, cell in enumerate(cells) if is_value(cell))
    numeric = [place for place, count in counts.items() if 2 * count > len(body)] or list(counts)

    def tally(cells: list[str]) -> tuple[int, int]:
        present = [cells[place] for place in numeric if place < len(cells) and not is_missing(cells[place])]
        values = sum(map(is_value, present))
        return values, len(present) - values

    tallies = [tally(cells) for _, cells in rows]
    clean = (at for at, (values, words) in enumerate(tallies) if 2 * values > len(numeric) and not words)
    first = next(clean, next(at for at, (values, _) in enumerate(tallies) if values))
    headers = [at for at in range(first) if not tallies[at][0] and tallies[at][1] >= min(2, len(numeric))]
    stale: tuple[int, ...] = ()
    for at in range(first, min(first + _MOST_STALE, len(rows) // 2)) if not headers else ():
        if tallies[at] == (0, len(numeric)) and len(numeric) > 1 and tallies[at + 1][0]:
            stale, headers, first = tuple(line for line, _ in rows[first:at]), [at], at + 1
            break
    header = unit_row = None
    header_line = unit_line = 1

    def are_units(at: int) -> bool:
        return _are_units([cell for place, cell in enumerate(rows[at][1]) if place <= max(numeric)])

    def names_channels(at: int) -> bool:
        """As in `time,1,2`."""
        cells = rows[at][1] if at >= 0 else []
        is_numbered = all(re.fullmatch(r"\s*\d\s*", cell) for cell in cells if is_value(cell))
        return len(cells) > max(numeric) and is_numbered and not is_value(cells[0]) and tallies[at][1] > 0

    if not headers and names_channels(first - 1):
        headers = [first - 1]
    if headers:
        at = headers[-1]
        if (at - 1 in headers or names_channels(at - 1)) and are_units(at):
            at -= 1
        # Some loggers put several rows of units and the like under the names.
        timed = [
            own
            for back, own in enumerate(headers[::-1][:4])
            if own + back == headers[-1] and any(map(_NAMES_THE_TIME.fullmatch, rows[own][1]))
        ]
        at = next((own for own in timed[:1] if len(rows[own][1]) > max(numeric)), at)
        header_line, header = rows[at]
        if at + 1 < first and (are_units(at + 1) or at + 1 in headers):
            unit_line, unit_row = rows[at + 1]
        first = next(
            later for later in range(max(at, *headers) + 1, first + 1) if any(map(is_value, rows[later][1]))
        )
    else:
        while first and is_value(rows[first - 1][1][0]) and len(rows[first - 1][1]) > 1:
            first -= 1
        header = _commented_header(lines[: rows[first][0] - 1], separator, len(rows[first][1]))
        above_data = enumerate(lines[: rows[first][0] - 1], 1)
        header_line = max((number for number, line in above_data if _is_comment(line)), default=1)
    first_line = rows[first][0] - sum(cell.count("\n") for cell in rows[first][1])
    if separator == "," and (header is None or len(header) < 2) and _is_one_column(rows[first:], filename):
        above = rows[first - 1][1] if first else None
        return Layout(";", first_line, 1, _stripped(above), None)
    width = len(header) if header else max(len(cells) for cells in body)
    # More cells than names may be decimal commas, unless the numbers have points.
    if header and (
        separator != "," or any("." in cell for cells in body for cell in cells if is_value(cell))
    ):
        width = max(width, max(numeric) + 1)
    return Layout(
        separator, first_line, width, _stripped(header), _stripped(unit_row), header_line, unit_line, stale
    )


def _stripped(cells: list[str] | None) -> tuple[str, ...] | None:
    return None if cells is None else tuple(" ".join(cell.split()) for cell in cells)


def _separator(rows: Sequence[str]) -> str:
    # The commas of `0,5 1,5` are decimal marks, which the library does not know.
    are_words = all(len(words := row.split()) > 1 and all(map(is_value, words)) for row in rows)
    sample = "".join(row[:500] + "\n" for row in rows)
    choices = [each for each in "\t;,|" if each in sample and not (are_words and each == ",")] or [" "]
    dialect = clevercsv.Detector().detect(sample, delimiters=choices)
    return (dialect and dialect.delimiter) or ";"


def _are_units(cells: list[str]) -> bool:
    words = [cell.strip() for cell in cells if cell.strip()]
    known = [UNIT.fullmatch(word) or is_missing(word) or word[0] + word[-1] in ("()", "[]") for word in words]
    return 2 * sum(map(bool, known)) >= len(known) and not any(map(is_value, words))


def _commented_header(above: Sequence[str], separator: str, width: int) -> list[str] | None:
    """numpy and gnuplot write the header as a comment."""
    comments = [line.strip().lstrip("#%/ ") for line in above if _is_comment(line)]
    cells = next((cells for _, cells in split_rows(comments[-1:], separator)), [])
    cells = list(itertools.takewhile(lambda cell: not _is_comment(cell), cells))
    # Any sentence splits at its spaces, so there only the full count shows a header.
    is_enough = len(cells) == width or (separator != " " and 1 < len(cells) < width)
    return cells if is_enough and not any(map(is_value, cells)) else None


def _is_one_column(rows: list[Row], filename: str) -> bool:
    """Whether rows such as 1,5 are single numbers with a decimal comma."""
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?", ",".join(cells).strip()) for _, cells in rows):
        return False
    if any(len(cells) == 1 or cells[0] == "-0" or re.match(r"0\d", cells[1]) for _, cells in rows):
        return True
    line, cells = rows[0]
    raise InputError(
        f"{filename}:{line}: `{','.join(cells)}` is either two columns or one number with a decimal comma. "
        "Add a header that names both columns, or write the numbers with a decimal point."
    )
