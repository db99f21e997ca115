"""Replay a log against a design. docs/replay.md is the manual."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from bpcc import api
from bpcc.balls import Array
from bpcc.building.build import current_design
from bpcc.building.design import Design
from bpcc.building.making import make_design
from bpcc.errors import BpccError, InputError, NoDesignError
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.recording import LONGEST_GAP, Recording, read_recording
from bpcc.logs.recordings.timeline import RateError
from bpcc.logs.replay.judge import Findings, judge_stretch
from bpcc.logs.replay.param_fit import fit_params
from bpcc.logs.replay.result import Replay
from bpcc.logs.replay.whole_log import judge_whole_log
from bpcc.logs.tables.table import Table, read_table
from bpcc.model.plant import Plant

Progress = Callable[[str], None]

_LEAST_JUDGED = 0.5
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
    options = LogOptions(column_names(y), column_names(u), time, time_unit, commands, clip, from_start)
    return replay_log(spec, log, overrides, options)


def replay_log(
    spec: Design | api.Spec,
    log: str | PathLike[str],
    overrides: api.Overrides | None,
    options: LogOptions,
    progress: Progress = lambda _: None,
    use_build: bool = False,
) -> Replay:
    """With `use_build`, a spec's current build stands for it, since that is the C that ships."""
    table, stored = read_log(spec, log, options, progress), None
    if isinstance(spec, Design):
        stored = spec
    elif isinstance(spec, str | PathLike) and "\n" not in str(spec) and Path(spec).is_dir():
        stored = api.load(spec)
    elif use_build:
        stored = current_design(Path(spec), {name: str(value) for name, value in (overrides or {}).items()})
        overrides = None if stored else overrides
    plant = api.plant_of(stored.plant if stored else spec, overrides, {})
    # The log is read first, so that a slip in it shows before the search for a design.
    recording = _recording(table, plant, options)
    try:
        design = stored if stored and not overrides else make_design(plant, stored, progress, explain=False)
    except NoDesignError:
        return _without_design(plant, recording, progress)
    return _with_design(design, recording, options, progress)


def _recording(table: Table, plant: Plant, options: LogOptions) -> Recording:
    """Another period is advised only where the spec can take it."""
    try:
        return read_recording(table, plant, options)
    except RateError as error:
        if plant.is_discrete:
            raise InputError(
                f"{error.cause} The equations of a discrete plant hold at their own rate only."
            ) from None
        try:
            read_recording(table, api.plant_of(plant, {"sample": error.period}, {}), options)
        except BpccError as refusal:
            cause = getattr(refusal, "cause", refusal)
            raise InputError(
                f"{error.cause} A period of {error.period} would not do either:\n{cause}"
            ) from None
        raise


def column_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def read_log(
    spec: object, log: object, options: LogOptions, progress: Progress, command: str = "replay"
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


def _without_design(plant: Plant, log: Recording, progress: Progress) -> Replay:
    fit = judge_whole_log(plant, log, progress)
    findings = Findings.none(len(log.y), plant.order)
    return _with_verdict(Replay(plant, None, log, findings, True, fit))


def _with_verdict(result: Replay) -> Replay:
    """A contradiction stands by itself. That the data fit needs most of them to be judged."""
    if not result.fits or result.judged.sum() >= _LEAST_JUDGED * np.count_nonzero(result.log.lines):
        return result
    cause = "it has too many gaps"
    if not result.begins_at_start and np.isnan(result.log.y).mean() <= 0.1:
        cause = "it does not begin at the spec's start state, and ends before the estimator has caught up"
    elif len(result.log.y) < 10 * result.plant.order:
        cause = "it is too short"
    raise InputError(
        f"{result.log.filename}: most of this log cannot be judged: {cause}. Record a longer, unbroken run."
    )


def _with_design(design: Design, log: Recording, options: LogOptions, progress: Progress) -> Replay:
    # An applied input is the command of `delay` samples earlier. A run's last few commands never show.
    delay = 0 if log.holds_commands else design.plant.delay
    commands = np.concatenate(
        [
            np.pad(run, [(0, delay), (0, 0)], constant_values=np.nan)[delay:]
            for run in np.split(log.u, log.run_starts[1:])
        ]
    )
    ports = design.constants.ports
    usable = replace(log, y=np.where(abs(log.y - ports.sensor_centre) <= ports.sensor_span, log.y, np.nan))
    # Where anything varies, the fit needs the filter's estimates, so it comes second.
    fit = None if design.plant.varying else fit_params(design.plant, usable, progress=progress)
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
        # The filter's estimates are of no use outside its region, or before they have caught up.
        if findings.judged.mean() < _LEAST_JUDGED and not findings.contradicts.any():
            fit = judge_whole_log(design.plant, usable, progress)
        else:
            fit = fit_params(design.plant, usable, findings, progress)
    unknown = np.isnan(np.hstack([commands, log.y])).any(axis=1)
    findings.steps_in[unknown], findings.bound[unknown] = False, np.nan
    findings.steps_in[findings.bad_reading] = True
    return _with_verdict(Replay(design.plant, design, log, findings, begins_at_start, fit))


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
