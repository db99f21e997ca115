from fractions import Fraction

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.balls import approximate, high_precision
from bpcc.model.analysis.numeric import corners, matrices_at, nominal_poles
from bpcc.model.passes.coordinates import realise
from bpcc.model.symbolic.ranges import UnboundedError, value_range
from bpcc.model.uncertainty.directions import checked_directions, choose_directions, promising_shears
from bpcc.model.uncertainty.enclosure import enclose

a, b = sympy.symbols("a b")
BOX = {a: (Fraction(1), Fraction(3)), b: (Fraction(-1), Fraction(2))}
MOTOR = """
param J = 0.02 +- 20%
param R in [1, 3]
param L = 1e-5 +- 30%
param zeta = 0.3 +- 0.1
input u in [-5, 5]
w' = (0.1*i - zeta*sqrt(J)*w) / (J + pi/100)
i' = (u - R*i - 0.1*w) / L
measure (1 + zeta/10)*w
limit |w| <= 10
sample 10 ms
"""


@pytest.mark.parametrize(
    ("expression", "low", "high"),
    [
        (a * b, -3, 6),
        (b**2 - b, -0.25, 2),
        (a / (a + 1), 0.5, 0.75),
        (sympy.sqrt(a) / a, 3**-0.5, 1),
        (a * (4 - a), 3, 4),
    ],
)
def test_ranges_are_sound_and_tight(expression, low, high):
    found = value_range(expression, BOX)
    assert low - 0.01 <= found[0] <= low + 1e-15
    assert high - 1e-15 <= found[1] <= high + 0.01


@pytest.mark.parametrize("expression", [1 / b, sympy.sqrt(b), sympy.log(a - 1), 1 / (a * b + a)])
def test_an_undefined_value_is_refused(expression):
    with pytest.raises(UnboundedError):
        value_range(expression, BOX)


@pytest.mark.parametrize("kind", [("written",), ("derivatives",), ("written", [("fast", 1)])])
@pytest.mark.parametrize("shears", [0, 1])
def test_the_model_holds_every_plant(kind, shears):
    plant, rng = bpcc.read_plant(MOTOR), np.random.default_rng(0)
    realisation = realise(plant, *kind)
    directions = choose_directions(plant, realisation, promising_shears(plant, realisation, ())[:shears])
    with high_precision():
        model = enclose(plant, realisation, directions)
        assert model.largest_delta <= 1
    inside = [{p.name: rng.uniform(float(p.low), float(p.high)) for p in plant.parameters} for _ in range(20)]
    for values in corners(plant) + inside:
        matrices = matrices_at(plant, realisation, values)
        exact = np.vstack([matrices.dynamics, matrices.measurement])
        deltas = ((directions.readers * exact).sum(axis=(1, 2)) - directions.middles) / directions.radii
        rebuilt = (
            approximate(model.nominal)
            + directions.columns * deltas[list(directions.owners)] @ directions.rows
        )
        assert abs(deltas).max() <= 1 + 1e-9
        np.testing.assert_allclose(rebuilt, exact, rtol=1e-8, atol=1e-12)


def test_setting_a_fast_state_apart_keeps_the_plant_and_loosens_the_coupling():
    plant = bpcc.read_plant(MOTOR)
    own, apart = (
        matrices_at(plant, realise(plant, "written", changes), {"R": 1.2}) for changes in ([], [("fast", 1)])
    )
    for s in (0.3j, 40j, 1e5j):
        gains = [
            m.measurement[0, :2] @ np.linalg.solve(s * np.eye(2) - m.dynamics[:, :2], m.dynamics[:, 2])
            for m in (own, apart)
        ]
        assert gains[0] == pytest.approx(gains[1])
    assert abs(apart.dynamics[0, 1]) < 1e-4 * abs(own.dynamics[0, 1])


def test_one_spring_between_two_masses_is_one_channel():
    plant = bpcc.read_plant(
        "param k = 1 +- 20%\na'' = k*(b - a)\nb'' = k*(a - b) + u\n"
        "input u in [-1, 1]\nmeasure a\nlimit |a| <= 1\nsample 1 ms"
    )
    assert checked_directions(plant).owners == (0,)
    np.testing.assert_allclose(nominal_poles(plant), [-(2**0.5) * 1j, 0, 0, 2**0.5 * 1j], rtol=1e-12)


def test_too_many_directions_are_refused_at_once():
    params = "".join(f"param p{i} = 0.1 +- 10%\n" for i in range(17))
    rows = [
        " + ".join(f"p{i}*x{i % 5}" for i in range(5 * row, min(5 * row + 5, 17))) or "0" for row in range(5)
    ]
    equations = "".join(f"x{i}' = u - 3*x{i} + {row}\n" for i, row in enumerate(rows))
    with pytest.raises(bpcc.SpecError, match="more than 16 independent directions"):
        bpcc.compile(f"{params}{equations}input u in [-1, 1]\nmeasure x0\nlimit |x0| <= 1\nsample 1 ms\n")
