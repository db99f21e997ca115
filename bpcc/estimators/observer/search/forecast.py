"""Forecast the step's bound along the probes, for many estimators at once.

This mirrors the checker's error sets in floats, without their small terms. It guides the search,
and proves nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.horizon import Horizon
from bpcc.estimators.observer.proof.rounding import ideal_filters
from bpcc.estimators.observer.search.foreseeing import Foreseeing
from bpcc.estimators.observer.search.probes import Probes
from bpcc.model.analysis.exercises import Kind
from bpcc.proof.ellipsoids import box_cover
from bpcc.proof.sampling.sampled import Sampled, with_bias
from bpcc.step.centres import affine, choose_centre, gap_at
from bpcc.step.constants import Centres
from bpcc.step.response import settled_response

_BARRED = (
    10  # the C refuses a gap that is too large; here it only costs much, so that slopes show the way out
)
_MISSED = 0.6  # of a sensor's error: what a missing reading is taken to cost, on average


@dataclass(frozen=True)
class Setting:
    """A barrier in its own coordinates, and the probes about its centre."""

    sampled: Sampled
    weights: Array
    probes: Probes
    centre_input: Array
    unit: float  # of rounding
    metric: Array
    centres: Centres
    leverage: Array = 1.0  # how far each group's share moves for a change in its bound
    horizon: Horizon | None = None

    def worth(self, shares: Array) -> Array:
        """Of lowering the log of each group's bound."""
        worth = self.probes.weights(shares) * self.leverage
        return worth / worth.sum()


@dataclass(frozen=True)
class Tuning:
    """An estimator, or with a leading axis on all but `tracked`, a batch of them."""

    gain: Array  # a column a sensor
    bias: Array  # the column that a bias state pushes along, or no column
    patience: Array  # puts the decay of the error sets between the poles and 1
    tracked: Array  # which channels' mismatch the C follows

    def in_coordinates(self, change: Array) -> "Tuning":
        """For z = change · z_new."""
        n = len(change)
        gain = np.vstack([np.linalg.solve(change, self.gain[:n]), self.gain[n:]])
        return replace(self, gain=gain, bias=np.linalg.solve(change, self.bias))


def batch(tunings: Sequence[Tuning]) -> Tuning:
    gains, biases, patience = (
        np.array([getattr(t, name) for t in tunings]) for name in ("gain", "bias", "patience")
    )
    return Tuning(gains, biases, patience, tunings[0].tracked)


@dataclass(frozen=True)
class Terms:
    """By probe: local = |estimate|² + 2 estimate · along + (|across|_X + steady + transient)².

    The estimate is about its centre, and value = (√local + gap)².
    """

    value: Array
    local: Array
    estimate: Array
    spread_along: Array
    steady_along: Array
    transient_along: Array
    across: Array
    spread: Array
    steady: Array
    transient: Array


def _support(rows: Array, ellipsoids: Array) -> Array:
    return np.sqrt(abs(((rows @ ellipsoids) * rows).sum(axis=-1))) + 1e-150


def _cover(columns: Array, metric: Array) -> Array:
    shares = np.sqrt(abs((metric @ columns * columns).sum(axis=1))) + 1e-150
    return (columns / shares[:, None]) @ columns.mT * shares.sum(axis=1)[:, None, None]


