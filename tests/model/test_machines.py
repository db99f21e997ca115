"""Equations as textbooks print them, discrete plants and transfer matrices mean what they say."""

from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.building.text.model import model_facts, model_text
from bpcc.model.analysis.numeric import corners, matrices_at
from bpcc.model.derive import derive
from bpcc.model.uncertainty.directions import checked_directions
from tests.support.responses import frequency_response

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMON = "\ninput u in [-1, 1]\nlimit |y| <= 1\nsample 10 ms\nmeasure y"
S = 0.7 + 1.3j


@pytest.mark.parametrize(
    "text",
    [
        "2*y'' = u - 3*y' - 4*y",
        "m y'' + 3y' + 4y = u\nparam m = 2",
        "u = 2*y'' + 3*y' + 4*y",
        "y'' = u - force\nlet force = y'' + 3*y' + 4*y",
        "y'' = u - y'' - 3*y' - 4*y",
        "y' = (u - 4*y - 2*y'')/3",
        "y' = v\n(2*v + 3*y)' = u - 4*y",
        "y' = v\nv' + y'' = u - 3*v - 4*y",
        "delay*y'' = u - 3*y' - 4*y\nparam delay = 2",
    ],
)
def test_any_arrangement_of_an_equation_is_the_same_plant(text):
    plant = bpcc.read_plant(text + COMMON)
    assert plant.order == 2
    assert frequency_response(plant, S) == pytest.approx(1 / (2 * S**2 + 3 * S + 4))


def test_coupled_equations_are_solved_together_with_one_direction_for_one_mass():
    plant = bpcc.read_plant(EXAMPLES / "machines/pendulum.bpc")
    assert plant.realisation.states == ("x", "x'", "tilt", "tilt'")
    assert len(checked_directions(plant).readers) == 1
    for params in corners(plant):
        impedance = [
            [(params["M"] + 0.2) * S**2 + 0.1 * S, -0.06 * S**2],
            [-0.06 * S**2, 0.024 * S**2 - 0.588],
        ]
        assert frequency_response(plant, S, params)[:, 0] == pytest.approx(np.linalg.solve(impedance, [1, 0]))


@pytest.mark.parametrize(
    "text",
    [
        "y[k+1] = y[k] + 0.1*v[k+1]\nv[k+1] = 0.5*v[k] + u[k]",
        "y[k+1] = y + 0.05*v + 0.1*u\nk*v[k + 1] = v + k*u\nparam k = 2",
        "plant y = 0.1*z/((z - 1)(z - 0.5))*u",
        "plant y = 0.1*z^-1/(1 - 1.5*z^-1 + 0.5*z^-2)*u",
    ],
)
def test_discrete_forms_agree(text):
    plant = bpcc.read_plant(text + COMMON)
    assert plant.is_discrete and plant.order == 2
    assert frequency_response(plant, S) == pytest.approx(0.1 * S / (S - 1) / (S - 0.5))
    assert np.array(model_facts(plant)["poles"]) == pytest.approx(np.array([[100 * np.log(0.5), 0], [0, 0]]))
    assert "poles in z: 0.5, 1" in model_text(plant)


@pytest.mark.parametrize(
    ("first", "second", "order"),
    [
        ("(u + w/(2*s + 1))/(a*s + 1)", "(u/(3*s + 1) + w)/(4*s + 1)", 4),
        ("u/(s*(s + a))", "(u + w)/(s + a)", 3),
        ("(s**2 - 1)/(s**2*(s**2 - a))*(u + w)", "2/(s**2 - a)*(u + w)", 4),
        ("u/((s + 1)*(s + a)) + w/((s + 1)*(s + 5))", "a**2/(s**2 + a*s + a**2)*(1 - s)/(s + 7)*w", 6),
        ("(s + a)/(s + 1)**3*u", "w/(s + 1) + s/(s + 1)**2*u", 4),
    ],
)
def test_a_transfer_matrix_is_realised_exactly_and_minimally(first, second, order):
    lines = f"param a in [2, 3.5]\ninput w in [0, 1]\nplant y = {first}\nplant v = {second}\nmeasure v"
    plant = bpcc.read_plant(lines + COMMON)
    assert plant.order == order
    for params in corners(plant):
        written = [
            [eval(row, {"s": S, "w": w, "u": 1 - w, **params}) for w in (1, 0)] for row in (second, first)
        ]
        assert frequency_response(plant, S, params) == pytest.approx(np.array(written))


def test_each_param_of_a_transfer_matrix_stays_in_few_places():
    dynamics = bpcc.read_plant(EXAMPLES / "machines/quad_tank.bpc").realisation.dynamics
    places = {
        str(p): [at for at, entry in dynamics.todok().items() if entry.has(p)] for p in dynamics.free_symbols
    }
    assert len({row for row, _ in places["T1"]}) == 1
    assert [len({column for _, column in places[gain]}) for gain in ("g1", "g2")] == [1, 1]


def test_an_output_may_be_built_on_another_and_starts_at_rest():
    plant = bpcc.read_plant(
        "plant v = u/((s + 1)(s + 2))\nplant y = v/(s + 4)\nstart y = 0.1, v = 0.4" + COMMON
    )
    matrices = matrices_at(plant, plant.realisation, {})
    assert plant.order == 3
    assert matrices.dynamics @ [*matrices.start[:, -1], 0.8, 1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("lines", "remembered", "size"),
    [
        ("limit |u - y| <= 1", (1,), 2),
        ("limit |u - y| <= 1\ndelay 1 sample", (), 3),
        ("measure y'\ndelay 1 sample", (0, 1), 5),
        ("limit norm(w, u) <= 1", (0, 1), 3),
    ],
)
def test_an_input_is_remembered_only_where_it_must_be(lines, remembered, size):
    plant = bpcc.read_plant(f"input w in [-1, 1]\ny' = u + w - y\n{lines}" + COMMON)
    assert (plant.remembered, plant.memory.size) == (remembered, size)


def test_each_sensor_has_its_own_noise_setting():
    text = "y' = u - y\nmeasure 2*y +- 1" + COMMON
    assert [sensor.noise for sensor in bpcc.read_plant(text, {"noise2": 3}).sensors] == [1, 3]
    with pytest.raises(bpcc.SpecError, match="noise1, noise2"):
        bpcc.read_plant(text, {"noise": 3})


@pytest.mark.parametrize(
    ("lines", "blends"),
    [
        ("y' = 90*u", False),
        ("y' = 110*u", True),
        ("y' = 110*u\nswitch release 0.9", False),
        ("y' = 1000*(0.9*u - y)", False),
        ("y[k+1] = 1.1*u", True),
        ("y' = u\nlimit u + y <= 0.5", True),
    ],
)
def test_a_spec_of_the_second_reading_blends_where_hysteresis_would_lock_it_out(lines, blends):
    assert derive(lines + COMMON, "a.bpc", reading=2).switch.blend == blends
