"""The audit of a watch: its two functions alone, and then as boxes that the rest of the step must call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.checker.audit.caller import Caller, expect_same
from bpcc.estimators.ranges.contract.estimator import Estimator, watch_fields
from bpcc.estimators.ranges.contract.library import Library
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant
from bpcc.proof.reader.c_types import ArrayOf, Scalar
from bpcc.proof.reader.conditions import NEVER, Condition
from bpcc.proof.reader.machine import Function, Machine, pointer_to
from bpcc.proof.reader.memory import Place, Value, as_pointer
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.refusal import insist
from bpcc.proof.reader.wholes import Whole

_READ, _COMMIT = "watch", "watch_on"


def first_ranges(plant: Plant, watch: Watch) -> dict[str, Array]:
    return {
        name: np.array(values) for name, values in watch_fields(watch.tracking, watch.schedule(plant)).items()
    }


class WatchCaller(Caller):
    """Each function must leave every other field as it was."""

    def __init__(self, plant: Plant, watch: Watch, code: Sequence[Any]) -> None:
        super().__init__(plant, code, first_ranges(plant, watch))
        self._watch, self._library = watch, Library(self._machine, code, plant.precision, has_slew=False)

    def check(self) -> None:
        plant, watch, machine = self._plant, self._watch, self._machine
        for name, count in ((_READ, len(plant.sensors)), (_COMMIT, len(plant.inputs))):
            self._store(before := self._unknown_state(self._spans()), self._spans())
            own = Estimator(machine, self._library, plant, watch.tracking, watch.schedule(plant), before, ())
            values = [machine.reals.unknown() for _ in range(count)]
            machine.fill(
                array := machine.variable("an argument", ArrayOf(Scalar.REAL, count), is_const=True), values
            )
            found = machine.call(
                name, [pointer_to(self._state), values[0] if plant.is_single_loop else pointer_to(array)]
            )
            if name == _READ:
                sensors = watch.sensors(plant)
                alarms = dict(
                    zip(sensors, own.watch([values[index] for index in sensors], watch.absurd), strict=True)
                )
                expect_same(
                    "what the watch doubts",
                    [found],
                    [Whole.of(*(alarms.get(index, NEVER) for index in range(count)))],
                )
            else:
                own.commit(values)
            for field, stored in self._contents(self._spans()).items():
                expect_same(f"`{field}`", stored, own.state[field])


class WatchCalls:
    """Stands in for the two functions during one step."""

    def __init__(self, machine: Machine, plant: Plant, watch: Watch, state: Place) -> None:
        self._machine, self._plant, self._state, self._path = machine, plant, state, machine.memory.path
        self._calls, sensors = list[tuple[str, list[Value]]](), watch.sensors(plant)
        self.alarms: list[Condition] = [
            machine.unknowns.new() if index in sensors else NEVER for index in range(len(plant.sensors))
        ]
        for name, count in ((_READ, len(plant.sensors)), (_COMMIT, len(plant.inputs))):
            function = machine.scope[name]
            assert isinstance(function, Function)  # since `WatchCaller` has called it
            machine.meanings[function.body] = lambda *given, name=name, count=count: self._called(
                name, count, *given
            )

    def _called(self, name: str, count: int, state: Value, argument: Value) -> Value | None:
        memory = self._machine.memory
        insist(self._path.implies(memory.path), f"`{name}` may not be called")
        insist(
            as_pointer(state).targets == pointer_to(self._state).targets, f"`{name}` is given another state"
        )
        values = [argument]
        if not self._plant.is_single_loop:
            insist(len(targets := as_pointer(argument).targets) == 1, f"`{name}` is given no one array")
            values = [
                memory.read(memory.moved(targets[0][1], Whole(index)), memory.path) for index in range(count)
            ]
        self._calls.append((name, values))
        return Whole.of(*self.alarms) if name == _READ else None

    def check(self, y: Sequence[Real], results: Sequence[Real]) -> None:
        insist(
            [name for name, _ in self._calls] == [_READ, _COMMIT],
            "the watch is not called once, in its order",
        )
        for (name, given), due in zip(self._calls, (y, results), strict=True):
            expect_same(f"what `{name}` is given", given, due)
