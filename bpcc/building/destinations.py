"""Refuse a bad output path before any work is done."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from bpcc.checker.certificate.document import SUFFIX
from bpcc.errors import InputError


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other) if one.exists() and other.exists() else one.resolve() == other.resolve()
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot use {one}: {getattr(error, 'strerror', None) or error}") from None


def _files_of(source: Path) -> list[Path]:
    """A build folder stands for its certificates and their C."""
    if not source.is_dir():
        return [source]
    names = [path.name.removesuffix(SUFFIX) for path in source.glob("*" + SUFFIX)]
    return [source / (name + ending) for name in names for ending in (SUFFIX, ".c", ".h")]


def check_destinations(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    wanted = [path for path in outputs if path]
    read = [path for source in inputs if source for path in _files_of(source)]
    for index, path in enumerate(wanted):
        if any(_same(path, source) for source in read):
            raise InputError(f"{path} is one of the inputs, so it is left alone: choose another file")
        if any(_same(path, earlier) for earlier in wanted[:index]):
            raise InputError(f"{path} is given for two outputs: choose a file for each")
        if path.exists() and not path.is_file():
            raise InputError(
                f"{path} is {'a folder' if path.is_dir() else 'not a plain file'}: give a file name"
            )
        require_writable(path)


def require_writable(path: Path) -> None:
    """By making a file beside it, since permissions do not tell of every file system. Leaves nothing."""
    folder = next(each for each in Path(os.path.realpath(path)).parents if os.path.lexists(each))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write into {path.parent.absolute()}: {error.strerror}") from None


def plot_format(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    return kind
