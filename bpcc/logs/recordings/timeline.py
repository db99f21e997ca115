"""Place the rows of a log on the spec's sample instants, by their time stamps."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from bpcc.balls import Array
from bpcc.errors import InputError
from bpcc.logs.recordings.rates import Rates
from bpcc.logs.tables.clock import SECONDS
from bpcc.plain_text import duration

CLOCK_TOLERANCE = 0.02  # an RC oscillator may be off by this much
_MOST_SLOTS = 1e13  # beyond this a double cannot place a row
_PHASE_WINDOW = 101
_FAINT_BEAT = 0.2  # of that of even stamps; random ones have about 0.1
_JITTER_WINDOW = 9  # a stamp is late, and no row is lost, if the next few are on time again


@dataclass(frozen=True)
class Timeline:
    slots: Array  # each row's place, in row spacings from the first
    spacing: float  # s
    jitter: float  # the furthest that a stamp is from its place, in s
    is_guessed: bool = False  # the stamps keep to no beat, or mostly to one of short bursts


def rounded_duration(seconds: float, digits: int) -> str:
    return duration(Fraction(f"{seconds:.{digits}g}"))


class RateError(InputError):
    """The log would be usable if the spec's period were `period`."""

    def __init__(self, cause: str, period: str) -> None:
        super().__init__(
            f'{cause} If the loop really ran at the rate of the log, add --set "sample={period}".'
        )
        self.cause, self.period = cause, period


def unwrapped(stamps: Array, bits: int = 32) -> Array:
    """Undo the overflow of a counter."""
    steps = np.diff(stamps, prepend=stamps[0])
    return stamps + 2.0**bits * np.cumsum((steps < -0.99 * 2**bits) & (steps > -(2.0**bits)))


