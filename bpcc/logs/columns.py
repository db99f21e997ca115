"""Which columns of a log hold the reading, the input and the time."""

from dataclasses import dataclass

from bpcc.errors import InputError
from bpcc.model.plant import Plant
from bpcc.tables.clock import find_clock
from bpcc.tables.table import COMMAND_NAMES, Table

_READING = ("reading", "measurement", "meas", "sensor", "pv", "feedback", "output")
_APPLIED = ("input", "control", "actuator", "mv")

# `bpcc simulate` logs what the filter returns, which a delay has yet to hold back.
_SIMULATED = {"scenario", "wanted", "applied", "barrier"}


@dataclass(frozen=True)
class LogOptions:
    """Columns go by name or 1-based number. None leaves the choice to bpcc."""

    y: str | None = None
    u: str | None = None
    time: str | None = None  # "none" for a log with one row a sample, whatever its stamps say
    time_unit: str | None = None
    commands: bool = False  # u is logged when it is computed, before the spec's delay
    clip: bool = False  # u is logged before an actuator that saturates at the spec's range
    from_start: bool = False  # the log is known to begin at the spec's start state


@dataclass(frozen=True)
class Columns:
    y: int
    u: int
    time: int | None
    holds_commands: bool


def choose_columns(table: Table, plant: Plant, options: LogOptions) -> Columns:
    # A common name such as y or u does not count where the spec gives it to something else.
    declared = {
        *plant.realisation.states,
        *(quantity.name for quantity in (plant.input, *plant.disturbances, *plant.parameters)),
    }
    measured, applied = plant.measured, plant.input.name
    states = [word for word in measured.replace("+", " ").split() if word in plant.realisation.states]

    def free(own: list[str], *names: str) -> list[str]:
        return [name for name in names if name in own or name not in declared]

    reading = free([measured, *states], "y", "measured", "y_measured", measured, *_READING, *states)
    inputs = free([applied], "applied", "u_applied", f"{applied}_applied", "u", applied, *_APPLIED)
    if options.commands:
        inputs = free([applied], *COMMAND_NAMES, *inputs)
    elif not plant.delay:
        inputs += free([], *COMMAND_NAMES)
    role = "the command (--u)" if options.commands else "the applied input (--u)"
    if plant.delay and not options.commands:
        role = "the applied input (--u, with --commands if it was logged before the delay)"
    columns = Columns(
        y=table.require(options.y, "the reading (--y)", reading),
        u=table.require(options.u, role, inputs),
        time=None
        if options.time == "none"
        else find_clock(table, options.time, "--time", {applied, measured}),
        holds_commands=options.commands or (options.u is None and set(table.names) >= _SIMULATED),
    )
    if len({columns.y, columns.u, columns.time}) < 3:
        raise InputError(
            f"{table.filename}: the reading, the input and the time need a column each. "
            "Choose them with --y, --u and --time."
        )
    return columns
