"""The queue, the stand-ins for missing readings and the slew, in numpy: parts of the reference filter."""

from dataclasses import replace

import numpy as np

from bpcc.balls import Array
from bpcc.runtime.bound import Prediction
from bpcc.runtime.constants import Constants, Lookahead


def at_the_end(ahead: Lookahead, now: Prediction, window: Array) -> Prediction:
    """Arrays may have any leading axes. A bias state is left at 0."""
    order = len(ahead.bias)
    parts = np.concatenate([now.estimate[..., None, :], now.spread], axis=-2)
    own, bias = parts[..., :order], parts[..., order:]
    moved = own.reshape(*own.shape[:-2], -1) @ ahead.leap.T + ahead.offset[:, 0] + window
    parts = np.concatenate([moved.reshape(own.shape) + bias @ ahead.bias.T, 0 * bias], axis=-1)
    return Prediction(parts[..., 0, :], parts[..., 1:, :], now.transient)


class Queue:
    FIELDS = ("window", "new_window", "oldest", "queue")  # of NAME_state

    def __init__(self, constants: Constants, samples: int) -> None:
        assert constants.lookahead
        self._ahead, self._order, self._centre = (
            constants.lookahead,
            constants.order,
            constants.ports.input_centre,
        )
        f = constants.filters
        self._entering = np.vstack([f.input[: self._order], *f.spread_input[:, : self._order]])
        self.window, self.new_window = self._ahead.start.copy(), 0 * self._ahead.start
        self.queue, self.oldest = np.tile(self._ahead.held, (samples, 1)), 0

    @property
    def landing(self) -> Array:
        return self.queue[self.oldest].copy()

    def ahead(self, now: Prediction) -> Prediction:
        return at_the_end(self._ahead, now, self.window)

    def unbiased(self, now: Prediction) -> Array:
        """The estimate that a fallback is given."""
        is_own = np.arange(len(now.estimate)) < self._order
        return self.ahead(replace(now, estimate=np.where(is_own, now.estimate, 0.0))).estimate

    def slide(self) -> None:
        self.window = (
            self.window + self._ahead.step @ self.window - self._ahead.leaving @ (self.landing - self._centre)
        )

    def add(self, u: Array) -> None:
        added = self._entering @ (u - self._centre)
        self.window, self.new_window = (
            self.window + added,
            self.new_window + self._ahead.step @ self.new_window + added,
        )
        self.queue[self.oldest], self.oldest = u, (self.oldest + 1) % len(self.queue)
        if not self.oldest:
            self.window, self.new_window = self.new_window, 0 * self.window


class Bridge:
    FIELDS = ("last_reading", "missed", "missing")  # of NAME_state

    def __init__(self, constants: Constants, dropouts: list[int]) -> None:
        assert constants.dropouts
        self._gaps, self._span, self._most = (
            constants.dropouts,
            constants.ports.sensor_span,
            np.array(dropouts),
        )
        self.last_reading, self.missed, self.missing = (
            np.zeros(len(dropouts)),
            np.zeros(len(dropouts)),
            self._most,
        )

    def filled(self, reading: Array, expected: Array, explainable: Array) -> Array:
        """Readings are about their centres."""
        is_good, is_lost = (
            (abs(reading) <= self._span) & (self._most > 0),
            np.isnan(reading) & (self.missing < self._most),
        )
        self.last_reading = np.where(is_good, reading, self.last_reading)
        self.missing = np.where(is_good, 0, self.missing + is_lost)
        reach = self._gaps.slack + self._gaps.stride * self.missing
        change = np.fmin(np.fmax(expected - self.last_reading, -reach), reach)
        self.missed = np.where(is_lost, np.fmin(explainable, reach + abs(change)), 0.0)
        return np.where(is_lost, self.last_reading + change, reading)

    def held(self, reading: Array) -> Array:
        """What a fallback reads."""
        return np.where(self.missed > 0, self.last_reading, reading)
