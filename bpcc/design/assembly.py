"""Join an estimator and a safe set into one program."""

from dataclasses import dataclass
from functools import lru_cache

from bpcc.estimators.observer.step.observer import Observer
from bpcc.model.plant import Plant
from bpcc.safe_sets.ellipsoids.step.ellipsoids import Ellipsoids
from bpcc.step.constants import Constants
from bpcc.step.form.running import Floats, Machine
from bpcc.step.layout import Layout
from bpcc.step.program import Program
from bpcc.step.slew import Slew

BarrierProgram = Program[Observer, Ellipsoids]


def assemble(constants: Constants, plant: Plant) -> BarrierProgram:
    layout = Layout(plant, constants.ports)
    slew, observer = Slew(layout, constants), Observer(layout, constants)
    return Program(layout, slew, observer, Ellipsoids(layout, constants, slew, observer))


@dataclass(frozen=True, eq=False)
class _Design:
    """Neither part can be hashed, so they are told apart by identity."""

    constants: Constants
    plant: Plant

    def __hash__(self) -> int:
        return id(self.constants)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Design) and other.constants is self.constants and other.plant is self.plant


@lru_cache(maxsize=8)
def _runnable(design: _Design) -> tuple[BarrierProgram, Machine]:
    return assemble(design.constants, design.plant), Machine(Floats(design.plant.precision))


def runnable(constants: Constants, plant: Plant) -> tuple[BarrierProgram, Machine]:
    """The last few are kept, since a trial makes many filters of one design."""
    return _runnable(_Design(constants, plant))
