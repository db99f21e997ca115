"""The starts to try, where the spec leaves them to the design."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np
import sympy

from bpcc.model.dynamics.batch import Batch, at_corners
from bpcc.model.equations import Equations
from bpcc.model.passes.rests import plain_sensors, with_rests
from bpcc.model.plant import Plant, RestRange
from bpcc.proof.exact.start import Margins, Start, excess_of, set_pairs, set_sides
from bpcc.safe_sets.walls.search.box import Box

_MARGIN, _ROOMS = 0.005, (0.02, 0.06, 0.2)  # of the most room that the settings can leave


def margins_to_try(batch: Batch, limits: Sequence[sympy.Expr]) -> Iterator[Margins]:
    """For limits that are set at run time, the least first."""
    equations = batch.equations
    alone = [(side,) for side in set_sides(equations) if equations.plant.wakes_anywhere]
    if not (every := [*alone, *set_pairs(equations)]):
        yield ()
        return
    points = Box(batch, limits, 0.01).samples(np.random.default_rng(0), 400)
    rooms = dict(
        zip(every, -batch.rows([excess_of(equations, sides) for sides in every])(*points), strict=True)
    )
    tried: list[Margins] = []
    for share in _ROOMS:
        sizes = {
            sides: (_MARGIN if sides in alone else share) * max(own.max(), 0) for sides, own in rooms.items()
        }
        margins = [
            (sides, Fraction(f"{size:.1g}")) for sides, size in sizes.items() if size > rooms[sides].min()
        ]
        if margins not in tried:
            tried.append(margins)
            yield margins


def wider_starts(
    plant: Plant,
    batch: Batch,
    box: Box,
    walls: Sequence[sympy.Expr],
    margins: Margins,
    shares: Sequence[float],
    held: Callable[[Plant], Plant],
) -> Iterator[Batch]:
    """At rest with the first sensors anywhere in a share of what they can read.

    `held` settles what the inputs hold.
    """
    if not shares:
        return
    equations, rng, sensors = batch.equations, np.random.default_rng(0), plain_sensors(plant)
    x, u, unknowns = box.samples(rng, 400)
    readings, rows, premises = (
        batch.rows(each) for each in (equations.readings, walls, Start(equations, margins).premises)
    )
    values = readings(x, u, unknowns) - readings(0 * x, u, unknowns)

    def widened(share: float, count: int) -> Batch | None:
        ends = [
            (i, share * min(values[i].min(), 0), share * max(values[i].max(), 0)) for i in sensors[:count]
        ]
        rests = tuple(RestRange(i, float(f"{low:.3g}"), float(f"{high:.3g}")) for i, low, high in ends)
        with contextlib.suppress(ArithmeticError, ValueError):
            return Batch(Equations(held(with_rests(plant, rests)), equations.realisation))
        return None

    count = next((count for count in range(1, len(sensors) + 1) if widened(1, count)), 0)
    for wider in filter(None, (widened(share, count) for share in (shares if count else ()))):
        unknowns = at_corners(rng, wider.unknown_ends, 400)
        points = wider.starts(rng, unknowns), u, unknowns
        if rows(*points)[:, (premises(*points) <= 0).all(axis=0)].max(initial=0) <= 1e-12:
            yield wider
