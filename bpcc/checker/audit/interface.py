"""The audit of a filter with ellipsoids: each public function of the C, against its contract."""

from collections.abc import Sequence
from typing import Any

from bpcc.checker.audit.caller import Caller, expect_same
from bpcc.checker.audit.files import declarations
from bpcc.checker.audit.watch import WatchCaller, WatchCalls, first_ranges
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant
from bpcc.proof.contract.run import Run
from bpcc.proof.contract.sample import Sample
from bpcc.proof.contract.state import first_state
from bpcc.proof.contract.terms import sqrt, total
from bpcc.proof.reader.c_types import ArrayOf
from bpcc.proof.reader.conditions import all_of
from bpcc.proof.reader.memory import Place
from bpcc.proof.reader.refusal import CodeError, insist
from bpcc.proof.reader.wholes import Whole, is_less
from bpcc.safe_sets.ellipsoids.contract.decision import check_step
from bpcc.step.constants import Constants
from bpcc.step.counts import Count, Counts, Step, root_roundings
from bpcc.step.interface import Status


def audit(plant: Plant, constants: Constants, header: str, source: str, watch: Watch | None = None) -> Counts:
    """How often this C rounds in each formula. Raises CodeError unless it is the program of the proof."""
    counts = dict.fromkeys(Step, Count())
    try:
        code = declarations(plant, header, source)
        if watch:
            WatchCaller(plant, watch, code).check_init()
            WatchCaller(plant, watch, code).check()
        _Caller(plant, constants, code, counts).check_init()
        _Caller(plant, constants, code, counts).check_accessors()
        # Between them these cover every state that init and step can leave.
        states = [(False, index) for index in range(len(constants.pairs))]
        for is_asleep, index in states + ([(True, constants.wake.pair)] if constants.wake else []):
            check_step(_Caller(plant, constants, code, counts).step(is_asleep, index, watch))
    except RecursionError:
        raise CodeError("it is nested too deeply to be read") from None
    return counts


class _Caller(Caller):
    def __init__(
        self, plant: Plant, constants: Constants, code: Sequence[Any], counts: dict[Step, Count]
    ) -> None:
        super().__init__(plant, code, first_state(plant, constants))
        self._constants, self._counts, self._root = constants, counts, root_roundings(plant.reading)

    def check_accessors(self) -> None:
        run = Run(self._machine, self._counts, self._root)
        c, state = self._constants, self._unknown_state(self._spans())
        self._store(state, self._spans())
        self._state.variable.is_const = True
        bound = total(sqrt(state["bound_squared"][0]), *state["fallback"][c.kept.gap])
        reported = total((c.switching.report_gain, bound), step=Step.REPORT)
        run.expect(Step.REPORT.value, [self._call("bound")], [reported])
        for name in {"status", "doubted"} & self._first.keys():
            run.expect_whole(f"the reported {name}", self._call(name), state[name][0])

    def step(self, is_asleep: bool, index: int, watch: Watch | None) -> Sample:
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

        run, cells = Run(machine, self._counts, self._root), len(self._state.variable.cells)
        y, wanted = ([machine.reals.unknown() for _ in each] for each in (plant.sensors, plant.inputs))
        calls = watch and WatchCalls(machine, plant, watch, self._state)
        result = self._step(y, wanted)
        insist(len(self._state.variable.cells) == cells, "a step writes to the queue out of turn")
        after = self._contents(spans)
        if watch and calls:
            calls.check(y, result)
            for name in first_ranges(plant, watch):
                expect_same(f"`{name}`, outside the watch,", after[name], before[name])
        return Sample(
            run, plant, c, is_asleep, index, before, after, y, wanted, result, calls.alarms if calls else []
        )
