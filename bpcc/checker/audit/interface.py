"""The entry to the audit: call each public function of the C on symbols, and check what comes of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bpcc.checker.audit.files import declarations
from bpcc.model.plant import Plant
from bpcc.proof.contract.run import Run, State
from bpcc.proof.contract.sample import Sample
from bpcc.proof.contract.state import first_state
from bpcc.proof.contract.terms import sqrt, total
from bpcc.proof.reader.c_types import ArrayOf, Scalar, Struct, element_of, size_of
from bpcc.proof.reader.conditions import all_of
from bpcc.proof.reader.machine import Function, Machine, pointer_to
from bpcc.proof.reader.memory import Place, Value
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole, is_less
from bpcc.safe_sets.ellipsoids.contract.decision import check_step
from bpcc.step.constants import Constants
from bpcc.step.counts import Count, Counts, Step
from bpcc.step.interface import Status


def audit(plant: Plant, constants: Constants, header: str, source: str) -> Counts:
    """How often this C rounds in each formula. Raises CodeError unless it is the program of the proof."""
    counts = dict.fromkeys(Step, Count())
    try:
        code = declarations(plant, header, source)
        _Caller(plant, constants, code, counts).check_init()
        _Caller(plant, constants, code, counts).check_accessors()
        # Between them these cover every state that init and step can leave.
        states = [(False, index) for index in range(len(constants.pairs))]
        for is_asleep, index in states + ([(True, constants.wake.pair)] if constants.wake else []):
            check_step(_Caller(plant, constants, code, counts).step(is_asleep, index))
    except RecursionError:
        raise CodeError("it is nested too deeply to be read") from None
    return counts


class _Caller:
    def __init__(
        self, plant: Plant, constants: Constants, code: Sequence[Any], counts: dict[Step, Count]
    ) -> None:
        self._plant, self._constants, self._counts = plant, constants, counts
        self._machine = machine = Machine(code, np.float32 if plant.precision == "float" else np.float64)
        self._first, self._type = first_state(plant, constants), machine.scope.get(f"{plant.name}_state")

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

    def check_accessors(self) -> None:
        c, run, state = self._constants, Run(self._machine, self._counts), self._unknown_state(self._spans())
        self._store(state, self._spans())
        self._state.variable.is_const = True
        bound = total(sqrt(state["bound_squared"][0]), *state["fallback"][c.kept.gap])
        reported = total((c.switching.report_gain, bound), step=Step.REPORT)
        run.expect(Step.REPORT.value, [self._call("bound")], [reported])
        for name in {"status", "doubted"} & self._first.keys():
            run.expect_whole(f"the reported {name}", self._call(name), state[name][0])

    def step(self, is_asleep: bool, index: int) -> Sample:
        """From any state that keeps this pair, with its centre in its box, and for any arguments."""
        plant, c, machine, spans = self._plant, self._constants, self._machine, self._spans()
        if c.lookahead:
            # The one entry that a step may use has cells of its own, and the others are left without a value.
            spans["queue"] = -len(plant.inputs), len(plant.inputs)
        before = self._unknown_state(spans)
        before["status"] = [Whole.unknown(machine.unknowns, len(Status))]
        before |= {"asleep": [Whole(int(is_asleep))]} if c.wake else {}
        before["fallback"][c.kept.pair] = [machine.reals.number(index)] * c.kept.count("pair")
        centres = c.pairs[index].centres
        box = zip(before["fallback"][c.kept.centre], centres.low, centres.high, strict=False)
        machine.memory.path = all_of(machine.order.within(*each) for each in box)
        if c.lookahead:
            (offset, kind), (oldest,) = self._fields["queue"], before["oldest"]
            is_queue = isinstance(kind, ArrayOf) and kind.length == plant.timing.route.queued
            insist(is_queue, "its queue has the wrong length")
            machine.memory.slot = Place(self._state.variable, offset, kind).first(), oldest
            machine.memory.path &= is_less(oldest, Whole(plant.timing.route.queued))
        self._store(before, spans)

        run, cells = Run(machine, self._counts), len(self._state.variable.cells)
        y, wanted = ([machine.reals.unknown() for _ in each] for each in (plant.sensors, plant.inputs))
        result = (
            [self._call("step", *y, *wanted)] if plant.is_single_loop else self._step_on_arrays(y, wanted)
        )
        insist(len(self._state.variable.cells) == cells, "a step writes to the queue out of turn")
        return Sample(run, plant, c, is_asleep, index, before, self._contents(spans), y, wanted, result)

    def _step_on_arrays(self, y: Sequence[Value], wanted: Sequence[Value]) -> list[Any]:
        machine, given = self._machine, []
        for name, values in (("y", y), ("u_wanted", wanted)):
            given.append(machine.variable(name, ArrayOf(Scalar.REAL, len(values)), is_const=True))
            machine.fill(given[-1], values)
        u = machine.variable("u", ArrayOf(Scalar.REAL, len(wanted)))
        u.variable.shadows = tuple(each.variable for each in given)
        self._call("step", *map(pointer_to, (*given, u)))
        return self._read(u, 0, len(wanted))
