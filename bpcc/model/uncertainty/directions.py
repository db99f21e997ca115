"""Choose the directions of uncertainty. Nothing here is trusted: `enclose` checks the result."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from bpcc.balls import Array, approximate, ball, high_precision
from bpcc.capacity import MAX_DIRECTIONS, MAX_VARYING_CHANNELS
from bpcc.model.analysis.numeric import corners, evaluate
from bpcc.model.located_errors import spec_error
from bpcc.model.plant import Plant, Realisation
from bpcc.model.symbolic.monomials import Terms
from bpcc.model.uncertainty.enclosure import Directions, plant_terms, reading_range
from bpcc.model.uncertainty.varying import varying_channels

_LARGEST_DIVIDED = 60  # monomials
_CANCELLED = 1e-10
_WORTH_SHEARING = 0.9  # of a direction's width
_NEARLY_DEPENDENT = 0.3


class Shear(NamedTuple):
    """Move the part of direction `narrowed` that follows `leader` into the leader.

    Products such as k/m and 1/m rise and fall together, and a box round them holds plants that no
    params give. A sheared box holds fewer.
    """

    narrowed: int
    leader: int
    slope: float


def choose_directions(
    plant: Plant, realisation: Realisation, shears: Sequence[Shear] = ()
) -> Directions | None:
    """One direction for each independent pattern of entries that the params move.

    None if there are too many, or if the shears are for another plant.
    """
    with high_precision():
        divided, terms = _best_terms(plant, realisation)
        shape = terms.constant.shape
        patterns, readers = _basis(_scaled_coefficients(terms))
        if len(patterns) > MAX_DIRECTIONS or any(max(shear[:2]) >= len(patterns) for shear in shears):
            return None
        _apply(shears, patterns, readers)
        varying = np.reshape([channel.ends for channel in varying_channels(plant)], (-1, 2)).astype(float)
        if len(varying) > MAX_VARYING_CHANNELS:
            return None
        ranges = [approximate(reading_range(plant, terms, ball(reader))) for reader in readers]
    middles, radii = _middles_and_radii(np.reshape(ranges, (-1, 2)))
    channels = [
        (i, *part) for i, pattern in enumerate(patterns) for part in _rank_one_parts(pattern * radii[i])
    ]
    return Directions(
        readers=np.reshape(readers, (-1, *shape)),
        middles=middles,
        radii=radii,
        columns=np.reshape([column for _, column, _ in channels], (-1, shape[0])).T,
        rows=np.reshape([row for _, _, row in channels], (-1, shape[1])),
        owners=tuple(owner for owner, _, _ in channels),
        divided=divided,
        by_vertices=True,
        with_loads=True,
        varying=np.column_stack(_middles_and_radii(varying)),
    )


def _middles_and_radii(ends: Array) -> tuple[Array, Array]:
    middles = ends.mean(axis=1)
    return middles, (ends[:, 1] - ends[:, 0]) / 2 * (1 + 1e-9) + 1e-13 * abs(middles) + 1e-100


@high_precision()
def promising_shears(
    plant: Plant, realisation: Realisation, applied: Sequence[Shear], whole: bool = False
) -> list[Shear]:
    """Further shears that narrow a direction and add no channel, the most narrowing first.

    A loose fit, taken `whole`, pushes the box's corners far from any real plant. But it leaves a time
    constant nothing to act on at rest, which matters more where the centre moves or the plant is in lags.
    """
    _, terms = _best_terms(plant, realisation)
    patterns, readers = _basis(_scaled_coefficients(terms))
    if len(patterns) < 2:
        return []
    _apply(applied, patterns, readers)
    points = [{p.symbol: corner[p.name] for p in plant.parameters} for corner in corners(plant, 64)]
    values = np.array([[evaluate(monomial, point) for monomial in terms.monomials] for point in points])
    readings = np.einsum("kab,mab,pm->kp", readers, approximate(terms.coefficients), values)
    readings -= readings.mean(axis=1, keepdims=True)
    found = []
    for narrowed, leader in itertools.permutations(range(len(patterns)), 2):
        slope = readings[narrowed] @ readings[leader] / (readings[leader] @ readings[leader] + 1e-300)
        width = np.ptp(readings[narrowed] - slope * readings[leader]) / (np.ptp(readings[narrowed]) + 1e-300)
        channels = len(_rank_one_parts(patterns[leader] + slope * patterns[narrowed]))
        if width < _WORTH_SHEARING and channels <= len(_rank_one_parts(patterns[leader])):
            found.append(
                (
                    round(width, 6),
                    Shear(
                        narrowed, leader, float(slope if whole or width < _NEARLY_DEPENDENT else slope / 2)
                    ),
                )
            )
    return [shear for _, shear in sorted(found)]


def _best_terms(plant: Plant, realisation: Realisation) -> tuple[bool, Terms]:
    plain = plant_terms(plant, realisation, False)
    if (
        any(monomial.has(sympy.Add) for monomial in plain.monomials)
        and len(plain.monomials) <= _LARGEST_DIVIDED
    ):
        divided = plant_terms(plant, realisation, True)
        if divided.rank < plain.rank:
            return True, divided
    return False, plain


def _apply(shears: Sequence[Shear], patterns: list[Array], readers: list[Array]) -> None:
    for narrowed, leader, slope in shears:
        readers[narrowed] = readers[narrowed] - slope * readers[leader]
        patterns[leader] = patterns[leader] + slope * patterns[narrowed]


def _scaled_coefficients(terms: Terms) -> Array:
    widths = np.array([float(high - low) for low, high in terms.ranges])
    return approximate(terms.coefficients) * widths[:, None, None]


def checked_directions(plant: Plant) -> Directions:
    """The directions of the plant as written. Refuses a plant with more than bpcc takes on."""
    if len(varying_channels(plant)) > MAX_VARYING_CHANNELS:
        raise spec_error(
            plant,
            plant.varying[-1].line,
            f"nonlinear terms and varying params change more than {MAX_VARYING_CHANNELS} gains of the plant",
            "leave out the least important, and cover them with a `disturbance`",
        )
    directions = choose_directions(plant, plant.realisation)
    if directions is None:
        raise spec_error(
            plant,
            plant.parameters[-1].line,
            f"the params move the plant in more than {MAX_DIRECTIONS} independent directions",
            "give the least important params exact values, or merge params that only occur together",
        )
    return directions


def _minus(left: Array, right: Array) -> Array:
    """The difference, with exact zeros where the two cancel."""
    difference = left - right
    return np.where(abs(difference) > _CANCELLED * (abs(left) + abs(right)), difference, 0.0)


def _basis(matrices: Array) -> tuple[list[Array], list[Array]]:
    """An independent subset of the matrices, largest first, and the functionals that read it."""
    scale = abs(matrices).sum(axis=0)
    scale = np.where(scale > 0, scale, 1.0)
    kept: list[int] = []
    echelon: list[tuple[int, Array]] = []
    for index in np.argsort(-np.round(abs(matrices / scale).max(axis=(1, 2), initial=0), 9), kind="stable"):
        rest = (matrices[index] / scale).ravel()
        for pivot, row in echelon:
            rest = _minus(rest, row * rest[pivot])
        if rest.any():
            pivot = int(abs(rest).argmax())
            echelon.append((pivot, rest / rest[pivot]))
            kept.append(index)
    patterns, pivots = matrices[sorted(kept)], [pivot for pivot, _ in echelon]
    readers = np.zeros((len(kept), scale.size))
    if kept:
        square = (patterns / scale).reshape(len(kept), -1)[:, pivots]
        readers[:, pivots] = np.linalg.inv(square).T / scale.ravel()[pivots]
    return list(patterns), list(readers.reshape(patterns.shape))


def _rank_one_parts(matrix: Array) -> list[tuple[Array, Array]]:
    parts, rest = [], matrix
    while rest.any():
        row, column = np.argwhere(rest)[0]
        scale = abs(rest[:, column]).max()
        parts.append((rest[:, column] / scale, rest[row] * scale / rest[row, column]))
        rest = _minus(rest, np.outer(*parts[-1]))
    return parts
