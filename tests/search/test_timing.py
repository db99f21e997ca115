"""Plants with dead time, jitter, dropouts and slews build, stay safe, and keep their range."""

from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.model.timing import Route
from tests.support.equivalence import compare_step_by_step

LAG = """
    param K = 1 +- 10%
    input u in [-3, 3]
    plant y = K*exp(-{dead}*s) / ({lag}*s + 1) * u
    measure y +- 0.005
    limit |y| <= 1
    sample {period} s
    switch blend
"""


@pytest.mark.thorough
def test_only_the_queue_grows_with_the_dead_time():
    short, long = (bpcc.compile(LAG.format(dead=1, lag=5, period=1 / count)) for count in (10, 1000))
    assert [design.plant.timing.route for design in (short, long)] == [Route(queued=10), Route(queued=1000)]
    assert short.constants.order == long.constants.order == 1 and long.search.hold > 0.9
    grown = {name for name, part in long.c_filter().state().items() if part.size > 10}
    assert grown == {"queue"}
    sizes = [len(design.files()[f"{design.name}.c"]) for design in (short, long)]
    assert sizes[1] < 1.5 * sizes[0]
    assert bpcc.simulate(long, "hostile", steps=5000, params="corner").keeps_guarantee


@pytest.mark.thorough
def test_a_dead_time_far_longer_than_the_lag_leaves_as_much_as_a_clamp():
    design = bpcc.compile(LAG.format(dead=1, lag=0.1, period=0.05))
    assert design.search.hold > 0.9 / 1.1 and compare_step_by_step(design, steps=400).engagements


@pytest.mark.thorough
def test_a_very_unsure_dead_time_leaves_the_sensor_out():
    design = bpcc.compile("param L in [1, 5]\n" + LAG.format(dead="L", lag=0.5, period=0.1))
    assert design.search.hold > 0.75
    for dead in (1, 5):
        assert bpcc.simulate(design, "hostile", params={"L": dead, "K": 1.1}, steps=800).keeps_guarantee


@pytest.mark.thorough
def test_a_discrete_plant_with_two_inputs_takes_a_queue_a_slew_and_dropouts():
    design = bpcc.compile("""
        param g = 1 +- 5%
        input a in [-1, 1] slew 2
        input b in [-1, 1]
        x[k+1] = 0.97*x + 0.06*g*a
        y[k+1] = 0.95*y + 0.1*b + 0.01*x
        measure x +- 0.005 dropout 2
        measure y +- 0.005
        limit norm(x, y) <= 1
        sample 0.1 s
        delay 12 samples
    """)
    assert design.plant.timing.route == Route(queued=12) and design.search.hold > 0.8
    assert bpcc.simulate(design, "hostile", params="corner").keeps_guarantee
    assert compare_step_by_step(design, steps=300).engagements


@pytest.mark.thorough
def test_a_nonlinear_plant_takes_dead_time_and_jitter():
    design = bpcc.compile("""
        input pump in [0, 2]
        h' = 0.1*pump - 0.1*sqrt(h)
        measure h +- 0.005
        start h in [0.8, 1.2], pump = 1
        limit h in [0.4, 1.6]
        sample 0.2 s
        delay 1.1 s
        jitter 10%
        switch blend
    """)
    run = bpcc.simulate(design, "hostile", steps=1200)
    assert run.keeps_guarantee and run.worst_share > 0.85


@pytest.mark.parametrize("name", ["late_axis", "slow_heater", "lane", "hopper"])
def test_the_examples_keep_the_guarantee_and_match_the_reference(stored, name):
    run = bpcc.simulate(stored(name), "hostile", params="corner", steps=2500)
    assert run.keeps_guarantee and np.nanmax(run.barrier) > 0.75
    assert compare_step_by_step(replace(stored(name), shipped=None), steps=500).engagements
