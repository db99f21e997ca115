"""Which columns of a log hold the reading, the input and the time."""

import re
from dataclasses import dataclass

from bpcc.errors import InputError
from bpcc.logs.tables.clock import find_clock, find_counter, find_other_clock
from bpcc.logs.tables.monitor import RECEIVED
from bpcc.logs.tables.table import COMMAND_NAMES, Table, distinct_names
from bpcc.model.plant import Plant

_READING = ("reading", "measurement", "meas", "sensor", "pv", "feedback", "output")
_APPLIED = ("input", "control", "actuator", "mv")

# `bpcc simulate` logs what the filter returns, which a delay has yet to hold back.
_SIMULATED = {"scenario", "status", "bound", "barrier"}


@dataclass(frozen=True)
class LogOptions:
    """Columns go by name or 1-based number. What is left out, bpcc chooses."""

    y: tuple[str, ...] = ()  # one for each sensor, or none
    u: tuple[str, ...] = ()
    time: str | None = None  # "none" for a log with one row a sample, whatever its stamps say
    time_unit: str | None = None
    commands: bool = False  # u is logged when it is computed, before the spec's delay
    clip: bool = False  # u is logged before an actuator that saturates at the spec's range
    from_start: bool = False  # the log is known to begin at the spec's start state


@dataclass(frozen=True)
class Columns:
    y: list[int]
    u: list[int]
    time: int | None
    holds_commands: bool
    is_counter: bool  # `time` numbers the samples


def choose_columns(table: Table, plant: Plant, options: LogOptions) -> Columns:
    y, u = (_by_usual_names if plant.is_single_loop else _by_own_names)(table, plant, options)
    signals = {port.name for port in plant.inputs} | {sensor.name for sensor in plant.sensors}
    signals |= {*options.y, *options.u}
    time = find_clock(table, options.time, "--time", signals)
    # The board's own count is a better clock than the times at which its lines arrived.
    is_unsure = options.time is None and (time is None or table.names[time] == RECEIVED)
    counter = find_counter(table, signals) if is_unsure and len(table.lines) > 1 else None
    if options.time is None and time is None:
        named = [
            index for index, name in enumerate(table.names) if name in {*signals, *plant.realisation.states}
        ]
        time = find_other_clock(table, (*y, *u, *named, counter), float(plant.period), "--time")
        counter = counter if time is None else None
    is_counter = counter is not None and counter not in (*y, *u)
    time = counter if is_counter else time
    if len({*y, *u, time}) <= len(y) + len(u):
        what = "the reading, the input" if plant.is_single_loop else "every reading, every input"
        raise InputError(
            f"{table.filename}: {what} and the time need a column each. Choose them with --y, --u and --time."
        )
    # No log shows an input after a dead time that is the plant's own.
    is_early = options.commands or not plant.timing.is_counted
    return Columns(y, u, time, is_early or (not options.u and set(table.names) >= _SIMULATED), is_counter)


def _by_own_names(table: Table, plant: Plant, options: LogOptions) -> tuple[list[int], list[int]]:
    names = distinct_names([sensor.name for sensor in plant.sensors])
    readings = {name: (f"y {name}", name, f"{name}_measured") for name in names}
    inputs = {u.name: (f"applied {u.name}", f"{u.name}_applied", u.name) for u in plant.inputs}
    return (
        table.require_each(options.y, readings, "the reading of", "--y"),
        table.require_each(options.u, inputs, "the input", "--u"),
    )


def _by_usual_names(table: Table, plant: Plant, options: LogOptions) -> tuple[list[int], list[int]]:
    if len(options.y) > 1 or len(options.u) > 1:
        raise InputError("the spec has one sensor and one input, so give --y and --u once each")
    # A common name such as y or u does not count where the spec gives it to something else.
    declared = {
        *plant.realisation.states,
        *(quantity.name for quantity in (plant.input, *plant.disturbances, *plant.parameters)),
    }
    measured, applied = plant.measured, plant.input.name
    states = [word for word in re.split(r"[+() ]", measured) if word in plant.realisation.states]

    def free(own: list[str], *names: str) -> list[str]:
        return [name for name in names if name in own or name not in declared]

    # `bpcc simulate` gives the spec's own name to the true signal, and `y` to its reading.
    first = ["y"] * (set(table.names) >= _SIMULATED)
    marked = (f"{measured}_measured", "measured", "y_measured")
    reading = free([measured, *states], *first, *marked, measured, "y", *_READING, *states)
    inputs = free([applied], f"{applied}_applied", "applied", "u_applied", applied, "u", *_APPLIED)
    if options.commands:
        inputs = free([applied], *COMMAND_NAMES, *inputs)
    elif not (plant.delay and plant.timing.is_counted):
        inputs += free([], *COMMAND_NAMES)
    role = "the command (--u)" if options.commands else "the applied input (--u)"
    if plant.delay and plant.timing.is_counted and not options.commands:
        role = "the applied input (--u, with --commands if it was logged before the delay)"
    y, u = (next(iter(given), None) for given in (options.y, options.u))
    return [table.require(y, "the reading (--y)", reading)], [table.require(u, role, inputs)]
