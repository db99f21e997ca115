"""One uncertain linear model that holds the plant for every value of its params.

With M(θ) the dynamics stacked on the measurement, both over [x, u, d, 1],

    M(θ) = nominal + Σ_j δ[owners[j]](θ) · columns[:, j] · rows[j],      |δ_i| <= 1.

A channel whose owner is VARYING has a δ of its own, which may change in any way: see `varying.py`.

The directions are a witness. `enclose` bounds each δ_i itself, and whatever the directions fail
to explain widens the balls of the nominal matrix, so a poor witness can only spoil a later check.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bpcc.balls import Array, approximate, ball, between, is_zero, size, upper
from bpcc.blocks import Blocks
from bpcc.model.memory import Memory
from bpcc.model.passes.rests import whole_start
from bpcc.model.plant import Plant, Realisation
from bpcc.model.region import Region
from bpcc.model.symbolic.monomials import Terms, combine, divided_out, split, vertices, weighted_range
from bpcc.model.timing import Timing
from bpcc.model.uncertainty.varying import at_middle, stacked, varying_channels

REGION = -1  # in place of a limit
VARYING = -1  # in place of a direction
_MOST_VERTICES = 16


@dataclass(frozen=True)
class Directions:
    """δ_i(θ) = (<readers[i], M(θ)> - middles[i]) / radii[i], and the channels that it drives."""

    readers: Array
    middles: Array
    radii: Array
    columns: Array
    rows: Array
    owners: tuple[int, ...]
    divided: bool  # whether the entries are split after `monomials.divided_out`
    by_vertices: bool  # whether a limit with few params is checked at each of their vertices
    with_loads: (
        bool  # whether a disturbance's mean is part of the channels that it feeds, and not a remainder
    )
    varying: Array  # the middle and the radius of each varying channel's factor


@dataclass(frozen=True)
class LimitRows:
    """signal = rows[0] · ξ + Σ ±rows[i] · ξ at worst, for i >= 1. Each has one row, unless it is round."""

    rows: Array
    low: Array | None
    high: Array | None
    owner: int  # the spec's limit, which holds if all of its LimitRows do, or REGION

    @property
    def is_round(self) -> bool:
        return self.rows.shape[1] > 1

    @property
    def keeps_out(self) -> bool:
        return self.is_round and self.low is not None


@dataclass(frozen=True)
class UncertainModel:
    """In balls, over ξ = [x, u, d, 1] with each disturbance rescaled to |d| <= 1."""

    xi: Blocks
    outputs: Blocks  # the rows of `nominal` and `columns`: state, sensor
    memory: Memory
    nominal: Array
    columns: Array
    rows: Array
    owners: tuple[int, ...]
    largest_delta: Array
    limits: tuple[LimitRows, ...]
    start_middle: Array  # of the whole state of `memory`
    start_radius: Array
    start_edges: (
        Array  # the start is also within start_middle + start_edges · [-1, 1], which keeps what states share
    )
    input_low: Array
    input_high: Array
    noise: Array
    period: Array
    is_discrete: bool
    with_loads: bool
    drift_per_period: tuple[Fraction | None, ...]  # how far each rescaled disturbance can move
    timing: Timing
    dropouts: tuple[int, ...]
    is_slow: tuple[bool, ...]  # whether each input's slew can bind
    strides: Array  # the most that each input can differ from the one before
    held_middle: Array  # of the inputs, until the first result lands
    held_radius: Array

    @property
    def order(self) -> int:
        return self.memory.order

    @property
    def is_varying(self) -> Array:
        """For each channel."""
        return np.equal(self.owners, VARYING)

    @property
    def nominal_signals(self) -> Array:
        """The rows of the spec's limits, near the middle of the params."""
        owners = sorted({limit.owner for limit in self.limits} - {REGION})
        return np.vstack(
            [np.mean([each.rows[0] for each in self.limits if each.owner == i], axis=0) for i in owners]
        )

    @property
    def dynamics(self) -> Array:
        return self.nominal[self.outputs.state]


def plant_terms(plant: Plant, realisation: Realisation, divided: bool) -> Terms:
    """With whatever varies at its middle."""
    matrix = at_middle(plant, realisation.dynamics.col_join(realisation.measurement))
    return split(matrix.applyfunc(divided_out) if divided else matrix, plant.box)


def reading_range(plant: Plant, terms: Terms, reader: Array) -> tuple[Array, Array]:
    """Balls below and above <reader, M(θ)>."""
    offset = (reader * terms.constant).sum()
    low, high = weighted_range(terms, (reader * terms.coefficients).sum(axis=(1, 2)), plant.box)
    return low + offset, high + offset


