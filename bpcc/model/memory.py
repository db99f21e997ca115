"""The state from one sample to the next: the plant's own, and the inputs that still matter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bpcc.balls import Array
from bpcc.blocks import Blocks


@dataclass(frozen=True)
class Memory:
    """`pending` is what a delay holds back, oldest first; `last` was in effect in the period just ended.

    The matrices pick from [state, u], where u is the input that `step` returns at this sample.
    """

    order: int
    inputs: int
    delay: int
    remembered: tuple[int, ...]  # the inputs in `last`

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(plant=self.order, pending=self.delay * self.inputs, last=len(self.remembered))

    @property
    def size(self) -> int:
        return self.blocks.size

    @cached_property
    def _picks(self) -> Array:
        return np.eye(self.size + self.inputs, dtype=int)

    @cached_property
    def _queue(self) -> Array:
        return np.vstack([self._picks[self.blocks.pending], self._picks[self.size :]])

    @cached_property
    def acting(self) -> Array:
        """[x, the input in effect until the next sample]."""
        return np.vstack([self._picks[self.blocks.plant], self._queue[: self.inputs]])

    @cached_property
    def sensed(self) -> Array:
        """[x, the input that a reading sees]. No reading depends on one that is not remembered."""
        rows = self.acting.copy()
        rows[self.order + np.array(self.remembered, int)] = self._picks[self.blocks.last]
        return rows

    @cached_property
    def limited(self) -> Array:
        """[x, u] from the state alone: as the coming period begins, or without a delay as the last ended."""
        return (self.acting if self.delay else self.sensed)[:, : self.size]

    @cached_property
    def previous(self) -> Array:
        """The result of the last call, from the state alone. Without a delay it must be remembered."""
        return (self._queue[-2 * self.inputs :] if self.delay else self.sensed[self.order :])[
            : self.inputs, : self.size
        ]

    @cached_property
    def carried(self) -> Array:
        """The next state's entries after x."""
        return np.vstack([self._queue[self.inputs :], self._queue[list(self.remembered)]])

    def under(self, motion: Array, growth: Array = 1.0) -> Array:
        """The state for [x, acting input] = `motion`, if the input grows by that factor each sample."""
        x, u = motion[..., : self.order], motion[..., self.order :]
        pending = [u * growth**age for age in range(self.delay)]
        return np.concatenate([x, *pending, u[..., list(self.remembered)] / growth], axis=-1)
