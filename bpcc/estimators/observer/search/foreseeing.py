"""What looking ahead over a queue does to a forecast. Without a queue it only drops any bias state."""

import numpy as np

from bpcc.balls import Array
from bpcc.estimators.observer.proof.horizon import Horizon

_BINS = 8  # of the queue's samples, each of which one sample stands for
_OWN_SHARE = 0.02  # of the metric, for an error that has died away by the end of the queue


class Foreseeing:
    """Every array has the candidates first, as `biases` has."""

    def __init__(self, horizon: Horizon | None, biases: Array) -> None:
        self._horizon, self._order = horizon, biases.shape[1]
        if horizon:
            plain = np.broadcast_to(horizon.leap, (len(biases), *horizon.leap.shape))
            self.leaps = np.concatenate([plain, horizon.summed @ biases], axis=2)

    def metric(self, metric: Array, order: int) -> Array:
        """For the estimator's own error."""
        own = np.pad(metric, (0, order - self._order))
        return own if self._horizon is None else self.leaps[0].T @ metric @ self.leaps[0] + _OWN_SHARE * own

    def ellipsoids(self, own: Array) -> Array:
        return self.leaps @ own @ self.leaps.mT if self._horizon else own[:, : self._order, : self._order]

    def columns(self, own: Array, deviation: Array) -> Array:
        """Those of the steady error."""
        if (h := self._horizon) is None:
            return own[:, : self._order]
        ends = np.unique(np.linspace(0, h.samples, _BINS + 1).astype(int))
        firsts, middles = ends[:-1], (ends[:-1] + ends[1:]) // 2
        seen, deviation = h.seen[middles], deviation[:, None, : self._order, : self._order]
        mismatch = h.fixed[middles] + np.sqrt(abs((seen @ deviation * seen).sum(axis=-1))) * h.is_constant
        channels = np.add.reduceat(h.channels, firsts) * mismatch[:, :, None]
        fixed = np.add.reduceat(np.concatenate([h.sources, h.products], axis=2), firsts)
        sources = np.broadcast_to(fixed, (len(own), *fixed.shape))
        added = np.concatenate([channels, sources], axis=-1).swapaxes(1, 2).reshape(len(own), self._order, -1)
        return np.concatenate([self.leaps @ own, added], axis=2)

    def responses(self, estimates: Array, spreads: Array, growth: Array) -> tuple[Array, Array]:
        """Maps from [push, reading, 1] for each growth, the last of which is 1."""
        if (h := self._horizon) is None:
            return estimates[..., : self._order, :], spreads[..., : self._order, :]
        own, bias = np.split(np.concatenate([estimates[:, :, None], spreads], axis=2), [self._order], axis=3)
        ages = growth[:, None] ** (np.arange(h.samples) - h.samples)
        met = h.exact.leap @ own.reshape(*own.shape[:2], -1, own.shape[-1])
        met += (self.leaps[:, None, :, self._order :] @ bias).reshape(met.shape)
        met *= ages[:, 0, None, None, None]
        met[..., : h.entering.shape[1]] += np.tensordot(ages, h.responses, 1)[:, None]
        met[..., -1] += h.exact.offset[:, 0]
        return met.reshape(own.shape)[:, :, 0], met.reshape(own.shape)[:, :, 1:]
