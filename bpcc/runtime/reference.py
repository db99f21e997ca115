"""The runtime in numpy and double precision: the independent copy that checks the C."""

import itertools
from dataclasses import dataclass

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Precision
from bpcc.runtime.constants import BLEND_HALVINGS, MOST_EXACT_DIRECTIONS, Constants
from bpcc.runtime.interface import Signal, Status, checked_signal

_LASTING = Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED


@dataclass(frozen=True)
class Prediction:
    estimate: Array
    spread: Array
    transient: float


@dataclass(frozen=True)
class Observation:
    """One sample of a run that the filter watches but does not control."""

    prediction: Prediction  # of this sample's state, made before its reading
    innovation: Array  # each reading less its estimate; NaN without a usable reading
    explainable: Array
    bound: float  # what the input leads to
    overruled: bool  # whether the filter would have refused the input


def corner_maximum(estimate: Array, spread: Array, weights: Array, radius: float) -> float:
    """The most that the spreads and an error of this radius add to B², over all 2^k corners."""
    signs = np.array(list(itertools.product((1, -1), repeat=len(spread))))
    offsets = signs @ spread
    return float((2 * offsets @ estimate + (np.sqrt(offsets**2 @ weights) + radius) ** 2).max())


def gram_bound(estimate: Array, spread: Array, weights: Array, radius: float) -> float:
    """At least `corner_maximum`, at a cost quadratic in k."""
    return float(
        2 * abs(spread @ estimate).sum() + (np.sqrt(abs(spread * weights @ spread.T).sum()) + radius) ** 2
    )


