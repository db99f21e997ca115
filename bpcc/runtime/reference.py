"""The runtime in numpy and double precision: the independent copy that checks the C."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bpcc.balls import Array
from bpcc.model.plant import Plant
from bpcc.runtime import blending
from bpcc.runtime.bound import Placement, Prediction, in_pair, place
from bpcc.runtime.centres import affine, clamped_centre, gap_at
from bpcc.runtime.constants import BLEND_TRIES, CLOSE_GAP, COMFORTABLE, RETREAT_LEVEL, Constants, Pair
from bpcc.runtime.interface import Signal, Status, checked_signal, failsafe_inputs, first_results
from bpcc.runtime.prediction import coast, drive, explainable
from bpcc.runtime.timekeeping import Bridge, Queue

_LASTING = Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED


@dataclass(frozen=True)
class Observation:
    """One sample of a run that the filter watches but does not control."""

    prediction: Prediction  # of this sample's state, made before its reading
    innovation: Array  # each reading less its estimate; NaN without a usable reading
    explainable: Array
    bound: float  # what the input leads to
    overruled: bool  # whether the filter would have refused the input


class ReferenceFilter:
    def __init__(self, constants: Constants, plant: Plant) -> None:
        self.constants, self._blends, self._is_single_loop = (
            constants,
            plant.switch.blend,
            plant.is_single_loop,
        )
        self._dtype = np.float32 if plant.precision == "float" else np.float64
        self._sensors, self._inputs = len(plant.sensors), len(plant.inputs)
        self._failsafe, self._kept = failsafe_inputs(plant, constants.ports), constants.kept
        self._is_patient = constants.is_patient(self._blends)
        self._queued, self._dropouts = plant.timing.route.queued, [sensor.dropout for sensor in plant.sensors]
        self._first_results, self._kept_inputs = first_results(plant, constants), plant.kept_inputs
        self.reset()

    def reset(self) -> None:
        c = self.constants
        no_spread = np.zeros(c.filters.spread_input.shape[:2])
        self.now = Prediction(c.filters.start, no_spread, c.transient.start if c.transient else 0.0)
        self._fallback = self._kept.join(state=c.filters.start[: c.order] * (c.wake is None))
        if c.wake:
            self._fallback += self._kept.join(gap=c.wake.gap, pair=c.wake.pair)
        self._wary, self._last = 0, self._first_results.copy()
        self._lean, self._eased, self._leaning = np.zeros(self._inputs), 1.0, 1
        self._queue = Queue(c, self._queued) if c.lookahead else None
        self._bridge = Bridge(c, self._dropouts) if c.dropouts else None
        self._keepers: list[Queue | Bridge] = [part for part in (self._queue, self._bridge) if part]
        self._bound_squared, self._most_share, self._excess = c.switching.start, 1.0, 0.0
        self._drift, self._explained_drift = np.zeros((2, self._sensors))
        self._status, self._doubted, self._asleep, self._waited = Status(0), 0, int(c.wake is not None), 0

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
        return float(self.constants.switching.report_gain * (np.sqrt(self._bound_squared) + self._gap))

    def state(self) -> dict[str, Array]:
        c, each = self.constants, 0 if self._is_single_loop else slice(None)
        fields = [
            ("estimate", self.now.estimate, True),
            ("spread", self.now.spread, len(self.now.spread)),
            ("transient", self.now.transient, c.transient),
            ("fallback", self._fallback, True),
            ("drift", self._drift[each], c.drift),
            ("explained_drift", self._explained_drift[each], c.drift),
            ("most_share", self._most_share, self._blends),
            ("excess", self._excess, self._blends),
            ("lean", self._lean[each], self._blends),
            ("eased", self._eased, self._blends),
            ("last", self._last[each], self._kept_inputs),
            ("bound_squared", self._bound_squared, True),
            ("status", self._status, True),
            ("doubted", self._doubted, not self._is_single_loop),
            ("asleep", self._asleep, c.wake),
            ("waited", self._waited, self._is_patient),
            ("leaning", self._leaning, self._blends),
            ("wary", self._wary, c.is_wary(self._blends)),
        ]
        for part in self._keepers:
            for name in part.FIELDS:
                value = getattr(part, name)
                fields.append(
                    (
                        name,
                        value[..., each] if name not in ("window", "new_window", "oldest") else value,
                        True,
                    )
                )
        return {name: np.array(value, float) for name, value, is_used in fields if is_used}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take over the `state()` of another filter of the same design."""
        self.now = Prediction(
            state["estimate"], state.get("spread", self.now.spread), float(state.get("transient", 0))
        )
        self._fallback, self._status = np.array(state["fallback"]), Status(int(state["status"]))
        self._bound_squared, self._most_share, self._excess, self._eased = (
            float(state.get(name, 0)) for name in ("bound_squared", "most_share", "excess", "eased")
        )
        self._doubted, self._asleep, self._waited, self._wary, self._leaning = (
            int(state.get(name, 0)) for name in ("doubted", "asleep", "waited", "wary", "leaning")
        )
        self._drift, self._explained_drift = (
            state.get(name, 0.0) + np.zeros(self._sensors) for name in ("drift", "explained_drift")
        )
        self._last = np.array(state.get("last", self._last)).reshape(self._inputs)
        self._lean = np.array(state.get("lean", self._lean)).reshape(self._inputs)
        for part in self._keepers:
            for name in part.FIELDS:
                own = np.asarray(getattr(part, name))
                setattr(part, name, np.array(state[name], own.dtype).reshape(own.shape)[()])

    def step(self, y: Signal, u_wanted: Signal) -> Signal:
        c, wanted = self.constants, self._rounded(checked_signal(u_wanted, self._inputs, "u_wanted"))
        reading, innovation, status = self._read(self._rounded(checked_signal(y, self._sensors, "y")))
        if not np.isfinite(wanted).all():
            status |= Status.BAD_COMMAND | Status.INTERVENING
        coasting: Prediction = coast(c, self.now, innovation, self._bridge and self._bridge.missed)
        if self._queue:
            reading, coasting = (
                c.filters.sensor @ self._queue.unbiased(self.now),
                self._look_ahead(coasting),
            )
        elif self._bridge:
            reading = self._bridge.held(reading)
        u, share = self._clamp(wanted), 1.0
        is_usable, is_held = not status & Status.INTERVENING, self._status & Status.INTERVENING
        is_gentle = not self._blends or np.all(abs(u - c.ports.input_centre) <= c.switching.gentle)
        if self._is_patient:
            waited, patience = self._waited, c.switching.patience
            self._waited = 0 if not (is_held and is_gentle) else patience if waited > patience else waited + 1
        u = self._within_slew(u)
        has_let_go = self._leaning and self._lean @ u < self._eased
        if self._blends and self._waited < c.switching.patience and not has_let_go:
            anchor = self._glide(self._fallback_input())
            start, end = (self._about_centre(drive(c, coasting, each).estimate) for each in (anchor, u))
            share = blending.allowed_share(c.switching, start, end, self._gap, self._excess, self._most_share)
            if not share >= 1:
                status, faded = status | Status.INTERVENING, share * (1 - self._waited / c.switching.patience)
                whole, u = u, self._within_slew(self._clamp(anchor + faded * (u - anchor)))
                if is_usable:
                    self._lean, self._eased = blending.lean_of(c.ports, whole, u)
                    self._leaning = BLEND_TRIES

        if c.is_wary(self._blends):
            self._wary = c.switching.patience if is_held else max(self._wary - 1, 0)
        index, found = self._place(drive(c, coasting, u), share < 1)
        threshold = c.switching.release if is_held and not self._blends else c.switching.engage
        if is_accepted := is_usable and found.total <= threshold:
            self._settle(index, found)
        else:
            u, status = self._fall_back(coasting, reading, status | Status.INTERVENING)
            if is_usable and self._waited >= c.switching.patience:
                self._retreat()
        if self._blends and is_accepted:
            self._leaning *= int(share < 1 or found.total > COMFORTABLE * c.switching.release)
            self._excess, self._most_share = blending.after_passing(c.switching, self._excess, share, found)
        elif self._blends and is_usable:
            self._excess, self._most_share = blending.after_refusal(share, found)
            self._leaning = max(self._leaning - 1, 0)
        if status & _LASTING and self._failsafe:
            for index, value in self._failsafe.items():
                u[index] = self._last[index] if value is None else value
            u, status = self._within_slew(u), status | Status.INTERVENING
        self._take(coasting, u)
        self._status = status
        return float(u[0]) if self._is_single_loop else u

    def _look_ahead(self, coasting: Prediction) -> Prediction:
        assert self._queue
        self.now = drive(self.constants, coasting, self._queue.landing)
        self._queue.slide()
        return self._queue.ahead(self.now)

    def _take(self, coasting: Prediction, u: Array) -> Prediction:
        """Returns the prediction that the barrier is tested on."""
        tested = drive(self.constants, coasting, u)
        self._last[self._kept_inputs] = np.atleast_1d(u)[self._kept_inputs]
        if self._queue:
            self._queue.add(u)
        else:
            self.now = tested
        return tested

    def _within_slew(self, u: Array) -> Array:
        if not (slews := self.constants.slews):
            return u
        slowed = np.fmin(np.fmax(u, self._last - slews.stride), self._last + slews.stride)
        return self._rounded(np.where(slews.glide < 1, slowed, u))

    def _glide(self, u: Array) -> Array:
        if not (slews := self.constants.slews):
            return u
        return self._within_slew(
            self._clamp(np.where(slews.glide < 1, self._last + slews.glide * (u - self._last), u))
        )

    def observe(self, y: Array, u: Array) -> Observation:
        """Advance on an input that took effect, even if `step` would have refused or clamped it."""
        c, reading = self.constants, y - self.constants.ports.sensor_centre
        usable, gap = abs(reading) <= c.ports.sensor_span, reading - c.filters.sensor @ self.now.estimate
        # A reading from outside the start set is left as a gap for the caller to judge.
        if self._asleep and c.wake and np.all(abs(gap) <= c.wake.span):
            self._wake(gap)
        before, allowed, self._asleep = self.now, self.explainable(), 0
        expected = c.filters.sensor @ before.estimate
        gap = (self._bridge.filled(reading, expected, allowed) if self._bridge else reading) - expected
        innovation = np.where(usable | (self._bridge.missed > 0 if self._bridge else False), gap, 0.0)
        coasting = coast(c, before, innovation, self._bridge and self._bridge.missed)
        index, found = self._place(self._take(self._look_ahead(coasting) if self._queue else coasting, u))
        self._settle(index, found)
        held = self._blends or self._status & Status.INTERVENING
        overruled = bool(found.total > (c.switching.release if held else c.switching.engage))
        self._status = Status.INTERVENING if overruled else Status(0)
        return Observation(before, np.where(usable, gap, np.nan), allowed, self.bound, overruled)

    def queue_up(self, inputs: Array) -> None:
        """Fill the queue with inputs that were sent before init, the oldest first."""
        assert self._queue
        for u in inputs:
            self._queue.slide()
            self._queue.add(u)

    def woken_by(self, y: Array) -> Array:
        """Take a first reading alone. Returns the fallback's state, which a whole step would overwrite."""
        self._read(self._rounded(y))
        return self._fallback.copy()

    def explainable(self) -> Array:
        """The largest gap between each next reading and its estimate that the spec can explain."""
        return explainable(self.constants, self.now)

    def _read(self, y: Array) -> tuple[Array, Array, Status]:
        """The reading about its centre, the innovation, and the flags that they raise or that last."""
        c, status, reading = self.constants, self._status & _LASTING, y - self.constants.ports.sensor_centre
        expected, surprises = c.filters.sensor @ self.now.estimate, np.zeros(self._sensors, bool)
        if self._bridge:
            reading = self._bridge.filled(reading, expected, self.explainable())
        if (doubts := ~(abs(reading) <= c.ports.sensor_span)).any():
            status |= Status.BAD_MEASUREMENT | Status.INTERVENING
            reading = np.where(doubts, np.where(abs(expected) <= c.ports.sensor_span, expected, 0.0), reading)
        if self._asleep and c.wake:
            surprises = abs(reading - expected) > c.wake.span
            self._wake(reading - expected)
            self._asleep = int(doubts.any())
        innovation = reading - c.filters.sensor @ self.now.estimate
        surprises |= self._surprises(innovation)
        if surprises.any() and not status & Status.MODEL_VIOLATED:
            status, doubts = status | Status.MODEL_VIOLATED, doubts | surprises
        self._doubted |= sum(1 << int(sensor) for sensor in np.flatnonzero(doubts))
        return reading, innovation, status

    def _wake(self, innovation: Array) -> None:
        wake, kept = self.constants.wake, self._kept
        assert wake
        self.now, self._asleep = replace(self.now, estimate=self.now.estimate + wake.gain @ innovation), 0
        centre = clamped_centre(self.constants.pairs[wake.pair].centres, affine(wake.centre, innovation))
        self._fallback[kept.centre][: len(centre)] = centre
        met = self._queue.unbiased(self.now) if self._queue else self.now.estimate
        self._fallback[kept.state] = self._about_centre(met)

    def _surprises(self, innovation: Array) -> Array:
        c, allowed = self.constants, self.explainable()
        found = abs(innovation) > allowed
        if c.drift:
            self._drift = c.drift.decay * self._drift + innovation
            self._explained_drift = c.drift.decay * self._explained_drift + (allowed - c.innovation)
            self._explained_drift += self._bridge.missed if self._bridge else 0
            found |= abs(self._drift) > c.drift.floor + self._explained_drift
        return found

    @property
    def _index(self) -> int:
        return round(self._fallback[self._kept.pair].sum())

    @property
    def _pair(self) -> Pair:
        return self.constants.pairs[self._index]

    @property
    def _centre(self) -> Array:
        return self._fallback[self._kept.centre][: self._pair.centres.axes]

    @property
    def _gap(self) -> float:
        return self._fallback[self._kept.gap].sum()

    def _about_centre(self, estimate: Array) -> Array:
        return in_pair(self._pair, estimate) - affine(self._pair.centres.state, self._centre)

    def _place(self, prediction: Prediction, is_blended: bool = False) -> tuple[int, Placement]:
        switching, found = self.constants.switching, list[tuple[int, Placement]]()
        for index, pair in enumerate(self.constants.pairs):
            stays = self._waited == switching.patience and index == self._index
            each = place(pair, prediction, self._centre if stays else None)
            if not found or each.total < found[-1][1].total or np.isnan(found[-1][1].total):
                found.append((index, each))
            is_close = index == 0 and self._wary and each.gap > pair.centres.least_gap + CLOSE_GAP
            if is_close and is_blended and self._index == 0:
                break
            if found[-1][1].total <= (switching.engage if is_close else COMFORTABLE * switching.release):
                break
        return found[-1]

    def _settle(self, index: int, found: Placement) -> None:
        centre = np.pad(found.centre, (0, self._kept.count("centre") - len(found.centre)))
        self._fallback = self._kept.join(state=found.offset, centre=centre, gap=found.gap, pair=index)
        self._bound_squared = float(found.local)

    def _fallback_input(self) -> Array:
        fallback = self._pair.fallback
        pushed = fallback.output @ self._fallback[: len(fallback.step)]
        return affine(self._pair.centres.input, self._centre) + pushed

    def _fall_back(self, coasting: Prediction, reading: Array, status: Status) -> tuple[Array, Status]:
        ports, pair, u = self.constants.ports, self._pair, self._fallback_input()
        if np.all((ports.input_low <= u) & (u <= ports.input_high)):
            own = self._fallback[: len(pair.fallback.step)]
            own += pair.fallback.step @ own + pair.fallback.gain @ (
                reading - affine(pair.centres.reading, self._centre)
            )
        else:
            status |= Status.MODEL_VIOLATED
            self._fallback[self._kept.state] = self._about_centre(coasting.estimate)
        self._bound_squared = pair.decay * self._bound_squared + pair.floor
        return self._glide(self._clamp(u)), status

    def _retreat(self) -> None:
        centres, r, kept = self._pair.centres, self._centre, self._kept
        if not (retreat := centres.retreat) or np.all((retreat.low <= r) & (r <= retreat.high)):
            return
        nearer, local = retreat.keep * r, np.sqrt(self._bound_squared) + retreat.stride
        if (gap := gap_at(centres, nearer)) <= centres.most_gap and local + gap <= RETREAT_LEVEL:
            self._fallback[kept.state] += centres.state[:, :-1] @ (r - nearer)
            r[:], self._fallback[kept.gap], self._bound_squared = nearer, gap, local**2

    @np.errstate(over="ignore")
    def _rounded(self, values: Array) -> Array:
        return values.astype(self._dtype).astype(float)

    def _clamp(self, u: Array) -> Array:
        """NaN gives the low end."""
        return self._rounded(
            np.fmin(np.fmax(u, self.constants.ports.input_low), self.constants.ports.input_high)
        )