def enclose(plant: Plant, realisation: Realisation, directions: Directions) -> UncertainModel:
    terms = plant_terms(plant, realisation, directions.divided)
    columns, rows = ball(directions.columns), ball(directions.rows)
    constant, coefficients, largest = terms.constant, terms.coefficients, ball(0)
    for index, reader in enumerate(ball(directions.readers)):
        middle, radius = ball(directions.middles[index]), ball(directions.radii[index])
        ends = np.array(reading_range(plant, terms, reader), dtype=object)
        largest = max(largest, size((ends - middle) / radius).max())
        owned = np.array(directions.owners) == index
        effect = columns[:, owned] @ rows[owned] / radius
        constant = constant - effect * ((reader * terms.constant).sum() - middle)
        coefficients = coefficients - (reader * terms.coefficients).sum(axis=(1, 2))[:, None, None] * effect
    channels, (middles, radii) = varying_channels(plant), ball(directions.varying).T
    for channel, middle, radius in zip(channels, middles, radii, strict=True):
        largest = max(largest, size((ball(channel.ends) - middle) / radius).max())
    pushes, signals = stacked(plant, channels)
    if channels:
        constant = constant + (pushes * middles) @ signals
    rescale = _disturbance_scaling(plant)
    start_middle, start_radius, start_edges = _start_set(plant, realisation)
    return UncertainModel(
        xi=plant.columns,
        outputs=Blocks(state=plant.order, sensor=len(plant.sensors)),
        memory=plant.memory,
        nominal=(constant + combine(terms.values, coefficients)) @ rescale,
        columns=np.hstack([columns, pushes]),
        rows=np.vstack([rows, signals * radii[:, None]]) @ rescale,
        owners=directions.owners + (VARYING,) * len(channels),
        largest_delta=largest,
        limits=(
            *_limit_rows(plant, realisation, rescale, directions.by_vertices),
            *region_rows(plant, plant.region),
        ),
        start_middle=start_middle,
        start_radius=start_radius,
        start_edges=start_edges,
        input_low=ball([actuator.low for actuator in plant.inputs]),
        input_high=ball([actuator.high for actuator in plant.inputs]),
        noise=ball([sensor.noise for sensor in plant.sensors]),
        period=ball(plant.period),
        is_discrete=plant.is_discrete,
        with_loads=directions.with_loads,
        drift_per_period=tuple(
            None if d.slew is None or not d.radius else d.slew * plant.period / d.radius
            for d in plant.disturbances
        ),
        timing=plant.timing,
        dropouts=tuple(sensor.dropout for sensor in plant.sensors),
        is_slow=tuple(actuator.is_slow(plant.period) for actuator in plant.inputs),
        strides=ball([actuator.stride(plant.period) for actuator in plant.inputs]),
        held_middle=ball([actuator.held_middle for actuator in plant.inputs]),
        held_radius=ball([actuator.held[1] - actuator.held_middle for actuator in plant.inputs]),
    )


def _disturbance_scaling(plant: Plant) -> Array:
    xi = plant.columns
    scaling = np.eye(xi.size, dtype=object)
    for place, disturbance in enumerate(plant.disturbances, xi.load.start):
        scaling[place, place], scaling[place, xi.one] = disturbance.radius, disturbance.middle
    return ball(scaling)


def _limit_rows(
    plant: Plant, realisation: Realisation, rescale: Array, by_vertices: bool
) -> Iterator[LimitRows]:
    """Vertices keep what a row's entries share: where V = k ω, no R moves the current (V - k ω)/R."""
    for owner, (limit, own) in enumerate(zip(plant.limits, plant.limit_rows, strict=True)):
        terms = split(realisation.signals[own, :], plant.box)
        low, high = (None if end is None else ball(end) for end in (limit.low, limit.high))
        is_convex = not limit.keeps_out
        corners = (
            vertices(terms, plant.box, _MOST_VERTICES)
            if by_vertices and is_convex and len(terms.monomials) > 1
            else None
        )
        if corners is not None:
            yield from (LimitRows(corner[None] @ rescale, low, high, owner) for corner in corners)
            continue
        middles = ball([(least + most) / 2 for least, most in terms.ranges])
        radii = ball([(most - least) / 2 for least, most in terms.ranges])
        nominal = terms.constant + combine(middles, terms.coefficients)
        yield LimitRows(
            np.vstack([nominal[None], radii[:, None, None] * terms.coefficients]) @ rescale, low, high, owner
        )


def region_rows(plant: Plant, region: Region | None) -> Iterator[LimitRows]:
    """For each confined state, unless one of the spec's limits on it alone already says as much."""
    for state in plant.confined:
        assert region
        row = np.eye(plant.columns.size, dtype=int)[state]
        low: Fraction | None
        high: Fraction | None
        low, high = region.ends(state)
        for limit, rows in zip(plant.limits, plant.limit_rows, strict=True):
            if row.tolist() in plant.realisation.signals[rows, :].tolist() and not limit.keeps_out:
                low = None if low is None or (limit.row_low is not None and limit.row_low >= low) else low
                high = None if high is None or (limit.high is not None and limit.high <= high) else high
        if low is not None or high is not None:
            least, most = (None if end is None else ball(end) for end in (low, high))
            yield LimitRows(ball(row[None, None]), least, most, REGION)


def _start_set(plant: Plant, realisation: Realisation) -> tuple[Array, Array, Array]:
    terms, memory = split(whole_start(plant, realisation), plant.box), plant.memory
    hull, held = terms.hull(), [between(*u.held) for u in plant.inputs]
    values = memory.under(np.array([*hull[:, -1], *held], dtype=object), 1)
    middle = ball(approximate(values))
    radius = upper(size(values - middle) + memory.blocks.join(plant=size(hull[:, :-1]).sum(axis=1)))

    ranged, ends = ball(approximate(hull[:, :-1])), ball(np.array(terms.ranges, object).reshape(-1, 2))
    by_params = terms.coefficients[:, :, -1].T
    usual = terms.constant[:, -1] + (by_params * ends.sum(axis=1) / 2).sum(axis=1)
    rest = size(memory.under(np.array([*usual, *held], dtype=object), 1) - middle)
    rest = upper(rest + memory.blocks.join(plant=size(hull[:, :-1] - ranged).sum(axis=1)))
    shared = memory.blocks.stack(plant=np.hstack([ranged, by_params * (ends[:, 1] - ends[:, 0]) / 2]))
    edges = ball(np.hstack([shared, np.diag(rest)]))
    return middle, radius, edges[:, ~is_zero(edges).all(axis=0)]
