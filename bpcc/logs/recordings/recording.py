"""A log as a row of readings and a row of inputs for each sample of the spec."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.recordings import timeline
from bpcc.logs.recordings.columns import Columns, LogOptions, choose_columns
from bpcc.logs.recordings.rates import Rates, changing_rates
from bpcc.logs.recordings.records import Record
from bpcc.logs.tables.clock import SECONDS, clock_unit
from bpcc.logs.tables.table import Table, shown
from bpcc.model.plant import Plant
from bpcc.model.signals import Input
from bpcc.plain_text import duration, span

LONGEST_GAP = 100  # samples; after a longer one the state counts as unknown
HELD = "The input is taken to hold from row to row."
_LONGEST_RECORD = 50_000
_ABSURD_INPUT = 1000  # times the input's range
_LATEST_STAMP = 1e20


@dataclass(frozen=True)
class Recording:
    """A sample without a row has line 0 and NaN for y and u. Long gaps are cut short."""

    filename: str
    y_names: tuple[str, ...]
    u_names: tuple[str, ...]
    time: Array  # s, on the log's own clock, which counts on where it restarts
    lines: Array
    y: Array  # a column a sensor
    u: Array
    holds_commands: bool  # u is logged before the spec's delay
    run_starts: Array  # 0, and each sample at which the log's clock started again
    notes: tuple[str, ...]  # what was assumed or repaired

    def since(self, first: int) -> "Recording":
        time, lines, y, u = (column[first:] for column in (self.time, self.lines, self.y, self.u))
        starts = np.unique((self.run_starts - first).clip(0))
        return replace(self, time=time, lines=lines, y=y, u=u, run_starts=starts)

    def without(self, samples: Array) -> "Recording":
        """With their readings missing."""
        y = self.y.copy()
        y[samples] = np.nan
        return replace(self, y=y)

    @property
    def cuts(self) -> Array:
        """The first sample of each run, and each that follows a gap whose true length is not kept."""
        rows = np.flatnonzero(self.lines)
        return np.union1d(self.run_starts, rows[1:][np.diff(rows) > LONGEST_GAP])


def records_of(log: Recording, plant: Plant, from_start: bool, index: int = 0) -> list[Record]:
    """The stretches between the cuts that have enough readings to say anything."""
    y, u = (np.where(np.isfinite(values), values, np.nan) for values in (log.y, log.u))
    whole, found = Record(float(plant.period), y, u, log.holds_commands, False, index), []
    for first, end in itertools.pairwise([*log.cuts, len(y)]):
        last = first + np.flatnonzero(log.lines[first:end]).max(initial=0)
        part = replace(whole.part(first, last + 1), at_start=from_start and first in log.run_starts)
        found += part.pieces(_LONGEST_RECORD)
    return [record for record in found if record.says_enough(plant.order)]


@dataclass(frozen=True)
class _Rows:
    slots: Array
    runs: Array
    time: Array
    lines: Array
    y: Array
    u: Array

    def where(self, kept: Array) -> "_Rows":
        return _Rows(*(column[kept] for column in vars(self).values()))


def counted(lines: Array, what: str) -> str:
    """As in `Rows left out: 3, the first at line 17.`"""
    return f"{what}: {len(lines):,}, {'at' if len(lines) == 1 else 'the first at'} line {lines[0]}."


def read_recording(table: Table, plant: Plant, options: LogOptions, may_hold: bool = False) -> Recording:
    """With `may_hold`, the input holds from row to row where the log slows down. Otherwise it is lost."""
    columns, notes, longest = choose_columns(table, plant, options), list[str](), 1
    if table.first_stray:
        notes.append(f"Bytes that are no text are passed over, first at line {table.first_stray}.")
    if table.skipped:
        notes.append(counted(np.array(table.skipped), "Lines of text passed over"))
    slots, period = np.arange(len(table.lines)), float(plant.period)
    y = np.column_stack([table.numbers(index) for index in columns.y])
    u = np.column_stack(
        [
            table.inputs(at, float(max(-own.low, own.high)))
            for at, own in zip(columns.u, plant.inputs, strict=True)
        ]
    )
    used = [index for index in (*columns.y, *columns.u, columns.time) if index is not None]
    if garbled := sorted({row for index in used for row in table.garbled[index]}):
        notes.append(counted(table.lines[garbled], "Garbled rows, whose numbers are left out"))
        y[garbled] = u[garbled] = np.nan
    rows = _Rows(slots, 0 * slots, slots * period, table.lines, y, u)
    _require_two(rows, table)
    if columns.time is None:
        notes.append(
            f"No time column is used (--time), so the rows are taken to be {duration(period)} apart."
        )
    else:
        rows, longest = _by_stamps(rows, table, columns, options, period, notes)
    rows = replace(
        rows,
        u=np.column_stack(
            [
                _checked_input(replace(rows, u=column), actuator, options, table.filename, notes)
                for actuator, column in zip(plant.inputs, rows.u.T, strict=True)
            ]
        ),
    )
    for column, what in ((rows.y, "Missing readings"), (rows.u, "Missing inputs")):
        if np.isnan(column).any():
            notes.append(counted(rows.lines[np.isnan(column).any(axis=1)], what))

    steps = np.diff(rows.slots)
    is_held = (steps > 1) & (steps <= min(1.2 * longest, LONGEST_GAP)) & may_hold
    if is_held.any():
        notes.append(HELD)
    if (is_lost := (steps > 1) & ~is_held).any():
        first = rows.lines[1:][is_lost][0]
        notes.append(f"Samples without a row: {(steps[is_lost] - 1).sum():,}, the first before line {first}.")
    if (steps < 1).any():
        notes.append(counted(rows.lines[1:][steps < 1], "Rows that come too early, and count as a break"))
    places = np.append(0, np.cumsum(np.where((steps < 1) | (steps > LONGEST_GAP), LONGEST_GAP + 1, steps)))

    def spread_out(column: Array, filler: float) -> Array:
        filled = np.full((places[-1] + 1, *column.shape[1:]), filler)
        filled[places] = column
        return filled

    u = spread_out(rows.u, np.nan)
    for row in np.flatnonzero(is_held):
        u[places[row] : places[row + 1]] = rows.u[row]
    return Recording(
        filename=table.filename,
        y_names=tuple(shown(table.names[index]) for index in columns.y),
        u_names=tuple(shown(table.names[index]) for index in columns.u),
        time=np.interp(np.arange(places[-1] + 1), places, rows.time),
        lines=spread_out(rows.lines, 0),
        y=spread_out(rows.y, np.nan),
        u=u,
        holds_commands=columns.holds_commands,
        run_starts=places[np.diff(rows.runs, prepend=-1) > 0],
        notes=tuple(notes),
    )


def _require_two(rows: _Rows, table: Table) -> None:
    if len(rows.lines) < 2:
        raise InputError(f"{table.filename}: a log needs at least two samples.")


def _by_stamps(
    rows: _Rows, table: Table, columns: Columns, options: LogOptions, period: float, notes: list[str]
) -> tuple[_Rows, int]:
    """The rows in their slots, and how many samples apart they are at the log's slowest rate."""
    assert columns.time is not None
    rows, name = replace(rows, time=table.numbers(columns.time)), shown(table.names[columns.time])
    garbled = [row for index in (*columns.y, *columns.u, columns.time) for row in table.garbled[index]]
    rows = rows.where(np.delete(rows.slots, garbled))
    if not np.isfinite(rows.time).all():
        notes.append(counted(rows.lines[~np.isfinite(rows.time)], "Rows without a time, left out"))
        rows = rows.where(np.isfinite(rows.time))
        _require_two(rows, table)
    if (wild := abs(rows.time) > _LATEST_STAMP).any():
        raise InputError(f"{table.filename}:{rows.lines[wild][0]}: {rows.time[wild][0]:g} is not a time.")
    rows = replace(rows, time=timeline.unrounded(rows.time))
    cells = np.column_stack([rows.time, rows.y, rows.u])
    repeats = np.append(False, (cells[1:] == cells[:-1]).all(axis=1))
    if repeats.any() and not timeline.is_coarse(rows.time[~repeats]):
        notes.append(counted(rows.lines[repeats], "Repeated rows, left out"))
        rows = rows.where(~repeats)
    stamps = timeline.unwrapped(rows.time)
    if columns.is_counter:
        stamps = timeline.unwrapped(timeline.unwrapped(stamps, 16), 8) * period
        notes.append(f"`{name}` counts the samples, which are taken to be {duration(period)} apart.")
    step = timeline.typical_step(stamps)
    if not step > 1e-12:
        raise InputError(
            f"{table.filename}: the time in column `{name}` does not advance. Sort the rows by time, choose "
            f"another column with --time, or use --time none if the rows are {duration(period)} apart."
        )

    stamps, runs = timeline.join_runs(stamps, step)
    if runs[-1]:
        restarts = rows.lines[1:][np.diff(runs) > 0]
        notes.append(counted(restarts, "New runs, where the time starts again") + " Times below count on.")

    remedy, unit_note = "Use --time-unit s, ms or us.", ""
    unit = "s" if columns.is_counter else clock_unit(table, columns.time, remedy, options.time_unit)
    if unit is None:
        unit = timeline.nearest_unit(stamps[0], step, period)
        unit_note = f" if `{name}` is in {unit} (--time-unit)"
        if unit != "s":
            notes.append(f"`{name}` has no unit, and is taken to be in {unit} (--time-unit).")
    seconds = stamps * SECONDS[unit]
    rates = changing_rates(seconds)
    placed = timeline.place_rows(seconds, rows.lines, table.filename, rates)
    # Of two rows for one instant, the later has the input that then acts.
    if 0 < (is_outdated := np.append(np.diff(placed.slots) == 0, False)).sum() <= 2 + 0.01 * len(seconds):
        notes.append(
            counted(rows.lines[is_outdated], "Rows that the next one replaces, as it has their time")
        )
        rows, seconds, runs = rows.where(~is_outdated), seconds[~is_outdated], runs[~is_outdated]
        _require_two(rows, table)
        placed = timeline.place_rows(seconds, rows.lines, table.filename, rates)
    timeline.refuse_bursts(placed, seconds, rows.lines, period, table.filename)
    # Nobody can read an offset from the epoch on an axis.
    rows = replace(rows, slots=placed.slots, runs=runs, time=seconds - seconds[0] * (seconds[0] > 1e8))
    if rates:
        notes.append(_rate_change(rates, rows.lines[rates.change], period, table.filename))
        return rows, round(rates.longest / rates.grid)
    count = timeline.rows_per_period(placed, period, table.filename, unit_note)
    if placed.jitter > 0.05 * placed.spacing:
        jitter = timeline.rounded_duration(placed.jitter, 2)
        notes.append(f"The stamps stray by up to {jitter}. The samples are taken to be evenly spaced.")
    if abs(drift := count * placed.spacing / period - 1) > 0.002 + 2 * placed.jitter / np.ptp(seconds):
        notes.append(f"By the stamps the period is {drift:+.1%} off the spec's. The spec's is used.")
    if count == 1:
        return rows, 1
    notes.append(f"The log has {count} rows a sample, and one of each is used.")
    rows = _thinned(rows, count, table.filename, period)
    _require_two(rows, table)
    return rows, 1


