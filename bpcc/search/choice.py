"""Choose between off as the fallback, and a fallback that steers."""

from dataclasses import dataclass
from fractions import Fraction

from bpcc.design.blueprint import Blueprint, Built
from bpcc.model.plant import Plant
from bpcc.search.effort import Effort, NotFoundError

_NO_BETTER = 0.95  # a hold, with no need to act early, that no steering would add much to
_USABLE = 0.25  # a hold below which off all but locks its user out


@dataclass(frozen=True)
class Unfit:
    """Why off cannot be the fallback, whatever the equations are."""

    line: int
    text: str


def why_not_off(plant: Plant) -> Unfit | None:
    for u in plant.inputs:
        if not isinstance(u.failsafe, Fraction):
            return Unfit(
                plant.lines.get("failsafe", u.line), f"`{u.name}` has no failsafe value to be off at"
            )
    if plant.is_discrete:
        return Unfit(plant.lines["plant"], "the plant is discrete")
    if not plant.switch.blend or plant.switch.engage or plant.switch.release or plant.residual:
        return Unfit(
            plant.lines.get("switch", plant.lines.get("residual", 1)), "this asks for the paper's switch"
        )
    return None


def needs_off(plant: Plant) -> bool:
    return bool(plant.system.places.nonlinear_limits or any(u.levels for u in plant.inputs))


def is_one_signed(plant: Plant) -> bool:
    return all(u.low >= 0 or u.high <= 0 or u.failsafe in (u.low, u.high) for u in plant.inputs)


def synthesise(plant: Plant, effort: Effort, previous: Built | None = None) -> Built:
    """Raises NotFoundError."""
    is_first_choice, failures = is_one_signed(plant) or needs_off(plant), list[ArithmeticError]()

    def with_off(may_look_ahead: bool) -> Built | None:
        # Each search is imported on use, since the other's libraries are slow to load.
        from bpcc.search.off.design import off_design

        try:
            return None if why_not_off(plant) else off_design(plant, may_look_ahead, effort.progress)
        except ArithmeticError as failure:
            failures.append(failure)
            return None

    off = with_off(may_look_ahead=is_first_choice)
    if off and (needs_off(plant) or off.search.hold >= (_USABLE if is_first_choice else _NO_BETTER)):
        return off
    if needs_off(plant):
        raise NotFoundError([], *failures)
    from bpcc.search import routes

    try:
        steering = routes.synthesise(plant, effort, previous if isinstance(previous, Blueprint) else None)
    except NotFoundError as failure:
        if found := off or (None if is_first_choice else with_off(may_look_ahead=True)):
            return found
        raise NotFoundError(failure.causes, *failures[-1:]) from None
    return off if off and is_first_choice and off.search.hold >= steering.search.hold else steering