class Forecast:
    """Every array has the candidates first."""

    def __init__(self, setting: Setting, tunings: Tuning, chosen: Array) -> None:
        self.setting, self.tracked, self._order = setting, tunings.tracked, setting.sampled.order
        self._sampled = s = with_bias(setting.sampled, 0 * tunings.bias[0])
        n, patience = s.order, tunings.patience
        self.gains = gains = tunings.gain
        self.ahead = Foreseeing(setting.horizon, tunings.bias)
        self.metric = self.ahead.metric(setting.metric, n)
        matrix = s.transition - gains @ s.sensor
        matrix[:, : self._order, self._order :] += tunings.bias
        squared = abs(np.linalg.eigvals(matrix)).max(axis=1) ** 2
        self.stable = squared < 1 - 1e3 * setting.unit
        self.matrix = matrix = np.where(self.stable[:, None, None], matrix, 0.0)
        squared = np.where(self.stable, squared, 0.0)
        self._horizon = 12 / (1 - squared.max())
        self.decay = squared + (1 - squared) * (0.02 + 0.96 / (1 + np.exp(-np.clip(patience, -30, 30))))
        paired = np.einsum("pij,pkl->pikjl", matrix, matrix).reshape(-1, n * n, n * n)
        self._solver = np.linalg.inv(np.eye(n * n) - paired / self.decay[:, None, None])
        self._cost = (self.metric.ravel() @ self._solver).reshape(-1, n, n)
        self.channel_gains = s.channel_to_state - gains @ s.channel_to_sensor
        self._error_sets()
        self._responses(chosen)
        self._transient_set()

    def _accumulate(self, forcing: Array) -> Array:
        total = (self._solver @ forcing.reshape(len(forcing), -1, 1)).reshape(forcing.shape)
        return total / (1 - self.decay)[:, None, None]

    def _invariant(self, *parts: Array) -> Array:
        columns = np.concatenate(parts, axis=2)
        shares = _support(columns.mT, self._cost)
        return self._accumulate((columns / shares[:, None]) @ columns.mT * shares.sum(axis=1)[:, None, None])

    def _impulse_responses(self, columns: Array) -> Array:
        """The checker's blocks of the impulse response, each sampled once."""
        jumps, lengths, half, jump, length = [], list[int](), None, self.matrix, 1
        reached = np.broadcast_to(np.eye(len(jump[0])), jump.shape)
        while sum(lengths) < self._horizon:
            for _ in range(4 if lengths else 8):
                jumps.append(reached)
                lengths.append(length)
                reached = jump @ reached
            # Half a stride more keeps each sample near the middle of its longer block.
            reached = reached if half is None else half @ reached
            half, jump, length = jump, jump @ jump, 2 * length
        weighted = np.stack(jumps, axis=2) * np.array(lengths)[:, None]
        responses = weighted.reshape(len(jump), -1, len(jump[0])) @ columns
        return responses.reshape(*jump.shape[:2], -1)

    def _error_sets(self) -> None:
        s, unit = self._sampled, self.setting.unit
        sizes = s.source_sizes.copy()
        noise = s.sources.noise
        sizes[noise] += unit * (2 * abs(s.sensor_offset) + 4 * (s.order + 2) * s.sensor_size)
        rounding = np.broadcast_to(6 * unit * np.diag(np.maximum(s.extents, 1)), self.matrix.shape)
        outside = np.concatenate(
            [(s.source_to_state - self.gains @ s.source_to_sensor) * sizes, rounding], axis=2
        )
        # Ordinary noise also shakes the estimate itself, and more so the quicker the estimator is.
        outside[:, :, noise] *= (
            1 + np.minimum(0.5, np.sqrt(abs((s.sensor * self.gains.mT).sum(axis=2)) / 5))[:, None]
        )
        self._deviation = deviation = self._invariant(outside, self.channel_gains * s.channel_sizes)

        # The innovation corrects each channel's guess by least squares; exactly so if q is measured.
        sensed = s.source_to_sensor * sizes
        together = s.state_to_channel @ deviation @ s.sensor.T + (s.source_to_channel * sizes) @ sensed.T
        seen = s.sensor @ deviation @ s.sensor.T + sensed @ sensed.T
        self.correction = together @ np.linalg.inv(seen + np.eye(len(sensed)) * (1e-12 * seen + 1e-300))
        self.correction *= not s.channel_to_sensor.any() and (s.sensor_error < s.sensor_extent)
        self.unseen = s.state_to_channel - self.correction @ s.sensor
        fixed = abs(s.source_to_channel - self.correction @ s.source_to_sensor) @ sizes
        self.worst_mismatch: Array = np.where(s.is_varying, s.channel_sizes, _support(self.unseen, deviation))
        mismatch = self.channel_gains * (fixed + self.worst_mismatch * ~self.tracked)[:, None]
        responses = self._impulse_responses(np.concatenate([outside, mismatch], axis=2))
        self._mismatch_floor = abs(self.unseen @ responses).sum(axis=2)
        self.steady = _cover(self.ahead.columns(responses, deviation), self.setting.metric)
        self.own_steady = (
            _cover(responses, self.metric)[:, : self._order, : self._order]
            if self.setting.horizon
            else self.steady
        )
        self.steady_radius = self.radius(self.steady)

    def radius(self, ellipsoids: Array) -> Array:
        scale, ellipsoids = np.sqrt(self.setting.weights), ellipsoids[:, : self._order, : self._order]
        return np.sqrt(abs(np.linalg.eigvalsh(ellipsoids * np.outer(scale, scale))[:, -1]))

    def _responses(self, chosen: Array) -> None:
        """x̄ and the x̃_i at each chosen probe, as a base and a part that grows with the share."""
        s, probes, n = self._sampled, self.setting.probes, self._order
        self.groups = probes.groups[chosen]
        ideal, step = ideal_filters(s, self.gains, self.correction), self.matrix - np.eye(s.order)
        # Each candidate has its own bias, which only `matrix` holds.
        filters = replace(ideal, step=step + self.gains @ s.sensor, spread_step=step)
        response = settled_response(filters, np.append(probes.growth, 1.0))
        ports = np.eye(response.estimate.shape[-1])
        guesses = response.signals + s.input_to_channel @ ports[: len(self.setting.centre_input)]
        guesses = guesses * s.is_varying[:, None]

        centre = np.append(self.setting.centre_input, s.sensor_offset)
        bases = np.pad(probes.bases[chosen] - centre, [(0, 0), (0, 1)], constant_values=1)
        modes = np.pad(probes.modes[chosen], [(0, 0), (0, 1)])
        ways = np.pad(probes.ways[chosen], [(0, 0), (0, 1)])

        def at_probes(maps: Array) -> tuple[Array, Array]:
            base = np.moveaxis(maps[-1].real @ bases.T, -1, 1)
            phasor = np.moveaxis(maps[-1].real @ ways.T, -1, 1).astype(complex)
            for group in np.unique(self.groups):
                members = self.groups == group
                phasor[:, members] += np.moveaxis(maps[group] @ modes[members].T, -1, 1)
            return base, phasor

        self._own_spreads = at_probes(response.spreads[..., :n, :])
        estimates, met = self.ahead.responses(
            response.estimate, response.spreads, np.append(probes.growth, 1.0)
        )
        self.base, self.mode = (part.real for part in at_probes(estimates))
        self.spread_base, self.spread_mode = (
            part.real for part in (at_probes(met) if self.setting.horizon else self._own_spreads)
        )
        self._guess_base = (guesses[-1].real @ bases.T).mT
        self._guess_phasor = (
            np.einsum("qpjk,qk->pqj", guesses[self.groups], modes) + (guesses[-1].real @ ways.T).mT
        )

    def _mismatch(self, spreads: Array, guesses: Array) -> Array:
        seen = abs(spreads @ self.unseen.mT[:, None, : self._order]).sum(axis=2) + abs(guesses)
        return (seen + self._mismatch_floor[:, None]) * self.tracked

    def _transient_set(self) -> None:
        s, (base, phasor) = self._sampled, self._own_spreads
        usual = base + 0.8 * phasor, self._guess_base + 0.8 * self._guess_phasor
        typical = np.sqrt((self._mismatch(*usual) ** 2).mean(axis=1)) + 1e-100
        typical = typical + _MISSED * s.lags.missed @ (s.sensor_error + 1e-6 * s.sensor_size)
        gains = self.channel_gains * np.minimum(self.decay[:, None, None] ** (-s.lags.windows / 2), 1e6)
        shares = _support(gains.mT, self._cost) * self.tracked
        self.mixture = shares / typical / ((shares * typical).sum(axis=1, keepdims=True) + 1e-300)
        columns = gains * np.sqrt(self.tracked / (self.mixture + 1e-300))[:, None]
        whole = self._accumulate(columns @ columns.mT)
        self.own_transient = whole[:, : self._order, : self._order]
        self.transient = self.ahead.ellipsoids(whole)
        self.transient_radius = self.radius(self.transient)
        self.feedback = np.sqrt((self.mixture * _support(self.unseen, whole) ** 2).sum(axis=1))

    def largest_deviation(self, rows: Array, start_error: Array) -> Array:
        """For the first candidate, bounds on each |row · (x - x̄)|. Either may lack the bias state."""
        order = self._sampled.order
        rows = np.pad(rows, [(0, 0), (0, order - rows.shape[1])])
        start_error = np.pad(start_error, [(0, order - self._order), (0, 0)])
        start = self._accumulate(box_cover(start_error)[None] + 0 * self.matrix) * (1 - self.decay[0])
        return sum(_support(rows, part[0]) for part in (self._deviation, start))

    def largest_surprise(self, headings: Array, start_error: Array) -> float:
        """For the first candidate, how far its prediction can miss the nominal step along `headings`."""
        s, rows = self._sampled, headings @ np.eye(self._order, self._sampled.order)
        misread = abs(rows @ self.gains[0]) @ s.sensor_error_for(s.channel_sizes)
        return float(np.linalg.norm(self.largest_deviation(rows @ self.matrix[0], start_error) + misread))

    def untracked_cost(self) -> Array:
        """Roughly what each channel's mismatch would add to the error radius if it were not tracked."""
        columns = (self.channel_gains * self.worst_mismatch[:, None]).mT
        sets = (self._accumulate(c[:, :, None] * c[:, None]) for c in columns.swapaxes(0, 1))
        alone = [self.radius(self.ahead.ellipsoids(each)) for each in sets]
        return np.reshape(alone, (-1, len(self.gains))).T

    def terms(self, shares: Array, picks: Array = slice(None), centres: Centres | None = None) -> Terms:
        """`shares` has one entry a group, and `picks` chooses among the probes."""
        share, weights = shares[self.groups[picks]][:, None], self.setting.weights
        estimate = self.base[:, picks] + share * self.mode[:, picks]
        spreads = self.spread_base[:, picks] + share[..., None] * self.spread_mode[:, picks]
        centres = centres or self.setting.centres
        centre = choose_centre(centres, estimate)
        estimate, gap = estimate - affine(centres.state, centre), gap_at(centres, centre)
        gap = gap + _BARRED * np.maximum(gap - centres.most_gap, 0)
        guesses = self._guess_base[:, picks] + share * self._guess_phasor[:, picks].real
        base, phasor = self._own_spreads
        own = base[:, picks] + share[..., None] * phasor[:, picks].real if self.setting.horizon else spreads
        scale = np.sqrt((self._mismatch(own, guesses) ** 2 * self.mixture[:, None]).sum(axis=2))
        scale /= np.maximum(1 - self.feedback, 0.02)[:, None]

        signs = np.where(np.einsum("pqi,pqki->pqk", estimate, spreads) < 0, -1.0, 1.0)
        spread_along = np.einsum("pqk,pqki->pqi", signs, spreads)
        steady_along = estimate @ self.steady / _support(estimate, self.steady)[..., None]
        transient_along = estimate @ self.transient * (scale / _support(estimate, self.transient))[..., None]
        # One step of ascent from the corner that is worst along the estimate.
        signs = np.where(
            np.einsum("pqi,pqki->pqk", spread_along * weights + estimate, spreads) < 0, -1.0, 1.0
        )
        across = np.einsum("pqk,pqki->pqi", signs, spreads)
        spread = np.sqrt(across**2 @ weights)
        steady, transient = self.steady_radius[:, None] + 0 * spread, self.transient_radius[:, None] * scale
        along = spread_along + steady_along + transient_along
        local = (estimate * (estimate + 2 * along)).sum(axis=2) + (spread + steady + transient) ** 2
        return Terms(
            (np.sqrt(local) + gap) ** 2,
            local,
            estimate,
            spread_along,
            steady_along,
            transient_along,
            across,
            spread,
            steady,
            transient,
        )

    def worst(self, shares: Array, centres: Centres | None = None) -> Array:
        """For the first candidate, the largest value in each group."""
        return _by_group(self.terms(shares, centres=centres).value[0], self.groups, len(shares))


def _by_group(values: Array, groups: Array, count: int) -> Array:
    worst = np.zeros(count)
    np.maximum.at(worst, groups, values)
    return worst


def reachable_shares(forecasts: Sequence[Forecast], threshold: float) -> Array:
    """The share of each group at which the least of these bounds meets `threshold`."""
    first = forecasts[0]
    count, picks = len(first.setting.probes.course), np.arange(len(first.groups))
    # Beyond a keep-out there is room again.
    low, high = (
        np.zeros(count),
        np.full(count, 1.04 if any(f.setting.centres.axes for f in forecasts) else 1.28),
    )
    for _ in range(12):
        middle = (low + high) / 2
        values = np.min([forecast.terms(middle, picks).value[0] for forecast in forecasts], axis=0)
        passes = _by_group(values, first.groups[picks], count) <= threshold
        low, high = np.where(passes, middle, low), np.where(passes, high, middle)
        # A probe that passes at a share which its group fails will pass at any lower one.
        picks = picks[passes[first.groups[picks]] | (values > threshold)]
    return np.where(first.setting.probes.of_kind(Kind.STAY), 1.0, low)
