"""Simulations follow a spec's own equations, with params that drift."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bpcc
from bpcc.simulation.report.page import report_html


def test_the_run_is_the_true_equations_far_outside_the_region(stored):
    run = bpcc.simulate(
        stored("cart_pole"),
        [1.0],
        steps=240,
        filter=None,
        params={"M": 0.45},
        start="nominal",
        disturbance="none",
    )

    def rates(_t, state):
        _, v, tilt, turn = state
        mass = [[0.65, -0.06 * np.cos(tilt)], [-0.06 * np.cos(tilt), 0.024]]
        pushes = np.linalg.solve(mass, [1 - 0.1 * v - 0.06 * turn**2 * np.sin(tilt), 0.588 * np.sin(tilt)])
        return [v, pushes[0], turn, pushes[1]]

    expected = solve_ivp(rates, run.time[[0, -1]], np.zeros(4), rtol=1e-10, atol=1e-12).y[:, -1]
    assert abs(run.state[:, 2]).max() > 3 and run.state[-1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", ["random", "hostile", "low", "high"])
def test_a_param_drifts_within_its_range_and_its_slew(stored, kind):
    run = bpcc.simulate(
        stored("servo_joint"), [0.2], steps=1500, params={"supply": 14.5}, drift=kind, filter=None
    )
    supply = run.drifts["supply"]
    assert list(run.drifts) == ["supply"] and supply[0] == 14.5 and 13 <= supply.min() < supply.max() <= 15
    assert 0.99 < abs(np.diff(supply)).max() / (2 * 0.002) < 1 + 1e-9
    assert run.signals[:, 2] == pytest.approx((0.2 * supply - 1.62 * run.state[:, 1]) / 3.95)


@pytest.mark.parametrize("options", [{"drift": "none"}, {"params": {"supply": 20}}])
def test_a_param_stays_put_if_asked_or_out_of_range(stored, options):
    assert bpcc.simulate(stored("servo_joint"), [0.2], steps=5, **options).drifts == {}


def test_an_unknown_drift_is_refused(stored):
    with pytest.raises(bpcc.InputError, match="drift is 'sine'"):
        bpcc.simulate(stored("servo_joint"), [0.2], steps=5, drift="sine")


@pytest.mark.parametrize("name", ["servo_joint", "cart_pole"])
def test_the_guarantee_holds_under_attack(stored, name):
    options = {"steps": 2500, "params": "corner"}
    run = bpcc.simulate(stored(name), "hostile", **options)
    assert run.model_holds and run.keeps_guarantee and run.worst_share > 0.8
    assert not bpcc.simulate(stored(name), "hostile", filter=None, **options).limits_hold


@pytest.mark.thorough
def test_the_report_shows_the_terms(example):
    page = report_html(example("tank"))
    assert "sqrt(level)" in page and "never leaves" in page
