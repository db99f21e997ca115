"""Commands from a CSV file, and runs into one."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.tables.clock import SECONDS, clock_unit, find_clock, find_other_clock
from bpcc.logs.tables.table import COMMAND_NAMES, Table, distinct_names, read_table
from bpcc.model.plant import Plant
from bpcc.model.signals import Input, Sensor
from bpcc.simulation.comparison import Comparison
from bpcc.simulation.loop import MOST_STEPS

_COMMAND_ROLE = "the command (--column)"
_STAMP_SLACK = 1e-3  # of a period, for time stamps printed with few digits


def _filled(table: Table, values: Array, role: str) -> Array:
    if (gaps := ~np.isfinite(values)).any():
        raise InputError(
            f"{table.filename}:{table.lines[gaps.argmax()]}: {role} is not a finite number here."
        )
    return values


def _command_columns(table: Table, plant: Plant, given: Sequence[str], clock: int | None) -> list[int]:
    names = [u.name for u in plant.inputs]
    others = [index for index in range(len(table.names)) if index != clock]
    if not given and len(others) == len(names) and (len(names) == 1 or not table.has_header):
        return others
    if len(names) == 1 and len(given) < 2:
        return [
            table.require(
                next(iter(given), None), _COMMAND_ROLE, ("wanted", "u_wanted", *COMMAND_NAMES, *names, "u")
            )
        ]
    return table.require_each(
        given, {name: (f"wanted {name}", name) for name in names}, "the command for", "--column"
    )


def read_commands(plant: Plant, path: Path, columns: Sequence[str], time_column: str | None) -> Array:
    """A row of commands a sample. With a time column, each row of the file holds until the next."""
    table = read_table(path)
    clock = find_clock(table, time_column, "--time-column", {actuator.name for actuator in plant.inputs})
    chosen = _command_columns(table, plant, columns, clock)
    commands = np.column_stack(
        [
            _filled(table, table.inputs(index, float(max(-own.low, own.high))), "the command")
            for index, own in zip(chosen, plant.inputs, strict=True)
        ]
    )
    if clock is None and time_column is None:
        clock = find_other_clock(table, chosen, float(plant.period), "--time-column")
    if clock is None:
        return commands

    unit = clock_unit(table, clock, "Use s, ms, us or min.") or "s"
    times = _filled(table, table.numbers(clock), "the time")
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

    # A word of ours leads every name from the spec, so that no spreadsheet reads one as a formula.
    def named(word: str, ports: Sequence[Input | Sensor], values: Array) -> dict[str, Array]:
        names = distinct_names([" ".join([word, *port.name.split()]) for port in ports])
        return dict(zip([word] if plant.is_single_loop else names, values.T, strict=True))

    columns = {
        "time": run.time,
        **named("y", plant.sensors, run.readings),
        **named("wanted", plant.inputs, run.commands),
        **named("applied", plant.inputs, run.inputs),
        **{name: getattr(run, name) for name in ("status", "bound", "barrier")},
        **named("unfiltered_y", plant.sensors, bare.readings),
        **named("unfiltered_applied", plant.inputs, bare.inputs),
    }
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
