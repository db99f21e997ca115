"""The passes that take a system to the plant that a design is proved for, in their order.

`rests.with_rests` and `coordinates.realise` may follow, and `routing.by_route` may be applied again.
"""

from dataclasses import replace

from bpcc.model.passes.default_switch import switch_of_reading_2
from bpcc.model.passes.nonlinear_terms import enclosed
from bpcc.model.passes.resting_start import settled
from bpcc.model.passes.routing import by_route
from bpcc.model.plant import Plant
from bpcc.model.region import Region
from bpcc.model.system import System
from bpcc.model.timing import Route


def lower(system: System, region: Region | None = None, route: Route | None = None) -> Plant:
    """Raises SpecError for what a pass does not accept, and ValueError for another's region or route."""
    plant = by_route(settled(enclosed(system, region)), route)
    return replace(plant, switch=switch_of_reading_2(plant)) if system.leaves_switch_open else plant
