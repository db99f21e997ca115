"""The subproblem's objective: the forecast of usable range, linearised about an iterate.

Each row forecasts B̄² at one probe, as a linear function of `Shape.terms`: Y⁻¹, X, the two error radii
squared, the centre's shift, each group's gain in range, and a slack.
"""

from typing import Any

import numpy as np

from bpcc.balls import Array
from bpcc.proof.ellipsoids import box_cover
from bpcc.synthesis.estimator import worst_probes
from bpcc.synthesis.forecast import Forecast, Terms
from bpcc.synthesis.linearise import Linearisation
from bpcc.synthesis.probes import group_weights
from bpcc.synthesis.problem import ROWS_A_GROUP

_START_LEVEL = 0.94  # of the threshold: where the start and the plant at rest should lie


def objective_values(linear: Linearisation, forecast: Forecast, shares: Array) -> dict[str, Any]:
    groups, threshold = forecast.groups, linear.task.thresholds[0] ** 2
    terms, at_rest = forecast.terms(shares), forecast.terms(0 * shares)
    slopes = (forecast.terms(shares * 1.02).value - terms.value)[0] / 0.02
    slopes = np.maximum(slopes, 0.5 * terms.value[0])
    worst = worst_probes((terms.value[0] - threshold) / slopes, groups, ROWS_A_GROUP)
    resting = worst_probes(at_rest.value[0], groups, 1)

    rows = np.vstack(
        [_probe_rows(linear, terms, worst), _probe_rows(linear, at_rest, resting), _start_row(linear)]
    )
    values = np.concatenate([terms.value[0, worst], at_rest.value[0, resting], [linear.survey.start_value]])
    levels = np.where(np.arange(len(rows)) < len(worst), threshold, _START_LEVEL * threshold)
    layout = linear.shape.terms
    here = layout.join(
        inverse_y=np.diag(linear.balance**-2).ravel(), x=np.diag(linear.balance**2).ravel(), radii=1
    )
    rows[np.arange(len(worst)), layout.gains.start + groups[worst]] = slopes[worst]
    rows[len(worst) :, layout.slack] = -1
    return {
        "rows": rows,
        "row_bounds": levels - values + rows @ here,
        "steady_inverse": _radius_matrix(linear, forecast.steady[0]),
        "transient_inverse": _radius_matrix(linear, forecast.transient[0]),
        "most_gain": 1.01 / shares - 1,
        "gain_weights": group_weights(shares),
        "prices": _prices(linear),
    }


def _squares(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def _probe_rows(linear: Linearisation, terms: Terms, chosen: Array) -> Array:
    furthest = (terms.estimate + terms.spread_along + terms.steady_along + terms.transient_along)[0, chosen]
    spread = terms.spread[0, chosen, None] + 1e-12
    radii = np.column_stack([terms.steady[0, chosen], terms.transient[0, chosen]])
    total = spread + radii.sum(axis=1, keepdims=True)
    across = linear.of_x(_squares(terms.across[0, chosen])) * total / spread
    return linear.shape.terms.join(
        inverse_y=linear.of_x(_squares(furthest)),
        x=across,
        radii=total * radii,
        shift=-2 * furthest @ linear.line_z,
    )


def _start_row(linear: Linearisation) -> Array:
    start, spread = linear.sampled.start, linear.sampled.start_spread
    furthest = start + spread @ np.sign(start @ spread)
    shift = -2 * furthest @ linear.line_z
    return linear.shape.terms.join(
        inverse_y=linear.of_x(_squares(furthest)), x=linear.of_x(box_cover(spread)), shift=shift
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
    on_inverse_y, on_x = linear.of_x(2e-3 * reference + squeeze), 1e-7 * linear.of_x(reference)
    return np.concatenate(
        [on_inverse_y, on_x, 1e-6 * linear.of_y(np.linalg.inv(linear.reference)), [1e-5, 1e-5]]
    )
