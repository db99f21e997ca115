"""A replay in a few lines of text."""

from collections.abc import Callable

import numpy as np

from bpcc.logs.replay.outcome import Outcome, Span
from bpcc.logs.tables.cells import printed_step
from bpcc.logs.wording import GLUE, heading, wrapped
from bpcc.plain_text import span as interval
from bpcc.plain_text import table

_MOST_SPANS = 5
_NEARLY_ALL = 0.95
_AT_AN_END = 0.995  # of the way from the middle of a range


def summary_text(replay: Outcome) -> str:
    notes = list(replay.log.notes)
    if not replay.findings.begins_at_start:
        notes.append(
            "The log does not seem to begin at the spec's start state, so the filter's first samples are "
            "left out. The filter itself must start there. If the run did begin there, add --from-start."
        )
    sections = [heading(replay.log, f" against {replay.plant.name}", notes)]
    if unjudged := replay.unjudged:
        title = (
            f"Not judged, for want of readings or of a solution to the equations: {_share(unjudged, replay)}."
        )
        sections.append(_listing(title, unjudged, replay, lambda _: ""))
    return "\n\n".join([*sections, _interventions(replay), _fit(replay) if replay.fits else _misfit(replay)])


def _interventions(replay: Outcome) -> str:
    found, spans = replay.findings, replay.interventions
    if replay.design is None:
        return wrapped(
            "No design was found for this spec, and `bpcc build` says why. So there is no filter to step in."
        )

    def cause(span: Span) -> str:
        bounds = found.bound[span.indices][(found.steps_in & ~found.bad_reading)[span.indices]]
        causes = [f"bound up to {bounds.max():.3g}"] if len(bounds) else []
        return ", ".join(causes + ["BAD_MEASUREMENT"] * bool(found.bad_reading[span.indices].any()))

    if spans:
        title = (
            f"The filter would have stepped in at {_share(spans, replay)}. "
            "From the first of them on, a filtered run would have gone otherwise."
        )
        return _listing(title, spans, replay, cause)
    known, rows = np.isfinite(found.bound).sum(), np.count_nonzero(replay.log.lines)
    if not known:
        return "The log is too short to say whether the filter would have stepped in."
    reached = f"its bound reached {np.nanmax(found.bound):.3g}"
    # The commands of a run's last few samples never show as applied inputs.
    if known < rows - replay.plant.delay * len(replay.log.run_starts):
        return wrapped(
            f"Whether the filter would have stepped in is unknown at {rows - known:,} of {rows:,} samples. "
            f"At the others it would not have: {reached}."
        )
    return f"The filter would not have stepped in: {reached}."


def _fit(replay: Outcome) -> str:
    found, fit, rows = replay.findings, replay.param_fit, np.count_nonzero(replay.log.lines)
    text = "The data fit the spec"
    if (judged := found.judged.sum()) < _NEARLY_ALL * rows:
        text += f" at the {judged:,} of {rows:,} samples that could be judged"
    if found.monitored.any():
        used = np.max((abs(found.innovation) / found.allowed)[found.monitored])
        text += f": the readings used at most {used:.0%} of the mismatch that the filter's monitor allows"
    text += ". "
    if fit is None:
        text += "Too few readings come in a row to test the log as a whole. "
    elif fit.params:
        text += (
            f"A search found constant params that explain the whole log, as others may: {_params(replay)}. "
        )
    return wrapped(
        text + "That is evidence, not proof: it covers only the motions, loads and hardware of this run."
    )


def _params(replay: Outcome) -> str:
    assert replay.param_fit is not None
    texts = []
    for param in (p for p in replay.plant.parameters if not p.varies):
        value = replay.param_fit.params[param.name]
        place = (value - float(param.middle)) / float(param.radius or 1)
        end = "" if abs(place) < _AT_AN_END else " (lowest)" if place < 0 else " (highest)"
        texts.append(f"{param.name} = {value:.4g}{end}".replace(" ", GLUE))
    return ", ".join(texts)


def _misfit(replay: Outcome) -> str:
    fit, parts = replay.param_fit, [_contradictions(replay)]
    if fit is not None and not fit.explains:
        line = replay.log.lines[np.nanargmax(fit.shares)]
        miss = f"misses by {fit.worst_share:.3g} times what the noise allows, at line {line}"
        text = f"From any start state, the plant {miss}."
        if fit.params:
            text = (
                "No constant params within their ranges were found that explain the whole log, from any "
                f"start state. The best fit, {_params(replay)}, {miss}. That is a search, not a proof."
            )
        parts.append(wrapped(text))
    return "\n".join([*parts, wrapped(_advice(replay))])


def _contradictions(replay: Outcome) -> str:
    found, spans = replay.findings, replay.contradictions

    def worst(span: Span) -> str:
        gap, allowed = abs(found.innovation[span.indices]), found.allowed[span.indices]
        at = np.argmax(np.where(found.contradicts[span.indices], gap / allowed, -1))
        if gap[at] <= allowed[at]:
            return "nothing within the spec explains the readings up to here"
        names = replay.log.y_names
        which = f"`{names[found.sensor[span.indices][at]]}`" if len(names) > 1 else "reading"
        return f"{which} off by {gap[at]:.3g}, where the spec allows {allowed[at]:.3g}"

    return _listing(f"The data contradict the spec at {_share(spans, replay)}.", spans, replay, worst)


def _advice(replay: Outcome) -> str:
    found = replay.findings
    advice = (
        "Check the units, signs and delay of the columns. Then widen the params, disturbances or noise "
        "(try them with --set, or let `bpcc fit` find them), or add what the model leaves out."
    )
    if replay.design and found.bad_reading.any():
        first, ports = found.bad_reading.argmax(), replay.design.ports
        centre, reach = ports.sensor_centre[found.sensor[first]], ports.sensor_span[found.sensor[first]]
        usable, value = interval(centre - reach, centre + reach, 3), replay.log.y[first, found.sensor[first]]
        advice = (
            f"The filter refuses a reading outside {usable}, such as {value:g} at line "
            f"{replay.log.lines[first]}. {advice}"
        )
    for index, sensor in enumerate(replay.plant.sensors):
        step, allowed = printed_step(replay.log.y[:, index]), found.allowed[found.sensor == index]
        if step / 2 > max(sensor.noise, 0.1 * np.fmin.reduce(allowed, initial=np.inf)):
            which = f" of `{replay.log.y_names[index]}`" * (len(replay.log.y_names) > 1)
            advice += f" The readings{which} are rounded to {step:g}, more than the spec's noise covers: "
            advice += "log more digits."
    return advice


def _share(spans: list[Span], replay: Outcome) -> str:
    return f"{sum(span.samples for span in spans):,} of {(replay.log.lines > 0).sum():,} samples"


def _listing(title: str, spans: list[Span], replay: Outcome, detail: Callable[[Span], str]) -> str:
    decimals = max(0, int(np.ceil(-np.log10(float(replay.plant.period)) - 1e-9)))

    def row(span: Span) -> list[str]:
        if span.samples == 1:
            return [f"{span.start:.{decimals}f} s", f"line {span.first_line}", detail(span)]
        when = f"{span.start:.{decimals}f} to {span.end:.{decimals}f} s"
        return [when, f"lines {span.first_line}-{span.last_line}", detail(span)]

    more = [f"  and {len(spans) - _MOST_SPANS} more; --csv lists every sample"] * (len(spans) > _MOST_SPANS)
    return "\n".join([wrapped(title), table([row(span) for span in spans[:_MOST_SPANS]]), *more])
