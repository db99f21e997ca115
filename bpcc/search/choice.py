"""Choose the fallback: off, laws that keep walls, or a controller that keeps ellipsoids."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.design.blueprint import Blueprint, Built
from bpcc.model.plant import Plant
from bpcc.search.effort import LEAST_SHARE, LOCKED_OUT, Effort, NotFoundError

_NO_BETTER = 0.95  # a hold, with no need to act early, that no steering would add much to
_USABLE = 0.25  # a hold below which off all but locks its user out
_WELL_STEERED = 0.85  # a hold that ellipsoids, which make less of a known signal, seldom beat


@dataclass(frozen=True)
class Unfit:
    """Why the safe set cannot be walls, whatever the equations are."""

    line: int
    text: str


def why_not_walls(plant: Plant) -> Unfit | None:
    for u in plant.inputs:
        if u.failsafe is None:
            return Unfit(plant.lines.get("failsafe", u.line), f"`{u.name}` has no failsafe")
    if plant.is_discrete:
        return Unfit(plant.lines["plant"], "the plant is discrete")
    if not plant.switch.blend or plant.switch.engage or plant.switch.release or plant.residual:
        return Unfit(
            plant.lines.get("switch", plant.lines.get("residual", 1)), "this asks for the paper's switch"
        )
    return None


def needs_walls(plant: Plant) -> bool:
    return bool(plant.system.places.nonlinear_limits or any(u.levels for u in plant.inputs))


def has_off(plant: Plant) -> bool:
    return all(isinstance(u.failsafe, Fraction) for u in plant.inputs)


def is_one_signed(plant: Plant) -> bool:
    return all(u.low >= 0 or u.high <= 0 or u.failsafe in (u.low, u.high) for u in plant.inputs)


class _WallSearches:
    """Each is imported on use, since the libraries of one kind are slow to load for a build of the other."""

    def __init__(self, plant: Plant, effort: Effort) -> None:
        self._plant, self._effort = plant, effort
        self.failures, self.causes = list[ArithmeticError](), list[str]()

    def _attempt(self, search: Callable[[], Built]) -> Built | None:
        try:
            found = None if why_not_walls(self._plant) else search()
        except ArithmeticError as failure:
            self.failures.append(failure)
            return None
        if found and found.search.hold < LEAST_SHARE:
            self.causes.append(LOCKED_OUT)
            return None
        return found

    def off(self, may_look_ahead: bool) -> Built | None:
        from bpcc.search.walls.off import off_design

        return (
            self._attempt(lambda: off_design(self._plant, may_look_ahead, self._effort.progress))
            if has_off(self._plant)
            else None
        )

    def steered(self) -> Built | None:
        from bpcc.search.walls.steered import steered_design

        return self._attempt(lambda: steered_design(self._plant, self._effort))


def synthesise(plant: Plant, effort: Effort, previous: Built | None = None) -> Built:
    """Raises NotFoundError."""
    is_first_choice, walls = is_one_signed(plant) or needs_walls(plant), _WallSearches(plant, effort)
    off = walls.off(may_look_ahead=is_first_choice)
    if off and off.search.hold >= (_USABLE if is_first_choice else _NO_BETTER):
        return off
    steered = walls.steered() if plant.known_signals or needs_walls(plant) else None
    steering_failure = walls.failures[-1:] if plant.known_signals else []
    # Ellipsoids keep only the tightest of the limits that may be set.
    if steered and (
        steered.search.hold >= _WELL_STEERED or plant.realisation.signals.free_symbols & plant.system.settings
    ):
        return steered
    found, causes = [off if is_first_choice else None, steered], walls.causes
    if not needs_walls(plant):
        from bpcc.estimators.ranges.search.watch import watch_for
        from bpcc.search import routes

        try:
            steering = routes.synthesise(plant, effort, previous if isinstance(previous, Blueprint) else None)
            found.append(replace(steering, watch=watch_for(steering.plant)))
        except NotFoundError as failure:
            causes = failure.causes
    if best := max(filter(None, found), key=lambda each: each.search.hold, default=None):
        return best
    if last := off or (None if is_first_choice else walls.off(may_look_ahead=True)):
        return last
    raise NotFoundError(
        causes, *(walls.failures[:1] if is_first_choice else steering_failure or walls.failures[-1:])
    )
