"""Replay a log against a design. docs/replay.md is the manual."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from bpcc import api
from bpcc.balls import Array
from bpcc.building.design import Design
from bpcc.building.destinations import check_destinations, plot_format
from bpcc.errors import InputError
from bpcc.logs.columns import LogOptions
from bpcc.logs.judge import Findings, judge_stretch
from bpcc.logs.param_fit import fit_params
from bpcc.logs.recording import LONGEST_GAP, Recording, read_recording
from bpcc.logs.result import Replay
from bpcc.simulation.subject import design_of
from bpcc.tables.table import Table, read_table

Progress = Callable[[str], None]

_LOG_SUFFIXES = (".csv", ".tsv", ".log")


def replay(
    spec: Design | api.Spec,
    log: str | PathLike[str],
    overrides: api.Overrides | None = None,
    *,
    y: str | Sequence[str] | None = None,
    u: str | Sequence[str] | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    commands: bool = False,
    clip: bool = False,
    from_start: bool = False,
) -> Replay:
    """Where the filter would have stepped in on a logged run, and where the run contradicts the spec.

    `spec` is a design, a build folder, or spec text or a path. The keywords are those of `LogOptions`.
    """
    table = read_log(spec, log)
    design = design_of(spec, overrides)
    return replay_table(
        design, table, LogOptions(_names(y), _names(u), time, time_unit, commands, clip, from_start)
    )


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def read_log(spec: object, log: object) -> Table:
    """The log's table, once it is clear that the two arguments are in the right order."""
    is_spec = isinstance(log, Design) or _suffix(log) == ".bpc"
    if is_spec or (_suffix(spec) in _LOG_SUFFIXES and _suffix(log) not in _LOG_SUFFIXES):
        raise InputError("the spec comes first and the log second, as in `bpcc replay motor.bpc run.csv`")
    if not isinstance(log, str | PathLike):
        raise InputError(
            f"a log is the path of a CSV file, not {type(log).__name__}. Save arrays with "
            'numpy.savetxt("run.csv", rows, delimiter=",", header="time,y,u").'
        )
    return read_table(log)


def _suffix(path: object) -> str:
    return Path(path).suffix.lower() if isinstance(path, str | PathLike) else ""


def check_outputs(spec: Path, log: Path, plot: Path | None, csv: Path | None) -> None:
    """Refuse what could not be written, before the work is done."""
    check_destinations([plot, csv], [spec, log])
    if plot:
        plot_format(plot)


def replay_table(
    design: Design, table: Table, options: LogOptions, progress: Progress = lambda _: None
) -> Replay:
    log = read_recording(table, design.plant, options)
    # An applied input is the command of `delay` samples earlier. A run's last few commands never show.
    delay = 0 if log.holds_commands else design.plant.delay
    commands = np.concatenate(
        [
            np.pad(run, [(0, delay), (0, 0)], constant_values=np.nan)[delay:]
            for run in np.split(log.u, log.run_starts[1:])
        ]
    )
    # Where anything varies, the fit needs the filter's estimates, so it comes second.
    fit = None if design.plant.varying else fit_params(design, log)
    model_fails = fit is not None and not fit.explains
    parts, begins_at_start = [], True
    for first, end in itertools.pairwise(_breaks(design, log)):
        fresh = first in log.run_starts

        def report(done: int, first: int = first) -> None:
            progress(f"replaying: {(first + done) / len(log.y):.0%}")

        stretch = partial(
            judge_stretch, design, log.y[first:end], commands[first:end], fresh, options.from_start
        )
        queued = design.plant.timing.route.queued
        if not queued or (log.holds_commands and fresh):
            part, at_start = stretch(model_fails, report)
        if queued and not (log.holds_commands and fresh and (options.from_start or _agrees(part, at_start))):
            part, at_start = stretch(model_fails, report, _on_their_way(log, first, queued))
        parts.append(part)
        begins_at_start &= at_start or not fresh
    findings = Findings(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Findings)))
    if design.plant.varying:
        fit = fit_params(design, log, findings)
    unknown = np.isnan(np.hstack([commands, log.y])).any(axis=1)
    findings.steps_in[unknown], findings.bound[unknown] = False, np.nan
    findings.steps_in[findings.bad_reading] = True
    if not (findings.judged.any() or model_fails):
        cause = (
            "it has too many gaps"
            if begins_at_start or np.isnan(log.y).mean() > 0.1
            else "it does not begin at the spec's start state, and ends before the estimator has caught up"
        )
        if design.plant.terms:
            cause += ", or stays outside the region that the nonlinear terms are enclosed over"
        raise InputError(
            f"{log.filename}: this log cannot be judged: {cause}. Record a longer, unbroken run, or one that "
            "begins at the spec's `start`."
        )
    return Replay(design, log, findings, begins_at_start, fit)


def _agrees(found: Findings, at_start: bool) -> bool:
    return at_start and not found.contradicts.any()


def _on_their_way(log: Recording, first: int, count: int) -> Array:
    """The inputs that land in the first samples of a stretch, or NaN where the log does not show them."""
    run = np.searchsorted(log.run_starts, np.arange(len(log.u)), side="right")
    rows = first + np.arange(count) - count * log.holds_commands
    inside = rows.clip(0, len(log.u) - 1)
    return np.where(((rows == inside) & (run[inside] == run[first]))[:, None], log.u[inside], np.nan)


def _breaks(design: Design, log: Recording) -> Array:
    """Cuts that leave no stretch with `LONGEST_GAP` unusable readings in a row."""
    ports, places = design.constants.ports, np.arange(len(log.y))
    usable = (abs(log.y - ports.sensor_centre) <= ports.sensor_span).all(axis=1)
    blind_for = places - np.maximum.accumulate(np.where(usable, places, -1))
    resumes = 1 + np.flatnonzero((blind_for[:-1] >= LONGEST_GAP) & usable[1:])
    overlong = np.flatnonzero((blind_for > LONGEST_GAP) & (blind_for % LONGEST_GAP == 1))
    return np.unique([*log.run_starts, *resumes, *overlong, len(places)])
