"""What each kind of inexact timing costs: the spec is built again without it."""

from dataclasses import dataclass
from fractions import Fraction

from bpcc.building.design import Design
from bpcc.building.diagnosis.timing_changes import easings
from bpcc.building.making import make_design
from bpcc.design.blueprint import Search
from bpcc.errors import BpccError
from bpcc.model.derive import derive


@dataclass(frozen=True)
class TimingCost:
    subject: str
    without: Search | None  # None if that does not build


def timing_costs(design: Design) -> list[TimingCost]:
    plant, costs = design.plant, []
    for easing in easings(plant):
        overrides = dict(plant.overrides) | easing.to(Fraction(0))[1]
        try:
            eased = derive(plant.text, plant.filename, overrides, plant.reading)
            costs.append(
                TimingCost(easing.subject, make_design(eased, None, lambda _: None, explain=False).search)
            )
        except BpccError:
            costs.append(TimingCost(easing.subject, None))
    return costs
