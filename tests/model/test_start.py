"""Where the plant and the actuator are at init."""

import itertools

import numpy as np
import pytest

import bpcc
from bpcc.building.text.model import model_facts, model_text
from bpcc.model.analysis.numeric import corners, matrices_at

HEATER = """
param K = 1 +- 2%
input power in [0, 100]
disturbance room in [15, 25]
plant T = (K*power/(30*s + 1) + room) / (20*s + 1)
measure T +- 0.3
limit T <= 60
sample 1 s
"""
ROCKET = """
param m = 1 +- 3%
input thrust in [0, 20]
v' = thrust/m - 9.81
measure v +- 0.005
limit |v| <= 2
sample 30 ms
delay 2 samples
"""


def test_zero_is_a_start_like_any_other():
    freezer = HEATER.replace("[15, 25]", "[-25, -15]")
    zero, near = (bpcc.read_plant(f"{freezer}start T = {T}") for T in (0, 1e-9))
    starts = [matrices_at(plant, plant.realisation, {"K": 1}).start for plant in (zero, near)]
    assert starts[0] == pytest.approx(starts[1], abs=1e-8) and starts[0].any()


def test_a_named_output_starts_at_rest_in_every_room():
    plant = bpcc.read_plant(HEATER + "start T in [40, 50]")
    assert plant.start_ranges == ("T", "room")
    for params, picks in itertools.product(corners(plant), itertools.product((-1, 1), repeat=2)):
        matrices, room = matrices_at(plant, plant.realisation, params), 20 + 5 * picks[1]
        state = matrices.start @ [*picks, 1]
        assert state[-1] == 45 + 5 * picks[0]
        power = (state[-1] - room) / params["K"]
        assert matrices.dynamics @ [*state, power, room, 1] == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.parametrize(
    ("dynamics", "start", "input_and_rate", "motion"),
    [
        ("(2s + 1)/((s + 1)(s + 3))", "y = 0.2", 0.6, 0),
        ("(s + 4)/(s^2 (s + 2))", "y = 0.2, y' = 0.3", 0, 0.3),
    ],
)
def test_a_plant_with_zeros_starts_settled(dynamics, start, input_and_rate, motion):
    plant = bpcc.read_plant(
        f"input u in [-1, 1]\nplant y = {dynamics}*u\nstart {start}\nmeasure y\nlimit |y| <= 1\nsample 1 ms"
    )
    matrices = matrices_at(plant, plant.realisation, {})
    rate = matrices.dynamics @ [*matrices.start[:, -1], input_and_rate, 1]
    assert rate[-1] == pytest.approx(motion, abs=1e-12)
    assert matrices.dynamics[:, : plant.order] @ rate == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEATER + "start T = 10", "would take `power` = -5"),
        (HEATER + "start T in [10, 50]", "would take `power` = -5"),
        (
            HEATER.replace("K*power", "K*power*s").replace("+ room", "") + "start T = 50",
            "no one state of rest",
        ),
        (ROCKET + "start thrust = -1", "cannot start outside [0, 20]"),
        (ROCKET + "start thrust = 0, thrust = 1", "already has its start"),
    ],
)
def test_a_start_that_cannot_be_is_refused(text, message):
    with pytest.raises(bpcc.SpecError) as caught:
        bpcc.read_plant(text)
    assert message in str(caught.value)


def test_the_limit_holds_from_rest():
    guard, decay = bpcc.compile(HEATER + "start T = 55").c_filter(), np.exp(-0.1 / np.array([30, 20]))
    heat, temperature, hottest = 40.0, 55.0, 0.0
    for _ in range(300):
        power = guard.step(temperature, 100)
        for _ in range(10):
            heat += (1 - decay[0]) * (1.02 * power - heat)
            temperature += (1 - decay[1]) * (heat + 15 - temperature)
            hottest = max(hottest, temperature)
    assert hottest <= 60 and not guard.status & bpcc.Status.MODEL_VIOLATED


def test_check_shows_every_state_and_the_held_input():
    facts = model_facts(bpcc.read_plant(ROCKET))
    assert facts["start"] == [{"name": "v", "low": 0, "high": 0}]
    assert [facts["held"][0][end] for end in ("low", "high")] == pytest.approx([9.5157, 10.1043])
    assert "[9.5157, 10.1043], steady at the start" in model_text(bpcc.read_plant(ROCKET))
    assert "not at rest" not in model_text(bpcc.read_plant(HEATER + "start T = 50"))
    assert "would move T by -3.17" in model_text(bpcc.read_plant(HEATER + "start T = 50, state[1] = 0"))


def test_a_stated_hold_is_what_is_proved_and_simulated():
    design = bpcc.compile(ROCKET + "start thrust = 0")
    assert design.plant.input.held == (0, 0)
    assert "holds thrust at 0" in " ".join(design.files()["filter.h"].replace("*", " ").split())
    run = bpcc.simulate(design, "hostile", params="corner", steps=300)
    assert run.keeps_guarantee and run.signals[2, 0] == pytest.approx(-9.81 * 0.06)
