"""A picture of the safe set inside the limits, with a hostile run inside that."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array
from bpcc.model.numeric import matrices_at
from bpcc.model.plant import Limit
from bpcc.simulation.drawing import BLUE, INK, RED, house_style, label, render, shared_legend, thinned
from bpcc.simulation.run import Run

_MOST_PANELS = 3
_PARALLEL = 1 - 1e-6
_FILL = "#d5e6f7"
_CIRCLE = np.array([wave(np.linspace(0, 2 * np.pi, 241)) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class _Signal:
    name: str
    limits: tuple[float, ...]
    discs: tuple[Limit, ...]  # the round limits that it is a part of
    centre: float
    extent: Array  # over the safe set it is centre + extent · z, for |z| <= 1
    trace: Array

    def repeats(self, other: "_Signal") -> bool:
        sizes = np.linalg.norm(self.extent) * np.linalg.norm(other.extent)
        return bool(abs(self.extent @ other.extent) >= _PARALLEL * sizes)


def _signals(run: Run) -> list[_Signal]:
    """The limited signals, then the states."""
    design, plant, xi = run.design, run.design.plant, run.design.plant.columns
    rows = np.vstack([matrices_at(plant, design.realisation, run.params).signals, np.eye(xi.size)[xi.state]])
    names = [*plant.limit_row_names, *design.realisation.states]
    centres, extents = design.shadow(rows)
    traces = (
        centres + np.linalg.solve(design.witness.basis, (run.state - design.witness.centre).T).T @ extents.T
    )
    signals = []
    for name, centre, extent, trace in zip(names, centres, extents, traces.T, strict=True):
        ends = [end for limit in plant.limits if limit.name == name for end in (limit.low, limit.high)]
        discs = tuple(limit for limit in plant.limits if name in limit.parts)
        signals.append(
            _Signal(
                name,
                tuple(float(end) for end in ends if end is not None),
                discs,
                float(centre),
                extent,
                trace,
            )
        )
    return [signal for signal in signals if signal.extent.any()]


def _draw_limits(panel: Axes, across: _Signal, up: _Signal | None) -> None:
    """A round limit shows as a circle where both signals are parts of it, and otherwise as its shadow."""
    style: dict[str, Any] = {"color": RED, "linewidth": 1, "label": "limit"}
    shared = [disc for disc in across.discs if up and disc in up.discs]
    for disc in shared:
        panel.plot(*(float(disc.high or 0) * _CIRCLE), **style)
    for signal, draw in ((across, panel.axvline), (up, panel.axhline)):
        if signal:
            radii = [float(disc.high or 0) for disc in signal.discs if disc not in shared]
            for end in (*signal.limits, *radii, *(-radius for radius in radii)):
                draw(end, **style)


def _shadow(panel: Axes, across: _Signal, up: _Signal) -> None:
    axes, lengths, _ = np.linalg.svd([across.extent, up.extent], full_matrices=False)
    outline = (axes * lengths) @ _CIRCLE
    panel.fill(across.centre + outline[0], up.centre + outline[1], fc=_FILL, ec=BLUE, label="safe set")
    kept = np.union1d(thinned(across.trace), thinned(up.trace))
    panel.plot(
        across.trace[kept], up.trace[kept], color=INK, lw=0.5, alpha=0.55, label="simulated hostile run"
    )
    panel.plot(across.trace[0], up.trace[0], "o", color=INK, label="start")
    panel.set_ylabel(label(up.name))


def _interval(panel: Axes, signal: _Signal) -> None:
    reach = np.linalg.norm(signal.extent)
    panel.barh(0, 2 * reach, 0.6, signal.centre - reach, fc=_FILL, ec=BLUE, label="safe set")
    reached = [signal.trace.min(), signal.trace.max()]
    panel.plot(reached, [0, 0], "|-", color=INK, alpha=0.55, label="simulated hostile run")
    panel.plot(signal.trace[0], 0, "o", color=INK, label="start")
    panel.use_sticky_edges = False
    panel.set(yticks=[], ylim=(-0.6, 0.6))
    panel.spines["left"].set_visible(False)


@house_style()
def safe_set_picture(run: Run) -> bytes:
    """The first limited signal against each other one, or against other states where few are limited."""
    distinct: list[_Signal] = []
    for signal in _signals(run):
        if not any(signal.repeats(earlier) for earlier in distinct):
            distinct.append(signal)
    first, *others = distinct
    others = ([signal for signal in others if signal.limits or signal.discs] or others)[:_MOST_PANELS]
    figure = Figure(figsize=(6.2, 4.6) if len(others) == 1 else (9.5, 4.2 if others else 1.7))
    panels = list(figure.subplots(1, max(len(others), 1), squeeze=False)[0])
    for panel, other in zip(panels, others, strict=False):
        _shadow(panel, first, other)
    if not others:
        _interval(panels[0], first)
    for panel, beside in zip_longest(panels, others):
        _draw_limits(panel, first, beside)
        panel.set_xlabel(label(first.name))
        panel.margins(0.08)
    shared_legend(figure, panels)
    return render(figure, "png")
