"""From the text of a spec to the plant that a search starts from."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from bpcc.model.front_end.read import read_system
from bpcc.model.passes.lowering import lower
from bpcc.model.passes.start_check import with_start_checked
from bpcc.model.plant import Plant
from bpcc.model.region import Region
from bpcc.version import READING


def derive(
    text: str, filename: str, overrides: Mapping[str, str] = MappingProxyType({}), reading: int = READING
) -> Plant:
    """By the dead time's usual route, and over a region that is chosen here. Raises SpecError."""
    plant = with_start_checked(lower(read_system(text, filename, overrides, reading)))
    if not plant.terms:
        return plant
    # Imported here, since a linear plant is read without scipy.
    from bpcc.model.analysis.region_choice import in_chosen_region

    return in_chosen_region(plant, lambda region: in_region(plant, region))


def in_region(plant: Plant, region: Region | None) -> Plant:
    """Raises SpecError if its terms cannot be enclosed there, and ValueError for another plant's region."""
    if region is None or not plant.terms:
        return plant
    return with_start_checked(lower(plant.system, region, plant.timing.route))


def respecified(plant: Plant, overrides: Mapping[str, str], lines: Sequence[str] = ()) -> Plant:
    """Of the plant's spec with further overrides and statements, as it is read today."""
    return derive("\n".join([plant.text, *lines]), plant.filename, {**dict(plant.overrides), **overrides})
