"""Tanks that are joined by a pipe, whose flow has no bounded slope where their levels meet."""

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.model.symbolic.ranges import PositivePart
from bpcc.model.symbolic.signed_powers import with_sides_apart, without_friction
from bpcc.proof.exact.ranges import cell_of
from bpcc.safe_sets.walls.proof.fronts import Front

SIGNED, PLAIN = "sign(upper - lower)*sqrt(abs(upper - lower))", "sqrt(upper - lower)"
FROM_EMPTY, RUNNING = "start upper in [0, 0.3], lower in [0, 0.3]", "start upper = 0.4, lower = 0.15"
TANKS = """param pipe = 1.1e-4 +- 10%
param drain = 1.4e-4 +- 10%
input pump in [0, 2e-4]
let flow = pipe*{}
0.0154*upper' = pump - flow
0.0154*lower' = flow - drain*sqrt(lower)
measure upper +- 0.002
measure lower +- 0.002
sample 1 s
{}
{}
"""
BANDS = "limit upper in [0.05, 0.6]\nlimit lower in [0.05, 0.6]"
x, y = sympy.symbols("x y", real=True)


def signed_root(g):
    return sympy.sign(g) * sympy.sqrt(PositivePart(abs(g)))


@pytest.mark.parametrize(
    ("spec", "hold"),
    [
        ("coupled_tanks", 0.97),
        (TANKS.format(SIGNED, RUNNING, BANDS), 0.75),
        (TANKS.format(SIGNED, FROM_EMPTY, "limit lower <= 0.6"), 0.6),
        (TANKS.format(PLAIN, FROM_EMPTY, "limit upper <= 0.6"), 0.97),
        (TANKS.format(PLAIN, RUNNING, BANDS), 0.75),
    ],
    ids=["three", "bands", "far one", "one way", "one way in bands"],
)
@pytest.mark.thorough(but=[0, 1, 2])
def test_they_get_their_range_and_keep_their_limits_under_attack(walled, spec, hold):
    design = walled(spec)
    assert design.search.hold >= hold
    assert bpcc.simulate(design, "hostile", steps=1200, params="corner").keeps_guarantee


@pytest.mark.parametrize(
    ("rates", "kept"),
    [
        ({x: signed_root(y - x), y: signed_root(x - y)}, [x, y]),
        # Each rate is 0 on its face, and yet a solution leaves from there.
        ({x: signed_root(x - 1), y: -y}, [y]),
        ({x: signed_root(y - x), y: signed_root(y - 1)}, []),
        ({x: sympy.sqrt(PositivePart(y)) - sympy.sqrt(PositivePart(x)), y: -y}, [x, y]),
        ({x: sympy.sqrt(PositivePart(y - x + sympy.Rational(1, 2))), y: -y}, [y]),
        ({x: sympy.sqrt(PositivePart(sympy.Rational(1, 2) - y)), y: -y}, [y]),
        (
            {x: 2 * signed_root(y - 1) - signed_root(x - 1), y: 2 * signed_root(x - 1) - signed_root(y - 1)},
            [],
        ),
        ({x: signed_root(y - x), y: sympy.Rational(1, 10**9) + signed_root(x - y)}, []),
    ],
)
def test_a_front_keeps_only_faces_that_no_solution_leaves(rates, kept):
    box, spans = (cell_of(dict.fromkeys((x, y), ends)) for ends in ((0, 1), (-0.01, 1.01)))
    assert [*Front(1, rates, box, spans).largest({x: {}, y: {}}).rates] == kept


@pytest.mark.parametrize(
    "term",
    [
        signed_root(x - y),
        3 * y * signed_root(y - x),
        sympy.sign(x) * x**2,
        sympy.sign(x - y) * abs(y - x) ** 3,
    ],
)
def test_a_signed_power_is_the_same_without_its_sign_and_is_no_friction(term):
    points = np.random.default_rng(0).integers(-3, 4, (2, 100)) / 2
    forms = [term, with_sides_apart(term), without_friction(term + sympy.sign(y))]
    whole, *others = sympy.lambdify((x, y), forms, [{"PositivePart": lambda g: np.maximum(g, 0)}, "numpy"])(
        *points
    )
    assert not forms[1].has(sympy.sign) and all(each == pytest.approx(whole) for each in others)
