"""Which column of a table holds the time, and in what unit."""

from collections.abc import Set

import numpy as np

from bpcc.errors import InputError
from bpcc.tables.monitor import RECEIVED
from bpcc.tables.table import Table, shown

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_SPELLINGS = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nanosecond", "nanoseconds"),
    "min": ("min", "minute", "minutes"),
}
_NAMES = (
    "time", "t", "timestamp", "elapsed", "elapsed time", "millis", "micros", "seconds", "ms", "us", "zeit",
    "x-axis", RECEIVED,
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
    return table.find(name, f"the time ({option})", [usual for usual in _NAMES if usual not in signals])


def find_counter(table: Table, signals: Set[str]) -> int | None:
    """A column that numbers the samples."""
    names = [name for name in _COUNTERS if name not in signals]
    found = (index for index, name in enumerate(table.names) if name.lower() in names)
    return next((index for index in found if np.mean(np.diff(table.values[:, index]) == 1) > 0.5), None)


def clock_unit(table: Table, column: int, remedy: str, given: str | None = None) -> str | None:
    """The key of SECONDS that is given, or that the column states or is named after."""
    stated = given or table.units[column]
    word = (stated or table.names[column]).lower()
    unit = next((unit for unit, spellings in _SPELLINGS.items() if word in spellings), None)
    if stated and unit is None:
        place = "" if given else f":{table.unit_lines[column]}"
        raise InputError(f"{table.filename}{place}: `{shown(stated)}` is no unit of time. {remedy}")
    return unit
