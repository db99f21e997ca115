"""A picture of a replay."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.building.design import EllipsoidDesign
from bpcc.drawing import BLUE, GREY, ORANGE, RED, house_style, label, render, shared_legend, thinned
from bpcc.logs.replay.outcome import Outcome, Span
from bpcc.model.analysis.numeric import input_ends

_FEW = 0.05
_FAR = 1e30


@house_style()
def plot_bytes(replay: Outcome, kind: str) -> bytes:
    log, found, design = replay.log, replay.findings, replay.design
    rows = Blocks(readings=len(log.y_names), inputs=len(log.u_names), bound=bool(design), mismatch=1)
    figure = Figure(figsize=(9, max(8, 1.4 * rows.size)))
    panels = list(figure.subplots(rows.size, sharex=True))

    # A few wild readings would flatten the rest. Many are a wrong unit or offset, which must show.
    are_few = found.bad_reading.sum() < _FEW * np.count_nonzero(log.lines)
    readings = np.where(found.bad_reading[:, None] & are_few, np.nan, log.y.clip(-_FAR, _FAR))
    for panel, values, name in zip(panels[rows.readings], readings.T, log.y_names, strict=True):
        _line(panel, log.time, values, f"reading: {name}")
    inputs = zip(panels[rows.inputs], log.u.T, log.u_names, *input_ends(replay.plant), strict=True)
    for panel, values, name, *ends in inputs:
        _line(panel, log.time, values, f"input: {name}", ends)
    if design:
        level, (panel,) = 1.0, panels[rows.bound]
        if isinstance(design, EllipsoidDesign):
            switching = design.constants.switching
            level = np.sqrt(switching.release if design.plant.switch.blend else switching.engage)
        _line(panel, log.time, found.bound, "barrier bound", [level])
        panel.set_ylim(bottom=0)
    _line(
        panels[-1], log.time, np.clip(found.innovation / found.allowed, -5, 5), "mismatch / allowed", [-1, 1]
    )

    _shade(panels[rows.span("inputs", "bound")], replay.interventions, ORANGE, "filter would step in")
    _shade([*panels[rows.readings], panels[-1]], replay.contradictions, RED, "contradicts the spec")
    _shade(panels[-1:], replay.unjudged, GREY, "not judged")
    panels[-1].set_xlabel("time (s)")
    shared_legend(figure, panels)
    figure.align_ylabels()
    verdict = "the data fit the spec" if replay.fits else "the data contradict the spec"
    figure.suptitle(f"{Path(log.filename).name} against {replay.plant.name}: {verdict}")
    return render(figure, kind)


def _line(axes: Axes, time: Array, values: Array, name: str, levels: Sequence[float] = ()) -> None:
    shown = thinned(np.nan_to_num(values))
    axes.plot(time[shown], values[shown], color=BLUE, linewidth=0.9)
    for level in levels:
        axes.axhline(level, color=GREY, linestyle="--", label="range, threshold or allowance")
    axes.set_ylabel(label(name))
    axes.margins(x=0.005)


def _shade(panels: list[Axes], spans: list[Span], colour: str, name: str) -> None:
    for axes in panels:
        for span in spans:
            axes.axvspan(span.start, span.end, color=colour, alpha=0.25, label=name)
