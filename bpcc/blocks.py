"""Names for the consecutive parts of a vector, so that no code finds one by counting."""

from typing import TYPE_CHECKING

import numpy as np

from bpcc.balls import Array, ball, holds_balls


class Blocks:
    """`Blocks(state=2, input=1).input` is slice(2, 3)."""

    def __init__(self, **lengths: int) -> None:
        self._lengths, self.size = lengths, 0
        for name, length in lengths.items():
            setattr(self, name, slice(self.size, self.size + length))
            self.size += length

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> slice: ...

    def count(self, name: str) -> int:
        return self._lengths[name]

    def span(self, first: str, last: str) -> slice:
        return slice(getattr(self, first).start, getattr(self, last).stop)

    def join(self, **parts: Array) -> Array:
        """Side by side, with zeros for the blocks that are left out. One number fills its block."""
        joined = np.zeros(
            (*np.broadcast_shapes(*(np.shape(part)[:-1] for part in parts.values())), self.size),
            np.result_type(float, *(np.asarray(part) for part in parts.values())),
        )
        for name, part in parts.items():
            joined[..., getattr(self, name)] = part
        return ball(joined) if holds_balls(joined) else joined

    def stack(self, **parts: Array) -> Array:
        """`join`, with the blocks one above the other."""
        return self.join(**{name: np.transpose(part) for name, part in parts.items()}).T
