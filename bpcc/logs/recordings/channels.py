"""An oscilloscope saves a file for each channel. Together they are one log."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpcc.errors import InputError
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.tables.clock import find_clock
from bpcc.logs.tables.table import Table, shown
from bpcc.model.plant import Plant


def joined(tables: Sequence[Table], plant: Plant, options: LogOptions) -> tuple[Table, LogOptions] | None:
    """None unless there is a file for each reading and each input, with a time and one signal.

    They go by their columns' names, or else in order: the readings, and then the inputs.
    """
    sensors, names = len(plant.sensors), [y.name for y in plant.sensors] + [u.name for u in plant.inputs]
    channels = [_channel(table, options.time, set(names)) for table in tables]
    if len(tables) != len(names) or not all(channels):
        return None
    found = [(table, *channel) for table, channel in zip(tables, channels, strict=True) if channel]
    first, clock, _ = found[0]
    for table, own, _ in found:
        if not np.array_equal(table.numbers(own), first.numbers(clock), equal_nan=True):
            raise InputError(
                f"{table.filename} and {first.filename} hold one signal each, but at different times. "
                "Save all channels from one capture."
            )
    labels = [table.names[signal] for table, _, signal in found]
    wanted = [*(options.y or names[:sensors]), *(options.u or names[sensors:])]
    if len(set(labels)) == len(labels) and sorted(wanted) == sorted(labels):
        found = [found[labels.index(name)] for name in wanted]
    else:
        wanted = [shown(Path(table.filename).name) for table in tables]
    columns = [(first, clock), *((table, signal) for table, _, signal in found)]
    table = replace(
        first,
        names=(first.names[clock], *wanted),
        values=np.column_stack([own.numbers(index) for own, index in columns]),
        clocks=frozenset(),
        **{
            part: tuple(getattr(own, part)[index] for own, index in columns)  # type: ignore[arg-type]
            for part in ("units", "unit_lines", "problems", "garbled")
        },
    )
    return table, replace(options, y=tuple(wanted[:sensors]), u=tuple(wanted[sensors:]), time=table.names[0])


def _channel(table: Table, time: str | None, signals: set[str]) -> tuple[int, int] | None:
    """The columns of the time and of the signal."""
    filled = np.flatnonzero(np.isfinite(table.values).mean(axis=0) > 0.5).tolist()
    with suppress(InputError):
        clock = find_clock(table, time, "--time", signals)
        if len(filled) == 2 and clock in filled:
            return clock, filled[filled[0] == clock]
    return None
