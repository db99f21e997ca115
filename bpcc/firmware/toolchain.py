"""Finding the host's C compiler, and making a loaded library with it. Each failure is one line."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bpcc.errors import InputError

TIMEOUT_SECONDS = 120.0
_LONGEST_QUOTE = 300


def c_compiler() -> list[str]:
    """The command in $CC, or the first usual compiler. A relative path is made absolute."""
    text = os.environ.get("CC", "").strip() or next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    program, *options = _command(text)
    if not shutil.which(program):
        fault = "is not executable" if os.path.isfile(program) else "was not found"  # noqa: PTH113
        raise InputError(
            f"running the C needs a C compiler, and `{_one_line(program)}` {fault}: install one or set CC"
        )
    return [_anchored(word) for word in (program, *options)]


def _anchored(word: str) -> str:
    """A launcher's argument may be a program too, and callers may run it from another folder."""
    return str(Path(word).absolute()) if Path(word).name != word and shutil.which(word) else word


def _command(text: str) -> list[str]:
    # An unquoted path may hold spaces, so the longest start that names a program is the program.
    for word in reversed(list(re.finditer(r"\S+", text))):
        if _is_program(start := text[: word.end()]):
            return [start, *_words(text[word.end() :])]
    words = _words(text)
    if not _is_program(words[0]) and "\\ " in text:
        return _words(text, escape="\\")
    return words


def _is_program(word: str) -> bool:
    # Unlike Path.is_file, this does not raise on text that is too long to be a file's name.
    return bool(shutil.which(word)) or (bool(re.search(r"[/\\]", word)) and os.path.isfile(word))  # noqa: PTH113


def _words(text: str, escape: str = "") -> list[str]:
    """Split as a shell would, but by default keep backslashes, which Windows paths need."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", escape
    try:
        return list(lexer)
    except ValueError:
        raise InputError(f"CC has an unbalanced quote or escape in `{_one_line(text)}`") from None


def compile_and_load(ffi: Any, files: dict[str, str], functions: Sequence[str]) -> Any:
    """Compile the one .c among `files`, and open it through `ffi`, which declares `functions`."""
    compiler = c_compiler()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
        (source,) = (folder / name for name in files if name.endswith(".c"))
        options, library = _recipe(compiler, source, functions)
        status, output = _run(compiler, options)
        if status:
            ending = f"exit status {status}" if status > 0 else f"signal {-status}"
            reason = _first_error(output.replace(f"{folder}{os.sep}", ""))
            raise _failure(compiler, f"failed with {ending}" + (f": {reason}" if reason else ""))
        return _load(ffi, compiler, library, functions)


def _recipe(compiler: list[str], source: Path, functions: Sequence[str]) -> tuple[list[str], Path]:
    """The options that make a shared library, and the library's path."""
    # A DLL exports only what it is told to, and has no use for -fPIC or a separate libm.
    dll, exports = source.with_name("filter.dll"), [f"/EXPORT:{function}" for function in functions]
    if _takes_cl_options(compiler):
        paths = [f"/Tc{source}", f"/Fo{dll.with_suffix('.obj')}", f"/Fe{dll}"]
        return ["/nologo", "/O2", "/fp:precise", "/LD", *paths, "/link", *exports], dll
    common = ["-std=c99", "-O2", "-shared", str(source), "-o"]
    status, target = _run(compiler, ["-dumpmachine"])
    if not status and "windows-msvc" in target:
        return [*common, str(dll), *(f"-Wl,{export}" for export in exports)], dll
    library = source.with_name("filter.so")
    return [*common, str(library), "-fPIC", "-lm"], library


def _takes_cl_options(compiler: list[str]) -> bool:
    driver = re.compile(r"(^|[/\\])(cl|clang-cl(-\d+)?)(\.exe|\.bat|\.cmd)?$", re.IGNORECASE)
    return "--driver-mode=cl" in compiler or any(
        driver.search(word) for word in compiler if not word.startswith("-")
    )


def _run(compiler: list[str], options: list[str]) -> tuple[int, str]:
    """Runs in the caller's folder, so that relative paths among CC's options keep their meaning."""
    # A pipe would stay open after a timeout, for as long as any child of the compiler lived.
    with tempfile.TemporaryFile() as log:
        try:
            status = subprocess.run(
                [*compiler, *options],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                timeout=TIMEOUT_SECONDS,
                check=False,
            ).returncode
        except subprocess.TimeoutExpired:
            raise _failure(compiler, f"did not finish in {TIMEOUT_SECONDS:g} s") from None
        except OSError as error:
            raise _failure(compiler, f"could not be started: {error.strerror}") from None
        log.seek(0)
        return status, log.read().decode("utf-8", "replace")


def _load(ffi: Any, compiler: list[str], library: Path, functions: Sequence[str]) -> Any:
    if not library.is_file():
        raise _failure(compiler, "reported success but wrote no library: check CC")
    try:
        loaded = ffi.dlopen(str(library))
    except OSError as error:
        # cffi wraps the loader's reason in the scratch path and an account of its own search.
        reason = _one_line(str(error).split(".  Additionally")[0].rpartition(library.name)[2].lstrip("': "))
        fault = f"made a library that cannot be loaded ({reason}): set CC to a compiler for this machine"
        raise _failure(compiler, fault) from None
    if missing := [function for function in functions if not hasattr(loaded, function)]:
        raise _failure(compiler, f"made a library that does not export `{missing[0]}`: check CC's options")
    return loaded


def _first_error(output: str) -> str:
    lines = [line for line in map(_one_line, output.splitlines()) if line]
    telling = re.compile(r"\berror(:| [A-Z]+\d)|undefined|cannot find", re.IGNORECASE)
    return next(filter(telling.search, lines), lines[-1] if lines else "")


def _one_line(text: str) -> str:
    uncoloured = re.sub(r"\x1b\[[0-9;]*[mK]", "", text)
    return "".join(c if c.isprintable() else " " for c in uncoloured).strip()[:_LONGEST_QUOTE]


def _failure(compiler: list[str], fault: str) -> InputError:
    return InputError(f"the C compiler `{_one_line(' '.join(compiler))}` {fault}")
