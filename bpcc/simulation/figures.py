"""Pictures of runs: responses side by side, and the paper's four panels."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    SHADE,
    house_style,
    label,
    render,
    shared_legend,
    thinned,
)
from bpcc.model.signals import Sensor
from bpcc.simulation.comparison import Comparison
from bpcc.simulation.error_response import leading_response
from bpcc.simulation.run import Run
from bpcc.simulation.true_plant import params_text
from bpcc.step.interface import Status

_SHADING_BINS = 400
_MOST_LIMITS = 6
_VIEW = 0.45  # how far beyond a limit the axis reaches, as a share of the allowed span
_FAR = 1e30  # a runaway is drawn no further


def _clock(run: Run) -> tuple[Array, str]:
    length = len(run.y) * float(run.design.plant.period)
    factor, unit = (1, "s") if length >= 1 else (1e3, "ms") if length >= 1e-3 else (1e6, "µs")
    return run.time * factor, unit


def _trace(panel: Axes, run: Run, values: Array, name: str, **style: Any) -> None:
    kept = thinned(values)
    panel.plot(_clock(run)[0][kept], np.clip(values[kept], -_FAR, _FAR), label=name, **style)


def _timeline(panel: Axes, run: Run) -> None:
    """Shade where the filter steps in, and mark an alarm."""
    time, size = _clock(run)[0], -(-len(run.y) // _SHADING_BINS)
    starts = np.arange(0, len(time), size)
    active = np.add.reduceat(run.flagged(Status.INTERVENING).astype(int), starts) > 0
    panel.fill_between(
        np.append(time[starts], time[-1]), 0, np.append(active, active[-1]), step="post",
        transform=panel.get_xaxis_transform(), color=SHADE, linewidth=0, label="filter steps in",
    )  # fmt: skip
    if (alarm := run.first_flagged(Status.MODEL_VIOLATED)) is not None:
        panel.axvline(time[alarm], color="#7b3fb5", label="MODEL_VIOLATED")
    panel.margins(x=0)


def _frame(
    panel: Axes, ends: Sequence[float | None], inside: Array, others: list[Array], view: float
) -> None:
    """Draw the limits, and keep them in view however far the other traces run."""
    limits = [end for end in ends if end is not None]
    for end in limits:
        panel.axhline(end, color=RED, linewidth=1, label="limit", zorder=1.5)
    core = np.append(inside[abs(inside) < _FAR], limits)
    every = np.concatenate([core, *others])
    room = np.ptp(core) or abs(core[0]) or 1.0
    low = max(np.nanmin(every), core.min() - view * room)
    high = min(np.nanmax(every), core.max() + view * room)
    panel.set_ylim(low - 0.05 * room, high + 0.05 * room)


def _signal_panel(panel: Axes, each: Comparison, index: int) -> None:
    run = each.filtered
    use, bare = run.design.limit_use()[index], each.unfiltered.signals[:, index]
    _timeline(panel, run)
    _trace(panel, run, bare, "without the filter", color=GREY, linewidth=1)
    others = [bare]
    if run.reference is not None:
        others.append(run.reference[:, index])
        _trace(panel, run, others[-1], "reference", color=INK, linewidth=0.9, linestyle="--")
    _trace(panel, run, run.signals[:, index], "with the filter", color=BLUE, linewidth=1.5)
    _frame(panel, (use.low, use.high), run.signals[:, index], others, _VIEW)
    panel.set_ylabel(label(use.name))


def _input_panel(panel: Axes, run: Run, index: int = 0) -> None:
    actuator, applied = run.design.plant.inputs[index], run.inputs[:, index]
    _timeline(panel, run)
    _trace(panel, run, applied, "with the filter", color=BLUE, linewidth=0.7, drawstyle="steps-post")
    wanted = np.clip(run.commands[:, index], float(actuator.low), float(actuator.high))
    _trace(panel, run, wanted, "wanted input", color="#2c9a5b", linewidth=0.9, drawstyle="steps-post")
    _frame(panel, (float(actuator.low), float(actuator.high)), applied, [], 0)
    panel.set_ylabel(label(actuator.name))


def _barrier_panel(panel: Axes, run: Run) -> None:
    _timeline(panel, run)
    _trace(panel, run, run.bound, "bound on B", color=ORANGE)
    _trace(panel, run, run.barrier, "true B", color=INK, linewidth=1)
    panel.axhline(1, color=RED, linewidth=1, label="limit")
    highest = np.nanmax([1, *np.minimum(run.barrier[thinned(run.barrier)], 2)])
    panel.set(ylim=(0, 1.06 * highest), ylabel="barrier B")


def _telling_limits(comparisons: Sequence[Comparison], most: int) -> list[int]:
    shares = np.max([each.filtered_shares for each in comparisons], axis=0)
    return sorted(np.argsort(-shares, kind="stable")[:most].tolist())


def _params_lines(run: Run, width: int) -> str:
    parts = [label(params_text({name: value})).replace(" ", "\0") for name, value in run.params.items()]
    return textwrap.fill(", ".join(parts), width, max_lines=3, placeholder=" ...").replace("\0", " ")


def _plant_title(run: Run) -> str:
    return f" at {_params_lines(run, 80)}" if run.params else ""


@house_style()
def responses_picture(comparisons: Sequence[Comparison], kind: str = "png") -> bytes:
    """A column for each scenario: the limited signals, the inputs, and the barrier."""
    shown, first = _telling_limits(comparisons, _MOST_LIMITS), comparisons[0].filtered
    alike = all(each.filtered.params == first.params for each in comparisons)
    rows, columns = len(shown) + len(first.design.plant.inputs) + 1, len(comparisons)
    figure = Figure(figsize=(max(9.5, 3.6 * columns), 0.9 + 1.65 * rows))
    grid = figure.subplots(rows, columns, sharex="col", squeeze=False)
    for panels, each in zip(grid.T, comparisons, strict=True):
        for panel, index in zip(panels, shown, strict=False):
            _signal_panel(panel, each, index)
        for index, panel in enumerate(panels[len(shown) : -1]):
            _input_panel(panel, each.filtered, index)
        _barrier_panel(panels[-1], each.filtered)
        panels[0].set_title(each.name, loc="left", fontweight="bold")
        if not alike:
            panels[0].set_title(_params_lines(each.filtered, 34), loc="right", fontsize="small")
        panels[-1].set_xlabel(f"time ({_clock(each.filtered)[1]})")
    for panel in grid[:, 1:].flat:
        panel.set_ylabel("")
    where = _plant_title(first) if alike else " at the corners closest to a limit with the filter"
    figure.suptitle(f"{first.design.name}, simulated{where}")
    figure.align_ylabels()
    shared_legend(figure, list(grid.flat), 9 if columns > 2 else 5)
    return render(figure, kind)


def _error_panel(panel: Axes, design: EllipsoidDesign) -> str:
    response = leading_response(design)
    source = "the noise" if isinstance(response.source, Sensor) else label(response.source.name)
    hertz, gain = response.hertz[response.worst], response.gains[response.worst]
    panel.semilogx(response.hertz, response.gains, color=BLUE)
    panel.plot(hertz, gain, "o", color=ORANGE, clip_on=False, zorder=3)
    panel.text(
        0.98, 0.98, f"worst allowed sine: {gain:.3g} at {hertz:.3g} Hz",
        transform=panel.transAxes, ha="right", va="top",
    )  # fmt: skip
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set(xlabel="frequency (Hz)", ylabel="|Gₑ|", ylim=(0, 1.2 * response.gains.max() or 1))
    panel.margins(x=0)
    return f"estimator error in the X norm, per unit of {source}"


@house_style()
def paper_picture(each: Comparison, kind: str = "png") -> bytes:
    """G_e, two limited signals (or one and the input), and B under its bound."""
    run, figure = each.filtered, Figure(figsize=(10.5, 6.2))
    assert isinstance(run.design, EllipsoidDesign)
    error, first, second, barrier = figure.subplots(2, 2).flat
    shown, limits = _telling_limits([each], 2), run.design.plant.limits
    titles = [_error_panel(error, run.design)]
    for panel, index in zip((first, second), shown, strict=False):
        _signal_panel(panel, each, index)
        titles.append(f"{label(limits[index].name)} against its reference")
    if len(shown) == 1:
        _input_panel(second, run)
        titles.append("the input")
    _barrier_panel(barrier, run)
    titles.append("the barrier and the filter's bound on it")
    for letter, panel, title in zip("abcd", (error, first, second, barrier), titles, strict=True):
        panel.set_title(f"({letter}) {title}", loc="left")
    for panel in (first, second, barrier):
        panel.set_xlabel(f"time ({_clock(run)[1]})")
    figure.suptitle(f"{run.design.name}, simulated{_plant_title(run)}")
    shared_legend(figure, [first, second, barrier])
    return render(figure, kind)
