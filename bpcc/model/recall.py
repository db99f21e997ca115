"""Which earlier inputs the barrier's state must hold."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from bpcc.capacity import MAX_STATES
from bpcc.language.diagnostics import Refusal
from bpcc.model.param_space import show
from bpcc.model.plant import Input
from bpcc.model.timing import Route, Timing

_MOST_AS_STATES = 3  # samples of delay: so few cost little as states, which are exact


@dataclass(frozen=True)
class Recall:
    inputs: Sequence[Input]
    sensed: Set[int]  # the inputs that a reading holds
    limited: Set[int]

    def remembered(self, timing: Timing) -> tuple[int, ...]:
        """A delay's own states give a limit the input in effect, and a slew the last result."""
        slow = {index for index, u in enumerate(self.inputs) if u.is_slow(timing.period)}
        needed = self.sensed if timing.route.states else {*self.sensed, *self.limited, *slow}
        return tuple(range(len(self.inputs)) if timing.jitter else sorted(needed))

    def routed(self, timing: Timing, order: int, reading: int, route: Route | None) -> Timing:
        """By the usual route, unless one is given. Raises ValueError if that is not open."""
        whole = timing.whole_samples
        as_states = replace(timing, route=Route(states=whole))
        fits = order + whole * len(self.inputs) + len(self.remembered(as_states)) <= MAX_STATES
        if route is None:
            is_short = reading < 2 or (fits and whole <= _MOST_AS_STATES)
            return as_states if is_short else replace(timing, route=Route(queued=whole))
        if route not in (Route(), Route(queued=whole), *[as_states.route] * fits):
            raise ValueError("the dead time cannot take that route")
        return replace(timing, route=route)

    def as_held(self, index: int, actuator: Input, timing: Timing) -> Input:
        """Nothing is claimed before init, so an input with no effect after it may start at any value."""
        low, high = actuator.held
        is_slow = actuator.is_slow(timing.period)
        if not (
            timing.most or timing.jitter or index in self.sensed or (is_slow and actuator.hold_is_stated)
        ):
            is_kept = index in self.remembered(timing)
            return replace(actuator, held=(actuator.held_middle,) * 2) if is_kept else actuator
        if is_slow and low < high:
            raise Refusal(
                f"`{actuator.name}` has a slew, so the filter must know where it starts, "
                f"and that can be anywhere in [{show(low)}, {show(high)}]",
                f"state it, as in `start {actuator.name} = {show(actuator.held_middle)}`",
            )
        return actuator
