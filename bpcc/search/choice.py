"""Choose the fallback: off, laws that keep walls, or a controller that keeps ellipsoids."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from bpcc.design.blueprint import Blueprint, Built
from bpcc.model.plant import Plant
from bpcc.search.effort import LEAST_SHARE, LOCKED_OUT, Effort, NotFoundError

_NO_BETTER = 0.95  # a hold, with no need to act early, that no steering would add much to
_USABLE = 0.25  # a hold below which off all but locks its user out
_WELL_STEERED, _LIVELY = (
    0.88,
    0.75,
)  # a hold, and a share of quick motions, that need no other kind to be tried
_PLAINLY_STEERED = 0.78  # the same hold for a linear plant with one limit, which an ellipsoid fits well
_MOST_STEERED = 4  # states, beyond which laws are seldom found
_WORTH_LAWS = 0.05  # a gain in range, for a step that costs several times as much


@dataclass(frozen=True)
class Unfit:
    """Why the safe set cannot be walls, whatever the equations are."""

    line: int
    text: str


def why_not_walls(plant: Plant) -> Unfit | None:
    for u in plant.inputs:
        if u.failsafe is None:
            return Unfit(plant.lines.get("failsafe", u.line), f"`{u.name}` has no failsafe: give it one")
    if plant.is_discrete:
        rate = "x' = -log(1 - a)/period*(b*u - x)"
        text = f"the plant is discrete: write a step such as `x[k+1] = x + a*(b*u - x)` as `{rate}`"
        return Unfit(plant.lines["plant"], text)
    if not plant.switch.blend or plant.switch.engage or plant.switch.release or plant.residual:
        return Unfit(
            plant.lines.get("switch", plant.lines.get("residual", 1)), "the switch is tuned: remove this line"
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

    def _attempt(self, search: Callable[[], Built], is_steered: bool = False) -> Built | None:
        try:
            found = None if why_not_walls(self._plant) else search()
        except ArithmeticError as failure:
            self.failures.append(failure)
            return None
        if found and min(found.search.hold, found.search.swing if is_steered else 1) < LEAST_SHARE:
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

    def steered(self, is_last_resort: bool = True) -> Built | None:
        from bpcc.search.walls.steered import steered_design

        return self._attempt(
            lambda: steered_design(self._plant, self._effort, is_last_resort), is_steered=True
        )


def _with_ellipsoids(plant: Plant, effort: Effort, previous: Built | None, causes: list[str]) -> Built | None:
    """If it finds none, it puts why in `causes`."""
    from bpcc.estimators.ranges.search.watch import watch_for
    from bpcc.search import routes

    try:
        found = routes.synthesise(plant, effort, previous if isinstance(previous, Blueprint) else None)
    except NotFoundError as failure:
        causes[:] = failure.causes
        return None
    return replace(found, watch=watch_for(found.plant))


def _widest(*found: Built | None) -> Built | None:
    return max(filter(None, found), key=lambda each: each.search.hold, default=None)


def _may_gain_by_laws(plant: Plant, best: Built | None) -> bool:
    """One ellipsoid fits a curve badly, and a limit on a fast state beside one on a slow state."""
    if plant.order > _MOST_STEERED or plant.slow_inputs or why_not_walls(plant):
        return False
    is_plain = not plant.terms and len(plant.limits) == 1
    if best is None or best.search.hold < (_PLAINLY_STEERED if is_plain else _WELL_STEERED):
        return True
    return bool(plant.terms) and min(best.search.swing, best.search.move or 1) < _LIVELY


def _is_better(steered: Built, other: Built | None) -> bool:
    if other is None:
        return True
    gains = steered.search.hold - other.search.hold, steered.search.swing - other.search.swing
    return steered.search.waking is not None and gains[0] >= 0 and max(gains) > _WORTH_LAWS


def synthesise(plant: Plant, effort: Effort, previous: Built | None = None) -> Built:
    """Raises NotFoundError."""
    is_first_choice, walls = is_one_signed(plant) or needs_walls(plant), _WallSearches(plant, effort)
    off = walls.off(may_look_ahead=is_first_choice)
    if off and off.search.hold >= (_USABLE if is_first_choice else _NO_BETTER):
        return off
    are_laws_first = bool(plant.known_signals) or needs_walls(plant)
    steered = walls.steered() if are_laws_first else None
    steering_failure = walls.failures[-1:] if plant.known_signals else []
    # Ellipsoids keep only the tightest of the limits that may be set.
    has_set_limits = plant.realisation.signals.free_symbols & plant.system.settings
    if steered and (steered.search.hold >= _WELL_STEERED or has_set_limits):
        return steered
    may_steer, causes = not (are_laws_first or effort.is_trial), walls.causes
    # Where the first enclosure of a curve gives nothing, a law is likelier to serve than a narrower one is.
    is_brief = may_steer and bool(plant.terms) and _may_gain_by_laws(plant, None)
    brief = replace(effort, is_brief=is_brief, has_rival=may_steer and _may_gain_by_laws(plant, None))
    enclosed = None if needs_walls(plant) else _with_ellipsoids(plant, brief, previous, causes)
    best = _widest(off if is_first_choice else None, steered, enclosed)
    if not is_first_choice and (best is None or (plant.terms and best.search.hold < _WELL_STEERED)):
        off = off if off and off.search.hold >= _WELL_STEERED else walls.off(may_look_ahead=True) or off
        best = off if off and _is_better(off, best) else best
    if may_steer and _may_gain_by_laws(plant, best):
        steered = walls.steered(is_last_resort=best is None)
        best = steered if steered and _is_better(steered, best) else best
    if is_brief and not enclosed and not (best and best.search.hold >= _WELL_STEERED):
        best = _widest(_with_ellipsoids(plant, effort, previous, causes), best)
    if best := best or off:
        return best
    raise NotFoundError(
        causes, *(walls.failures[:1] if is_first_choice else steering_failure or walls.failures[-1:])
    )
