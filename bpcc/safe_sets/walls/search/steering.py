"""Walls that a fallback can keep by steering.

Where no input moves a wall h at once, the next one is h + lead · h', plus the way that it takes to brake.
A shorter lead leaves more room, and asks more of the inputs.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import product

import numpy as np
import sympy

from bpcc.model.dynamics.batch import Batch
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.proof.exact.identities import simplified
from bpcc.proof.exact.ranges import Ranges
from bpcc.proof.exact.start import Margins, Start
from bpcc.safe_sets.walls.search.box import Box, Points
from bpcc.safe_sets.walls.search.chains import at_its_worst, limit_walls
from bpcc.safe_sets.walls.search.safe_set import SafeSet, actuators_of
from bpcc.safe_sets.walls.walls import Wall, Walls

_LEADS = 4 * 1.5 ** np.arange(22)  # in samples, the dead time included
_LONGEST = 3
_SPARE = 0.08
_BRAKING = 0.7  # of the least that the inputs can do


def steered_limits(batch: Batch) -> dict[int, sympy.Expr]:
    """By side. One that holds an input is no wall, but is tested for each result."""
    equations = batch.equations
    found = limit_walls(batch, [0.0] * len(equations.inputs), equations.loose)
    return {
        side: wall for side, wall in found.items() if not equations.sides[side].excess.has(*equations.inputs)
    }


def steered_sets(batch: Batch, margins: Margins) -> Iterator[SafeSet]:
    """With ever longer leads, and with nothing proved. Raises ArithmeticError."""
    equations, plant = batch.equations, batch.equations.plant
    if plant.slow_inputs or any(u.levels for u in plant.inputs):
        raise ArithmeticError("a law cannot steer an input with levels or a slew")
    limits, start, actuators = steered_limits(batch), Start(equations, margins), tuple(actuators_of(plant))
    points = Box(batch, list(limits.values()), _SPARE).samples(np.random.default_rng(0), 2000)
    is_inside = (batch.rows(list(limits.values()))(*points) <= 0).all(axis=0)
    inside = points[0][:, is_inside], points[1][:, is_inside], points[2][:, is_inside]
    for samples in _LEADS:
        lead = Fraction(f"{samples * float(plant.period + plant.timing.most):.2g}")
        walls = list[Wall]()
        for limit in limits.values():
            walls += _chain(batch, limit, lead, len(walls), inside)
        box = Box(batch, [wall.meaning for wall in walls] + start.lasting, _SPARE)
        bounds, spans = box.bounds()
        for expression in (*equations.rates, *equations.readings, *equations.limited):
            Ranges(spans)(expression)
        yield SafeSet(
            Walls(bounds, tuple(walls), (), (), actuators, 1, 1, margins=tuple(margins)),
            spans,
            box,
            limits,
            start,
            is_steered=True,
        )
        if not any(wall.lead for wall in walls):
            return


def _chain(batch: Batch, wall: sympy.Expr, lead: Fraction, place: int, inside: Points) -> list[Wall]:
    equations, chain = batch.equations, list[Wall]()
    while len(chain) < min(_LONGEST, len(equations.states)):
        rate = simplified(equations.rate_of(wall))
        if inputs := tuple(j for j, u in enumerate(equations.inputs) if rate.has(u)):
            return [*chain, Wall(wall, inputs)]
        speed = at_its_worst(batch, rate, inside, equations.loose)
        wall, chain = (
            wall + sympy.Rational(lead) * speed + (0 if chain else _braking_way(batch, speed, lead, inside)),
            [*chain, Wall(wall, (), place + len(chain) + 1, lead)],
        )
    raise ArithmeticError("a limit is too many lags away from every input")


def _braking_way(batch: Batch, speed: sympy.Expr, lead: Fraction, inside: Points) -> sympy.Expr:
    """0 if the lead alone leaves time to stop, or if no input can brake at once."""
    (x, _, unknowns), rows = inside, batch.rows([speed, batch.equations.rate_of(speed)])
    speeds, changes = np.stack([rows(x, np.c_[[*u]], unknowns) for u in product(*batch.input_ends)], axis=1)
    braking = -_BRAKING * changes.min(axis=0)[speeds[0] >= 0].max(initial=-np.inf)
    if not 0 < braking < np.inf or (float(lead) * braking > speeds.max() and not _is_open(batch, speed)):
        return sympy.S.Zero
    return sympy.Rational(f"{0.5 / braking:.3g}") * PositivePart(speed) ** 2


def _is_open(batch: Batch, speed: sympy.Expr) -> bool:
    """Whether no limit bounds it by itself."""
    return not any(
        side.excess.free_symbols & {*batch.equations.states} == speed.free_symbols & {*batch.equations.states}
        for side in batch.equations.sides
    )
