"""A picture of a fit, with a column for each log."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.drawing import (
    BLUE,
    GREY,
    ORANGE,
    SHADE,
    house_style,
    label,
    render,
    shared_legend,
    thinned,
)
from bpcc.logs.fitting.outcome import Outcome
from bpcc.logs.identification.search import Estimate


def plot_bytes(fit: Outcome, kind: str) -> bytes:
    plant, loads = fit.given, fit.stepper.loads
    sensors = len(plant.sensors)
    rows = Blocks(readings=sensors, inputs=len(plant.inputs), errors=sensors, loads=len(loads))
    with house_style():
        figure = Figure(figsize=(4 + 5 * min(len(fit.logs), 4), 0.8 + 1.5 * rows.size + sensors))
        heights = rows.join(readings=0.7) + 1
        panels = figure.subplots(
            rows.size, len(fit.logs), sharex="col", sharey="row", squeeze=False, height_ratios=heights
        )
        for index, column in enumerate(panels.T):
            _draw(fit, index, list(column), rows)
        names = [
            *(sensor.name for sensor in plant.sensors),
            *(u.name for u in plant.inputs),
            *(f"noise on {sensor.name}" for sensor in plant.sensors),
            *(load.name for load in loads),
        ]
        for panel, name in zip(panels[:, 0], names, strict=True):
            panel.set_ylabel(label(name))
        shared_legend(figure, list(panels.flat))
        figure.align_ylabels()
        return render(figure, kind)


def _calm_errors(own: Estimate) -> list[Array]:
    """With each load held at its mean, so that the picture shows what the equations do by themselves."""
    point = own.trial.point.copy()
    point[own.space.blocks.stir] = -np.inf
    with suppress(FloatingPointError):
        return own.at(point).trial.errors
    return own.trial.errors


def _draw(fit: Outcome, index: int, panels: list[Axes], rows: Blocks) -> None:
    log, own = fit.logs[index], fit.ranges.by_log[index]
    stepper = own.likelihood.stepper

    def along_log(parts: list[Array]) -> Array:
        values = np.full((len(log.y), parts[0].shape[1]), np.nan)
        for record, part in zip(own.likelihood.records, parts, strict=True):
            values[record.samples] = part
        return values

    def lines(block: slice, columns: Array, colour: str, name: str, **style: Any) -> None:
        for panel, values in zip(panels[block], columns.T, strict=True):
            shown = thinned(np.nan_to_num(values))
            panel.plot(
                log.time[shown], values[shown], color=colour, label=name, **{"linewidth": 0.9, **style}
            )

    lines(rows.readings, log.y, BLUE, "logged")
    lines(
        rows.readings,
        log.y - along_log(_calm_errors(own)),
        ORANGE,
        "the equations, with steady loads",
        linewidth=1.2,
    )
    lines(rows.inputs, log.u, BLUE, "logged", drawstyle="steps-post")
    rest = np.hstack([along_log(own.trial.errors), along_log(own.trial.paths)[:, stepper.z.load]])
    lines(rows.span("errors", "loads"), rest, GREY, "what explains the rest")
    ends = [(-noise, noise) for noise in fit.ranges.noise] + [
        fit.ranges.ends[load.name] for load in stepper.loads
    ]
    for panel, pair in zip(panels[rows.span("errors", "loads")], ends, strict=True):
        for end in pair:
            panel.axhline(end, color=ORANGE, linestyle="--", linewidth=1, label="fitted range")
    for panel in panels:
        panel.margins(x=0.005)
        if fit.checks:
            panel.axvspan(
                log.time[fit.checks[index].first],
                log.time[-1],
                color=SHADE,
                alpha=0.5,
                zorder=0,
                label="kept back for the check",
            )
    panels[0].set_title(label(Path(log.filename).name))
    panels[-1].set_xlabel("time (s)")
