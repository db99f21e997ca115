"""Fit a spec to logs, and check the fit on data that it did not use. docs/logs.md is the manual.

Noise is taken to be white, and each load to wander about a mean. A range reaches to three standard
deviations, and further where the errors are not white. The check fits the first 70% of each log again, and
gives the rest to replay's test. The spec that is written uses all the data.
"""

from collections.abc import Sequence, Set
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path

import numpy as np

from bpcc.balls import Array
from bpcc.building.subject import Spec, read_plant
from bpcc.errors import InputError
from bpcc.language.diagnostics import SpecError, did_you_mean
from bpcc.language.overrides import noise_settings
from bpcc.logs.arguments import column_names, read_logs
from bpcc.logs.fitting.estimates import Unit, find_units, is_too_short
from bpcc.logs.fitting.experiments import best_experiments
from bpcc.logs.fitting.outcome import Check, Doubt
from bpcc.logs.fitting.ranges import Ranges, known_ranges, ranges_from
from bpcc.logs.fitting.reach import LOOSE, looseness, tangles
from bpcc.logs.fitting.result import Fit
from bpcc.logs.fitting.rewrite import Change, changes, rewritten, settable
from bpcc.logs.fitting.slips import refuse_mixed_rows
from bpcc.logs.fitting.wild import Wild, confirmed, worst_before
from bpcc.logs.identification.consistency import check_consistency
from bpcc.logs.identification.search import Progress
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME
from bpcc.logs.recordings.channels import joined
from bpcc.logs.recordings.columns import LogOptions
from bpcc.logs.recordings.recording import HELD, Recording, read_recording, records_of
from bpcc.logs.recordings.records import Record
from bpcc.logs.recordings.suspects import suspects
from bpcc.logs.recordings.timeline import RateError
from bpcc.logs.tables.table import shown
from bpcc.model.derive import derive
from bpcc.model.plant import Plant

Log = str | PathLike[str]

_HUGE = 1e30
_FITTED_SHARE = 0.7  # of each log, when the fit checks itself


def fit(
    spec: Spec,
    logs: Log | Sequence[Log],
    *,
    margin: float = 0.1,
    keep: str | Sequence[str] = (),
    y: str | Sequence[str] | None = None,
    u: str | Sequence[str] | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    commands: bool = False,
    clip: bool = False,
    from_start: bool = False,
    progress: Progress = lambda _: None,
) -> Fit:
    """The spec with the ranges that the logs support. That is evidence, not proof.

    `spec` is spec text or a path. `margin` is a share, and `keep` names what stays as it is written.
    The other keywords are those of `replay`.
    """
    if not isinstance(margin, Real) or not 0 <= margin <= 1:
        raise InputError(f"the margin is a share from 0 to 1, as in 0.1 for 10%, and not {margin!r}")
    options = LogOptions(column_names(y), column_names(u), time, time_unit, commands, clip, from_start)
    tables = read_logs(spec, logs, options, progress, "fit")
    plant, kept = read_plant(spec), set(column_names(keep))
    if len(plant.known_signals) == len(plant.sensors):
        raise InputError(
            "no sensor of this spec reads the plant, so a log shows nothing of it. Add a `measure` "
            "for the fit."
        )
    for name in sorted(kept.difference(names := settable(plant))):
        fix = did_you_mean(name, names, f"choose from {', '.join(names)}")
        raise InputError(f"there is no range of `{shown(name)}` to keep: {fix}")

    if together := joined(tables, plant, options):
        tables, options = [together[0]], together[1]
    recordings, plants = [], []
    for table in tables:
        try:
            log, own = read_recording(table, plant, options, may_hold=True), plant
        except RateError as error:
            own = _at_rate(plant, error)
            log = read_recording(table, own, options, may_hold=True)
            note = f"The log's samples are {error.period} apart, unlike the spec's."
            log = replace(log, notes=tuple(dict.fromkeys([*log.notes, note, HELD])))
        recordings.append(log)
        plants.append(own)
    try:
        return _fit(plant, plants, recordings, options.from_start, float(margin), kept, progress)
    except FloatingPointError:
        raise InputError(
            "the equations overflow or are undefined near the best fit. Check the units of the columns, "
            "look for wild values, and narrow the ranges."
        ) from None


def _at_rate(plant: Plant, error: RateError) -> Plant:
    """Equations in continuous time hold at any rate."""
    try:
        if not plant.is_discrete:
            return derive(plant.text, plant.filename, {"sample": error.period, "jitter": "0"})
    except SpecError:
        pass
    raise InputError(
        f"{error.cause} If the loop really ran at the rate of the log, write `sample {error.period}`."
    )


