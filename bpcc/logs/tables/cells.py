"""The cells of one column as numbers, whichever decimal mark they use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from bpcc.logs.tables.stamps import is_stamp, read_stamps

_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "—", "?"])
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
    r"|[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?)",
    re.IGNORECASE,
)
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
UNIT = re.compile(
    r"(?:[numkµμ]?(?:s|secs?|m|v|a|n|nm|w|g|hz|pa|rad)|(?:milli|micro|nano)?seconds?|millis|micros|min|minutes"
    r"|h|hr|hours|days|deg|°? ?[cfk]|°|rpm|volts?|amps?|counts?|percent|pct|%|-|cm)(?:[/·*][\w^]+)*",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(rf"(.*\d) ?(?!-)({UNIT.pattern})", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Column:
    values: NDArray[np.float64]  # NaN where a cell is empty or unreadable
    mark: str | None = None  # the decimal mark, if some cell proves it
    doubtful: tuple[int, str] | None = (
        None  # a cell such as 1,234 or 3/4/2025 that nothing in the column settles
    )
    unreadable: Sequence[tuple[int, str]] = ()  # row and text of each cell that is no number
    is_clock: bool = False  # dates or times of day, given as seconds since the first
    unit: str = ""  # that the cells themselves have, as in 60%


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_value(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_NUMBER.fullmatch(cell)) or bool(_unit_of(cell)) or is_stamp(cell)


def _unit_of(cell: str) -> str:
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 40 else None
    return found[2] if found and _NUMBER.fullmatch(found[1]) else ""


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
    some = [_tidy(cell) for cell in cells[:: 1 + len(cells) // 9] if not is_missing(cell)]
    if 2 * sum(map(is_stamp, some)) > len(some):
        stamps = ["" if is_missing(cell) else _tidy(cell) for cell in cells]
        seconds, row = read_stamps(stamps)
        unread = [(int(at), stamps[at]) for at in np.flatnonzero(np.isnan(seconds)) if stamps[at]]
        return Column(seconds, None, None if row is None else (row, stamps[row]), unread, True, "s")
    if unit := mode(map(_unit_of, some or [""])):
        return replace(_read_numbers([_tidy(cell).removesuffix(unit) for cell in cells]), unit=unit)
    return replace(
        _read_numbers(cells), is_clock=bool(some) and all(re.search(r"\d:\d\d", cell) for cell in some)
    )


def _read_numbers(cells: Sequence[str]) -> Column:
    marked = [(row, cell) for row, cell in enumerate(cells) if "." in cell or "," in cell]
    mark = next(filter(None, (_proved_mark(_tidy(cell)) for _, cell in marked)), None)
    doubtful = None
    if mark is None:
        doubtful = next(((row, cell) for row, cell in marked if _NUMBER.fullmatch(_tidy(cell))), None)
    decimal = mark or ("," if doubtful and "," in doubtful[1] else ".")
    if not any(_OTHER_MARK[decimal] in cell for _, cell in marked):
        try:
            return Column(np.array([float(cell.replace(",", ".")) for cell in cells]), mark, doubtful)
        except ValueError:
            pass
    values, unreadable = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        value = _number(_tidy(cell), decimal, grouped=mark is not None)
        if value is not None:
            values[row] = value
        elif not is_missing(cell):
            unreadable.append((row, cell))
    return Column(values, mark, doubtful, unreadable)


def _number(cell: str, decimal: str, grouped: bool) -> float | None:
    if not _NUMBER.fullmatch(cell):
        return None
    separator = _OTHER_MARK[decimal]
    if separator in cell and (not grouped or _proved_mark(cell) == separator):
        return None
    plain = cell.replace(separator, "").replace("'", "").replace(" ", "").replace(",", ".")
    return float(plain) if plain.count(".") <= 1 else None
