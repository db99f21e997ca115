"""Replay a log against a design. docs/logs.md is the manual."""

from collections.abc import Sequence
from os import PathLike

import numpy as np

from bpcc.building.design import Design
from bpcc.building.subject import Overrides, Spec, read_plant, subject_of
from bpcc.errors import BpccError, InputError, NoDesignError
from bpcc.logs.arguments import column_names, read_logs
from bpcc.logs.identification.consistency import check_consistency
from bpcc.logs.identification.search import Progress
from bpcc.logs.recordings.channels import joined
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.recording import Recording, read_recording
from bpcc.logs.recordings.timeline import RateError
from bpcc.logs.replay.findings import findings_for, refused_readings
from bpcc.logs.replay.result import Replay
from bpcc.logs.tables.table import Table
from bpcc.model.plant import Plant

Log = str | PathLike[str]

_LEAST_JUDGED = 0.5


def replay(
    spec: Design | Spec,
    log: Log | Sequence[Log],
    overrides: Overrides | None = None,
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
    spec: Design | Spec,
    log: Log | Sequence[Log],
    overrides: Overrides | None,
    options: LogOptions,
    progress: Progress = lambda _: None,
    use_build: bool = False,
) -> Replay:
    """With `use_build`, a spec's current build stands for it, since that is the C that ships."""
    tables, subject = (
        read_logs(spec, log, options, progress, "replay"),
        subject_of(spec, overrides, use_build),
    )
    plant = subject.plant
    if not (together := joined(tables, plant, options)) and len(tables) > 1:
        raise InputError(
            "replay takes one log, or a file for each reading and each input, with its times (--time)"
        )
    table, options = together or (tables[0], options)
    # The log is read first, so that a slip in it shows before the search for a design.
    recording = _recording(table, plant, options)
    design: Design | None
    try:
        design = subject.design(progress, explain=False)
    except NoDesignError:
        design = None
    return _replayed(plant, design, recording, options.from_start, progress)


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
            read_recording(table, read_plant(plant, {"sample": error.period}), options)
        except BpccError as refusal:
            cause = getattr(refusal, "cause", refusal)
            raise InputError(
                f"{error.cause} A period of {error.period} would not do either:\n{cause}"
            ) from None
        raise


@np.errstate(all="ignore")
def _replayed(
    plant: Plant, design: Design | None, log: Recording, from_start: bool, progress: Progress
) -> Replay:
    """A contradiction stands by itself. That the data fit needs most of them to be judged."""
    test, failure = None, None
    try:
        test = check_consistency(plant, log.without(refused_readings(design, log)), progress)
    except InputError as error:
        failure = error
    result = Replay(plant, design, log, findings_for(design, log, test, from_start, progress), test)
    if not result.fits or result.findings.judged.sum() >= _LEAST_JUDGED * np.count_nonzero(log.lines):
        return result
    if failure:
        raise failure
    cause = "it is too short" if len(log.y) < 10 * plant.order else "it has too many gaps"
    raise InputError(
        f"{log.filename}: most of this log cannot be judged: {cause}. Record a longer, unbroken run."
    )
