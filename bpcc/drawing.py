"""The look that every picture shares."""

import contextlib
import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpcc.balls import Array

BLUE, ORANGE, RED, GREY, INK, SHADE = "#1766b5", "#e08a1e", "#c1272d", "#8a9099", "#1d232b", "#fbeccb"

_DRAWING = threading.RLock()  # matplotlib has one style for the whole process
_MOST_POINTS = 3000
_STYLE = {
    "text.parse_math": False,  # names come from the spec, and stay text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 140,
    "svg.hashsalt": "bpcc",
}
_UNDATED: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Build and render a figure inside this, so that the user's matplotlibrc plays no part."""
    with _DRAWING, matplotlib.style.context(["default", _STYLE]):
        # Not `catch_warnings`, which would put back another thread's filters along with its own.
        warnings.filterwarnings("ignore", message="Glyph .* missing", module=r"bpcc\.")
        ours = warnings.filters[0]
        try:
            yield
        finally:
            with contextlib.suppress(ValueError):
                warnings.filters.remove(ours)  # type: ignore[attr-defined]


def render(figure: Figure, kind: str) -> bytes:
    """The same figure always gives the same bytes."""
    data = io.BytesIO()
    figure.savefig(data, format=kind, metadata=_UNDATED[kind])
    return data.getvalue()


def label(name: str) -> str:
    text = " ".join(name.split())
    return textwrap.fill(text if len(text) <= 48 else text[:45] + "...", 26)


def thinned(values: Array) -> Array:
    """Indices of few enough points to draw, keeping the peaks."""
    size = -(-2 * len(values) // _MOST_POINTS)
    if size <= 2:
        return np.arange(len(values))
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    kept = np.concatenate(
        [starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), [0, len(values) - 1]]
    )
    return np.unique(np.minimum(kept, len(values) - 1))


def shared_legend(figure: Figure, panels: list[Axes], columns: int = 8) -> None:
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, names = panel.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
