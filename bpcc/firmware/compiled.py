"""The real C, compiled with the host's compiler and called through cffi."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import cffi
import numpy as np

from bpcc.balls import Array
from bpcc.firmware.toolchain import compile_and_load
from bpcc.model.plant import Plant
from bpcc.step.interface import Filter, Signal, Status, checked_signal

_FUNCTIONS = ("init", "step", "status", "bound")
_STATUSES = tuple(map(Status, range(1 << len(Status))))


@dataclass(frozen=True)
class Library:
    ffi: Any
    functions: Any


@lru_cache(maxsize=64)
def load_library(
    name: str, header: str, source: str, functions: tuple[str, ...], declared: str = ""
) -> Library:
    """`declared` is the prototypes of any of the functions that the header lacks."""
    ffi = cffi.FFI()
    code = re.sub(r"/\*.*?\*/|#ifdef __cplusplus.*?#endif", "", header, flags=re.DOTALL)
    ffi.cdef(re.sub(r"^#(?!define \w+_(SENSORS|INPUTS) ).*", "", code, flags=re.MULTILINE) + declared)
    files, exported = {f"{name}.h": header, f"{name}.c": source}, [f"{name}_{each}" for each in functions]
    return Library(ffi, compile_and_load(ffi, files, exported))


class CompiledFilter(Filter):
    """One NAME_state and the functions that act on it."""

    def __init__(self, plant: Plant, header: str, source: str) -> None:
        self.plant, self._texts, self._is_single_loop = plant, (header, source), plant.is_single_loop
        self._library = load_library(plant.name, header, source, _FUNCTIONS)
        self._state = self._library.ffi.new(f"{plant.name}_state *")
        self._init, self._step, self._status, self._bound = (
            getattr(self._library.functions, f"{plant.name}_{function}") for function in _FUNCTIONS
        )
        self.reset()

    def __copy__(self, _memo: object = None) -> Self:
        other = object.__new__(type(self))
        vars(other).update(
            vars(self), _state=self._library.ffi.new(f"{self.plant.name}_state *", self._state[0])
        )
        return other

    __deepcopy__ = __copy__

    def __reduce__(self) -> tuple[Any, ...]:
        """Where it is unpickled, the C is compiled again."""
        return type(self), (self.plant, *self._texts), self.state()

    def __setstate__(self, state: dict[str, Array]) -> None:
        fields = self._fields
        for name, values in state.items():
            fields[name][0] = values

    def reset(self) -> None:
        self._init(self._state)

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        if self._is_single_loop and isinstance(y, float) and isinstance(u_wanted, float):
            return self._step(self._state, y, u_wanted)
        readings = checked_signal(y, len(self.plant.sensors), "y").tolist()
        wanted = checked_signal(u_wanted, len(self.plant.inputs), "u_wanted").tolist()
        if self._is_single_loop:
            return self._step(self._state, *readings, *wanted)
        self._step(
            self._state, readings, wanted, u := self._library.ffi.new(f"{self.plant.name}_real[]", wanted)
        )
        return np.array(list(u))

    @property
    def _fields(self) -> Array:
        ffi = self._library.ffi
        return np.frombuffer(ffi.buffer(self._state), _format(ffi, ffi.typeof(self._state).item), count=1)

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
        fields = self._fields
        return {name: fields[name][0].astype(float) for name in fields.dtype.names}


@lru_cache(maxsize=256)
def _format(ffi: Any, kind: Any) -> np.dtype:
    if kind.kind == "struct":
        return np.dtype([(name, _format(ffi, field.type)) for name, field in kind.fields], align=True)
    if kind.kind == "array":
        entry = _format(ffi, kind.item)
        return np.dtype((entry.base, (kind.length, *entry.shape)))
    return np.dtype(f"{'u' if kind.cname.startswith('unsigned') else 'f'}{ffi.sizeof(kind)}")
