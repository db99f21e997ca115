"""The subproblem's objective: the forecast of usable range, linearised about an iterate.

Each row forecasts B̄² at one probe, as a linear function of `Shape.terms`: Y⁻¹, X, the two error radii
squared, the centre's shift, each group's gain in range, a slack, and what sets the walls.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.search.forecast import Forecast, Terms
from bpcc.estimators.observer.search.tuning import worst_probes
from bpcc.model.analysis.exercises import Kind
from bpcc.proof.ellipsoids import box_cover
from bpcc.safe_sets.ellipsoids.search.linearise import Linearisation
from bpcc.safe_sets.ellipsoids.search.problem import ROWS_A_GROUP
from bpcc.step.centres import affine, choose_centre

_START_LEVEL = 0.94  # of the engage threshold: where the start and the plant at rest should lie
_STAY_LEVEL = 0.99  # of the threshold for passing
_NUDGE = 0.1  # of a reach or a load, which also rounds off the corners of the walls


def objective_values(linear: Linearisation, forecast: Forecast, shares: Array) -> dict[str, Any]:
    task, groups, layout = linear.task, forecast.groups, linear.shape.terms
    threshold, stride = task.passing, 0.004 if linear.axes else 0.02
    terms, at_rest = forecast.terms(shares), forecast.terms(0 * shares)
    slopes = (forecast.terms(shares * (1 + stride)).value - terms.value)[0] / stride
    slopes = np.maximum(slopes, 0.5 * terms.value[0])
    worst = worst_probes((terms.value[0] - threshold) / slopes, groups, ROWS_A_GROUP)
    resting = worst_probes(at_rest.value[0], groups, 1)

    rows = np.vstack(
        [
            _probe_rows(linear, terms, worst),
            _probe_rows(linear, at_rest, resting),
            _start_row(linear) * task.holds_start,
        ]
    )
    if linear.axes:
        rows[:-1] += _wall_rows(linear, forecast, ((shares, worst), (0 * shares, resting)))
    values = np.concatenate([terms.value[0, worst], at_rest.value[0, resting], [linear.survey.start_to_hold]])
    stays, calm = task.probes.of_kind(Kind.STAY), _START_LEVEL * task.thresholds[0] ** 2
    at_start = _STAY_LEVEL * threshold if linear.axes else calm
    levels = np.concatenate([
        np.where(stays[groups[worst]], 2 * values[: len(worst)] + 1, threshold),
        np.full(len(resting) + 1, at_start),
    ])  # fmt: skip
    here = layout.join(
        inverse_y=np.diag(linear.balance**-2).ravel(),
        x=np.diag(linear.balance**2).ravel(),
        radii=1,
        reaches=1,
        ranges=linear.squared_ranges,
        loads=linear.survey.level_loads,
    )
    rows[np.arange(len(worst)), layout.gains.start + groups[worst]] = slopes[worst]
    rows[len(worst) :, layout.slack] = -1
    return {
        "rows": rows,
        "row_bounds": levels - values + rows @ here,
        "steady_inverse": _radius_matrix(linear, forecast.steady[0]),
        "transient_inverse": _radius_matrix(linear, forecast.transient[0]),
        "most_gain": 1.01 / shares - 1,
        "gain_weights": task.probes.weights(shares) + 1e-3 * stays,
        "prices": _prices(linear),
    }


def _wall_rows(linear: Linearisation, forecast: Forecast, chosen: tuple[tuple[Array, Array], ...]) -> Array:
    """By differences through the C's own choice of a centre. `chosen` pairs shares with probes."""
    survey, rooms, loads = linear.survey, linear.survey.rooms, linear.survey.level_loads

    def slope(index: int) -> Array:
        """For a relative change in the square of one reach, or in one load."""
        values = []
        for factor in (1 + _NUDGE, 1 - _NUDGE):
            moved = [
                [replace(room, reach=room.reach * factor**0.5) for room in each] if place == index else each
                for place, each in enumerate(rooms)
            ]
            centres = survey.centres_for(
                moved, loads * factor ** (np.arange(len(loads)) == index - len(rooms))
            )
            centres = replace(centres, least_gap=min(centres.least_gap, survey.centres.least_gap))
            values.append(np.concatenate([forecast.terms(*each, centres).value[0] for each in chosen]))
        return np.maximum(values[0] - values[1], 0) / (2 * _NUDGE)

    slopes = np.column_stack([slope(index) for index in range(len(rooms) + len(loads))])
    reaches, ranges, loaded = np.split(slopes, [len(linear.shape.reaches), len(rooms)], axis=1)
    return linear.shape.terms.join(
        reaches=reaches, ranges=ranges / (linear.squared_ranges + 1e-4), loads=loaded / (loads + 1e-5)
    )


