"""A picture of the safe set inside the limits, with a hostile run inside that."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.building.design import EllipsoidDesign
from bpcc.drawing import BLUE, INK, RED, house_style, label, render, shared_legend, thinned
from bpcc.model.analysis.numeric import calm_loads, matrices_at
from bpcc.model.signals import Limit
from bpcc.simulation.run import Run

_MOST_PANELS = 3
_PARALLEL = 1 - 1e-6
_SHOWN_SETS = 9
_FILL = "#d5e6f7"
_CIRCLE = np.array([wave(np.linspace(0, 2 * np.pi, 241)) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class _Signal:
    name: str
    limits: tuple[float, ...]
    discs: tuple[Limit, ...]  # the round limits that it is a part of
    row: Array  # over the plant's columns
    extent: Array  # over an ellipsoid of about the safe set's size
    trace: Array

    def repeats(self, other: "_Signal") -> bool:
        sizes = np.linalg.norm(self.extent) * np.linalg.norm(other.extent)
        return bool(abs(self.extent @ other.extent) >= _PARALLEL * sizes)


def _signals(design: EllipsoidDesign, run: Run) -> list[_Signal]:
    """The limited signals, then the states."""
    plant, xi = design.plant, design.plant.columns
    rows = np.vstack([matrices_at(plant, design.realisation, run.params).signals, np.eye(xi.size)[xi.state]])
    names = [*plant.limit_row_names, *design.realisation.states]
    over_state = rows[:, xi.span("state", "input")] @ plant.memory.limited
    traces = run.state @ over_state.T + rows[:, xi.span("load", "one")] @ calm_loads(plant)
    signals = []
    for name, row, extent, trace in zip(
        names, rows, over_state @ design.safe_set.outline, traces.T, strict=True
    ):
        ends = [end for limit in plant.limits if limit.name == name for end in (limit.low, limit.high)]
        discs = tuple(limit for limit in plant.limits if name in limit.parts)
        signals.append(
            _Signal(name, tuple(float(end) for end in ends if end is not None), discs, row, extent, trace)
        )
    return [signal for signal in signals if signal.extent.any()]


def _draw_limits(panel: Axes, across: _Signal, up: _Signal | None) -> None:
    """A round limit shows as a circle where both signals are parts of it, and otherwise as its shadow."""
    style: dict[str, Any] = {"color": RED, "linewidth": 1, "label": "limit"}
    shared = [disc for disc in across.discs if up and disc in up.discs]
    for disc in shared:
        panel.plot(*(float(disc.high or disc.low or 0) * _CIRCLE), **style)
    for signal, draw in ((across, panel.axvline), (up, panel.axhline)):
        if signal:
            radii = [float(disc.high) for disc in signal.discs if disc.high and disc not in shared]
            for end in (*signal.limits, *radii, *(-radius for radius in radii)):
                draw(end, **style)


def _shadow(panel: Axes, design: EllipsoidDesign, across: _Signal, up: _Signal) -> None:
    """Every set with its edge, then every set without, which leaves the edge of the union."""
    outlines, circle = list[Array](), _CIRCLE[:, :: 1 if design.constants.is_plain else 4]
    for shadow in design.safe_set.shadows(np.array([across.row, up.row])):
        axes, lengths, _ = np.linalg.svd(shadow.extent, full_matrices=False)
        sets = np.unique(np.column_stack([shadow.centres, shadow.levels]).round(12), axis=0)
        outlines += list(sets[:, None, :2] + sets[:, None, 2:] * ((axes * lengths) @ circle).T)
    for edge, width in ((BLUE, 2), (_FILL, 0)):
        panel.add_collection(
            PolyCollection(outlines, facecolor=_FILL, edgecolor=edge, linewidth=width, zorder=0.9)
        )
    panel.fill([], [], fc=_FILL, ec=BLUE, label="safe set")
    if not design.constants.is_plain:
        style: dict[str, Any] = {"color": BLUE, "linewidth": 0.4, "alpha": 0.5, "label": "some of its sets"}
        for outline in outlines[:: -(-len(outlines) // _SHOWN_SETS)]:
            panel.plot(*outline.T, **style)
    kept = np.union1d(thinned(across.trace), thinned(up.trace))
    panel.plot(
        across.trace[kept], up.trace[kept], color=INK, lw=0.5, alpha=0.55, label="simulated hostile run"
    )
    panel.plot(across.trace[0], up.trace[0], "o", color=INK, label="start")
    panel.set_ylabel(label(up.name))


def _interval(panel: Axes, design: EllipsoidDesign, signal: _Signal) -> None:
    low, high = design.safe_set.span_of(signal.row[None])
    panel.barh(0, high - low, 0.6, low, fc=_FILL, ec=BLUE, label="safe set")
    reached = [signal.trace.min(), signal.trace.max()]
    panel.plot(reached, [0, 0], "|-", color=INK, alpha=0.55, label="simulated hostile run")
    panel.plot(signal.trace[0], 0, "o", color=INK, label="start")
    panel.use_sticky_edges = False
    panel.set(yticks=[], ylim=(-0.6, 0.6))
    panel.spines["left"].set_visible(False)


@house_style()
def safe_set_picture(design: EllipsoidDesign, run: Run) -> bytes:
    """The first limited signal against each other one, or against other states where few are limited."""
    distinct: list[_Signal] = []
    for signal in _signals(design, run):
        if not any(signal.repeats(earlier) for earlier in distinct):
            distinct.append(signal)
    first, *others = distinct
    others = [signal for signal in others if signal.limits or signal.discs] or others
    others = sorted(others, key=lambda signal: not set(signal.discs) & set(first.discs))[:_MOST_PANELS]
    figure = Figure(figsize=(6.2, 4.6) if len(others) == 1 else (9.5, 4.2 if others else 1.7))
    panels = list(figure.subplots(1, max(len(others), 1), squeeze=False)[0])
    for panel, other in zip(panels, others, strict=False):
        _shadow(panel, design, first, other)
    if not others:
        _interval(panels[0], design, first)
    for panel, beside in zip_longest(panels, others):
        _draw_limits(panel, first, beside)
        panel.set_xlabel(label(first.name))
        panel.margins(0.08)
    shared_legend(figure, panels)
    return render(figure, "png")
