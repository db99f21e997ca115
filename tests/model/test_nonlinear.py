"""Nonlinear terms and varying params: what they mean, how they are enclosed, and what is refused."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.building.text.model import model_facts, model_text
from bpcc.model.analysis.true_equations import true_equations
from bpcc.model.symbolic.curves import VARIABLE, Curve
from bpcc.model.symbolic.ranges import PositivePart, UnboundedError
from bpcc.model.uncertainty.varying import varying_channels
from tests.model.test_derive import model

V = VARIABLE
# Each is the spec's text, and the same function of x, v and u.
TERMS = {
    "gravity": ("sin(1.3*x)", lambda x, v, u: math.sin(1.3 * x)),
    "friction": ("0.1*sign(x')", lambda x, v, u: 0.1 * math.copysign(1, v)),
    "drag": ("0.3*x'*abs(x')", lambda x, v, u: 0.3 * v * abs(v)),
    "spring": ("0.5*x^3", lambda x, v, u: 0.5 * x**3),
    "lever": ("0.2*u*cos(x)", lambda x, v, u: 0.2 * u * math.cos(x)),
    "outflow": ("0.3*sqrt(x)", lambda x, v, u: 0.3 * math.sqrt(max(x, 0))),
    "magnet": ("1/(x + 2.5)^2", lambda x, v, u: 1 / (x + 2.5) ** 2),
    "coupling": ("0.3*tanh(x + x')", lambda x, v, u: 0.3 * math.tanh(x + v)),
    "fading": ("0.1*exp(x*x'/2)", lambda x, v, u: 0.1 * math.exp(x * v / 2)),
}


def second_order(term, *more):
    return model(f"x'' = u - x' + {term}", "measure x", "limit |x| <= 1", "limit |x'| <= 1.5", *more)


@pytest.mark.parametrize("name", TERMS)
def test_the_terms_put_back_give_the_equation_and_stay_in_their_ranges(name):
    text, function = TERMS[name]
    plant = second_order(text)
    rates, symbols = true_equations(plant, "dynamics", False), sympy.symbols("x x' u", real=True)
    assert plant.terms and all(term.is_enclosed for term in plant.terms)
    for x, v, u in np.random.default_rng(0).uniform(-1, 1, (25, 3)) * [1, 1.5, 9]:
        assert rates(x, v, u) == pytest.approx([v, u - v + function(x, v, u)])
        for term in plant.terms:
            assert (
                term.low
                <= float((term.meaning / term.per).subs(zip(symbols, (x, v, u), strict=True)))
                <= term.high
            )


@pytest.mark.parametrize(
    ("function", "slope", "expected"),
    [
        (sympy.sin(V), 0, (-1, 1)),
        (V**2, 1, (-0.25, 6)),
        (sympy.sign(V), 0, (-1, 1)),
        (sympy.Abs(V) * V, 2, (-1, 1)),
        (sympy.sqrt(PositivePart(V)), 0, (0, math.sqrt(2))),
        (sympy.tanh(V), 0, (-math.tanh(2), math.tanh(2))),
    ],
)
def test_a_remainder_is_enclosed_tightly(function, slope, expected):
    low, high = Curve(function, (Fraction(-2), Fraction(2)), {}).remainder(Fraction(slope))
    assert (
        expected[0] - 0.005 < low <= expected[0] + 1e-15 and expected[1] - 1e-15 <= high < expected[1] + 0.005
    )


def test_chords_are_tighter_than_the_derivative_and_need_one():
    ends = Fraction(-2), Fraction(2)
    low, high = Curve(sympy.sin(V), ends, {}).chords(Fraction(0))
    assert math.sin(2) / 2 - 0.02 < low <= math.sin(2) / 2 and high == 1
    with pytest.raises(UnboundedError):
        Curve(sympy.sign(V), ends, {}).chords(Fraction(0))


def test_the_sign_of_zero_may_be_anything():
    (term,) = model("y' = u - sign(y)", "limit y in [0, 5]", "start y = 1").terms
    assert term.low <= -1 and term.high >= 1


def test_a_mass_matrix_may_depend_on_the_states(example_plant):
    M, x, v, tilt, turn, force = 0.45, 0.3, 0.5, 0.3, -1.0, 2.0
    mass = [[M + 0.2, -0.06 * math.cos(tilt)], [-0.06 * math.cos(tilt), 0.024]]
    forces = [force - 0.1 * v - 0.06 * turn**2 * math.sin(tilt), 0.06 * 9.8 * math.sin(tilt)]
    rates = true_equations(example_plant("cart_pole"), "dynamics", False)(x, v, tilt, turn, force, 0.0, M)
    assert rates[1::2] == pytest.approx(np.linalg.solve(mass, forces))


def test_a_product_is_split_about_the_steady_input(example_plant):
    plant, hover = example_plant("quadrotor"), 0.027 * 9.8
    assert plant.region.point[-2:] == pytest.approx([hover / 2] * 2, rel=1e-3)
    rows = [np.array(channel.row, float) for channel in varying_channels(plant)]
    on_thrust = [row for row in rows if row[plant.columns.input].any()]
    assert len(rows) == 4 and [row[-1] / row[plant.order] for row in on_thrust] == pytest.approx(
        [-hover] * 2, rel=1e-3
    )


def test_constant_params_keep_their_directions_beside_varying_ones(example_plant):
    facts = model_facts(example_plant("servo_joint"))
    assert facts["directions"] == 2 and [p.get("slew") for p in facts["params"]] == [None, None, 2]


def test_check_shows_the_operating_point_and_each_term(example_plant):
    plant = example_plant("cart_pole")
    text, facts = model_text(plant), model_facts(plant)
    assert (
        "Operating point: x = 0" in text and "tilt in [-0.35, 0.35]" in text and "slope of sin(tilt)" in text
    )
    (cosine,) = (term for term in facts["terms"] if term["name"] == "cos(tilt)")
    assert (cosine["low"], cosine["high"]) == pytest.approx((math.cos(0.35), 1), abs=1e-3)


@pytest.mark.parametrize(
    ("line", "overrides", "slew"),
    [
        ("param a in [1, 2]", {}, 0),
        ("param a in [1, 2] varying", {}, None),
        ("param a = 1.5 +- 10%, slew 1/4", {}, Fraction(1, 4)),
        ("param a in [1, 2] Varying slew = 3", {}, 3),
        ("param a in [1, 2] slew 3", {"a": "[1, 3]"}, 3),
        ("param a in [1, 2]", {"a": "[1, 3] varying"}, None),
        ("param a in [1, 2] varying", {"a": "[1, 3] slew 0"}, 0),
    ],
)
def test_how_a_param_may_change(line, overrides, slew):
    plant = model(line, "y' = u - a*y", **overrides)
    assert plant.parameters[0].slew == slew and len(varying_channels(plant)) == (slew != 0)


def test_the_new_words_are_still_names():
    plant = model("param slew = 2", "param sign = 3", "param a = 2*slew +- 1", "y' = sign(u - a*y)")
    assert not plant.varying and plant.realisation.dynamics[0, 1] == 3


def test_a_let_that_is_not_used_leaves_the_plant_linear():
    assert model("let spare = sin(y)", "y' = u - y + 0*y*u").region is None


def test_a_term_that_cancels_still_confines_its_state():
    plant = model("y' = u - y", "y*x' = y*u", "start y = 1", "limit y in [0.5, 2]")
    assert [term.text for term in plant.terms] == ["y"] and plant.confined == (0,)


def test_an_input_inside_a_term_has_no_steadiest_value():
    lines = "y' = u + u^3 - y", "start y = 0.3", "delay 1 sample"
    assert model(*lines).input.held == (-9, 9) and model(*lines, "start u = 0").input.held == (0, 0)
    low, high = model("y' = u - y^3", *lines[1:]).input.held
    assert -9 < low <= 0.3**3 <= high <= 9


@pytest.mark.parametrize(
    ("lines", "message", "fix"),
    [
        (["y' = u/y"], "`1/y` may be undefined or huge for `y` in [-5", "`limit y in [0.5, 5]`"),
        (["y' = u + log(y)"], "`log(y)` may be undefined", "`limit y in [0.5, 5]`"),
        (["y' = u + tan(y)"], "cos(y)` may be undefined", "`limit y in ["),
        (["y' = u + exp(200*y)"], "`exp(200*y)` may be undefined or huge", "`limit y in [-5, 0.5]`"),
        (["y' = u + y/(y - y)"], "undefined for every value", ""),
        (["y' = u + y'^2"], "`y'^2` is not linear in `y'`", ""),
        (["cos(y)*y' = u"], "may not determine", ""),
        (["y' = u + ((y^40)^40)^40"], "too large", ""),
        (
            [
                "let a = sin(y)",
                *(f"let {'a' * (n + 1)} = {'a' * n}*{'a' * n}" for n in range(1, 40)),
                "y' = u",
            ],
            "too large",
            "",
        ),
        (["y' = u + sin(sin(sin(sin(sin(sin(y))))))"], "nested too deeply", ""),
        (["y' = u + sin(y)'"], "needs the derivative", ""),
        (["y' = u - sin(y)", "limit |y''| <= 1"], "needs the derivative", ""),
        (["param a in [1, 2] varying", "(a*y)' = u"], "needs the derivative", ""),
        (["param a = sign(y)", "y' = u - a*y"], "must be a constant", ""),
        (["param a in [-1, 1]", "y' = u - abs(a)*y"], "must keep one sign", ""),
        (["param a = 2 varying", "y' = u - a*y"], "has no range to vary in", ""),
        (["param a in [1, 2] slew -1", "y' = u - a*y"], "cannot be negative", ""),
        (
            ["param a in [1, 2] varying", "param b = 2*a", "plant y = b*u/(s + 1)"],
            "`a` varies",
            "state equations",
        ),
        (["param a in [1, 2] slew 1", "plant w = u/(s + 1)", "plant y = a*u/(s + 1)"], "`a` varies", ""),
        (["param k = 0", "y' = u + sign(k*y)"], "the sign of 0", ""),
        (["plant y = sin(u)/(s + 1)"], "the `plant` form must be linear", "state equations"),
    ],
)
def test_refusals(lines, message, fix):
    with pytest.raises(bpcc.SpecError) as caught:
        model(*lines)
    assert any(message in problem.message and fix in problem.fix for problem in caught.value.problems)
