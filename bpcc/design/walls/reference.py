"""The reference filter of a design with walls."""

from functools import cached_property

from bpcc.design.stepping import Reference
from bpcc.design.walls.watching import observe
from bpcc.model.plant import Plant
from bpcc.safe_sets.walls.step.program import WallProgram
from bpcc.safe_sets.walls.walls import WallPair
from bpcc.step.form.nodes import Function
from bpcc.step.form.running import Floats, Machine


class WallReference(Reference):
    def __init__(self, plant: Plant, pair: WallPair) -> None:
        self._own = WallProgram(plant, pair)
        super().__init__(self._own, Machine(Floats(plant.precision)), plant, pair)

    @cached_property
    def observer(self) -> Function:
        return observe(self._own)
