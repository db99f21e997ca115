"""Commands from a CSV file, and runs into one."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.model.plant import Plant
from bpcc.simulation.comparison import Comparison
from bpcc.simulation.loop import MOST_STEPS
from bpcc.tables.clock import SECONDS, clock_unit, find_clock
from bpcc.tables.table import COMMAND_NAMES, Table, read_table

_COMMAND_ROLE = "the command (--column)"
_STAMP_SLACK = 1e-3  # of a period, for time stamps printed with few digits


def _filled(table: Table, index: int, role: str) -> Array:
    values = table.numbers(index)
    if (gaps := ~np.isfinite(values)).any():
        raise InputError(
            f"{table.filename}:{table.lines[gaps.argmax()]}: {role} is not a finite number here."
        )
    return values


def read_commands(plant: Plant, path: Path, column: str | None, time_column: str | None) -> Array:
    """One command a sample. With a time column, each row holds until the next; without, a row is a sample."""
    table = read_table(path)
    clock = find_clock(table, time_column, "--time-column", {plant.input.name})
    others = [index for index in range(len(table.names)) if index != clock]
    if column is None and len(others) == 1:
        index = others[0]
    else:
        index = table.require(
            column, _COMMAND_ROLE, ("wanted", "u_wanted", *COMMAND_NAMES, plant.input.name, "u")
        )
    commands = _filled(table, index, "the command")
    if clock is None:
        return commands

    unit = clock_unit(table, clock, "Use s, ms, us or min.") or "s"
    times = _filled(table, clock, "the time")
    if (backwards := np.diff(times) < 0).any():
        raise InputError(f"{path}:{table.lines[backwards.argmax() + 1]}: the time runs backwards here.")
    with np.errstate(over="ignore"):
        samples = (times - times[0]) * SECONDS[unit] / float(plant.period) - _STAMP_SLACK
    if samples[-1] >= MOST_STEPS:
        raise InputError(
            f"{path}: the commands last more than {MOST_STEPS:,} samples. "
            "If the time is not in seconds, give its unit in the header, as in `time (ms)`."
        )
    return commands[np.searchsorted(samples, np.arange(np.ceil(samples[-1]) + 1), side="right") - 1]


def _columns(comparison: Comparison) -> dict[str, Array]:
    run, bare = comparison.filtered, comparison.unfiltered
    plant = run.design.plant
    columns = {
        name: getattr(run, name) for name in ("time", "y", "wanted", "applied", "status", "bound", "barrier")
    }
    columns |= {"unfiltered_y": bare.y, "unfiltered_applied": bare.applied}
    # A word of ours leads every name from the spec, so that no spreadsheet reads one as a formula.
    for load, values in zip(plant.disturbances, run.disturbance.T, strict=True):
        columns[f"disturbance {load.name}"] = values
    for word, signals in (("filtered", run.signals), ("unfiltered", bare.signals)):
        for limit, values in zip(plant.limits, signals.T, strict=True):
            columns[f"{word} {' '.join(limit.name.split())}"] = values
    return columns


def runs_csv(comparisons: Sequence[Comparison]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(["scenario", *_columns(comparisons[0])])
    for each in comparisons:
        times, *rest = _columns(each).values()
        for time, *row in zip(times.tolist(), *(values.tolist() for values in rest), strict=True):
            text.write(f"{each.name},{time:.12g},{','.join(map(repr, row))}\n")
    return text.getvalue()
