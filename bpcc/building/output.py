"""Write a set of files so that a failure or an interrupt leaves the old set whole."""

import contextlib
import os
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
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


def _stage(path: Path, data: bytes, staged: list[Path]) -> Path:
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    staged.append(temporary)
    with temporary.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    return temporary


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    """Everything is staged beside its target first. A file that would not change keeps its date."""
    contents = {
        folder / name: text.encode() if isinstance(text, str) else text for name, text in files.items()
    }
    staged: list[Path] = []
    swaps: list[tuple[Path, Path, Path | None]] = []
    with _signals_held():
        try:
            for path, data in contents.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                old = path.read_bytes() if path.exists() else None
                if old != data:
                    swaps.append(
                        (path, _stage(path, data, staged), None if old is None else _stage(path, old, staged))
                    )
            _swap(swaps)
        except OSError as error:
            raise InputError(f"cannot write into {folder.resolve()}: {error.strerror}") from None
        finally:
            for temporary in staged:
                with contextlib.suppress(OSError):
                    temporary.unlink()
    return list(contents)


def _swap(swaps: list[tuple[Path, Path, Path | None]]) -> None:
    for done, (path, new, _) in enumerate(swaps):
        try:
            new.replace(path)
        except OSError:
            for earlier, _, old in swaps[:done]:
                old.replace(earlier) if old else earlier.unlink()
            raise


def write_file(path: Path, content: str | bytes) -> None:
    write_files(path.parent, {path.name: content})
