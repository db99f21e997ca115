"""The simulator against physics that is written out here, apart from the compiler."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bpcc
from bpcc.simulation.error_response import error_response, leading_response
from bpcc.simulation.surroundings import KINDS, make_surroundings

HANGING_MASS = """
param k = 10 +- 1
input u in [-10, 20]
disturbance gust in [-0.1, 0.3]
x'' = u - k*x - 0.5*x' - 4 + gust
start x = 0.2 +- 0.05
measure x + 0.01*gust +- 0.001
limit x in [-1, 1.5]
sample 20 ms
delay 2 samples
"""


@cache
def hanging_mass():
    return bpcc.compile(HANGING_MASS)


def test_matches_an_ode_solver_through_delay_offset_and_disturbance():
    k, period, commands = 10.7, 0.02, np.random.default_rng(1).uniform(-15, 25, 40)

    def gust(t):
        return 0.1 + 0.2 * np.sin(3 * t)

    run = bpcc.simulate(
        hanging_mass(), commands, params={"k": k}, start=[1], disturbance=gust, noise="high", filter=None
    )

    held = k * 0.25 + 4 - 0.1
    state, readings, peaks = [0.25, 0.0], [], []
    for step, u in enumerate([held, held, *np.clip(commands, -10, 20)[:-2]]):
        readings.append(state[0] + 0.01 * gust(step * period) + 0.001)
        times = np.linspace(step * period, (step + 1) * period, 9)
        path = solve_ivp(
            lambda t, s, u=u: [s[1], u - k * s[0] - 0.5 * s[1] - 4 + gust(t)],
            (times[0], times[-1]),
            state,
            t_eval=times,
            rtol=1e-10,
            atol=1e-12,
        ).y
        state = path[:, -1]
        peaks.append(path[0].max())
    assert run.y == pytest.approx(readings, abs=1e-6)
    assert run.highest[:, 0] == pytest.approx(peaks, abs=1e-6)
    assert run.model_holds


def test_an_undamped_spring_follows_its_closed_form(example):
    run = bpcc.simulate(
        example("mass_spring"), [0.5], duration=3, params={"k": 9}, disturbance="none", filter=None
    )
    assert run.signals[:, 0] == pytest.approx(0.5 * (1 - np.cos(3 * run.time)), abs=1e-9)
    assert run.signals[:, 1] == pytest.approx(1.5 * np.sin(3 * run.time), abs=1e-9)
    assert run.worst_shares == pytest.approx((0.5, 0.75), abs=1e-6)


def test_a_limit_broken_only_between_samples_is_seen(example):
    # This spring, far outside the spec, swings to 3 and back to 0 in each period.
    stiffness = (2 * np.pi / 1e-3) ** 2
    run = bpcc.simulate(
        example("mass_spring"), [1.5], steps=5, params={"k": stiffness}, disturbance="none", filter=None
    )
    assert abs(run.signals[:, 0]).max() < 1e-6
    assert run.worst_shares[0] == pytest.approx(1.5)
    assert run.first_crossing == 0
    assert not run.model_holds


def test_a_stiff_motor_reaches_its_steady_speed(example):
    run = bpcc.simulate(example("motor_position"), [2.0], duration=0.5, disturbance="none", filter=None)
    assert run.signals[-1, 1] == pytest.approx(2 * 0.0274 / (4 * 3.5077e-6 + 0.0274**2), rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_named_surroundings_obey_the_spec(example, kind):
    rng = np.random.default_rng(0)
    slewed = make_surroundings(example("mass_spring"), kind, kind, 5000, 4, rng)
    assert abs(slewed.knots).max() <= 0.05 + 1e-15
    assert abs(np.diff(slewed.knots[:, 0])).max() <= 1e-3 / 4 + 1e-15
    assert np.array_equal(slewed.sensed, slewed.knots[:-1:4])
    free = make_surroundings(example("heater"), kind, kind, 500, 4, rng)
    assert abs(np.vstack([free.knots, free.sensed]) - 21).max() <= 1
    assert abs(free.noise).max() <= 0.3


def test_hostile_surroundings_use_all_that_is_allowed(example):
    rng = np.random.default_rng(0)
    slewed = make_surroundings(example("mass_spring"), "hostile", "hostile", 20000, 4, rng)
    assert (slewed.knots.min(), slewed.knots.max()) == pytest.approx((-0.05, 0.05))
    assert abs(np.diff(slewed.knots[:, 0])).max() == pytest.approx(1e-3 / 4)
    free = make_surroundings(example("heater"), "hostile", "hostile", 2000, 4, rng)
    assert set(free.noise[:, 0]) == {-0.3, 0.3}
    assert 0.2 < (free.sensed != free.knots[:-1:4]).mean() < 0.8


@pytest.mark.parametrize(
    "outside",
    [
        {"disturbance": lambda t: 0.4},
        {"noise": np.full(10, 0.002)},
        {"start": [1.5]},
        {"params": {"k": 11.1}},
        {"sensor_fault": lambda t, y: y},
    ],
)
def test_a_run_knows_when_it_leaves_the_spec(outside):
    assert not bpcc.simulate(hanging_mass(), [6.0] * 10, filter=None, **outside).model_holds


def test_a_disturbance_that_is_too_steep_leaves_the_spec(example):
    jump = np.repeat([-0.05, 0.05], 5)
    assert not bpcc.simulate(example("mass_spring"), np.zeros(10), disturbance=jump, filter=None).model_holds


@pytest.mark.parametrize(("name", "source"), [("mass_spring", "disturbance"), ("motor_speed", "noise")])
def test_the_error_response_predicts_the_simulated_error(example, name, source):
    design = example(name)
    response, guard, estimates = leading_response(design), design.reference_filter(), []
    assert (response.source in design.plant.sensors) == (source == "noise")

    def watch(t, y):
        estimates.append(guard.state()["estimate"][: len(design.witness.centre)])
        return 0.0

    index = abs(response.turns - 0.005).argmin()
    turn, size, steps = response.turns[index], response.amplitudes[index], 8000
    sine = {"disturbance": "none", "noise": "none"}
    sine[source] = size * np.sin(turn * np.arange(steps + 1))
    run = bpcc.simulate(design, watch, steps=steps, filter=guard, **sine)
    errors = (run.state - design.witness.centre) @ np.linalg.inv(design.witness.basis).T - estimates
    mean_square = (errors**2 @ design.constants.own_pair.weights)[-round(4 * np.pi / turn) :].mean()
    assert np.sqrt(2 * mean_square) == pytest.approx(response.gains[index] * size, rel=0.02)


def test_no_allowed_sine_leaves_more_error_than_the_proved_radius(each_example):
    for source in (*each_example.plant.sensors, *each_example.plant.disturbances):
        # A phasor's norm is at most √2 times the peak of its real part.
        assert error_response(each_example, source).worst_error <= np.sqrt(2) * each_example.error_radius


@pytest.mark.parametrize("start", [[-1], [1]])
def test_the_guarantee_covers_a_ranged_start_and_a_delay(start):
    run = bpcc.simulate(hanging_mass(), "hostile", start=start, params="corner")
    assert run.signals[0, 0] == pytest.approx(0.2 + 0.05 * start[0])
    assert run.keeps_guarantee
