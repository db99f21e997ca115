"""Tune the estimator's gain for usable range, for a given barrier."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from bpcc.balls import Array
from bpcc.blocks import Blocks
from bpcc.estimators.observer.search.forecast import Forecast, Setting, Tuning, batch

_PROBES_A_GROUP = 12
_WORTH_TRACKING = 0.002  # of error radius
_MOST_FEEDBACK = 0.9
_MOST_FREE_GAINS = 16  # with more, only the moves that a Kalman filter would make are tried


def forecast_for(setting: Setting, tuning: Tuning) -> Forecast:
    return Forecast(setting, batch([tuning]), np.arange(len(setting.probes.groups)))


def worst_probes(values: Array, groups: Array, count: int) -> Array:
    """The `count` largest of each group, repeated if the group is smaller."""
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    return np.concatenate([np.resize(m[np.argsort(-values[m], kind="stable")], count) for m in members])


def tune(setting: Setting, start: Tuning, shares: Array, rounds: int = 6) -> tuple[Setting, Tuning]:
    """Also returns the setting with the metric that the error sets should be tight in."""
    forecast, n = forecast_for(setting, start), setting.sampled.order
    terms = forecast.terms(shares)
    chosen = worst_probes(terms.value[0], forecast.groups, _PROBES_A_GROUP)
    s = setting.sampled
    # Following the size of a signal that is a constant would gain nothing.
    is_steady = s.is_varying & ~np.hstack([s.state_to_channel, s.input_to_channel]).any(axis=1)
    is_steady &= ~s.lags.missed.any(axis=1)
    tracked = (forecast.untracked_cost()[0] > _WORTH_TRACKING) & ~is_steady

    # The metric is the gradient of the bound with respect to an error ellipsoid.
    estimates, values = terms.estimate[0, chosen], terms.value[0, chosen]
    errors = ((terms.steady_along + terms.transient_along)[0, chosen] * estimates).sum(axis=1)
    importance = np.exp(10 * (values / values.max() - 1)) * setting.worth(shares)[forecast.groups[chosen]]
    importance /= importance.sum()
    across = importance @ (1 + terms.spread[0, chosen] / (terms.steady + terms.transient)[0, chosen])
    along = (estimates.T * importance / (abs(errors) + 1e-12)) @ estimates
    metric = along + across * np.diag(setting.weights)
    setting = replace(setting, metric=metric / np.trace(metric))

    # Steps in the gain are measured against the error's own shape and the filter's own speed.
    values, vectors = np.linalg.eigh(forecast.own_steady[0] + forecast.own_transient[0])
    axes = vectors * np.sqrt(np.maximum(values, 1e-8 * values[-1]) / values[-1])
    strides = _gain_strides(setting, start.gain[:n], axes, 1 - forecast.decay[0])
    bias_stride = axes * np.linalg.norm(start.bias)
    parts = Blocks(patience=1, gain=len(strides), bias_gain=start.gain[n:].size, bias=start.bias.size)

    def moved(steps: Array) -> Tuning:
        lead = steps.shape[:-1]
        gains = start.gain[:n] + np.tensordot(steps[..., parts.gain], strides, 1)
        bias_gains = start.gain[n:] * np.exp(
            2 * steps[..., parts.bias_gain].reshape(*lead, *start.gain[n:].shape)
        )
        biases = start.bias + bias_stride @ steps[..., parts.bias].reshape(*lead, *start.bias.shape)
        patience = start.patience + 2 * steps[..., parts.patience][..., 0]
        return Tuning(np.concatenate([gains, bias_gains], axis=-2), biases, patience, tracked)

    return setting, moved(
        _minimise(lambda steps: _cost(Forecast(setting, moved(steps), chosen), shares), parts.size, rounds)
    )


def _gain_strides(setting: Setting, gain: Array, axes: Array, least_speed: float) -> Array:
    """Changes of the gain that are each about as telling as the gain itself."""
    s = setting.sampled
    speeds = np.maximum(abs(np.diag(s.sensor @ gain)), least_speed)
    units = speeds / np.where(
        s.sensor.any(axis=1), np.linalg.norm(s.sensor @ axes, axis=1) + 1e-300, 30 * s.sensor_size
    )
    if gain.size <= _MOST_FREE_GAINS or len(units) == 1:
        return np.array([np.outer(axis, column) for column in np.diag(units) for axis in axes.T])
    # Trusting one sensor less, or expecting more disturbance along one axis of the error.
    matrix, sensor = s.transition - gain @ s.sensor, s.sensor * (units / speeds)[:, None]
    pushes = [gain * np.eye(len(units))[index] for index in range(len(units))]
    for column in [*axes.T, *gain.T]:
        spread = solve_discrete_lyapunov(matrix, np.outer(column, column))
        pushes.append(matrix @ spread @ sensor.T * units / speeds)
    whitened = np.array([(np.linalg.solve(axes, push) / units).ravel() for push in pushes])
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300
    _, sizes, moves = np.linalg.svd(whitened, full_matrices=False)
    return axes @ moves[sizes > 0.05 * sizes[0]].reshape(-1, *gain.shape) * units


def _reading_shares(setting: Setting) -> Array:
    readings = setting.probes.modes[:, len(setting.centre_input) :].real
    return abs(readings / setting.sampled.sensor_size).max(axis=1)


def _cheapest(setting: Setting, tunings: list[Tuning], shares: Array) -> Tuning:
    chosen = worst_probes(_reading_shares(setting), setting.probes.groups, _PROBES_A_GROUP)
    costs = _cost(Forecast(setting, batch(tunings), chosen), shares) if tunings else np.array([np.inf])
    if not np.isfinite(costs.min()):
        raise ArithmeticError("no stable estimator was found")
    return tunings[costs.argmin()]


def with_bias_state(setting: Setting, plain: Tuning, shares: Array, channel: int) -> Tuning:
    """A start for an estimator whose bias state pushes the plant as this channel does."""
    s, turn = setting.sampled, setting.probes.turns.min()
    column = s.channel_to_state[:, channel : channel + 1]
    column = column * turn / (np.linalg.norm(column) or 1.0)
    settled = s.sensor @ np.linalg.solve(np.eye(s.order) - s.transition + plain.gain @ s.sensor, column)
    weighted = settled.T / (s.sensor_error + 1e-6 * s.sensor_size) ** 2
    options = [
        replace(
            plain, gain=np.vstack([plain.gain, speed * turn * weighted / (weighted @ settled)]), bias=column
        )
        for speed in (0.1, 0.3, 1)
        if settled.any()
    ]
    return _cheapest(setting, options, shares)


def _cost(forecast: Forecast, shares: Array) -> Array:
    logs = np.log(forecast.terms(shares).value)
    worst = [
        np.logaddexp.reduce(60 * logs[:, forecast.groups == group], axis=1) / 60
        for group in range(len(shares))
    ]
    total = forecast.setting.worth(shares) @ worst + 10 * np.maximum(forecast.feedback - _MOST_FEEDBACK, 0)
    return np.where(forecast.stable & np.isfinite(total), total, np.inf)


def best_kalman_gain(setting: Setting, known: Tuning | None, shares: Array) -> Tuning:
    """The best of a wide sweep of Kalman filters, and of `known`."""
    s = setting.sampled
    inputs = np.hstack([s.source_to_state * s.source_sizes, s.channel_to_state * s.channel_sizes / 3])
    process = inputs @ inputs.T + np.eye(s.order) * (1e-8 * (inputs**2).sum() + 1e-14)
    errors, tracked = s.sensor_error + 1e-6 * s.sensor_size, np.ones(len(s.owners), bool)
    # Each sensor in units of its own error, and all of them in units of the sharpest one's range.
    sharpest = (errors / s.sensor_size).min()
    scale, noise = sharpest / errors, np.eye(len(errors))
    sensor = s.sensor * scale[:, None]
    # A sensor that reads no state is given the gain that takes out what its signal does.
    seen = np.hstack([s.source_to_sensor * s.source_sizes, s.channel_to_sensor * s.channel_sizes / 3])
    cancelling = (
        inputs
        @ np.linalg.pinv(seen / s.sensor_size[:, None] * ~s.sensor.any(axis=1)[:, None])
        / s.sensor_size
    )
    options = [replace(known, tracked=tracked)] if known else []
    for factor in 10.0 ** np.arange(-4, 7, 1.5):
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            covariance = solve_discrete_are(s.transition.T, sensor.T, process / factor / sharpest**2, noise)
            gain = (
                s.transition @ covariance @ sensor.T @ np.linalg.inv(sensor @ covariance @ sensor.T + noise)
            )
            options.append(Tuning(gain * scale + cancelling, np.zeros((s.order, 0)), 0.0, tracked))
    return _cheapest(setting, options, shares)


def _minimise(cost: Callable[[Array], Array], size: int, rounds: int) -> Array:
    """BFGS from zero. A gradient and a line search are one batched call each."""
    point, curvature, previous = np.zeros(size), np.eye(size), None
    nudges, lengths = (
        1e-3 * np.vstack([np.eye(size), -np.eye(size)]),
        np.array([0, 0.01, 0.03, 0.1, 0.3, 0.6, 1, 2, 4]),
    )
    for _ in range(rounds):
        ahead, behind = np.split(cost(point + nudges), 2)
        if not np.isfinite([ahead, behind]).all():
            break
        gradient = (ahead - behind) / 2e-3
        if previous is None:
            curvature *= 0.3 / (np.linalg.norm(gradient) + 1e-12)
        elif (bend := (moved := point - previous[0]) @ (change := gradient - previous[1])) > 1e-14:
            projection = np.eye(size) - np.outer(moved, change) / bend
            curvature = projection @ curvature @ projection.T + np.outer(moved, moved) / bend
        direction = -curvature @ gradient
        direction /= max(1.0, np.linalg.norm(direction))
        costs = cost(point + np.outer(lengths, direction))
        previous, point = (point, gradient), point + lengths[costs.argmin()] * direction
        if costs[0] - costs.min() < 2e-5:
            break
    return point
