"""How hard a search tries, and how it says that it found nothing."""

from collections.abc import Callable
from dataclasses import dataclass

LEAST_SHARE = 0.05  # below which a design counts as locking its user out
LOCKED_OUT = "lock-out"


@dataclass(frozen=True)
class Effort:
    """A trial, with `enough_range` set, stops at that share of the range, and skips hand-back."""

    progress: Callable[[str], None] = lambda _: None
    enough_range: float | None = None
    give_up: Callable[[], bool] = lambda: False
    is_brief: bool = False  # a style that has no design as the plant is written is given up
    has_rival: bool = False  # whether laws are tried next, should the range be poor

    @property
    def is_trial(self) -> bool:
        return self.enough_range is not None


class NotFoundError(Exception):
    """`causes` holds "steady state", "sampling", "rounding", "search", "lock-out" or obligations."""

    def __init__(self, causes: list[str], with_off: ArithmeticError | None = None) -> None:
        super().__init__(causes)
        self.causes, self.with_off = causes, with_off
