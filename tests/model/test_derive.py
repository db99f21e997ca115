import math
import os
import random
import re
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

from bpcc.language.diagnostics import SpecError
from bpcc.model.derive import derive
from bpcc.model.signals import Switch
from bpcc.model.symbolic.ranges import plain_range

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.bpc"))
DOCUMENTED = re.findall(r"```bpc\n(.*?)```", (ROOT / "docs/language.md").read_text("utf-8"), re.DOTALL)
DEFAULTS = {"input": "u in [-9, 9]", "measure": "y", "limit": "|y| <= 5", "sample": "1 ms"}
LAG = "y' = u - y"
a, b, k = sympy.symbols("a b k")
half = sympy.Rational(1, 2)


def model(*lines, **overrides):
    """The given lines, and a default for each required statement that they lack."""
    given = {line.split()[0] for line in lines}
    defaults = [f"{keyword} {rest}" for keyword, rest in DEFAULTS.items() if keyword not in given]
    return derive("\n".join([*lines, *defaults]), "a.bpc", overrides)


def dynamics(*lines):
    return model(*lines).realisation.dynamics.expand().tolist()


def ranges(quantities):
    return {quantity.name: (quantity.low, quantity.high) for quantity in quantities}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_examples_have_matrices_of_the_stated_shape(path):
    plant = derive(path.read_text("utf-8"), str(path))
    own, width = plant.realisation, plant.order + len(plant.disturbances) + 2
    assert (own.dynamics.shape, own.measurement.shape) == ((plant.order, width), (1, width))
    assert own.signals.shape == (len(plant.limits), plant.columns.size)
    assert own.dynamics.free_symbols == set(plant.box)


def test_the_papers_example():
    plant = derive((ROOT / "examples/mass_spring.bpc").read_text("utf-8"), "other.bpc")
    assert plant.realisation.dynamics.tolist() == [[0, -k, k, -k, 0], [1, 0, 0, 0, 0]]
    assert plant.realisation.measurement.tolist() == [[0, 1, 0, 1, 0]]
    assert plant.realisation.signals.tolist() == [[0, 1, 0, 0, 0], [1, 0, 0, 0, 0]]
    assert ranges(plant.limits) == {"x": (-2, 2), "x'": (-2, 2)}
    assert (plant.name, plant.measured, plant.period) == ("mass_spring", "x + w", Fraction(1, 1000))
    assert (plant.residual, plant.disturbances[0].slew, plant.lines["plant"]) == (Fraction(1, 2), 1, 11)


def test_equations_use_each_others_derivatives():
    plant = model("y''' = v' - gap' + 3", "let gap = y - v", "v' = 2u - v")
    assert plant.realisation.states == ("y", "y'", "y''", "v")
    assert plant.realisation.dynamics.tolist()[2:] == [[0, -1, 0, -2, 4, 3], [0, 0, 0, -1, 2, 0]]


@pytest.mark.parametrize(
    "name", ["I", "E", "N", "S", "s", "gamma", "lambda", "int", "pi", "exp", "ω", "slew"]
)
def test_no_name_is_special(name):
    assert dynamics(f"param {name} = 2 +- 1", f"y' = {name}(u - y)") == [
        [-sympy.Symbol(name), sympy.Symbol(name), 0]
    ]


@pytest.mark.parametrize(
    "expression",
    [
        "(2s + 6)/(s^2 + 3s + 2) * u",
        "tf([0 4 12], [2 6 4]) u",
        "zpk(-3, [-1 -2], 2) * u",
        "4u/(s + 1) - 2u/(s + 2)",
        "2u/(s + 1) + 2u/((s + 1)(s + 2))",
        "2(s + 3)(s^2 + s + 7)/((s + 1)(s + 2)(s^2 + s + 7)) * u",
        "G/(1 + G) * u\nlet G = (2s + 6)/(s^2 + s - 4)",
    ],
)
def test_one_transfer_function_in_many_spellings(expression):
    assert dynamics(f"plant y = {expression}") == [[0, -2, 6, 0], [1, -3, 2, 0]]


def test_complex_roots_and_trim():
    assert dynamics("param a = 2 +- 1", "plant y = zpk([], [-1+a*j, -1-a*j], 4) * (u - 0.5)") == [
        [0, -(a**2) - 1, 4, -2],
        [1, -2, 0, 0],
    ]


def test_denominators_are_shared_through_a_root():
    lines = ["param k = 4 +- 1", "param w = sqrt(k)", "plant y = u/(s^2 + w^2) + u/(s^2 + k)"]
    assert dynamics(*lines) == [[0, -k, 2, 0], [1, 0, 0, 0]]


