from pathlib import Path

import pytest
import sympy

from bpcc.model.derive import derive
from bpcc.model.passes.coordinates import realise

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMON = "\ninput u in [-1, 1]\nmeasure y\nlimit |y| <= 1\nsample 1 ms"
CHANGED = [
    *(
        (EXAMPLES / f"{name}.bpc").read_text("utf-8")
        for name in ("buck", "elastic_servo", "heater", "maglev", "motor_speed", "two_mass")
    ),
    "param a = 2 +- 1\nplant y = (s + a)/(s + 4)^3*(40u - 1)\nstart y = 0.5 +- 0.1" + COMMON,
    "param a = 4 +- 1\np' = u - p\nq' = u + sqrt(a)*q\nlet y = p + a*q + 0.5\nstart p = 0 +- 0.1" + COMMON,
]


@pytest.mark.parametrize("text", CHANGED, ids=range(len(CHANGED)))
def test_derivative_states_describe_the_same_plant(text):
    plant = derive(text, "a.bpc")
    own, new, order = plant.realisation, realise(plant, "derivatives"), plant.order
    point = {p.symbol: sympy.Rational(p.low * 2 + p.high) / 3 for p in plant.parameters}
    output = sympy.eye(order)[-1, :] if own.kind == "canonical" else own.measurement[:, :order]
    change = sympy.Matrix.vstack(*(output * own.dynamics[:, :order] ** power for power in range(order)))
    over_signals = sympy.diag(change, sympy.eye(own.dynamics.cols - order))
    differences = [
        new.dynamics * over_signals - change * own.dynamics,
        new.measurement * over_signals - own.measurement,
        new.signals * over_signals - own.signals,
        new.start - change * own.start,
    ]
    assert new.kind == "derivatives"
    assert all(abs(entry.evalf(50, subs=point)) < 1e-30 for matrix in differences for entry in matrix)


def test_states_are_called_derivatives_only_while_they_are():
    assert realise(derive(CHANGED[-2], "a.bpc"), "derivatives").states == ("y", "y'", "z[3]")


@pytest.mark.parametrize(
    "dynamics",
    [
        "y'' = u - y",
        "v' = u\ny' = v",
        "y' = u\nv' = y",
        "param a in [-1, 2]\ny' = a*v + u\nv' = u",
    ],
    ids=["unchanged", "reordered", "unobservable", "singular for one param"],
)
def test_derivative_states_are_not_offered(dynamics):
    assert realise(derive(dynamics + COMMON, "a.bpc"), "derivatives") is None


def test_large_symbolic_work_is_declined():
    params = [f"param p{number} = {number + 2} +- 1" for number in range(8)]
    equations = [
        f"x{row}' = u + " + " + ".join(f"p{(row * column + row) % 8}*x{column}" for column in range(8))
        for row in range(8)
    ]
    assert (
        realise(derive("\n".join([*params, *equations, "let y = x1"]) + COMMON, "a.bpc"), "derivatives")
        is None
    )


def test_own_and_unknown_kinds():
    plant = derive("y' = u" + COMMON, "a.bpc")
    assert realise(plant, "written") is plant.realisation
    assert realise(plant, "canonical") is None
    assert realise(plant, "modal") is None
