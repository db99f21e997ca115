"""The simulator by itself, against closed forms."""

import numpy as np
import pytest

import bpcc
from bpcc.model.dynamics.flow import Dynamics
from bpcc.model.dynamics.motion import Motion

COMMON = "input u in [-2, 2]\ndisturbance d in [-1, 1]\nmeasure x\nlimit |x| <= 9\nsample 0.5 s\n"


def dynamics(equation, **params):
    return Dynamics.of(bpcc.read_plant(COMMON + equation), params)


@pytest.mark.parametrize(
    "gain", ["param k in [1, 3]", "param k in [1, 3] varying"], ids=["exact", "integrated"]
)
def test_an_input_lands_within_the_period_while_a_load_rises(gain):
    own = dynamics(f"{gain}\nx'' = k*u + d", k=3)
    knots = np.array([[0.0, 3], [1, 3]])[:, : own.point.count("load")]
    x, speed = own.advance(np.array([1.0, 2]), np.array([[0.0], [2]]), [0.6], knots)
    assert (x, speed) == pytest.approx((2 + 3 * 0.2**2 + 0.5**2 / 6, 2 + 6 * 0.2 + 0.25))


def test_a_batch_moves_as_each_of_its_points_does():
    own, starts = dynamics("x' = u + d - x^3"), np.linspace(-0.2, 0.2, 5)[:, None]
    together = own.advance(starts, np.zeros((1, 5, 1)), [], np.zeros((2, 5, 1)))
    alone = [own.advance(x, np.zeros((1, 1)), [], np.zeros((2, 1))) for x in starts]
    assert together == pytest.approx(np.array(alone)) and together == pytest.approx(
        starts / np.hypot(1, starts)
    )


def test_where_the_equations_are_undefined_the_state_is_nan():
    own = dynamics("x' = u + d - 1/(x + 11)")
    assert np.isnan(own.advance(np.array([-11.0]), np.zeros((1, 1)), [], np.zeros((2, 1)))).all()


def test_two_results_may_land_in_one_period():
    late = np.array([0.5, 0, 0, 0])
    motion = Motion(dynamics("x' = u + d"), np.zeros(1), np.array([-1.0]), 0.75, np.zeros((4, 2, 1)), late)
    assert motion.reading(np.zeros(1)) == pytest.approx([-0.25])
    for result in (2, 1, 0, 0):
        motion.advance(np.array([result]))
    # They land at 1.25, 1.75 and 2.75 periods.
    assert motion.states[:, 0] == pytest.approx([0, -0.5, 0, 0.375, 0.375])
    assert motion.between_samples()[1][1] == pytest.approx([-0.625])