def _rate_change(rates: Rates, line: int, period: float, filename: str) -> str:
    """The note. Raises RateError unless the spec's samples are the grid that the rows lie on."""
    shortest, longest, grid = (
        timeline.rounded_duration(each, 3) for each in (rates.shortest, rates.longest, rates.grid)
    )
    spacings = f"rate changes near line {line}: the rows are from {shortest} to {longest} apart"
    if abs(rates.grid / period - 1) > timeline.CLOCK_TOLERANCE:
        raise timeline.RateError(
            f"{filename}: the {spacings}, but the spec samples every {duration(period)}.", grid
        )
    return f"The {spacings}."


def _thinned(rows: _Rows, count: int, filename: str, period: float) -> _Rows:
    """Of a log that is `count` times too fast, the rows at which the input may change."""
    changes = 1 + np.flatnonzero((abs(np.diff(rows.u, axis=0)) > 0).any(axis=1) & (np.diff(rows.slots) == 1))
    phase = rows.slots[changes[0]] % count if len(changes) else 0
    strays = changes[rows.slots[changes] % count != phase]
    if len(strays):
        raise timeline.RateError(
            f"{filename}:{rows.lines[strays[0]]}: the log has {count} rows a sample, and here the input "
            "changes within a sample.",
            duration(period / count),
        )
    kept = rows.where(rows.slots % count == phase)
    return replace(kept, slots=kept.slots // count)


def _checked_input(
    rows: _Rows, actuator: Input, options: LogOptions, filename: str, notes: list[str]
) -> Array:
    low, high = float(actuator.low), float(actuator.high)
    # A logger that prints few digits may round an input at its limit outwards.
    excess = np.maximum(rows.u - high, low - rows.u) / (high - low)
    if options.clip:
        return np.clip(rows.u, low, high)
    if (absurd := np.flatnonzero(excess > _ABSURD_INPUT)).size:
        raise InputError(
            f"{filename}:{rows.lines[absurd[0]]}: the input {rows.u[absurd[0]]:g} is far outside "
            f"{span(low, high)}. Check the column (--u) and its unit, or empty the cell."
        )
    if (excess > 1e-4).any():
        notes.append(
            counted(rows.lines[excess > 1e-4], f"Inputs outside {span(low, high)}")
            + " The filter would clamp them. They are taken as logged; "
            "if the actuator saturates, add --clip."
        )
    return rows.u