def unrounded(stamps: Array) -> Array:
    """Evens out stamps such as 2.49E+02, whose few digits tick more slowly as they grow."""
    steps = np.diff(stamps)
    if not (steps == 0).any() or not (steps > 0).any():
        return stamps
    decades = 10 ** np.floor(np.log10(np.maximum(abs(stamps), 1e-30)) + 1e-9)
    ticks = (decades / 10**decimals for decimals in range(1, 9))
    tick = next((t for t in ticks if np.allclose(stamps / t, np.rint(stamps / t), 0, 1e-5)), 0 * decades)
    finest = steps[steps > 0].min()
    if tick.max() < 1.5 * finest:
        return stamps
    coarse, even = np.flatnonzero(tick > np.median(steps[: np.argmax(steps == 0) + 1])), stamps.copy()
    moves = np.diff(stamps[coarse])
    for rows in np.split(coarse, 1 + np.flatnonzero((moves < 0) | (moves > 1.5 * tick[coarse[1:]]))):
        if len(rows) > 2 and np.ptp(stamps[rows]):
            # The finer stamps just before say best where the line lies.
            known = np.append(np.arange(rows[0] // 2, rows[0]) if rows[0] == coarse[0] else rows[:0], rows)
            for used in (known, rows):
                line = np.polyval(
                    np.polyfit(used, stamps[used], 1, w=1 / np.maximum(tick[used], finest)), rows
                )
                if (abs(line - stamps[rows]) <= 0.75 * tick[rows]).all():
                    even[rows] = line
                    break
    return even


def typical_step(stamps: Array) -> float:
    """The spacing of the rows, whatever the jitter and the gaps."""
    steps = np.diff(stamps)
    moving = steps[steps > 0]
    if not len(moving):
        return 0.0
    return float(steps[abs(steps) < 1.8 * np.median(moving)].mean())


def join_runs(stamps: Array, step: float) -> tuple[Array, Array]:
    """Stamps that count on wherever the clock started again, and each row's run, from 0."""
    back = -np.diff(stamps, prepend=stamps[0])
    restarts = (back > 100 * step) | ((back > 5 * step) & (stamps <= stamps[0] + 2 * step))
    return stamps + np.cumsum(np.where(restarts, back + step, 0)), np.cumsum(restarts)


def nearest_unit(first: float, step: float, period: float) -> str:
    """A spreadsheet that shows a date as a number counts the days since 1900."""
    units = ["s", "ms", "us", "ns"] + ["days"] * bool(30_000 < first < 70_000 and step < 1e-3)
    return min(units, key=lambda unit: abs(np.log(step * SECONDS[unit] / period)))


def is_coarse(stamps: Array) -> bool:
    """Whether the clock ticks more slowly than the rows arrive."""
    return bool((np.diff(stamps) == 0).sum() > 0.2 * (len(stamps) - 1))


def place_rows(seconds: Array, lines: Array, filename: str, rates: Rates | None) -> Timeline:
    seconds, step, rows = seconds - seconds[0], typical_step(seconds), np.arange(len(seconds))
    backwards = np.flatnonzero(np.diff(seconds) < 0)
    if len(backwards):
        raise InputError(
            f"{filename}:{lines[backwards[0] + 1]}: the time goes back by "
            f"{rounded_duration(-np.diff(seconds)[backwards[0]], 3)}. Sort the rows by time."
        )
    if seconds[-1] > _MOST_SLOTS * step:
        raise InputError(f"{filename}:{lines[np.diff(seconds).argmax() + 1]}: the time leaps ahead here.")
    if rates:
        return Timeline(
            np.append(0, np.cumsum(np.rint(np.diff(seconds) / rates.grid))).astype(int), rates.grid, 0.0
        )
    if is_coarse(seconds):
        # Single lost rows do not show in such stamps, but a pause does.
        steps = np.diff(seconds, prepend=0)
        pauses = np.where(steps > 2.5 * np.median(steps[steps > 0]), np.rint(steps / step) - 1, 0)
        slots, tick = rows + np.cumsum(pauses).astype(int), float(np.median(steps[steps > 0]))
        stray = abs(seconds - slots * seconds[-1] / slots[-1])
        if stray.max() > 3 * tick + 0.05 * seconds[-1]:
            raise InputError(
                f"{filename}:{lines[stray.argmax()]}: the rate changes near here, and the stamps are too "
                "coarse to place the rows. Split the log at this line, or log finer times."
            )
        return Timeline(slots, step, tick)
    ticks = seconds / step
    turns = np.exp(2j * np.pi * ticks)
    beat = uniform_filter1d(turns, _PHASE_WINDOW, mode="constant")
    phase = np.unwrap(np.angle(beat)) / (2 * np.pi)
    lost = median_filter(np.rint(ticks - phase - rows), _JITTER_WINDOW, mode="nearest")
    slots = (rows + lost - lost[0]).astype(int)
    # Only rows at their usual spacing measure the rate: a pause can have any length.
    regular = np.diff(slots) == 1
    spacing = float(np.diff(seconds)[regular].mean()) if regular.any() else step
    stray = ticks - phase - slots - lost[0]
    gaps = (~regular).sum()
    is_guessed = gaps > 4 + 0.02 * len(rows) and (
        np.median(abs(beat)) < _FAINT_BEAT or np.median(np.diff(slots)[~regular]) * gaps > 3 * len(rows)
    )
    return Timeline(slots, spacing, float(abs(stray - np.median(stray)).max() * step), bool(is_guessed))


def refuse_bursts(timeline: Timeline, seconds: Array, lines: Array, period: float, filename: str) -> None:
    """Ignoring the stamps is advised only where they bear the spec's period out in the long run."""
    steps = np.diff(timeline.slots)
    # The spec's own period bears a guess out.
    is_guessed = timeline.is_guessed and abs(timeline.spacing / period - 1) > CLOCK_TOLERANCE
    if (steps < 1).sum() <= 2 + 0.01 * len(steps) and not is_guessed:
        return
    mean, first = np.ptp(seconds) / len(steps), lines[1:][steps != 1 if is_guessed else steps < 1][0]
    fix = "If there is one row a sample, add --time none."
    if abs(mean / period - 1) > CLOCK_TOLERANCE + 1 / np.count_nonzero(steps != 1):
        fix = (
            f"The rows are {rounded_duration(mean, 3)} apart on average, and the spec samples every "
            f"{duration(period)}. Log at a steady rate, with the board's own time."
        )
    raise InputError(
        f"{filename}:{first}: from here on the stamps come in bursts or unevenly, and "
        f"do not show when each sample was taken. {fix}"
    )


def rows_per_period(timeline: Timeline, period: float, filename: str, unit_note: str) -> int:
    """1 for a log at the spec's rate, or how many times faster it is."""
    count = max(round(period / timeline.spacing), 1)
    tolerance = CLOCK_TOLERANCE + min(timeline.jitter / timeline.spacing / len(timeline.slots), 0.1)
    if abs(count * timeline.spacing / period - 1) <= tolerance:
        return count
    spacing = rounded_duration(timeline.spacing, 3)
    raise RateError(
        f"{filename}: the rows are {spacing} apart{unit_note}, but the spec samples every "
        f"{duration(period)}, so the input at each sample is unknown. Log every sample.",
        spacing,
    )
