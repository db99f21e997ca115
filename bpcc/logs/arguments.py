"""The arguments that `fit` and `replay` share."""

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from bpcc.building.design import Design
from bpcc.errors import InputError
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.tables.table import Table, read_table

_LOG_SUFFIXES = (".csv", ".tsv", ".log")


def column_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def read_logs(
    spec: object, logs: object, options: LogOptions, progress: Callable[[str], None], command: str
) -> list[Table]:
    paths = list(logs) if isinstance(logs, list | tuple) else [logs]
    if not paths:
        raise InputError("give at least one log")
    return [_read_log(spec, path, options, progress, command) for path in paths]


def _read_log(
    spec: object, log: object, options: LogOptions, progress: Callable[[str], None], command: str
) -> Table:
    """The log's table, once it is clear that the two arguments are in the right order."""
    is_spec = isinstance(log, Design) or _suffix(log) == ".bpc"
    if is_spec or (_suffix(spec) in _LOG_SUFFIXES and _suffix(log) not in _LOG_SUFFIXES):
        raise InputError(f"the spec comes first and the log second, as in `bpcc {command} motor.bpc run.csv`")
    if not isinstance(log, str | PathLike):
        raise InputError(
            f"a log is the path of a CSV file, not {type(log).__name__}. Save arrays with "
            'numpy.savetxt("run.csv", rows, delimiter=",", header="time,y,u").'
        )
    given = (*options.y, *options.u, str(options.time))
    return read_table(log, progress, [name for name in given if name.strip().isdigit()])


def _suffix(path: object) -> str:
    return Path(path).suffix.lower() if isinstance(path, str | PathLike) else ""
