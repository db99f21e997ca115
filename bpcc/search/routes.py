"""Search each way of allowing for a dead time that may beat the usual one. See `model.timing`."""

from collections.abc import Iterator

from bpcc.design.blueprint import Blueprint
from bpcc.model.analysis.clamp import clamp_shares, is_stable
from bpcc.model.analysis.exercises import Course
from bpcc.model.passes.routing import by_route
from bpcc.model.plant import Plant
from bpcc.model.timing import Route
from bpcc.search.effort import Effort, NotFoundError
from bpcc.search.synthesise import design_for

_CHEAP_STATES = 8
_PRICE_OF_LACKING = 16  # what a plain clamp would leave
_WORTH_THE_SENSOR = 0.01  # a design that hardly reads its sensor has a dull monitor


def synthesise(plant: Plant, effort: Effort, previous: Blueprint | None = None) -> Blueprint:
    """Raises NotFoundError."""
    found, failures = list[Blueprint](), list[NotFoundError]()
    for route in _routes(plant, found):
        try:
            routed = by_route(plant, route)
        except ValueError:
            continue
        try:
            found.append(design_for(routed, effort, previous))
        except NotFoundError as failure:
            failures.append(failure)
    if not found:
        raise failures[0]
    return max(found, key=_merit) if len(found) > 1 else found[0]


def _routes(plant: Plant, found: list[Blueprint]) -> Iterator[Route]:
    """`found` grows as they are searched."""
    yield plant.timing.route
    if whole := plant.timing.route.queued:
        if not found or plant.memory.size + whole * len(plant.inputs) <= _CHEAP_STATES:
            yield Route(states=whole)
        if is_stable(plant) and all(_above_a_clamp(design) < 0 for design in found):
            yield Route()


def _above_a_clamp(design: Blueprint) -> float:
    floors = clamp_shares(design.plant, design.realisation, Course(design.plant, design.realisation))
    return float(design.search.hold - floors.max())


def _merit(design: Blueprint) -> float:
    lacking = _PRICE_OF_LACKING * min(_above_a_clamp(design), 0)
    return (
        design.search.hold
        + design.search.swing / 4
        + lacking
        - _WORTH_THE_SENSOR * design.plant.timing.is_blind
    )
