"""Write a set of files so that a failure or an interrupt leaves the old set whole."""

import contextlib
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bpcc.errors import InputError


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Deliver Ctrl-C and termination only after the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda got, _: caught.append(got))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for got in caught:
            signal.raise_signal(got)


@dataclass(frozen=True)
class _Swap:
    target: Path
    new: Path
    old: Path | None


def _stage(target: Path, data: bytes, staged: list[Path]) -> Path:
    """A file beside the target, with its mode and, where that is allowed, its owner."""
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    staged.append(temporary)
    with temporary.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if target.exists():
        status = target.stat()
        with contextlib.suppress(OSError, AttributeError):
            os.chown(temporary, status.st_uid, status.st_gid)
        shutil.copymode(target, temporary)
    return temporary


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    """Everything is staged beside its target first. A file that would not change keeps its date.

    A link stays a link, and the file that it leads to is written.
    """
    staged: list[Path] = []
    swaps: list[_Swap] = []
    with _signals_held():
        try:
            for name, content in files.items():
                target = Path(os.path.realpath(folder / name))
                data = content.encode() if isinstance(content, str) else content
                target.parent.mkdir(parents=True, exist_ok=True)
                old = target.read_bytes() if os.path.lexists(target) else None
                if old != data:
                    backup = None if old is None else _stage(target, old, staged)
                    swaps.append(_Swap(target, _stage(target, data, staged), backup))
            _swap(swaps)
        except OSError as error:
            raise InputError(f"cannot write into {folder.absolute()}: {error.strerror}") from None
        finally:
            for temporary in staged:
                with contextlib.suppress(OSError):
                    temporary.unlink()
    return [folder / name for name in files]


def _put(source: Path, target: Path) -> None:
    if target.exists() and target.stat().st_nlink > 1:
        shutil.copyfile(source, target)  # renaming would leave its other names with the old text
    else:
        source.replace(target)


def _swap(swaps: list[_Swap]) -> None:
    for count, swap in enumerate(swaps, 1):
        try:
            _put(swap.new, swap.target)
        except OSError:
            for begun in swaps[:count]:
                with contextlib.suppress(OSError):
                    _put(begun.old, begun.target) if begun.old else begun.target.unlink()
            raise


def write_file(path: Path, content: str | bytes) -> None:
    write_files(path.parent, {path.name: content})
