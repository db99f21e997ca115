"""The real C, compiled with the host's compiler and called through cffi."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cffi
import numpy as np

from bpcc.balls import Array
from bpcc.firmware.toolchain import compile_and_load
from bpcc.step.interface import Signal, Status, checked_signal

_STATUSES = tuple(map(Status, range(1 << len(Status))))


@dataclass(frozen=True)
class Library:
    name: str
    ffi: Any
    functions: Any
    sizes: tuple[int, int] | None  # of y and u, where `step` takes arrays


@lru_cache(maxsize=64)
def load_library(name: str, header: str, source: str, sizes: tuple[int, int] | None = None) -> Library:
    ffi = cffi.FFI()
    code = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    code = re.sub(r"#ifdef __cplusplus.*?#endif", "", code, flags=re.DOTALL)
    code = re.sub(
        rf"\[{name.upper()}_(SENSORS|INPUTS)\]", lambda m: f"[{(sizes or (1, 1))[m[1] == 'INPUTS']}]", code
    )
    ffi.cdef(re.sub(r"^#.*", "", code, flags=re.MULTILINE))
    functions = [f"{name}_{function}" for function in ("init", "step", "status", "bound")]
    return Library(
        name, ffi, compile_and_load(ffi, {f"{name}.h": header, f"{name}.c": source}, functions), sizes
    )


class CompiledFilter:
    """One NAME_state and the functions that act on it."""

    def __init__(self, library: Library) -> None:
        self._library, self._state = library, library.ffi.new(f"{library.name}_state *")
        self._init, self._step, self._status, self._bound = (
            getattr(library.functions, f"{library.name}_{function}")
            for function in ("init", "step", "status", "bound")
        )
        ffi, fields = library.ffi, library.ffi.typeof(f"{library.name}_state").fields
        formats = [_format(ffi, field.type) for _, field in fields]
        layout = {
            "names": [name for name, _ in fields],
            "formats": formats,
            "offsets": [field.offset for _, field in fields],
        }
        self._fields: Array = np.frombuffer(ffi.buffer(self._state), np.dtype(layout), count=1)  # type: ignore[call-overload]
        self.reset()

    def reset(self) -> None:
        self._init(self._state)

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        if self._library.sizes is None:
            return self._step(self._state, y, u_wanted)
        sensors, inputs = self._library.sizes
        u = self._library.ffi.new(
            f"{self._library.name}_real[]", checked_signal(u_wanted, inputs, "u_wanted").tolist()
        )
        self._step(self._state, checked_signal(y, sensors, "y").tolist(), u, u)
        return np.array(list(u))

    @property
    def doubted(self) -> tuple[int, ...]:
        """The sensors of NAME_doubted."""
        if self._library.sizes is None:
            return (0,) * bool(self.status & (Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED))
        return tuple(sensor for sensor in range(self._library.sizes[0]) if self._state.doubted >> sensor & 1)

    @property
    def status(self) -> Status:
        return _STATUSES[self._status(self._state)]

    @property
    def bound(self) -> float:
        return self._bound(self._state)

    @property
    def state_bytes(self) -> int:
        """sizeof(NAME_state) on this machine."""
        return self._library.ffi.sizeof(self._state[0])

    def view(self, field: str) -> Array:
        """An array of NAME_state, which changes with each step."""
        return self._fields[field][0]

    def state(self) -> dict[str, Array]:
        return {name: self._fields[name][0].astype(float) for name in self._fields.dtype.names}


def _format(ffi: Any, kind: Any) -> np.dtype:
    if kind.kind == "array":
        entry = _format(ffi, kind.item)
        return np.dtype((entry.base, (kind.length, *entry.shape)))
    return np.dtype(f"{'u' if kind.cname.startswith('unsigned') else 'f'}{ffi.sizeof(kind)}")