def _squares(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def _probe_rows(linear: Linearisation, terms: Terms, chosen: Array) -> Array:
    furthest = (terms.estimate + terms.spread_along + terms.steady_along + terms.transient_along)[0, chosen]
    spread = terms.spread[0, chosen, None] + 1e-12
    radii = np.column_stack([terms.steady[0, chosen], terms.transient[0, chosen]])
    total = spread + radii.sum(axis=1, keepdims=True)
    across = linear.of_x(_squares(terms.across[0, chosen])) * total / spread
    local = linear.shape.terms.join(
        inverse_y=linear.of_x(_squares(furthest)),
        x=across,
        radii=total * radii,
        shift=-2 * furthest @ linear.line_z,
    )
    return local * np.sqrt(terms.value / terms.local)[0, chosen, None]


def _start_row(linear: Linearisation) -> Array:
    start, spread = linear.sampled.start, linear.sampled.start_spread
    centres = linear.survey.centres
    start = start - affine(centres.state, choose_centre(centres, start))
    spread = spread - centres.state[:, :-1] @ centres.aim.nearest[:, :-1] @ spread
    furthest = start + spread @ np.where(start @ spread < 0, -1, 1) * (linear.task.wakes or start.any())
    unsure = box_cover(linear.survey.start_error)
    # The bound is a square of the sum of these two sizes, and of the gap.
    sizes = np.sqrt([furthest @ furthest, np.trace(unsure * linear.iterate.weights)]) + 1e-9
    slopes = np.maximum(np.sqrt(linear.survey.start_value) / np.maximum(sizes, 0.1), 1) ** linear.task.wakes
    return linear.shape.terms.join(
        inverse_y=slopes[0] * linear.of_x(_squares(furthest)),
        x=slopes[1] * linear.of_x(unsure),
        shift=-2 * slopes[0] * furthest @ linear.line_z,
    )


def _radius_matrix(linear: Linearisation, ellipsoid: Array) -> Array:
    """X <= r² · this says that the ellipsoid's radius grows by at most r."""
    values, vectors = np.linalg.eigh(ellipsoid * _squares(np.sqrt(linear.iterate.weights)))
    relative = np.maximum(values / values[-1], 0.02) if values[-1] > 0 else 0 * values + 0.02
    return (vectors / relative) @ vectors.T * _squares(linear.balance)


def _prices(linear: Linearisation) -> Array:
    """Small ones, which keep what no probe cares about from shrinking to nothing or growing for ever."""
    reference = linear.reference / max(1.0, np.trace(linear.reference))
    # A saturated command that is refused even at the centre would never get control back.
    kicks = (linear.sampled.input * linear.sampled.input_size).T
    squeeze = sum(
        0.05 * min(kick @ kick, 1 / (kick @ kick + 1e-300)) * _squares(kick) for kick in kicks
    ) / len(kicks)
    on_inverse_y, on_x = (
        linear.of_x(2e-3 * reference + squeeze * linear.task.holds_start),
        1e-7 * linear.of_x(reference),
    )
    return np.concatenate(
        [on_inverse_y, on_x, 1e-6 * linear.of_y(np.linalg.inv(linear.reference)), [1e-5, 1e-5]]
    )
