"""Plain text that lines up, and survives a pipe or a log."""

import math
from collections.abc import Sequence
from fractions import Fraction


def table(rows: Sequence[Sequence[str]], indent: str = "  ") -> str:
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def span(low: Fraction | float | None, high: Fraction | float | None, digits: int = 6) -> str:
    if low is None or high is None:
        return f"<= {float(high):.{digits}g}" if high is not None else f">= {float(low or 0):.{digits}g}"
    low, high = float(low), float(high)
    if 0 < high - low < math.inf:
        # Enough to tell the two ends apart, however far from zero they are.
        digits = min(
            15, max(digits, math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + digits - 1)
        )
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def value_text(low: Fraction | float, high: Fraction | float) -> str:
    """A range, or one number where its ends print alike."""
    first, second = (f"{float(end):.6g}" for end in (low, high))
    return first if first == second else span(low, high)


def duration(seconds: Fraction | float) -> str:
    factor, unit = (
        (1, "s") if seconds >= 1 else (1000, "ms") if seconds >= Fraction(1, 1000) else (10**6, "us")
    )
    return f"{float(seconds * factor):.6g} {unit}"
