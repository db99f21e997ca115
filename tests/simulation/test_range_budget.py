import numpy as np
import pytest

import bpcc
from bpcc.model.analysis.numeric import corners
from bpcc.simulation.report.range_budget import range_budget, settled_predictions
from bpcc.step.constants import ErrorSet
from tests.support.edits import edited


@pytest.mark.parametrize("name", ["buck", "cruise", "maglev", "mass_spring", "qube_servo"])
def test_the_shares_add_up_and_agree_with_the_searchs_forecast(example, name):
    budget = range_budget(example(name))
    assert all(loss.share >= 0 for loss in budget.losses)
    assert budget.usable + sum(loss.share for loss in budget.losses) == pytest.approx(1)
    assert budget.usable == pytest.approx(min(example(name).search.hold, 1), abs=0.1)


@pytest.mark.parametrize(("name", "y", "u"), [("heater", 40.0, 30.0), ("motor_speed", 0.1, 2.5)])
def test_the_settled_prediction_is_a_fixed_point_of_the_filter(example, name, y, u):
    design = example(name)
    guard = design.reference_filter()
    settled = settled_predictions(design)(np.array([u, y]))
    guard.restore(guard.state() | vars(settled) | {"asleep": 0})
    assert guard.step(y, u) == u
    for field in vars(settled).keys() & guard.state().keys():
        assert guard.state()[field] == pytest.approx(getattr(settled, field), rel=1e-5, abs=1e-9)


def test_the_c_steps_in_where_the_budget_says(example):
    design = example("heater")
    usable, reached = range_budget(design).usable, []
    for params in corners(design.plant):
        ramp = np.linspace(0, 80, 8000)
        run = bpcc.simulate(design, ramp, params=params, disturbance="none", noise="none")
        reached.append((run.signals[run.first_flagged(bpcc.Status.INTERVENING), 0] - 21) / (60 - 21))
    assert min(reached) == pytest.approx(usable, abs=0.015)


def test_a_larger_error_radius_is_charged_to_that_cause_alone(example):
    design = example("cruise")
    blurred = edited(design, "constants.pairs.0.steady", lambda old: ErrorSet(5 * old.shape, 5 * old.radius))
    before, after = range_budget(design).losses, range_budget(blurred).losses
    assert before[:-1] == after[:-1]
    assert after[-1].share > 3 * before[-1].share
