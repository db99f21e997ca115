"""Dates, times of day and durations, as seconds since the first."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

from bpcc.balls import Array

_DURATION = re.compile(r"(?:(?:(\d+) ?d(?:ays?,?)? +)?(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_MOMENT = re.compile(r"(.{0,40}?\d:\d\d)(?::(\d\d(?:[.,]\d+)?))?([^:]{0,16}(?::\d\d)?)")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-]\d\d?[./-]\d")
_HOUR, _DAY = 3600, 86400
_NO_DATE = datetime(1900, 1, 1)


def is_stamp(cell: str) -> bool:
    return ":" in cell and not np.isnan([_seconds(cell, False), _seconds(cell, True)]).all()


def read_stamps(cells: Sequence[str]) -> tuple[Array, int | None]:
    """NaN for a cell that is no time. Also the first row that depends on whether the day comes first."""
    first = next(filter(None, cells))
    orders = (False, True) if _DAY_AND_MONTH.match(first) else (False,)
    readings = [np.array([_seconds(cell, order) for cell in cells]) for order in orders]
    fewest = min(np.isnan(each).sum() for each in readings)
    seconds, *others = (_elapsed(each, first) for each in readings if np.isnan(each).sum() == fewest)
    return seconds, next(
        (int(row) for other in others for row in np.flatnonzero(abs(other - seconds) > 1)), None
    )


def _elapsed(seconds: Array, first: str) -> Array:
    """A clock that leaves out the day, or the hour too, goes round."""
    known, lap = ~np.isnan(seconds), _HOUR if re.fullmatch(r"\d+:[\d.,]+", first) else _DAY
    if lap == _HOUR and np.nanmax(seconds) >= _HOUR:
        lap = _DAY
    since = seconds[known] - seconds[known][0]
    if np.ptp(since) < lap:
        since += lap * np.cumsum(np.diff(since, prepend=0) < -0.9 * lap)
    seconds[known] = since.round(6)
    return seconds


def _seconds(cell: str, is_day_first: bool) -> float:
    if found := _DURATION.fullmatch(cell):
        days, hours, minutes = (int(part or 0) for part in found.groups()[:3])
        return _DAY * days + _HOUR * hours + 60 * minutes + float(found[4].replace(",", "."))
    if found := _MOMENT.fullmatch(cell):
        return _minute(found[1] + found[3], is_day_first) + float((found[2] or "0").replace(",", "."))
    return np.nan


@lru_cache(maxsize=256)
def _minute(text: str, is_day_first: bool) -> float:
    """Many rows share one, which spares the parser."""
    leading = _DAY_AND_MONTH.match(text)
    try:
        # A zone that has only a name, such as CET, is the same in every row.
        moment = parser.parse(
            text, default=_NO_DATE, dayfirst=is_day_first and bool(leading), tzinfos=lambda _, east: east or 0
        )
    except (ValueError, OverflowError):
        return np.nan
    # The parser takes the order as a hint, and would read some rows the other way.
    if leading and int(leading[1]) != (moment.day if is_day_first else moment.month):
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
