import pytest

import bpcc
from bpcc.building.text.design import advice
from bpcc.search import synthesise
from bpcc.search.certify import UnprovedError

# Shares that a change to the search must not lose: hold, then swing.
LEAST_RANGE = {
    "buck": (0.96, 0.82), "cruise": (0.97, 0.99), "elastic_servo": (0.95, 0.95), "heater": (0.76, 0.99),
    "maglev": (0.655, 0.67), "mass_spring": (0.93, 0.8), "motor_position": (0.97, 0.95),
    "motor_speed": (0.8, 0.6), "qube_servo": (0.97, 0.91), "reversing_car": (0.86, 0.95),
    "two_mass": (0.85, 0.75),
}  # fmt: skip

AWKWARD = {
    "no uncertainty at all": """
        input u in [-1, 1]
        plant y = u/s^2
        measure y
        limit |y| <= 1
        sample 10 ms
    """,
    "a wall on one side": """
        input u in [-1, 1]
        x'' = u - x'/2
        start x = 1
        measure x +- 0.001
        limit x >= 0
        sample 10 ms
    """,
    "only speed is limited": """
        param J = 1 +- 10%
        input u in [-3, 3]
        x'' = (u - x')/J
        measure x +- 0.001
        limit |x'| <= 1
        sample 10 ms
    """,
    "nanometres": """
        param w = 5000 +- 5%
        input v in [0, 100]
        x'' = w^2*(1e-7*v - x) - 200*x'
        start x = 5e-6
        measure x +- 1e-9
        limit x in [1e-6, 9e-6]
        sample 100 kHz
    """,
    "an unsure start": """
        param K = 3 +- 15%
        input p in [0, 100]
        disturbance air in [15, 30]
        T' = (K*p + air - T)/600
        S' = (T - S)/20
        start T = 22 +- 5, S = 22 +- 5
        measure S +- 0.5
        limit T <= 250
        sample 1 s
    """,
    "gravity and a delay": """
        param m = 1.2 +- 10%
        input f in [0, 25]
        z'' = f/m - 9.81
        start z = 1.5
        measure z +- 0.002
        limit z in [0.3, 3]
        sample 10 ms
        delay 1 sample
    """,
    "an unsure fast time constant": """
        param R = 4 +- 10%
        param L = 3e-6 +- 20%
        input v in [-12, 12]
        w' = (0.03*i - 3e-6*w)/3e-6
        i' = (v - R*i - 0.03*w)/L
        measure w +- 0.5
        limit |w| <= 200
        sample 1 ms
    """,
    "a current limit beside a slow speed": """
        param J = 0.01 +- 20%
        param R = 1 +- 15%
        param L = 0.002 +- 20%
        input v in [-24, 24]
        w' = (0.1*i - 0.001*w)/J
        i' = (v - R*i - 0.1*w)/L
        measure w +- 0.05
        limit |w| <= 150
        limit |i| <= 10
        sample 1 ms
    """,
    "explicit directions": """
        input u in [-10, 10]
        plant y = 10/(s^2 + 10)*u
        direction k: b = [1, 0], theta_y = -1, theta_u = 1
        measure y +- 0.01
        limit |y| <= 2
        sample 10 ms
    """,
}


@pytest.mark.parametrize("name", LEAST_RANGE)
@pytest.mark.thorough(
    but=[list(LEAST_RANGE).index(name) for name in ("cruise", "heater", "maglev", "mass_spring")]
)
def test_the_range_is_kept(example_plant, name):
    (hold, swing), found = LEAST_RANGE[name], bpcc.compile(example_plant(name)).search
    assert found.hold >= hold and found.swing >= swing


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.thorough(but=[0])
def test_awkward_plants_build_and_hold(kind):
    design = bpcc.compile(AWKWARD[kind], explain=False)
    assert design.search.hold > 0.75
    assert all(
        bpcc.simulate(design, "hostile", params="corner", seed=seed).keeps_guarantee for seed in (0, 1)
    )


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("mass_spring", {"k": "10.2 +- 1"}),
        ("cruise", {"m": "[1250, 2050]"}),
        ("maglev", {"ky": "2150 +- 5%"}),
        ("qube_servo", {"R": "7.7 +- 10%"}),
        ("buck", {"Vin": "29.5 +- 5%"}),
    ],
)
@pytest.mark.thorough(but=[0, 1, 4])
def test_a_small_change_takes_at_most_half_the_solves(example, name, change):
    cold = example(name)
    warm = bpcc.compile(cold.plant, change, previous=cold)
    assert warm.search.warm and warm.search.solves <= cold.search.solves / 2
    assert warm.search.hold == pytest.approx(cold.search.hold, abs=0.02)
    assert warm.hand_back_band is not None and warm.search.waking == 0


def test_a_design_for_another_plant_is_ignored(example):
    design = bpcc.compile(example("cruise").plant, previous=example("buck"))
    assert design.files() == bpcc.compile(design.plant).files()


def test_the_spec_sets_the_thresholds(example):
    switching = example("cruise", switch="engage 0.9 release 0.8").constants.switching
    assert (switching.engage, switching.release) == pytest.approx((0.81, 0.64))
    assert example("cruise", switch="engage 1 release 1").constants.switching.engage < 1


def test_a_design_that_the_checker_rejects_is_searched_for_again(example, monkeypatch):
    plant, certify, stages = example("mass_spring").plant, synthesise.certify, []

    def reject_until_backed_off(*arguments):
        if "backing off" not in stages:
            raise UnprovedError(["invariance"])
        return certify(*arguments)

    monkeypatch.setattr(synthesise, "certify", reject_until_backed_off)
    design = bpcc.compile(plant, progress=stages.append)
    assert next(o.margin for o in design.obligations if o.name == "invariance") > 0.2


def test_python_control_systems_compile():
    control = pytest.importorskip("control")
    options = {"input": (-2, 2), "limits": 1, "sample": 0.02, "noise": 0.001}
    lag = control.tf([1], [1, 2, 1])
    for system in (lag, control.ss(lag)):
        assert bpcc.simulate(bpcc.compile(system, **options), "hostile").keeps_guarantee
    with pytest.raises(bpcc.InputError, match="sample"):
        bpcc.compile(lag, input=(-2, 2), limits=1)


TANKS = """
param a = 0.05 +- 10%
input pump in [0, 12]
upper' = 0.2*(pump - 5) - a*(upper - 10)
lower' = a*(upper - 10) - 0.04*(lower - 12)
start upper = 10 +- {spread}, lower = 12 +- {spread}
measure lower +- 0.05
limit upper in [0, 20]
limit lower <= 20
sample 0.5 s
delay 1 sample
"""


@pytest.mark.thorough
def test_an_unsure_start_does_not_lock_the_controller_out():
    design = bpcc.compile(TANKS.format(spread=0.5))
    run = bpcc.simulate(design, [5.0], steps=100, start="corner")
    assert design.search.waking == run.interventions == 0


@pytest.mark.thorough
def test_a_wait_after_init_is_measured_and_mentioned():
    design = bpcc.compile(TANKS.format(spread=5))
    run = bpcc.simulate(design, [5.0], steps=400, start="nominal", noise="none")
    assert 5 < run.flagged(bpcc.Status.INTERVENING).argmin() <= design.search.waking
    assert any("After init" in note for note in advice(design))
