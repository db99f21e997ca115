"""The audit of a filter with walls: each value that the C stores must be the contract's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bpcc.checker.audit.caller import Caller, expect_same
from bpcc.checker.audit.files import declarations
from bpcc.estimators.ranges.contract.estimator import Estimator, State, first_fields
from bpcc.estimators.ranges.contract.library import Library
from bpcc.model.plant import Plant
from bpcc.proof.exact.start import margin_lines
from bpcc.proof.reader.machine import Function
from bpcc.proof.reader.memory import Value, as_pointer
from bpcc.proof.reader.reals import Real
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole
from bpcc.safe_sets.walls.contract.decision import Decision
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.step.c_text import comment_text
from bpcc.step.interface import Status


def audit_walls(plant: Plant, pair: WallPair, header: str, source: str) -> None:
    """Raises CodeError unless this C is the program of the proof."""
    try:
        code = declarations(plant, header, source)
        for line in margin_lines(plant, pair.walls.margins):
            insist(
                f"\n *   - at the start, {comment_text(line)};\n" in header,
                f"{plant.name}.h does not state its margins",
            )
        _Caller(plant, pair, code).check_init()
        _Caller(plant, pair, code).check_accessors()
        _Caller(plant, pair, code).check_step()
    except RecursionError:
        raise CodeError("it is nested too deeply to be read") from None


class _Caller(Caller):
    def __init__(self, plant: Plant, pair: WallPair, code: Sequence[Any]) -> None:
        self._pair, self._schedule = pair, pair.schedule(plant)
        first = first_fields(plant, pair.tracking, self._schedule, pair.probes(plant)) | {"status": [0]}
        first |= {} if plant.is_single_loop else {"doubted": [0]}
        first |= {"last": [own.first for own in pair.walls.actuators]} if pair.keeps_results(plant) else {}
        super().__init__(plant, code, {name: np.array(values) for name, values in first.items()})
        insist(self._fields.keys() == first.keys(), "its state has other fields than the proof's")
        self._library = Library(self._machine, code, plant.precision)

    def _from_any_state(self) -> tuple[Decision, State]:
        machine, before = self._machine, self._unknown_state(self._spans())
        before["status"] = [Whole.unknown(machine.unknowns, len(Status))]
        self._store(before, self._spans())
        estimator = Estimator(
            machine,
            self._library,
            self._plant,
            self._pair.tracking,
            self._schedule,
            before,
            self._pair.probes(self._plant),
        )
        return Decision(machine, self._library, self._plant, self._pair, estimator), estimator.state

    def check_accessors(self) -> None:
        decision, state = self._from_any_state()
        self._state.variable.is_const = True
        expect_same("the reported bound", [self._call("bound")], [decision.bound()])
        for name in {"status", "doubted"} & state.keys():
            expect_same(f"the reported {name}", [self._call(name)], state[name])

    def check_step(self) -> None:
        (decision, state), machine, plant = self._from_any_state(), self._machine, self._plant
        y, wanted, proposed = (
            [machine.reals.unknown() for _ in each] for each in (plant.sensors, plant.inputs, plant.inputs)
        )
        self._leave_free("cut", proposed)
        results = self._step(y, wanted)
        expect_same("the result", results, decision.step(y, wanted, proposed))
        for name, stored in self._contents(self._spans()).items():
            expect_same(f"`{name}`", stored, state[name])

    def _leave_free(self, name: str, proposed: list[Real]) -> None:
        """The function is run for what it touches, and then its second argument holds any numbers at all."""
        machine, function, calls = self._machine, self._machine.scope.get(name), list[int]()
        if not isinstance(function, Function):
            return

        def run(*arguments: Value) -> None:
            machine.run(name, function, arguments)
            calls.append(1)
            insist(
                len(arguments) > 1 and len(as_pointer(arguments[1]).targets) == 1, f"`{name}` takes no inputs"
            )
            ((_, place),) = as_pointer(arguments[1]).targets
            is_last = len(calls) == self._pair.walls.rounds
            for index, value in enumerate(proposed):
                machine.memory.write(
                    machine.memory.moved(place, Whole(index)), value if is_last else machine.reals.unknown()
                )

        machine.meanings[function.body] = run
