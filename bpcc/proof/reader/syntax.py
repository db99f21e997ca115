"""From C text to its syntax tree, refusing whatever a compiler might read in another way."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pycparser import c_parser

from bpcc.proof.reader.forms import require_forms
from bpcc.proof.reader.refusal import CodeError, insist

# Control characters, trigraphs, and a backslash that some compilers take to join lines and others do not.
_TRICKS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]|\?\?[-=(/)'<!>]|\\[^\S\n]+\n|\\\n(?<! \|\| \\\n)")
_PIECE = re.compile(r'/\*.*?(?:\*/|\Z)|"[^"\n\\]*"|\\\n|//|[^/"\\\n]+|.', re.DOTALL)
_CODE = re.compile(r"[-\w\s+*/=<>!&|?:;,.()\[\]{}]*", re.ASCII)


class Line(NamedTuple):
    number: int
    text: str  # without comments, and with single spaces


def code_lines(filename: str, text: str) -> list[Line]:
    """The lines that are not blank, as the preprocessor sees them."""
    if trick := _TRICKS.search(text):
        number = text.count("\n", 0, trick.start()) + 1
        raise CodeError(f"{filename}:{number}: compilers differ in how they read {trick[0]!a}")
    lines, number, start, pieces = [], 1, 1, list[str]()
    for piece in _PIECE.findall(text + "\n"):
        insist(piece != "//", f"{filename}:{number}: only /* comments */ are read")
        insist(piece[:2] != "/*" or piece[2:].endswith("*/"), f"{filename}:{number}: a comment is not closed")
        number += piece.count("\n")
        if piece == "\n":
            lines.append(Line(start, re.sub(r"[ \t]+", " ", "".join(pieces)).strip(" ")))
            start, pieces = number, []
        else:
            pieces.append(" " if piece.startswith(("/*", "\\\n")) else piece)
    return [line for line in lines if line.text]


def parse(files: Mapping[str, Sequence[Line]], macros: Mapping[str, str]) -> list[Any]:
    """The declarations of these files, end to end. They may hold no preprocessor lines."""
    text, tree = "", None
    for filename, lines in files.items():
        for number, line in lines:
            insist(
                _CODE.fullmatch(line) and "/*" not in line, f"{filename}:{number}: `{line[:60]}` is not read"
            )
            text += (
                f'# {number} "{filename}"\n'
                + re.sub(r"\w+", lambda w: f" {macros[w[0]]} " if w[0] in macros else w[0], line)
                + "\n"
            )
        try:
            # Each file must be whole, since system headers come between them.
            tree = c_parser.CParser().parse(text)
        except (c_parser.ParseError, AssertionError) as error:
            raise CodeError(f"it cannot be parsed: {error}") from None
    assert tree
    require_forms(tree.ext)
    return tree.ext
