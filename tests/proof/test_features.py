"""Where features meet, the checker has an argument or it refuses."""

from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.balls import approximate, high_precision, in_balls
from bpcc.checker.obligations import check
from bpcc.model.passes.routing import by_route
from bpcc.model.timing import Route
from bpcc.model.uncertainty.directions import checked_directions
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.blur import blur_of
from bpcc.proof.sampling.cells import SampledFit
from bpcc.proof.sampling.envelope import Frame, waking
from bpcc.proof.sampling.period import analyse_period
from bpcc.proof.sampling.remainders import bound_remainders
from tests.support.edits import edited


def refusals(design):
    return [
        o.statement for o in check(design.plant, design.realisation, design.constants, design.witness, {})
    ]


@pytest.mark.parametrize(
    ("name", "path", "value", "pair"),
    [
        ("current_limit", "plant.is_discrete", True, "fit with discrete time"),
        ("late_axis", "plant.is_discrete", True, "jitter with discrete time"),
        ("servo_joint", "witness.fit", SampledFit((2, 1), 0, 0, 0), "fit with varying channels"),
        ("hopper", "witness.funnel", 100.0, "funnel with queue"),
    ],
)
def test_a_pair_with_no_argument_is_refused(stored, name, path, value, pair):
    assert f"the proof has no argument for {pair}" in refusals(edited(stored(name), path, lambda _: value))


def test_hand_back_is_not_claimed_across_a_queue(stored):
    claim = stored("axis").witness.pairs[0].hand_back
    design = edited(stored("hopper"), "witness.pairs.0", lambda own: replace(own, hand_back=claim))
    assert refusals(design) == ["the proof has no argument for hand-back with queue"]


def blur(plant):
    with high_precision():
        period = analyse_period(enclose(plant, plant.realisation, checked_directions(plant)), 0)
        size = plant.memory.size
        frame = waking(in_balls(Frame(np.zeros(size), np.zeros(1), 2 * np.eye(size))), period)
        return approximate(blur_of(period, bound_remainders(period, frame)).fixed)


@pytest.mark.parametrize(("second", "moved"), [("d - 1e-4*x", 0.08), ("1e-4*x", 0)])
def test_two_readings_of_one_disturbance_may_be_a_jitter_apart(second, moved):
    spec = "input u in [-1, 1]\ndisturbance d in [-0.2, 0.2] slew 40\nx' = u\nlimit |x| <= 1\nsample 10 ms\n"
    plant = bpcc.read_plant(f"{spec}jitter 2 ms\nmeasure d + 1e-4*x\nmeasure {second}")
    assert blur(plant)[0] == pytest.approx(moved, abs=1e-4)


@pytest.mark.parametrize(("slew", "moved"), [("", 2), ("slew 5", 2), ("slew 0.01", 0.3)])
def test_a_late_reading_of_a_discrete_plant_allows_for_how_far_its_disturbance_moves(slew, moved):
    spec = f"""
        input u in [-4, 4]
        disturbance d in [-1, 1] {slew}
        x[k+1] = 0.9*x + 0.1*u + 0.1*d
        measure d + 1e-4*x
        limit |x| <= 2
        start x = 0, u = 0
        sample 1 s
        delay 30 samples
    """
    assert blur(by_route(bpcc.read_plant(spec), Route())) == pytest.approx([moved], abs=0.002)
