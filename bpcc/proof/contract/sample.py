"""What goes into one step, and what the C makes of it."""

from dataclasses import dataclass

from bpcc.model.plant import Plant
from bpcc.proof.contract.run import Run, State
from bpcc.proof.contract.terms import Term
from bpcc.proof.reader.conditions import Condition
from bpcc.proof.reader.reals import Real
from bpcc.step.constants import Constants, Pair
from bpcc.step.interface import Status


@dataclass(frozen=True)
class Prediction:
    estimate: list[Term]
    spreads: list[list[Term]]
    transient: list[Term]  # or none


@dataclass(frozen=True)
class Sample:
    run: Run
    plant: Plant
    constants: Constants
    is_asleep: bool
    index: int  # of the pair that the state keeps
    before: State
    after: State
    y: list[Real]
    wanted: list[Real]
    result: list[Real]
    watched: list[Condition]  # whether a watch doubts each sensor, if there is one

    @property
    def pair(self) -> Pair:
        return self.constants.pairs[self.index]

    def prediction_in(self, state: State) -> Prediction:
        count, size = self.constants.filters.spread_input.shape[:2]
        spreads = [state["spread"][k * size : (k + 1) * size] for k in range(count)]
        return Prediction(state["estimate"], spreads, state["transient"] if self.constants.transient else [])


def flag(state: State, which: Status) -> Condition:
    return state["status"][0].bits[which.bit_length() - 1]
