"""Numbers, sums and comments as C text.

The audit holds each header's macros and limits to `literal` and `comment_text`, so those may not change.
"""

import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from bpcc.model.plant import Precision

_WIDTH = 100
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


def weighted_sum(terms: Iterable[tuple[float, str]], precision: Precision) -> str:
    """Σ coefficient * operand without zeros and ones. An empty operand makes a constant."""
    text = ""
    for coefficient, operand in terms:
        if coefficient != 0:
            number = literal(abs(coefficient), precision)
            product = number if not operand else operand if abs(coefficient) == 1 else f"{number} * {operand}"
            sign = "-" if coefficient < 0 else "+"
            text += f" {sign} {product}" if text else product if sign == "+" else f"-{product}"
    return text or literal(0, precision)


def indexed(coefficients: Sequence[float], name: str) -> list[tuple[float, str]]:
    return [(coefficient, f"{name}[{index}]") for index, coefficient in enumerate(coefficients)]


def comment_text(text: str) -> str:
    """Text that cannot end a comment, open one, form a trigraph, splice lines or hide itself."""
    text = _INVISIBLE.sub(" ", str(text).translate(_PLAIN))
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text).rstrip()
    return text + " ." if text.endswith("\\") else text


def fold_long_lines(code: str) -> str:
    """Break long statements before a + or a -."""
    lines = []
    for line in code.split("\n"):
        if len(line) <= _WIDTH or not line.endswith(";") or line.lstrip().startswith(("*", "/*", "#")):
            lines.append(line)
            continue
        indent = " " * (len(line) - len(line.lstrip()))
        joined = re.sub(r" (?![+-] )", "\0", line.lstrip())
        folded = textwrap.wrap(
            joined, _WIDTH, initial_indent=indent, subsequent_indent=indent + " " * 4,
            break_long_words=False, break_on_hyphens=False,
        )  # fmt: skip
        lines += [part.replace("\0", " ") for part in folded]
    return "\n".join(lines)
