"""A fit in a few lines of text."""

from collections.abc import Iterator, Sequence

import numpy as np

from bpcc.language.diagnostics import SpecError
from bpcc.language.overrides import noise_settings
from bpcc.logs.fitting.experiments import Experiment
from bpcc.logs.fitting.outcome import Doubt, Outcome
from bpcc.logs.fitting.rewrite import Change
from bpcc.logs.fitting.wild import FAR_OFF
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME
from bpcc.logs.recordings.timeline import rounded_duration
from bpcc.logs.wording import heading, wrapped
from bpcc.plain_text import table

_MOST_NAMED = 20  # stretches of lines
_PATTERNED = 5  # errors in a row that count as one
_POOR = 0.1  # of a reading's travel


def summary_text(fit: Outcome) -> str:
    logs = [heading(log, "", log.notes) for log in fit.logs]
    rows = [["", "given", "best fit", "written"]]
    rows += [[each.name, each.old, _best(fit, each), each.new or "as given"] for each in fit.changes]
    title = f"Each range holds what the logs allow, and a margin of {100 * fit.margin:g}% (--margin)."
    remarks = [
        *_wild_readings(fit),
        *_surprises(fit),
        *(_doubt(*each) for each in _merged(fit.doubts)),
        *_misfits(fit),
        *_checks(fit),
    ]
    remarks.append(
        "A fit is evidence, not proof. It covers only the motions, loads and hardware of these logs, and "
        "cannot see a sensor's offset or scale. Widen by hand, or --keep, what they do not show."
    )
    return "\n\n".join([*logs, f"{title}\n{table(rows)}", *map(wrapped, remarks), *_clash(fit)])


def _best(fit: Outcome, change: Change) -> str:
    stepper, values = fit.stepper, [unit.estimate.values for unit in fit.units]
    loads = [load.name for load in stepper.loads]
    if change.name in loads:
        paths = np.vstack([path for each in fit.ranges.by_log for path in each.trial.paths])
        own = paths[:, stepper.z.load][:, loads.index(change.name)]
        return f"{own.min():.4g} to {own.max():.4g}"
    if change.name == "delay":
        return ", ".join(f"{stepper.dead_time(own):.3g}" for own in values) + " s"
    if change.name in values[0]:
        return ", ".join(f"{own[change.name]:.4g}" for own in values)
    return f"up to {fit.ranges.worst_errors[int(change.name.removeprefix('noise') or 1) - 1]:.3g}"


