"""Places in the text of a spec."""

import re
from dataclasses import dataclass, field

# One character for one, so that offsets into folded text are offsets into the original.
_FOLDS = {
    "-": "−–—‐‑‒﹣－",
    "*": "·×⋅∙•∗",
    "/": "÷∕⁄",
    "'": "′’‘´`ʹʼ",
    '"': "″”“ʺ",
    "^": "ˆ",
    "|": "∣│",
    "≤": "⩽≦",
    "≥": "⩾≧",
    " ": "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",
}
_FOLD_TABLE = {ord(sign): plain for plain, signs in _FOLDS.items() for sign in signs}
_FOLD_TABLE |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII


def fold(text: str) -> str:
    """Replace typographic signs by the ones on a keyboard."""
    return text.translate(_FOLD_TABLE)


@dataclass(frozen=True)
class Source:
    """A spec, labelled with its file name, or the value of an override, labelled `--set NAME`."""

    label: str
    text: str = field(repr=False)
    is_override: bool = False


@dataclass(frozen=True)
class Span:
    """The characters from `start` up to `end`. Lines and columns count from 1."""

    source: Source
    start: int
    end: int
    stands_for: str | None = None  # where what is written is a matrix, and this is one of its entries

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        """What is written here, on one line, in plain signs and without comments."""
        if self.stands_for:
            return self.stands_for
        written = fold(self.source.text[self.start : self.end]).replace('"', "''").replace("‴", "'''")
        return " ".join(re.sub("#.*", "", written).split())

    @property
    def excerpt(self) -> str:
        """`text`, cut to a length that suits a message."""
        text = self.text
        return text if len(text) <= 60 else text[:57] + "..."

    @property
    def before(self) -> str:
        """The few characters that lead up to it."""
        return self.source.text[max(0, self.start - 8) : self.start]

    def through(self, last: "Span") -> "Span":
        return Span(self.source, self.start, last.end)
