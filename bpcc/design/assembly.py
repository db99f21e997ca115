"""Join an estimator and a safe set into one program."""

from dataclasses import dataclass
from functools import lru_cache

from bpcc.estimators.observer.step.observer import Observer
from bpcc.estimators.ranges.step.watch import WatchStep
from bpcc.estimators.ranges.watch import Watch
from bpcc.model.plant import Plant
from bpcc.safe_sets.ellipsoids.step.ellipsoids import Ellipsoids
from bpcc.step.constants import Constants
from bpcc.step.form.running import Floats, Machine
from bpcc.step.layout import Layout
from bpcc.step.program import Program
from bpcc.step.slew import Slew

BarrierProgram = Program[Observer, Ellipsoids]


def assemble(constants: Constants, plant: Plant, watch: Watch | None = None) -> BarrierProgram:
    layout = Layout(plant, constants.ports)
    slew, observer = (
        Slew(layout, constants),
        Observer(layout, constants, WatchStep(layout, watch) if watch else None),
    )
    return Program(layout, slew, observer, Ellipsoids(layout, constants, slew, observer))


@dataclass(frozen=True, eq=False)
class _Design:
    """No part can be hashed, so they are told apart by identity."""

    constants: Constants
    plant: Plant
    watch: Watch | None

    def __hash__(self) -> int:
        return id(self.constants)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Design)
            and other.constants is self.constants
            and other.plant is self.plant
            and other.watch is self.watch
        )


@lru_cache(maxsize=8)
def _runnable(design: _Design) -> tuple[BarrierProgram, Machine]:
    return assemble(design.constants, design.plant, design.watch), Machine(Floats(design.plant.precision))


def runnable(
    constants: Constants, plant: Plant, watch: Watch | None = None
) -> tuple[BarrierProgram, Machine]:
    """The last few are kept, since a trial makes many filters of one design."""
    return _runnable(_Design(constants, plant, watch))
