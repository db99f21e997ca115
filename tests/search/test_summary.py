"""The summary's figures are shares of the spec's own range, and are those that the C gives."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.building.text.design import summary_text
from bpcc.model.analysis.exercises import Course, Kind
from bpcc.model.analysis.numeric import corners
from bpcc.plain_text import span
from bpcc.search.trial.curved import curved_shares
from bpcc.search.trial.estimator import Estimator
from bpcc.search.trial.orbits import Orbits
from bpcc.search.trial.runs import try_out
from bpcc.search.trial.step import slowest_step
from bpcc.search.trial.truth import Truth

HIDDEN_HEATERS = """
    input a in [0, 100]
    input b in [0, 100]
    left' = (20 + 0.7*a - left)/20 - (left - right)/100
    right' = (20 + 0.35*b - right)/20 + (left - right)/100
    first' = (left - first)/120
    second' = (right - second)/120
    measure first +- 0.4
    measure second +- 0.4
    limit first <= 60
    limit second <= 45
    start first = 20, second = 20
    sample 2 s
"""


def summary(design):
    return summary_text(design, [Path("filter.c"), Path("filter.h")])


def test_the_steady_range_is_that_of_the_true_equations():
    plant = bpcc.read_plant(
        "input u in [-1, 8]\nx' = u - x^3\nmeasure x +- 0.01\nlimit |x| <= 1.5\nstart x = 0.5\nsample 20 ms"
    )
    course = Course(plant, plant.realisation)
    orbits = Orbits(Truth(plant, [{}]), course.nominal, course.turns)
    true_ends = orbits.progress(np.array([[-1, -1], [1.5, 1.5**3]]))
    assert np.ravel(orbits.steady_ends()) == pytest.approx(true_ends.ravel(), rel=0.01)


@pytest.mark.parametrize("name", ["axis", "hopper", "late_axis", "motor_drive"])
def test_orbits_agree_with_runs_where_the_plant_is_linear(stored, name):
    design = stored(name)
    plant, course = design.plant, Course(design.plant, design.realisation)
    truth, estimator = Truth(plant, corners(plant, 8)), Estimator(plant, design.constants, 200)
    shares = curved_shares(truth, course, estimator, {Kind.HOLD, Kind.SWING})
    runs = try_out(plant, design.realisation, design.constants).axes[:, :2].ravel()
    assert shares[: len(runs)] == pytest.approx(runs, abs=0.04)


def test_the_c_gets_as_far_as_the_summary_says_where_the_region_is_narrow():
    spec = "input u in [0, 9]\nx' = u - x*abs(x)\nmeasure x +- 0.01\nlimit x in [-1, 2.8]\n"
    design = bpcc.compile(spec + "start x = 0.3\nsample 20 ms")
    guard, x = design.c_filter(), 0.3
    for target in np.linspace(0.3, 2.8, 6000):
        u = guard.step(x, target**2)
        if guard.status:
            break
        for _ in range(10):
            x += 0.002 * (u - x * x)
    assert 1 - (2.8 - x) / 1.4 == pytest.approx(design.search.hold, abs=0.05)


def test_the_step_is_timed_as_the_c_takes_it():
    design = bpcc.compile(HIDDEN_HEATERS)
    step, times = slowest_step(design), []
    for filter_ in (None, "c"):
        runs = (bpcc.simulate(design, [u], steps=400, filter=filter_, noise="none") for u in ([100, 100],))
        times += [2 * (run.signals >= [48, 37.5]).argmax(axis=0) for run in runs]
    slowest = (times[1] / times[0]).argmax()
    assert (step.bare, step.filtered) == pytest.approx((times[0][slowest], times[1][slowest]), abs=6)
    assert step.slowing > 1.1 and f"takes {step.slowing:.1f} times as long" in summary(design)


def test_the_first_figure_covers_the_corners(example):
    search = example("quad_tank").search
    assert search.hold == search.corner < search.axes[:, 0].min() - 0.02


def test_under_half_the_range_is_said_first(example):
    design = example("cruise")
    poor = replace(design, search=replace(design.search, hold=0.42))
    assert summary(poor).startswith("cruise: leaves only 42% of the range")
    assert summary(design).startswith("cruise: built and verified")


def test_the_summary_and_the_header_give_the_deadline_and_the_failsafe(example):
    for design, late in ((example("cruise"), "0 s late"), (example("late_axis"), "up to 250 us late")):
        for text in (summary(design), design.files()[f"{design.name}.h"]):
            assert late in text and f"{design.plant.input.name} is 0" in text


def test_a_range_far_from_zero_has_enough_digits():
    assert (
        span(30000.0012, 30002.9988, 4) == "[30000.001, 30002.999]" and span(-1.23456, 2, 3) == "[-1.23, 2]"
    )
