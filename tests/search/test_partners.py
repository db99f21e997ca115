"""A second, small set serves slow motions near the limits, and a param that varies costs little at rest."""

from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.model.analysis.clamp import clamp_shares
from bpcc.model.analysis.exercises import Course
from bpcc.search.effort import Effort
from bpcc.search.queue import _resumed
from bpcc.search.searches import Searches

HOVER = Path(__file__).parents[1] / "checker/released/format3/hover"


@pytest.mark.thorough
def test_a_lane_is_held_to_its_edge_by_a_second_set(example_plant):
    design = bpcc.compile(example_plant("lane"))
    assert len(design.constants.pairs) == 2 and design.search.hold > 0.87 and design.search.swing > 0.8


def test_a_rebuild_resumes_both_sets_with_their_patch():
    cold = bpcc.load(HOVER)
    warm = bpcc.compile(cold.plant, {"draught": "[-0.79, 0.79]"}, previous=cold)
    assert warm.search.warm and warm.witness.pairs[0].patch
    assert warm.search.hold == pytest.approx(cold.search.hold, abs=0.02) and warm.search.hold > 0.82
    assert warm.search.swing == pytest.approx(cold.search.swing, abs=0.03)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("positioner", " varying", ""), ("hover", "(9.8 + lift)*sin(tilt)", "lift + 9.8*tilt")],
)
def test_a_rebuild_that_lacks_what_was_refined_starts_afresh(name, old, new):
    earlier = bpcc.load(HOVER.with_name(name))
    plant = bpcc.read_plant(earlier.plant.text.replace(old, new))
    assert _resumed(Searches(plant, Effort()), earlier) is None


def test_a_setpoint_keeps_what_a_clamp_leaves_and_a_step_does_not_ring(example_plant):
    design = bpcc.compile(example_plant("positioner"))
    plant = design.plant
    assert (
        design.search.hold >= clamp_shares(plant, plant.realisation, Course(plant, plant.realisation)).max()
    )
    for target in (0.16, 0.3):
        run = bpcc.simulate(design, np.full(1200, target), params="corner")
        late = run.state[600:, plant.realisation.states.index("x")]
        assert np.ptp(late) < 0.002 and min(target, 0.188) - 0.002 < late.min() and late.max() < 0.2
