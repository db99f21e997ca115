"""The reference filter of a design with walls."""

from functools import cached_property
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.design.stepping import Observation, Reference
from bpcc.design.walls.quick_ranges import quick_machine
from bpcc.safe_sets.walls.step.program import WallProgram
from bpcc.step.form.nodes import ArrayOf, Function
from bpcc.step.form.running import Floats, Machine
from bpcc.step.form.writing import Body


class WallReference(Reference):
    def __init__(self, program: WallProgram) -> None:
        precision = program.layout.plant.precision
        super().__init__(program, Machine(Floats(precision)))
        self._own, self._quick = program, quick_machine(program, for_arrays=False)

    @cached_property
    def _claims(self) -> Function:
        """Loads the box, and gives what each reading implies, and what one that is greater by 1 would."""
        program, body = self._own, Body("claims")
        ranges = ArrayOf(program.flow.tracked.element, self._sensors)
        s, y, box, *found = body.takes(
            s=program.layout.state, y=program.layout.each_sensor, box=program.flow.tracked, a=ranges, b=ranges
        )
        program.flow.load(body, s, box)
        given = program.sensing.claims.at_the_reading(body, s, box)
        for more, claims in enumerate(found):
            body.set_each(
                claims, (program.sensing.claims.claim(i, own + more, given) for i, own in enumerate(y))
            )
        return body.function()

    def observe(self, y: Array, u: Array) -> Observation:
        program, run, state = self._own, self._quick, self._state
        readings, inputs = (np.ravel(each).astype(float).tolist() for each in (y, u))
        box: list[Any] = [None] * program.flow.tracked.length
        run(self._claims, state, readings, box, *(claims := [[None] * self._sensors for _ in range(2)]))
        expected = [box[reading.target] for reading in program.pair.tracking.readings]
        ends = np.array([[(each.low, each.high) for each in own] for own in (*claims, expected)])
        middles, radii = ends.mean(axis=2), np.diff(ends, axis=2)[..., 0] / 2
        scale = middles[1] - middles[0]
        gaps, allowed = (middles[0] - middles[2]) / scale, (radii[0] + radii[2]) / abs(scale)
        if np.isfinite(readings).all() and run(
            program.sensing.sense, state, self._argument(readings), box, 0
        ):
            # The ranges may rule each other out, though each reading alone is within its own.
            allowed *= min(1, np.nextafter((abs(gaps) / allowed).max(), 0))
        is_overruled = self._cuts(box, inputs)
        run(program.flow.commit, state, box, self._argument(inputs))
        return Observation(gaps, allowed, run(program.bound, state), is_overruled)

    def _cuts(self, box: list[Any], inputs: list[float]) -> bool:
        tests, walls = self._own.tests, self._own.pair.walls
        if not walls.tested_inputs:
            return False
        room, tube, tried = [None] * tests.rooms.length, [[None] * len(box)] * walls.needs_tube, list(inputs)
        self._quick(tests.look_ahead, self._state, box, inputs, fallback := list(inputs), room, *tube)
        self._quick(tests.cut, room, tried, *[fallback] * bool(walls.laws), *tube)
        return tried != inputs