def test_counted_states_keep_a_common_factor():
    assert model("plant y = (s + 1)/((s + 1)(s + 2)) * u", "limit |state[1]| <= 1").order == 2


@pytest.mark.parametrize(("measured", "share"), [("y + 3w", -3 * k), ("2y + w", 0), ("y", 0)])
def test_a_direction_acts_through_the_papers_y(measured, share):
    plant = model(
        "plant y = 10u/(s^2 + 10)",
        "disturbance w in [-1, 1]",
        "direction k: b = [1, 0], theta_y = -1, theta_u = 2",
        f"measure {measured}",
    )
    assert plant.realisation.dynamics.tolist() == [[0, -10 - k, 10 + 2 * k, share, 0], [1, 0, 0, 0, 0]]
    assert ranges(plant.parameters) == {"k": (-1, 1)}


def test_a_spread_about_an_uncertain_centre_is_independent():
    plant = model("param a = -2 +- 50%", "param b = 2a +- 5%", "param c = a +- 1", "y' = b y + c u")
    factor, spread = sympy.symbols("b_factor c_spread")
    assert plant.realisation.dynamics.tolist() == [[2 * a * factor, a + spread, 0]]
    expected = {"a": (-3, -1), "b_factor": (Fraction("0.95"), Fraction("1.05")), "c_spread": (-1, 1)}
    assert ranges(plant.parameters) == expected


def test_irrational_and_uncertain_ends_round_to_the_safe_side():
    plant = model(
        "param a in [1, sqrt(2)]",
        "input u in [-a, sqrt(2)]",
        "disturbance d in [-a, sqrt(2)]",
        "limit |y| <= sqrt(2)",
        "y' = u + d",
    )
    (disturbance,), (limit,) = plant.disturbances, plant.limits
    assert plant.input.low == -1
    assert all(2 - 1e-12 < end**2 < 2 for end in (plant.input.high, limit.low, limit.high))
    assert all(
        2 < end**2 < 2 + 1e-12 for end in (plant.parameters[0].high, disturbance.low, disturbance.high)
    )


def test_an_uncertain_bound_moves_into_the_signal():
    plant = model("param b = 2 +- 1", LAG, "limit |y| <= b", "limit y - 1 in [-7, b]")
    expected = {"y + b": (0, None), "y - b": (None, 0), "y - 1": (-7, None), "y - 1 - b": (None, 0)}
    assert ranges(plant.limits) == expected
    assert plant.realisation.signals.tolist() == [[1, 0, b], [1, 0, -b], [1, 0, -1], [1, 0, -1 - b]]


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("y = 1", [[a], [1]]),
        ("y' = 2, y = 1 +- 0.5", [[a / 2, a + 2], [half, 1]]),
        ("state[2] = 1", [[0], [1]]),
        ("state[1] in [0, 2], y = 3", [[1, 1], [0, 3]]),
    ],
)
def test_start_in_the_plant_form(start, expected):
    plant = model("param a = 3 +- 1", "plant y = u/(s(s + a))", f"start {start}")
    assert plant.realisation.start.tolist() == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["y' = 2u - y + d", "start y = 4", "disturbance d in [0, 2]"], (1.5, 1.5)),
        (["y' = u - a y", "start y = 2 +- 1", "param a in [1, 2]"], (1, 6)),
        (["y' = a(u - y)", "v' = u - v", "start y = 3, v = 3", "param a in [1, 2]"], (3, 3)),
        (["y' = u - y", "v' = u - v", "start y = 1, v = 2"], (1.5, 1.5)),
        (["y' = u - 100"], (9, 9)),
        (["y' = a u - 1", "param a in [0, 1]"], (-9, 9)),
    ],
)
def test_held_input(lines, expected):
    low, high = model(*lines, "delay 1 sample").input.held
    assert low <= expected[0] <= expected[1] <= high
    assert (low, high) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(a^2)",
        "sqrt(a*b)",
        "(-8a)^(1/3)",
        "log(a*b)",
        "exp(log(-a)/2)",
        "tan(a/4)",
        "(-a)^b",
        "12.5^0.2857",
    ],
)
def test_functions_keep_their_value_for_negative_params(text):
    plant = model("param a in [-3, -1]", "param b in [-2, -1]", f"y' = {text}*u")
    low, high = plain_range(plant.realisation.dynamics[0, 1], {a: (-2, -2), b: (Fraction(-3, 2),) * 2})
    expected = {
        "sqrt(a^2)": 2,
        "sqrt(a*b)": 3**0.5,
        "(-8a)^(1/3)": 16 ** (1 / 3),
        "log(a*b)": math.log(3),
        "exp(log(-a)/2)": 2**0.5,
        "tan(a/4)": math.tan(-0.5),
        "(-a)^b": 2**-1.5,
        "12.5^0.2857": 12.5**0.2857,
    }[text]
    assert (low, high) == pytest.approx((expected, expected))


