"""Break the long lines of the C."""

import re
import textwrap

_WIDTH = 100
# Where a line may break, the best first.
_BREAKS = r" (?=\|\|? )| (?=&& )", r" (?=[?:] )", r" (?=[+-] )", r"(?<=,) "


def folded(code: str) -> str:
    return "\n".join(part for line in code.split("\n") for part in _fold(line))


def _fold(line: str) -> list[str]:
    text, indent = line.lstrip(), " " * (len(line) - len(line.lstrip()))
    if len(line) <= _WIDTH or ("/*" in text and not text.startswith("/*")):
        return [line]
    if text.startswith("/*"):
        lead = f"{indent} * "
        return [
            f"{indent}/*",
            *textwrap.wrap(text[3:-3], _WIDTH, initial_indent=lead, subsequent_indent=lead),
            f"{indent} */",
        ]
    for count in range(1, len(_BREAKS) + 1):
        lines = [indent]
        for piece in re.split("|".join(_BREAKS[:count]), text):
            if lines[-1].strip() and len(lines[-1]) + 1 + len(piece) > _WIDTH:
                lines.append(f"{indent}    {piece}")
            else:
                lines[-1] += " " * bool(lines[-1].strip()) + piece
        if max(map(len, lines)) <= _WIDTH:
            break
    return lines
