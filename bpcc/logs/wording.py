"""The text that the summaries of `fit` and `replay` share."""

import textwrap
from collections.abc import Sequence

import numpy as np

from bpcc.logs.recordings.recording import Recording
from bpcc.logs.recordings.timeline import rounded_duration

GLUE = "\u00a0"  # a space that no line ends at
_WIDTH = 100


def heading(log: Recording, against: str, notes: Sequence[str]) -> str:
    title = (
        f"{log.filename}{against}: {np.count_nonzero(log.lines):,} samples over "
        f"{rounded_duration(log.time[-1] - log.time[0], 4)}, "
        f"{_named('reading', log.y_names)}, {_named('input', log.u_names)}."
    )
    return "\n".join([title, *(wrapped(note, "  ") for note in notes)])


def _named(kind: str, names: tuple[str, ...]) -> str:
    return f"{kind}{'s' * (len(names) > 1)} " + ", ".join(f"`{name}`" for name in names)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    ).replace(GLUE, " ")