def _listed(names: Sequence[str]) -> str:
    *others, last = ("the dead time" if name == ADDED_DEAD_TIME else f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _wild_readings(fit: Outcome) -> Iterator[str]:
    for log, wild in zip(fit.logs, fit.wild, strict=True):
        if not len(lines := log.lines[wild.samples]):
            continue
        runs = np.split(lines, 1 + np.flatnonzero(np.diff(lines) > 1))
        named = [", ".join(map(str, run)) if len(run) < 4 else f"{run[0]} to {run[-1]}" for run in runs]
        listed = ", ".join(named[:_MOST_NAMED]) + " and more" * (len(named) > _MOST_NAMED)
        worst = wild.errors.max(axis=0)
        yield (
            f"{log.filename}:{lines[0]}: `{log.y_names[worst.argmax()]}` has wild readings, up to "
            f"{worst.max():.3g} off, at line{'s' * (len(lines) > 1)} {listed}. The params are fitted without "
            "them, but the noise must cover them. If they are a fault of the logging and not of the sensor, "
            "empty those cells and fit again."
        )


def _surprises(fit: Outcome) -> Iterator[str]:
    values, ends, given = [unit.estimate.values for unit in fit.units], fit.ranges.ends, fit.given
    written = {change.name for change in fit.changes if change.new}
    constant = [p for p in given.parameters if not p.varies]
    if outside := [
        p.name for p in constant if any(abs(v[p.name] - p.middle) > 1.001 * p.radius for v in values)
    ]:
        yield f"The logs put {_listed(outside)} outside what you gave. Check the units and the equations."
    loads = [load for load in fit.stepper.loads if load.name in written]
    beyond = {
        load.name: max(abs(end - load.middle) for end in ends[load.name]) / load.radius
        for load in fit.stepper.loads
        if load.radius
    }
    if far := [load.name for load in loads if beyond.get(load.name, 0) > 2]:
        yield f"The logs take {_listed(far)} far beyond what you gave. Check for an offset or a unit."
    if narrower := [load.name for load in loads if ends[load.name][1] - ends[load.name][0] < load.radius]:
        yield (
            f"The logs show less than half of the range that you gave for {_listed(narrower)}. If the "
            f"machine will meet the rest, add {' '.join(f'--keep {name}' for name in narrower)}."
        )
    needed = zip(noise_settings(given.sensors), given.sensors, fit.ranges.worst_errors, strict=True)
    if tight := [
        name
        for name, sensor, worst in needed
        if name not in written and not sensor.is_known and worst > sensor.noise
    ]:
        yield f"The best fit needs more {_listed(tight)} than you kept, so the logs may contradict it."
    if any(each.slew for each in given.parameters) or any(each.slew for each in given.disturbances):
        yield "Each `slew` is left as you gave it, and was not checked."
    if hidden := min(unit.hidden_dead_time for unit in fit.units):
        yield (
            f"No dead time is added, but these logs would not show one of {rounded_duration(hidden, 2)}. "
            "Step the input while you log, or give a `delay`."
        )
    if len(fit.units) > 1:
        yield "No one choice of the params suits every log, so the ranges cover each log's own."


def _merged(doubts: Sequence[Doubt]) -> list[tuple[Doubt, bool]]:
    """Lone params with the same remedy share a sentence. Each comes with whether its names are lone ones."""
    lone: dict[Experiment | None, tuple[str, ...]] = {}
    for doubt in (each for each in doubts if len(each.names) == 1):
        lone[doubt.experiment] = lone.get(doubt.experiment, ()) + doubt.names
    groups = [(doubt, False) for doubt in doubts if len(doubt.names) > 1]
    return groups + [(Doubt(names, experiment), True) for experiment, names in lone.items()]


def _doubt(doubt: Doubt, are_lone: bool) -> str:
    if are_lone:
        text, other = f"The logs say little about {_listed(doubt.names)}.", "Measure that by other means."
    else:
        text = f"The logs cannot tell {_listed(doubt.names)} apart, so those ranges rest on what you gave."
        other = "Measure some of them by other means, or write the equations with fewer params."
    if doubt.experiment is None:
        return f"{text} Neither steps of the inputs nor a sensor on another state would help. {other}"
    return f"{text} {_advice(doubt.experiment)}"


def _advice(experiment: Experiment) -> str:
    run = (
        f"a log of {rounded_duration(experiment.length, 2)} in which each input steps to a new level every "
        f"{rounded_duration(experiment.hold, 2)}, as widely as is safe"
    )
    if experiment.sensor:
        run = f"a sensor on `{experiment.sensor}`, and {run}"
    return f"On the fitted model, this would help: {run}" + (
        ". Begin it at the spec's `start`, and add --from-start." if experiment.from_start else "."
    )


def _misfits(fit: Outcome) -> Iterator[str]:
    is_patterned = is_poor = False
    for log, own in zip(fit.logs, fit.ranges.by_log, strict=True):
        errors = abs(np.vstack(own.trial.errors))
        lines = np.concatenate([log.lines[r.samples] for r in own.likelihood.records])
        for name, sizes, readings in zip(log.y_names, errors.T, log.y.T, strict=True):
            usual = np.nanquantile(sizes, 0.99)
            if np.nanmax(sizes) > FAR_OFF * usual:
                yield (
                    f"{log.filename}:{lines[np.nanargmax(sizes)]}: `{name}` is off by {np.nanmax(sizes):.3g} "
                    f"here, and seldom by more than {usual:.3g} elsewhere. The noise covers it. If it is a "
                    "fault of the logging and not of the sensor, empty that cell and fit again."
                )
            is_poor |= usual > _POOR * (np.nanmax(readings) - np.nanmin(readings))
        is_patterned |= own.redundancy > _PATTERNED
    if any(unit.estimate.loads_are_held for unit in fit.units):
        yield (
            "To follow every turn of the readings, a disturbance would have to go beyond the range that you "
            "gave, so the noise takes a share. If the load is real, widen that range and fit again. If it is "
            "not, a further lag or a nonlinear term may fit better."
        )
    elif is_patterned:
        fix = "A further lag or a nonlinear term may fit better."
        if not fit.given.disturbances:
            fix = "A `disturbance` where loads act, a further lag or a nonlinear term may fit better."
        size = "much of the motion" if is_poor else "a slow pattern"
        yield f"The equations leave {size} unexplained, and the noise now covers it. {fix}"


def _checks(fit: Outcome) -> Iterator[str]:
    if not fit.checks:
        yield "The logs are too short to keep a part back, so the fit is not checked."
    for log, check in zip(fit.logs, fit.checks, strict=False):
        line = log.lines[check.first :][log.lines[check.first :] > 0][0]
        subject = f"Check: a second fit, made without line {line} onward of {log.filename},"
        if check.verdict is None:
            yield f"{subject} could not be judged on those lines."
        elif check.verdict.explains:
            yield f"{subject} explains those lines too."
        else:
            worst = log.lines[check.first + np.nanargmax(check.verdict.shares)]
            yield (
                f"{subject} FAILS on them: at line {worst} it misses by {check.verdict.worst_share:.3g} "
                "times what it allows. The new spec was fitted to those lines too, but expect the same of "
                "further logs. Record more, raise --margin, or add what the equations leave out."
            )


def _clash(fit: Outcome) -> list[str]:
    try:
        fit.plant  # noqa: B018
    except SpecError as error:
        return [f"With the new ranges, the spec needs a change before it builds:\n{error}"]
    return []
