"""A picture of a replay."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.building.design import Design
from bpcc.drawing import BLUE, GREY, ORANGE, RED, house_style, label, render, shared_legend
from bpcc.logs.replay.outcome import Outcome, Span
from bpcc.model.numeric import input_ends

_BUCKETS = 2000
_FEW = 0.05
_FAR = 1e30


def plot_bytes(replay: Outcome, kind: str) -> bytes:
    with house_style():
        rows = Blocks(
            readings=len(replay.log.y_names),
            inputs=len(replay.log.u_names),
            verdict=2 * bool(replay.design),
            fit=bool(replay.param_fit),
        )
        figure = Figure(figsize=(9, max(9, 1.4 * rows.size)))
        panels = list(figure.subplots(rows.size, sharex=True))
        _draw_log(replay, panels[rows.readings], panels[rows.inputs])
        if replay.design:
            _draw_filter(
                replay, replay.design, panels[rows.readings], panels[rows.inputs], *panels[rows.verdict]
            )
        if replay.param_fit:
            _line(panels[-1], replay.log.time, replay.param_fit.shares, "misfit of the\nbest params")
            panels[-1].axhline(1, color=GREY, linestyle="--")
            panels[-1].set_ylim(bottom=0)
        panels[-1].set_xlabel("time (s)")
        shared_legend(figure, panels)
        figure.align_ylabels()
        verdict = "the data fit the spec" if replay.fits else "the data contradict the spec"
        figure.suptitle(f"{Path(replay.log.filename).name} against {replay.plant.name}: {verdict}")
        return render(figure, kind)


def _draw_log(replay: Outcome, readings: list[Axes], drives: list[Axes]) -> None:
    log, found = replay.log, replay.findings
    # A few wild readings would flatten the rest. Many are a wrong unit or offset, which must show.
    are_few = found.bad_reading.sum() < _FEW * np.count_nonzero(log.lines)
    shown = np.where(found.bad_reading[:, None] & are_few, np.nan, log.y.clip(-_FAR, _FAR))
    for panel, values, name in zip(readings, shown.T, log.y_names, strict=True):
        _line(panel, log.time, values, f"reading: {name}")
    for index, (panel, name) in enumerate(zip(drives, log.u_names, strict=True)):
        _line(panel, log.time, log.u[:, index], f"input: {name}")
        for ends in input_ends(replay.plant):
            panel.axhline(ends[index], color=GREY, linestyle="--", label="range, threshold or allowance")


def _draw_filter(
    replay: Outcome, design: Design, readings: list[Axes], drives: list[Axes], bound: Axes, mismatch: Axes
) -> None:
    log, found = replay.log, replay.findings
    _line(bound, log.time, found.bound, "barrier bound")
    switching = design.constants.switching
    level = np.sqrt(switching.release if design.plant.switch.blend else switching.engage)
    bound.axhline(level, color=GREY, linestyle="--")
    bound.set_ylim(bottom=0)

    # Clipped, so that one wild reading does not flatten the rest.
    _line(mismatch, log.time, np.clip(found.innovation / found.allowed, -5, 5), "mismatch\n/ allowed")
    for side in (-1, 1):
        mismatch.axhline(side, color=GREY, linestyle="--")

    _shade([bound, *drives], replay.interventions, ORANGE, "filter would step in")
    _shade([mismatch, *readings], replay.contradictions, RED, "contradicts the spec")
    _shade([mismatch], replay.unjudged, GREY, "not judged")


def _line(axes: Axes, time: Array, values: Array, name: str) -> None:
    """A long log is drawn by the extremes of each short stretch, so that no spike is lost."""
    if len(time) > 4 * _BUCKETS:
        starts = np.linspace(0, len(time), _BUCKETS, endpoint=False).astype(int)
        extremes = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
        time, values = np.repeat(time[starts], 2), np.column_stack(extremes).ravel()
    axes.plot(time, values, color=BLUE, linewidth=0.9)
    axes.set_ylabel(label(name))
    axes.margins(x=0.005)


def _shade(panels: list[Axes], spans: list[Span], colour: str, name: str) -> None:
    for axes in panels:
        for span in spans:
            axes.axvspan(span.start, span.end, color=colour, alpha=0.25, label=name)
