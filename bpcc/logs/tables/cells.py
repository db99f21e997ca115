"""The cells of one column as numbers, whichever decimal mark they use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "—", "?"])
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
    r"|[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?)",
    re.IGNORECASE,
)
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_DATE_AND_CLOCK = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d\S*")
_OTHER_TIME = re.compile(
    r"\d:\d\d|^\s*[\d.,]+ ?[mu]?s(?:ec)?\s*$"
)  # plainly times, though not ones that are read
_OTHER_MARK = {".": ",", ",": "."}
_DAY = 86400


@dataclass(frozen=True)
class Column:
    values: NDArray[np.float64]  # NaN where a cell is empty or unreadable
    mark: str | None = None  # the decimal mark, if some cell proves it
    doubtful: tuple[int, str] | None = None  # a cell such as 1,234 that nothing in the column settles
    unreadable: tuple[int, str] | None = None  # row and text of the first cell that is no number
    is_clock: bool = False  # times of day, given as seconds since the first


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_value(cell: str) -> bool:
    cell = _tidy(cell)
    return any(pattern.fullmatch(cell) for pattern in (_NUMBER, _CLOCK, _DATE_AND_CLOCK))


def printed_step(values: NDArray[np.float64]) -> float:
    """The place of the last decimal that a column has, or 0 if it has many."""
    values = values[abs(values) < 1e15]
    if len(np.unique(values)) < 3:
        return 0.0
    exact = (digits for digits in range(10) if np.array_equal(values.round(digits), values))
    return next((10.0**-digits for digits in exact), 0.0)


def _tidy(cell: str) -> str:
    # Spreadsheets mark text with a leading apostrophe.
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip().lstrip("'")


def _proved_mark(cell: str) -> str | None:
    marks = [character for character in cell if character in ".,"]
    if not marks or _COULD_BE_THOUSANDS.fullmatch(cell) or not _NUMBER.fullmatch(cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else _OTHER_MARK[marks[-1]]


def read_column(cells: Sequence[str]) -> Column:
    first = next((_tidy(cell) for cell in cells if not is_missing(cell)), "")
    if _CLOCK.fullmatch(first) or _DATE_AND_CLOCK.fullmatch(first):
        return _read_clock(cells)
    if first and all(map(_OTHER_TIME.search, (cells[0], cells[len(cells) // 2]))):
        return Column(np.full(len(cells), np.nan), unreadable=(0, cells[0]), is_clock=True)
    marked = [(row, cell) for row, cell in enumerate(cells) if "." in cell or "," in cell]
    mark = next(filter(None, (_proved_mark(_tidy(cell)) for _, cell in marked)), None)
    doubtful = None
    if mark is None:
        doubtful = next(((row, cell) for row, cell in marked if is_value(cell)), None)
    decimal = mark or ("," if doubtful and "," in doubtful[1] else ".")
    if not any(_OTHER_MARK[decimal] in cell for _, cell in marked):
        try:
            return Column(np.array([float(cell.replace(",", ".")) for cell in cells]), mark, doubtful)
        except ValueError:
            pass
    values, unreadable = np.full(len(cells), np.nan), None
    for row, cell in enumerate(cells):
        value = _number(_tidy(cell), decimal, grouped=mark is not None)
        if value is not None:
            values[row] = value
        elif unreadable is None and not is_missing(cell):
            unreadable = row, cell
    return Column(values, mark, doubtful, unreadable)


def _number(cell: str, decimal: str, grouped: bool) -> float | None:
    if not _NUMBER.fullmatch(cell):
        return None
    separator = _OTHER_MARK[decimal]
    if separator in cell and (not grouped or _proved_mark(cell) == separator):
        return None
    plain = cell.replace(separator, "").replace("'", "").replace(" ", "").replace(",", ".")
    return float(plain) if plain.count(".") <= 1 else None


def _read_clock(cells: Sequence[str]) -> Column:
    values, unreadable = np.full(len(cells), np.nan), None
    origin: datetime | None = None
    for row, cell in enumerate(map(_tidy, cells)):
        try:
            if clock := _CLOCK.fullmatch(cell):
                values[row] = (
                    3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
                )
            elif not is_missing(cell):
                moment = datetime.fromisoformat(cell)
                moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
                origin = origin or moment
                values[row] = (moment - origin).total_seconds()
        except ValueError:
            unreadable = unreadable or (row, cell)
    known = ~np.isnan(values)
    seconds = values[known]
    if origin is None and len(seconds):
        past_midnight = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -0.9 * _DAY)
        values[known] = seconds - seconds[0] + _DAY * past_midnight
    return Column(values, unreadable=unreadable, is_clock=True)
