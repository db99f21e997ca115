"""The real C, compiled with the host's compiler and called through cffi."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cffi
import numpy as np

from bpcc.balls import Array
from bpcc.runtime.interface import Status
from bpcc.runtime.toolchain import compile_and_load


@dataclass(frozen=True)
class Library:
    name: str
    ffi: Any
    functions: Any


@lru_cache(maxsize=64)
def load_library(name: str, header: str, source: str) -> Library:
    ffi = cffi.FFI()
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    code = re.sub(r"#ifdef __cplusplus.*?#endif", "", code, flags=re.DOTALL)
    ffi.cdef(re.sub(r"^#.*", "", code, flags=re.MULTILINE))
    functions = [f"{name}_{function}" for function in ("init", "step", "status", "bound")]
    return Library(name, ffi, compile_and_load(ffi, {f"{name}.h": header, f"{name}.c": source}, functions))


class CompiledFilter:
    """One NAME_state and the functions that act on it."""

    def __init__(self, library: Library) -> None:
        self._library, self._state = library, library.ffi.new(f"{library.name}_state *")
        self._init, self._step, self._status, self._bound = (
            getattr(library.functions, f"{library.name}_{function}")
            for function in ("init", "step", "status", "bound")
        )
        ffi, fields = library.ffi, library.ffi.typeof(f"{library.name}_state").fields
        real = f"f{ffi.sizeof(f'{library.name}_real')}"
        formats = [(real, _shape(field.type)) if name != "status" else "uintc" for name, field in fields]
        layout = {
            "names": [name for name, _ in fields],
            "formats": formats,
            "offsets": [field.offset for _, field in fields],
        }
        self._fields: Array = np.frombuffer(ffi.buffer(self._state), np.dtype(layout), count=1)  # type: ignore[call-overload]
        self.reset()

    def reset(self) -> None:
        self._init(self._state)

    def step(self, y: float, u_wanted: float) -> float:
        return self._step(self._state, y, u_wanted)

    @property
    def status(self) -> Status:
        return Status(self._status(self._state))

    @property
    def bound(self) -> float:
        return self._bound(self._state)

    @property
    def state_bytes(self) -> int:
        """sizeof(NAME_state) on this machine."""
        return self._library.ffi.sizeof(self._state[0])

    def state(self) -> dict[str, Array]:
        return {name: self._fields[name][0].astype(float) for name in self._fields.dtype.names}


def _shape(kind: Any) -> tuple[int, ...]:
    return (kind.length, *_shape(kind.item)) if kind.kind == "array" else ()
