"""Call the public functions of the C on symbols."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.proof.contract.run import State
from bpcc.proof.reader.c_types import ArrayOf, Scalar, Struct, element_of, size_of
from bpcc.proof.reader.machine import Function, Machine, pointer_to
from bpcc.proof.reader.memory import Place, Value
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole


def expect_same(subject: str, found: Sequence[Any], expected: Sequence[Any]) -> None:
    for own, due in zip(found, expected, strict=True):
        is_same = own.bits == due.bits if isinstance(own, Whole) and isinstance(due, Whole) else own is due
        insist(is_same, f"{subject} is not as the proof has it")


class Caller:
    """`first` is what init must store in each field, flat."""

    def __init__(self, plant: Plant, code: Sequence[Any], first: Mapping[str, Array]) -> None:
        self._plant = plant
        self._machine = machine = Machine(code, np.float32 if plant.precision == "float" else np.float64)
        self._first, self._type = first, machine.scope.get(f"{plant.name}_state")

        results = {"init": Scalar.VOID, "status": Scalar.UNSIGNED, "bound": Scalar.REAL, "step": Scalar.REAL}
        results |= {} if plant.is_single_loop else {"step": Scalar.VOID, "doubted": Scalar.UNSIGNED}
        public = {
            name: f.result for name, f in machine.scope.items() if isinstance(f, Function) and f.is_public
        }
        is_usual = public == {f"{plant.name}_{name}": result for name, result in results.items()}
        insist(
            is_usual and machine.scope.get(f"{plant.name}_real") is Scalar.REAL, "its interface is not bpcc's"
        )
        if not isinstance(self._type, Struct):
            raise CodeError("it has no state")
        self._fields, self._state = self._type.fields, machine.variable("the state", self._type)
        held = {name: (element_of(kind), size_of(kind)) for name, (_, kind) in self._fields.items()}
        for name, values in self._first.items():
            kind = Scalar.UNSIGNED if values.dtype.kind == "i" else Scalar.REAL
            insist(held.get(name) == (kind, len(values)), f"its state has no `{name}` of the right type")

    def _call(self, function: str, *arguments: Value) -> Any:
        return self._machine.call(f"{self._plant.name}_{function}", [pointer_to(self._state), *arguments])

    def _read(self, place: Place, start: int, count: int) -> list[Any]:
        memory = self._machine.memory
        return [
            memory.read(Place(place.variable, start + at, Scalar.VOID), memory.path) for at in range(count)
        ]

    def _contents(self, spans: dict[str, tuple[int, int]]) -> State:
        return {name: self._read(self._state, *span) for name, span in spans.items()}

    def _spans(self) -> dict[str, tuple[int, int]]:
        return {name: (offset, size_of(kind)) for name, (offset, kind) in self._fields.items()}

    def _unknown_state(self, spans: dict[str, tuple[int, int]]) -> State:
        def unknown(name: str) -> Value:
            is_real = element_of(self._fields[name][1]) is Scalar.REAL
            return self._machine.reals.unknown() if is_real else Whole.unknown(self._machine.unknowns)

        return {name: [unknown(name) for _ in range(count)] for name, (_, count) in spans.items()}

    def _store(self, state: State, spans: dict[str, tuple[int, int]]) -> None:
        for name, values in state.items():
            self._machine.fill(self._state, values, spans[name][0])

    def check_init(self) -> None:
        self._call("init")
        stored = self._contents(self._spans())
        for name, values in self._first.items():
            found = [each.value if isinstance(each, Whole) else each.exact for each in stored[name]]
            insist(found == values.tolist(), f"init does not set `{name}` as the proof has it")

    def _step(self, y: Sequence[Value], wanted: Sequence[Value]) -> list[Any]:
        if self._plant.is_single_loop:
            return [self._call("step", *y, *wanted)]
        machine, given = self._machine, []
        for name, values in (("y", y), ("u_wanted", wanted)):
            given.append(machine.variable(name, ArrayOf(Scalar.REAL, len(values)), is_const=True))
            machine.fill(given[-1], values)
        u = machine.variable("u", ArrayOf(Scalar.REAL, len(wanted)))
        u.variable.shadows = tuple(each.variable for each in given)
        self._call("step", *map(pointer_to, (*given, u)))
        return self._read(u, 0, len(wanted))