class ReferenceFilter:
    def __init__(self, constants: Constants, precision: Precision, blend: bool) -> None:
        self.constants, self._blends = constants, blend
        self._dtype = np.float32 if precision == "float" else np.float64
        self._sensors, self._inputs = len(constants.ports.sensor_span), len(constants.ports.input_low)
        self._is_single_loop = self._sensors == self._inputs == 1
        self._ownership = constants.filters.ownership
        self._plant = slice(len(constants.weights))  # the barrier does not see a bias state
        self.reset()

    def reset(self) -> None:
        c = self.constants
        no_spread = np.zeros(c.filters.spread_input.shape[:2])
        self._now = Prediction(c.filters.start, no_spread, c.transient.start if c.transient else 0.0)
        self._fallback, self._bound_squared = c.filters.start[self._plant], c.switching.start
        self._drift, self._explained_drift = np.zeros((2, self._sensors))
        self._status, self._doubted = Status(0), 0

    @property
    def status(self) -> Status:
        return self._status

    @property
    def doubted(self) -> tuple[int, ...]:
        if self._is_single_loop:
            return (0,) * bool(self._status & _LASTING)
        return tuple(sensor for sensor in range(self._sensors) if self._doubted >> sensor & 1)

    @property
    def bound(self) -> float:
        return float(self.constants.switching.report_gain * np.sqrt(self._bound_squared))

    def state(self) -> dict[str, Array]:
        each = 0 if self._is_single_loop else slice(None)
        fields = {
            **vars(self._now),
            "fallback": self._fallback,
            "drift": self._drift[each],
            "explained_drift": self._explained_drift[each],
            "bound_squared": self._bound_squared,
            "status": self._status,
            "doubted": self._doubted,
        }
        unused = {"spread": not len(self._now.spread), "transient": self.constants.transient is None}
        unused |= dict.fromkeys(("drift", "explained_drift"), self.constants.drift is None)
        unused["doubted"] = self._is_single_loop
        return {name: np.array(value, float) for name, value in fields.items() if not unused.get(name)}

    def restore(self, state: dict[str, Array]) -> None:
        """Take over the `state()` of another filter of the same design."""
        self._now = Prediction(
            state["estimate"], state.get("spread", self._now.spread), float(state.get("transient", 0))
        )
        self._fallback, self._bound_squared = state["fallback"], float(state["bound_squared"])
        self._status, self._doubted = Status(int(state["status"])), int(state.get("doubted", 0))
        self._drift, self._explained_drift = (
            state.get(name, 0.0) + np.zeros(self._sensors) for name in ("drift", "explained_drift")
        )

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        c, status = self.constants, self._status & _LASTING
        reading = self._rounded(checked_signal(y, self._sensors, "y")) - c.ports.sensor_centre
        wanted = self._rounded(checked_signal(u_wanted, self._inputs, "u_wanted"))
        expected = c.filters.sensor @ self._now.estimate
        if (doubts := ~(abs(reading) <= c.ports.sensor_span)).any():
            status |= Status.BAD_MEASUREMENT | Status.INTERVENING
            reading = np.where(doubts, np.where(abs(expected) <= c.ports.sensor_span, expected, 0.0), reading)
        if not np.isfinite(wanted).all():
            status |= Status.BAD_COMMAND | Status.INTERVENING
        if (surprises := self._surprises(reading - expected)).any() and not status & Status.MODEL_VIOLATED:
            status, doubts = status | Status.MODEL_VIOLATED, doubts | surprises
        self._doubted |= sum(1 << int(sensor) for sensor in np.flatnonzero(doubts))

        coasting, u, accepted = self._coast(reading - expected), self._clamp(wanted), False
        fallback_input = c.ports.input_centre + c.fallback.output @ self._fallback
        if not status & Status.INTERVENING:
            bound = self.bound_squared(self._drive(coasting, u))
            if self._blends and bound > c.switching.release:
                status |= Status.INTERVENING
                u = self._blend(coasting, self._clamp(fallback_input), u)
                bound = self.bound_squared(self._drive(coasting, u))
            held = self._status & Status.INTERVENING and not self._blends
            accepted = bound <= (c.switching.release if held else c.switching.engage)

        if accepted:
            self._fallback, self._bound_squared = self._drive(coasting, u).estimate[self._plant], bound
        else:
            status |= Status.INTERVENING
            u = self._clamp(fallback_input)
            if np.all((c.ports.input_low <= fallback_input) & (fallback_input <= c.ports.input_high)):
                self._fallback = self._fallback + c.fallback.step @ self._fallback + c.fallback.gain @ reading
            else:
                status |= Status.MODEL_VIOLATED
                self._fallback = coasting.estimate[self._plant]
            self._bound_squared = c.switching.decay * self._bound_squared + c.switching.floor
        self._now, self._status = self._drive(coasting, u), status
        return float(u[0]) if self._is_single_loop else u

    def observe(self, y: Array, u: Array) -> Observation:
        """Advance on an input that took effect, even if `step` would have refused or clamped it."""
        c, before, explainable = self.constants, self._now, self.explainable()
        reading = y - c.ports.sensor_centre
        usable, gap = abs(reading) <= c.ports.sensor_span, reading - c.filters.sensor @ before.estimate
        self._now = self._drive(self._coast(np.where(usable, gap, 0.0)), u)
        self._fallback, self._bound_squared = self._now.estimate[self._plant], self.bound_squared(self._now)
        held = self._blends or self._status & Status.INTERVENING
        overruled = bool(self._bound_squared > (c.switching.release if held else c.switching.engage))
        self._status = Status.INTERVENING if overruled else Status(0)
        return Observation(before, np.where(usable, gap, np.nan), explainable, self.bound, overruled)

    def explainable(self) -> Array:
        """The largest gap between each next reading and its estimate that the spec can explain."""
        c, now = self.constants, self._now
        transient = c.transient.innovation * now.transient if c.transient else 0.0
        return c.steady.innovation + transient + abs(now.spread @ c.filters.sensor.T).sum(axis=0)

    def _surprises(self, innovation: Array) -> Array:
        c, explainable = self.constants, self.explainable()
        found = abs(innovation) > explainable
        if c.drift:
            self._drift = c.drift.decay * self._drift + innovation
            self._explained_drift = c.drift.decay * self._explained_drift + (
                explainable - c.steady.innovation
            )
            found |= abs(self._drift) > c.drift.floor + self._explained_drift
        return found

    def bound_squared(self, prediction: Prediction) -> float:
        c, estimate = self.constants, prediction.estimate[self._plant]
        along, radius = np.linalg.norm(c.steady.shape @ estimate), c.steady.radius
        if c.transient:
            along += prediction.transient * np.linalg.norm(c.transient.shape @ estimate)
            radius += prediction.transient * c.transient.radius
        worst = corner_maximum if len(prediction.spread) <= MOST_EXACT_DIRECTIONS else gram_bound
        return float(
            estimate @ estimate
            + 2 * along
            + worst(estimate, prediction.spread[:, self._plant], c.weights, radius)
        )

    def next_transient(self, now: Prediction) -> float:
        transient = self.constants.transient
        if transient is None:
            return 0.0
        mismatch = abs(now.spread @ transient.mismatch_rows.T).sum(axis=0) + transient.mismatch_floor
        mismatch += transient.mismatch_feedback * now.transient
        return float(np.sqrt(transient.floor + transient.decay * now.transient**2 + mismatch @ mismatch))

    @np.errstate(over="ignore")
    def _rounded(self, values: Array) -> Array:
        return values.astype(self._dtype).astype(float)

    def _clamp(self, u: Array) -> Array:
        return self._rounded(u.clip(self.constants.ports.input_low, self.constants.ports.input_high))

    def _coast(self, innovation: Array) -> Prediction:
        f, now = self.constants.filters, self._now
        signals = f.channel_state @ now.estimate + f.channel_innovation @ innovation + f.channel_offset[:, 0]
        return Prediction(
            estimate=now.estimate + f.step @ now.estimate + f.gain @ innovation,
            spread=now.spread
            + now.spread @ f.spread_step.T
            + (self._ownership * signals) @ f.spread_channel.T,
            transient=self.next_transient(now),
        )

    def _drive(self, coasting: Prediction, u: Array) -> Prediction:
        f, push = self.constants.filters, u - self.constants.ports.input_centre
        return Prediction(
            coasting.estimate + f.input @ push, coasting.spread + f.spread_input @ push, coasting.transient
        )

    def _blend(self, coasting: Prediction, anchor: Array, wanted: Array) -> Array:
        engage, release = self.constants.switching.engage, self.constants.switching.release

        def room(share: float) -> float:
            bound = self.bound_squared(self._drive(coasting, anchor + share * (wanted - anchor)))
            return engage - share * (engage - release) - bound

        if room(0.0) <= 0:
            return anchor
        low, high = 0.0, 1.0
        for _ in range(BLEND_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if room(middle) > 0 else (low, middle)
        share = low + (high - low) * room(low) / (room(low) - room(high))
        return self._clamp(anchor + share * (wanted - anchor))
