"""Numbers and comments as C text.

The audit holds each header's macros and limits to `literal` and `comment_text`, so those may not change.
"""

import re

import numpy as np

from bpcc.model.signals import Precision

# Spelled out, since Python's own idea of what is printable changes with its version.
_INVISIBLE = re.compile(
    r"[\x00-\x1f\x7f-\xa0\u061c\u2000-\u200f\u2028-\u202f\u205f-\u206f\ud800-\udfff\ufeff]"
)
_PLAIN = str.maketrans(
    {"±": "+-", "≤": "<=", "≥": ">=", "−": "-", "·": "*", "×": "*", "µ": "u", "′": "'", "’": "'"}
)


def literal(value: float, precision: Precision) -> str:
    """The shortest decimal that reads back as exactly this value."""
    number = np.float32(value) if precision == "float" else np.float64(value)
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        digits = np.format_float_positional(number + 0, unique=True, trim="0")
    else:
        digits = np.format_float_scientific(number, unique=True, trim="0")
    return digits + ("f" if precision == "float" else "")


def comment_text(text: str) -> str:
    """Text that cannot end a comment, open one, form a trigraph, splice lines or hide itself."""
    text = _INVISIBLE.sub(" ", str(text).translate(_PLAIN))
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text).rstrip()
    return text + " ." if text.endswith("\\") else text
