"""The exact system, and the passes that follow it."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

from bpcc.language.diagnostics import SpecError
from bpcc.model.analysis.true_equations import true_equations
from bpcc.model.derive import derive
from bpcc.model.front_end.read import read_system
from bpcc.model.passes.lowering import lower
from bpcc.model.passes.routing import by_route
from bpcc.model.signals import signal_symbol
from bpcc.model.symbolic.curves import Curve
from bpcc.model.timing import Route

REST = "\ninput u in [-1, 1]\nmeasure x +- 0.01\nlimit |x| <= 0.5\nsample 10 ms\n"


def chain(step, count):
    lets = [f"let a{k + 1} = {step.format(a=f'a{k}')}" for k in range(count)]
    return "\n".join([f"x' = u - x - a{count}", "let a0 = x", *lets])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (chain("tanh({a}) + x", 9), ":8:.*nested too deeply"),
        (chain("{a}*x + {a}^2", 20), r":\d+:.*400 symbols"),
        ("x' = u - x" + "".join(f" + cos({k}*x)/999" for k in range(1, 70)), ":1:.*too many"),
        ("x' = u - x\n" + "".join(f"let b{k} = exp(x/{k})\n" for k in range(1, 70)), ":62:.*too many"),
    ],
    ids=["depth", "size", "terms", "lets"],
)
def test_a_spec_past_a_size_limit_is_refused_before_any_term_is_enclosed(monkeypatch, text, message):
    monkeypatch.setattr(Curve, "remainder", lambda *_: pytest.fail("a term was enclosed"))
    with pytest.raises(SpecError, match=message):
        derive(text + REST, "big.bpc")


def test_a_pass_shows_all_that_it_does_not_accept():
    with pytest.raises(SpecError) as refusal:
        derive("x' = u - log(x)\nmeasure 1/x" + REST, "faulty.bpc")
    assert [problem.span.text for problem in refusal.value.problems] == ["log(x)", "1/x"]


def test_a_system_holds_what_no_pass_could_enclose():
    lines = "param k in [1, 2]\nparam g in [1, 2] varying\ndisturbance d in [0, 1]\nk*x' = g*u - log(x) + d"
    system = read_system(f"{lines}\nlimit x*u <= k\nmeasure 1/x{REST}", "a.bpc")
    (x, u, d), (k, g), noises = sympy.symbols("x u d", real=True), sympy.symbols("k g"), system.noises
    assert sympy.expand(system.rates()[0] - (g * u - sympy.log(x) + d) / k) == 0
    assert system.readings() == [1 / x + noises[0], x + noises[1]] and system.limited() == [x * u - k, x]
    assert [system.roles[symbol].value for symbol in (x, u, d, k, g, noises[1])] == [
        "state", "input", "disturbance", "param", "varying param", "noise",
    ]  # fmt: skip


@pytest.mark.parametrize(
    "text",
    [
        "(2 + cos(x))*x'' + y' = u - x\ny' - x''*sin(x)/4 = x*y - y\nlimit |y| <= 1\nlimit |x''| <= 9",
        "x'' = u - sin(x)\nmeasure cos(x)*x''",
        "x'' = u - x + cos(x)*a''/9\na' = x - 2*a",
        "(2 + x^2)*x[k+1] = x + u/9",
    ],
)
def test_the_enclosed_plant_has_the_systems_equations(text):
    plant = derive(text + REST, "a.bpc")
    system = plant.system
    symbols = [*map(signal_symbol, system.states), signal_symbol("u")]
    assert system.algebraic
    for point in np.random.default_rng(0).uniform(-0.5, 0.5, (3, len(symbols))):
        values = dict(zip(symbols, point, strict=True)) | dict.fromkeys(system.noises, 0)
        parts = {"dynamics": system.rates(), "measurement": system.readings(), "signals": system.limited()}
        for part, rows in parts.items():
            exact = [float(row.xreplace(values)) for row in rows]
            assert true_equations(plant, part, False)(*point) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("text", "message"),
    [("x' = sign(u) - x", "does not depend on the input"), ("x' = u - x\nmeasure sign(x)", "holds no state")],
)
def test_an_enclosure_that_leaves_no_gain_is_refused(text, message):
    system = read_system(text + REST, "a.bpc")
    with pytest.raises(SpecError, match=message):
        lower(system)


def test_no_pass_reads_the_text():
    plant = derive("x' = v - x^3\nv' = u - v\nstart x = 0.1\ndelay 2 samples" + REST, "a.bpc")
    again = lower(replace(plant.system, text=""), plant.region, Route(queued=2))
    queued = by_route(plant, Route(queued=2))
    assert (again.realisation, again.inputs, again.memory) == (
        plant.realisation,
        queued.inputs,
        queued.memory,
    )
    assert again.memory.size == plant.memory.size - 2 and plant.start_ranges == ("v",)
