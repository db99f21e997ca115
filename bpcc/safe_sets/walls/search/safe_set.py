"""A safe set that is proved, or the reason why there is none."""

import contextlib
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import sympy

from bpcc.estimators.ranges.formulas import rounded
from bpcc.estimators.ranges.proof.formulas import UnprovedError
from bpcc.model.dynamics.batch import Batch
from bpcc.model.plant import Plant
from bpcc.model.signals import Input
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.ranges import Cell, Ranges
from bpcc.proof.exact.start import Margins, Start
from bpcc.proof.rounder import Rounder
from bpcc.safe_sets.walls.proof.obligations import SafeSetProof
from bpcc.safe_sets.walls.search.box import Box
from bpcc.safe_sets.walls.search.chains import Chains, limit_walls
from bpcc.safe_sets.walls.walls import Actuator, Walls

_CAUTIONS = (1.02, 1.3, 2.0)
_SPARES = (0.002, 0.03, 0.2)


@dataclass(frozen=True)
class SafeSet:
    walls: Walls  # with no tests yet
    spans: Cell
    box: Box
    limits: dict[int, sympy.Expr]  # by side
    start: Start
    is_steered: bool = False

    @property
    def tested_sides(self) -> list[int]:
        """For each wall that an input can cross, the side of the limit that it keeps."""
        sides, found, side = {wall: side for side, wall in self.limits.items()}, [], 0
        for wall in self.walls.walls:
            side = sides.get(wall.meaning, side)
            found += [side] * bool(wall.inputs)
        return found


def actuators_of(plant: Plant) -> list[Actuator]:
    """Every input must have a failsafe."""
    arithmetic = ARITHMETIC[plant.precision]
    rounder = Rounder(arithmetic)

    def actuator(u: Input, low: float, high: float) -> Actuator:
        def nearest(value: object) -> float:
            assert isinstance(value, Fraction)
            return min(max(float(rounder.nearest(float(value))), low), high)

        rounding = Fraction(4 * arithmetic.unit) * (abs(u.low) + abs(u.high) + u.stride(plant.period))
        stride = rounded(u.stride(plant.period) - rounding, -1, arithmetic.dtype) * u.is_slow(plant.period)
        return Actuator(
            nearest(u.held_middle if u.failsafe == "hold" else u.failsafe),
            tuple(map(nearest, u.levels)),
            stride,
            nearest(u.held_middle),
        )

    return [
        actuator(u, float(low), float(high))
        for u, low, high in zip(plant.inputs, *rounder.input_ends(plant), strict=True)
    ]


def _horizon(plant: Plant, actuators: Sequence[Actuator]) -> int:
    unit, samples = ARITHMETIC[plant.precision].unit, [1]
    for u, own in zip(plant.inputs, actuators, strict=True):
        if own.stride:
            sure = own.stride - 2 * unit * float(abs(u.low) + abs(u.high) + own.stride)
            if sure <= 0:
                raise ArithmeticError("a slew is lost in rounding")
            samples.append(ceil(max(float(u.high) - own.off, own.off - float(u.low)) / sure))
    return max(samples)


def find_safe_set(batch: Batch, margins: Margins, may_look_ahead: bool) -> SafeSet:
    """Its walls follow the known signals, if off can outrun those. Raises ArithmeticError."""
    with contextlib.suppress(ArithmeticError):
        if batch.equations.drifts:
            return _kept_by_off(batch, margins, may_look_ahead, batch.equations.loose)
    return _kept_by_off(batch, margins, may_look_ahead, batch.equations.varying)


def _kept_by_off(batch: Batch, margins: Margins, may_look_ahead: bool, loose: Set[sympy.Symbol]) -> SafeSet:
    equations, actuators = batch.equations, actuators_of(batch.equations.plant)
    offs, horizon = [own.off for own in actuators], _horizon(equations.plant, actuators)
    stated, start = limit_walls(batch, offs, loose), Start(equations, margins)
    spares, cautions = list(_SPARES), list(_CAUTIONS)
    while True:
        box = Box(batch, list(stated.values()), spares[0])
        (bounds, spans), limits = (
            box.bounds(),
            {side: wall for side, wall in stated.items() if box.meets(wall)},
        )
        for expression in (*equations.rates, *equations.readings, *equations.limited):
            Ranges(spans)(expression)
        chains = Chains(batch, box, offs, limits, may_look_ahead, loose)
        walls = Walls(
            bounds, chains.walls(cautions[0]), (), (), tuple(actuators), horizon, 1, margins=tuple(margins)
        )
        proof = SafeSetProof(equations, walls, spans, start)
        # Samples may miss the worst point, so each part that fails is tried again with more to spare.
        if _holds(proof.check_box, spares):
            proof.check_start()
            if _holds(proof.check_walls, cautions if chains.looks_ahead else cautions[-1:]):
                return SafeSet(walls, spans, box, limits, start)


def _holds(check: Callable[[], None], tries: list[float]) -> bool:
    """A failure uses up a try, and the last one is raised."""
    try:
        check()
    except UnprovedError:
        del tries[0]
        if not tries:
            raise
        return False
    return True