def test_eight_uncertain_lags_fit():
    params = [f"param t{number} = 1 +- 5%" for number in range(8)]
    lags = "".join(f"(t{number} s + 1)" for number in range(8))
    gain = model(*params, f"plant y = u/({lags})").realisation.dynamics[0, 8]
    assert gain == 1 / sympy.prod(sympy.symbols("t:8"))


def test_start_at_rest_against_a_constant_that_drives_the_output():
    assert model("plant y = u/s^2 + 3/s").realisation.start.tolist() == [[-3], [0]]


def test_a_long_chain_of_definitions_in_reverse():
    chain = [f"let a{number} = a{number + 1} + 1" for number in range(300)]
    assert dynamics("y' = a0*u", *chain, "param a300 = 0") == [[0, 300, 0]]


@pytest.mark.parametrize(
    ("value", "expected"),
    [("12", {}), ("12 +- 25%", {"k": (9, 15)}), ("[9, 11]", {"k": (9, 11)}), ("in [9 11]", {"k": (9, 11)})],
)
def test_overriding_a_param(value, expected):
    plant = model("y' = k u", "param k = 1 +- 1", k=value)
    assert ranges(plant.parameters) == expected
    assert all(parameter.line == 2 for parameter in plant.parameters)
    assert plant.realisation.dynamics[0, 1] == (k if expected else 12)


def test_overriding_ranges_and_settings():
    overrides = {"u": "[0, 2]", "d": "+- 0.5", "sample": "50 Hz", "delay": "2", "precision": "double"}
    overrides |= {"switch": "blend engage 1", "residual": "0.25", "noise": "0.125"}
    plant = model("y' = u + d", "disturbance d in [0, 1] slew 3", **overrides)
    assert ranges([plant.input, *plant.disturbances]) == {"u": (0, 2), "d": (-0.5, 0.5)}
    assert (plant.disturbances[0].slew, plant.period, plant.delay) == (3, Fraction(1, 50), 2)
    assert (plant.precision, plant.residual, plant.noise) == ("double", 0.25, 0.125)
    assert (plant.switch, plant.overrides) == (Switch(True, 1, None), tuple(overrides.items()))


def test_a_declared_name_comes_before_a_setting():
    plant = model("param delay = 1", "y' = delay*u", delay="3")
    assert (plant.delay, plant.realisation.dynamics[0, 1]) == (0, 3)


@pytest.mark.parametrize(
    ("filename", "name"),
    [("specs/my motor-2.bpc", "my_motor_2"), ("C:\\a\\_Führung.bpc", "Fuhrung"), ("2mass.bpc", "spec_2mass")],
)
def test_default_name(filename, name):
    assert derive(model(LAG).text, filename).name == name


def test_a_file_name_without_ascii_needs_a_controller_statement():
    with pytest.raises(SpecError, match="add `controller NAME`"):
        derive(model(LAG).text, "模型.bpc")


def test_the_model_does_not_depend_on_the_hash_seed():
    script = (
        "import sys; from bpcc.model.derive import derive\n"
        "from bpcc.model.passes.coordinates import realise\n"
        "for path in sys.argv[1:]:\n"
        "    plant = derive(open(path).read(), path); print(plant, realise(plant, 'derivatives'))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script, *EXAMPLES], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second


def test_damaged_specs_are_derived_or_refused():
    generator = random.Random(1)
    texts = [path.read_text("utf-8") for path in EXAMPLES] + DOCUMENTED
    outcomes = set()
    for _ in range(400):
        pieces = re.findall(r"[\w.]+|\s+|.", re.sub("#.*", "", generator.choice(texts)))
        pieces[generator.randrange(len(pieces))] = generator.choice([*pieces, "", "0", "s", "'", "state[1]"])
        try:
            outcomes.add(derive("".join(pieces), "a.bpc").order > 0)
        except SpecError as error:
            assert re.match(r"a\.bpc:\d+:\d+: ", str(error))
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