def _fit(
    plant: Plant,
    plants: list[Plant],
    logs: list[Recording],
    from_start: bool,
    margin: float,
    keep: Set[str],
    progress: Progress,
) -> Fit:
    def records_without(samples: Sequence[Array]) -> list[Record]:
        return [
            record
            for index, (log, own) in enumerate(zip(logs, plants, strict=True))
            for record in records_of(log.without(samples[index]), own, from_start, index)
        ]

    none = [np.arange(0)] * len(logs)
    records = records_without(none)
    for index, log in enumerate(logs):
        if (huge := np.argwhere(abs(log.y) > _HUGE)).size:
            raise InputError(
                f"{log.filename}:{log.lines[huge[0, 0]]}: the reading {log.y[*huge[0]]:g} is no measurement. "
                "Check the column (--y), or empty the cell."
            )
        if not any(record.log == index for record in records):
            raise InputError(
                f"{log.filename}: too few readings come in a row. Record a longer, unbroken run."
            )
        refuse_mixed_rows(log)
    columns = np.vstack([record.y for record in records]).T
    for name, column, sensor in zip(logs[0].y_names, columns, plant.sensors, strict=True):
        if not sensor.is_known and np.nanmin(column) == np.nanmax(column):
            raise InputError(
                f"the reading `{name}` never changes. Check its column (--y), and move the input."
            )

    def explained(left_out: Sequence[Array]) -> tuple[list[Unit], Ranges, list[Wild]]:
        """Readings that were left out, and prove to fit after all, are put back."""
        units = find_units(plant, records_without(left_out), keep, progress)
        progress("finding the ranges")
        ranges = ranges_from(units, margin)
        wild = [confirmed(*each) for each in zip(logs, left_out, ranges.by_log, strict=True)]
        still = [own.samples for own in wild]
        return (units, ranges, wild) if sum(map(len, still)) == sum(map(len, left_out)) else explained(still)

    def proposal(ranges: Ranges, ends_of_logs: Sequence[int]) -> tuple[Ranges, list[Change], str]:
        ranges = ranges.covering(worst_before(wild, ends_of_logs), margin)
        ends = {name: own for name, own in ranges.ends.items() if name != ADDED_DEAD_TIME or own[1]}
        ends |= known_ranges(plant, ranges)
        noises = {
            name for name, sensor in noise_settings(plant.sensors).items() if sensor and sensor.is_known
        }
        made = changes(plant, ends, ranges.noise, {*keep, *noises})
        names = [shown(Path(log.filename).name) for log in logs]
        return ranges, made, rewritten(plant.text, made, names, margin)

    doubted = [suspects(log, plant.known_signals) for log in logs]
    try:
        units, ranges, wild = explained(doubted)
    except InputError:
        # They may be all that shows what the inputs do.
        if not any(map(len, doubted)):
            raise
        units, ranges, wild = explained(none)
    ranges, made, text = proposal(ranges, [len(log.y) for log in logs])

    progress("checking the fit")
    cuts, checks = [round(_FITTED_SHARE * len(log.y)) for log in logs], []
    early = [[r.part(0, max(0, cuts[r.log] - r.first)) for r in unit.records] for unit in units]
    early = [[r for r in own if r.says_enough(plant.order)] for own in early]
    if not any(is_too_short(plant, own) for own in early):
        early_units = [unit.fitted_to(own) for unit, own in zip(units, early, strict=True)]
        early_text = proposal(ranges_from(early_units, margin), cuts)[2]
        checks = [_check(early_text, *each) for each in zip(plants, logs, cuts, strict=True)]
    return Fit(
        plant,
        text,
        tuple(logs),
        margin,
        tuple(units),
        ranges,
        tuple(made),
        _doubts(units, ranges),
        tuple(checks),
        tuple(wild),
    )


def _doubts(units: Sequence[Unit], ranges: Ranges) -> tuple[Doubt, ...]:
    """Those that no unit settles."""
    each = [(unit.estimate, reach.information) for unit, reach in zip(units, ranges.reaches, strict=True)]
    is_loose = np.all([looseness(*own) > LOOSE for own in each], axis=0)
    groups = [group for group in tangles(*each[0]) if is_loose[group].all()]
    names = [tuple(units[0].estimate.space.unknowns[index].name for index in group) for group in groups]
    return tuple(map(Doubt, names, best_experiments(*each[0], groups))) if groups else ()


def _check(text: str, like: Plant, log: Recording, cut: int) -> Check:
    """The rest of a log, against the spec that was fitted to its beginning."""
    try:
        return Check(
            cut, check_consistency(derive(text, like.filename, dict(like.overrides)), log.since(cut))
        )
    except InputError:
        return Check(cut, None)
