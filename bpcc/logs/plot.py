"""A picture of a replay."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.logs.outcome import Outcome, Span
from bpcc.simulation.drawing import BLUE, GREY, ORANGE, RED, house_style, label, render, shared_legend

_BUCKETS = 2000
_FEW = 0.05
_FAR = 1e30


def plot_bytes(replay: Outcome, kind: str) -> bytes:
    with house_style():
        figure = Figure(figsize=(9, 9))
        panels = list(figure.subplots(5 if replay.param_fit else 4, sharex=True))
        _draw(replay, *panels[:4])
        if replay.param_fit:
            _line(panels[4], replay.log.time, replay.param_fit.shares, "best params: misfit")
            panels[4].axhline(1, color=GREY, linestyle="--")
            panels[4].set_ylim(bottom=0)
        panels[-1].set_xlabel("time (s)")
        shared_legend(figure, panels)
        figure.align_ylabels()
        verdict = "the data fit the spec" if replay.fits else "the data contradict the spec"
        figure.suptitle(f"{Path(replay.log.filename).name} against {replay.design.name}: {verdict}")
        return render(figure, kind)


def _draw(replay: Outcome, reading: Axes, drive: Axes, bound: Axes, mismatch: Axes) -> None:
    log, found, design = replay.log, replay.findings, replay.design
    ports = design.constants.ports
    # A few wild readings would flatten the rest. Many are a wrong unit or offset, which must show.
    are_few = found.bad_reading.sum() < _FEW * np.count_nonzero(log.lines)
    shown = np.where(found.bad_reading & are_few, np.nan, log.y.clip(-_FAR, _FAR))
    _line(reading, log.time, shown, f"reading: {log.y_name}")
    _line(drive, log.time, log.u, f"input: {log.u_name}")
    for end in (ports.input_low, ports.input_high):
        drive.axhline(end, color=GREY, linestyle="--", label="range, threshold or allowance")

    _line(bound, log.time, found.bound, "barrier bound")
    switching = design.constants.switching
    level = np.sqrt(switching.release if design.plant.switch.blend else switching.engage)
    bound.axhline(level, color=GREY, linestyle="--")
    bound.set_ylim(bottom=0)

    # Clipped, so that one wild reading does not flatten the rest.
    _line(mismatch, log.time, np.clip(found.innovation / found.allowed, -5, 5), "mismatch / allowed")
    for side in (-1, 1):
        mismatch.axhline(side, color=GREY, linestyle="--")

    _shade([bound, drive], replay.interventions, ORANGE, "filter would step in")
    _shade([mismatch, reading], replay.contradictions, RED, "contradicts the spec")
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
