"""Spec files as editors save them."""

import os
import re
from pathlib import Path

from bpcc.errors import InputError
from bpcc.language.size_limits import MAX_CHARACTERS, MAX_FILE_BYTES

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CONTROL_CHARACTERS = frozenset(map(chr, range(32))) - frozenset("\t\n\v\f\r")


def read_text(path: str | os.PathLike[str]) -> str:
    """The decoded contents of a spec file."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.{_similar_file(Path(path))}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error  # noqa: PTH112
        raise InputError(f"{path}: cannot read the spec: {reason}.") from None
    return decode(data, path)


def as_text(data: bytes) -> str:
    """With \\n line ends. A byte that stands for no character becomes U+FFFD."""
    import chardet  # the checker decodes no file

    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS)["encoding"]
    return _plain_lines(data.decode(encoding or "utf-8", "replace").removesuffix("\x1a"))  # DOS ends files so


def _plain_lines(text: str) -> str:
    return re.sub(r"\r(?:\r?\n)?", "\n", text.lstrip("\ufeff"))


def decode(data: bytes, filename: str | os.PathLike[str]) -> str:
    """The text of a spec."""
    if len(data) > MAX_FILE_BYTES:
        raise _too_long(filename)
    text = as_text(data)
    strays = [index for index, character in enumerate(text) if character in _CONTROL_CHARACTERS]
    if not strays:
        return normalise(text, filename)
    if len(strays) >= len(text) // 50:
        raise InputError(
            f"{filename}:1:1: this is a binary file, or text in an unknown encoding. "
            "Save the spec as plain UTF-8 text."
        )
    before = text[: strays[0]].split("\n")
    raise InputError(
        f"{filename}:{len(before)}:{len(before[-1]) + 1}: the control character "
        f"U+{ord(text[strays[0]]):04X} does not belong in a text file. Remove it."
    )


def normalise(text: str, filename: str | os.PathLike[str]) -> str:
    """What `decode` does after decoding, for text that never was a file."""
    if len(text := _plain_lines(text)) > MAX_CHARACTERS:
        raise _too_long(filename)
    return text


def _too_long(filename: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{filename}:1:1: too large for a spec: the limit is {MAX_CHARACTERS:,} characters. "
        "Check that this is the right file."
    )


def _similar_file(path: Path) -> str:
    from difflib import get_close_matches

    try:
        names = sorted(other.name for other in path.parent.glob("*.bpc"))
    except OSError:
        return ""
    matches = get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {path.with_name(matches[0])}?" if matches else ""
