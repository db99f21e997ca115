"""What MATLAB and numpy print round a matrix's entries, turned into what one would type."""

import re
from itertools import takewhile

from bpcc.language.spans import Span
from bpcc.language.tokens import Token

CONTINUED = "..."
_COMMON_FACTOR = re.compile(r"1\.0*e[+-]\d+")

Line = list[Token]


def typed_lines(lines: list[Line]) -> list[Line]:
    """Without comments, with continued lines joined, and with brackets round rows that have none."""
    left, found = [own for line in reversed(lines) if (own := _without_comment(line))], []
    while left:
        line = left.pop()
        while left and _texts(line[-3:]) == [*CONTINUED]:
            line = line[:-3] + left.pop()
        if left and _kinds(line) == ["NAME", "EQUALS"]:
            line = line + _displayed(left)
        # The factor above a matrix is that of every entry, even within its brackets.
        if left and _kinds(line[-1:]) == ["OPEN_LIST"] and _is_factor(left[-1]):
            line = line + left.pop()
        if _kinds(line[-3:-2]) == ["OPEN_LIST"] and _is_factor(line[-2:]):
            line = [*line[:-3], *line[-2:], line[-3]]
        found += [line] * bool(line)
    return found


def _kinds(line: Line) -> list[str]:
    return [token.kind for token in line]


def _texts(line: Line) -> list[str]:
    return [token.text for token in line]


def _without_comment(line: Line) -> Line:
    """MATLAB's, where a percentage cannot stand."""
    starts = (at for at, token in enumerate(line) if token.kind == "PERCENT")
    return line[
        : next((at for at in starts if not at or line[at - 1].kind in ("SEMICOLON", "CLOSE_LIST")), None)
    ]


def _is_factor(line: Line) -> bool:
    return _kinds(line) == ["NUMBER", "TIMES"] and bool(_COMMON_FACTOR.fullmatch(line[0].text))


def _displayed(left: list[Line]) -> Line:
    """Takes the lines under a bare `A =`, which are last. A model's rows and columns have labels."""
    factor = left.pop() if _is_factor(left[-1]) else []
    if left and (left[-1][0].kind == "OPEN_LIST" or left[-1][0].text in ("array", "np")):
        return factor + left.pop()
    labels = int(bool(left) and {*_kinds(left[-1])} == {"NAME"})
    below = (line[labels:] for line in left[: len(left) - labels][::-1])
    rows = list(takewhile(lambda row: row and {*_kinds(row)} <= {"NUMBER", "SIGN"}, below))
    if not rows:
        return factor
    del left[-len(rows) - labels :]
    entries = [token for row in rows for token in row]
    source, start, end = entries[0].span.source, entries[0].span.start, entries[-1].span.end
    opening, closing = Span(source, start, start), Span(source, end, end)
    return [*factor, Token("OPEN_LIST", "[", opening), *entries, Token("CLOSE_LIST", "]", closing)]


def without_numpy(tokens: Line) -> Line:
    """`np.array([...], dtype=float)` is a list in brackets, and `@` a product."""
    kept: Line = []
    for token in tokens:
        if token.kind == "OPEN_LIST" and _texts(kept[-2:]) == ["array", "("]:
            del kept[-4 if _texts(kept[-3:-2]) == ["."] else -2 : -1]
        for length in (4, 6) if token.kind == "CLOSE" else ():
            if _texts(kept[-length:][:3]) == [",", "dtype", "="]:
                del kept[-length:]
        kept.append(token.as_kind("TIMES") if token.text == "@" else token)
    return kept
