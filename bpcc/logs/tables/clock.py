"""Which column of a table holds the time, and in what unit."""

from collections.abc import Collection, Set

import numpy as np
from numpy.typing import NDArray

from bpcc.errors import InputError
from bpcc.logs.tables.monitor import LEADING, RECEIVED
from bpcc.logs.tables.table import Table, shown

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
_SPELLINGS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nanosecond", "nanoseconds"),
    "min": ("min", "minute", "minutes", "mins"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "days": ("day", "days"),
}
_NAMES = (
    "time", "t", "timestamp", "elapsed", "elapsed time", "millis", "micros", "seconds", "ms", "us", "zeit",
    "x-axis", "x_value", "test time", "total time", "date time", "date/time", RECEIVED,
)  # fmt: skip
_COUNTERS = (
    "sample",
    "samples",
    "n",
    "k",
    "i",
    "index",
    "count",
    "counter",
    "step",
    "seq",
    "sequence",
    "tick",
)


def find_clock(table: Table, name: str | None, option: str, signals: Set[str]) -> int | None:
    """A usual name for the time does not count where it is that of one of `signals`."""
    if name == "none":
        return None
    # A column is found whatever its case, so `T` would pass for `t`.
    taken = {each.lower() for each in signals if each.lower() not in table.names} | signals
    return table.find(name, f"the time ({option})", [usual for usual in _NAMES if usual not in taken])


def find_counter(table: Table, signals: Set[str]) -> int | None:
    """A column that numbers the samples."""
    names = [name for name in _COUNTERS if name not in signals]
    found = (index for index, name in enumerate(table.names) if name.lower() in names)
    return next((index for index in found if np.mean(np.diff(table.values[:, index]) == 1) > 0.5), None)


def find_other_clock(table: Table, used: Collection[int | None], period: float, option: str) -> int | None:
    """Where no column has a usual name. None if the rows may be taken as samples.

    Raises InputError where a column looks like a time that says otherwise.
    """
    unused = [index for index in range(len(table.names)) if index not in used]
    rising = [index for index in unused if _rises(table.values[:, index])]
    rising = [index for index in rising if table.names[index] == LEADING] or rising
    timed = [index for index in unused if _unit_called(table.units[index] or table.names[index])]
    if len(both := [index for index in rising if index in timed]) == 1:
        return both[0]
    otherwise = f"only if the rows are {period:g} s apart, add {option} none."
    for index in sorted(table.clocks.intersection(unused)):
        if table.problems[index]:
            raise InputError(f"{table.problems[index]} It seems to be the time. Or, {otherwise}")
    if doubtful := [index for index in rising if not _ticks_each_sample(table, index, period)]:
        names = " or ".join(f"`{shown(table.names[index])}`" for index in doubtful[:5])
        raise InputError(
            f"{table.filename}: column {names} rises as a time does. If it is the time, name it with "
            f"{option}. Or, {otherwise}"
        )
    return None


def _rises(values: NDArray[np.float64]) -> bool:
    """But for a restart or two. A coarse clock often stands still, yet keeps to a line."""
    steps = np.diff(values[abs(values) < 1e30])
    rises = (steps > 0).sum()
    if 2 * len(steps) < len(values) - 1 or not rises or (steps < 0).sum() > 0.05 * rises:
        return False
    total = np.cumsum(steps.clip(0))
    return bool(
        2 * rises > len(steps) or (rises >= 10 and np.corrcoef(total, range(len(total)))[0, 1] > 0.95)
    )


def _ticks_each_sample(table: Table, column: int, period: float) -> bool:
    name, steps = table.names[column].lower(), np.diff(table.values[:, column])
    # pandas writes its index with no name.
    counts = name in _COUNTERS or (table.has_header and name in ("1", "unnamed: 0"))
    ticks = [period / SECONDS[unit] for unit in ("s", "ms", "us", "ns")] + [1.0] * counts
    return any(abs(steps.mean() / tick - 1) < 0.02 and (abs(steps / tick - 1) < 0.5).all() for tick in ticks)


def _unit_called(word: str) -> str | None:
    return next((unit for unit, spellings in _SPELLINGS.items() if word.lower() in spellings), None)


def clock_unit(table: Table, column: int, remedy: str, given: str | None = None) -> str | None:
    """The key of SECONDS that is given, or that the column states or is named after."""
    stated = given or table.units[column]
    unit = _unit_called(stated or table.names[column])
    if stated and unit is None:
        place = "" if given else f":{table.unit_lines[column]}"
        raise InputError(f"{table.filename}{place}: `{shown(stated)}` is no unit of time. {remedy}")
    return unit
