"""Plants that need feedback, and whose curves are too strong for one linear model."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.building.diagnosis.strides import stride_findings
from bpcc.errors import NoDesignError
from bpcc.model.equations import Equations
from bpcc.model.symbolic.piecewise import Larger
from bpcc.model.symbolic.polynomials import Polynomial
from bpcc.model.symbolic.ranges import PositivePart, plain_range
from bpcc.proof.exact.ranges import cell_of
from bpcc.safe_sets.walls.proof.obligations import is_below
from tests.walls.conftest import EXAMPLES

CELL = (EXAMPLES / "nonlinear/cell.bpc").read_text()
POWERS = CELL.partition("let ocv = ")[2].partition("\n")[0]
NESTED = "2.8 + soc*(12.8 + soc*(-80.3 + soc*(275 + soc*(-534.3 + soc*(592.3 + soc*(-348.6 + soc*84.6))))))"
FLOW = """input u in [-5, 5]
let a = x^2 - 0.06
x' = u/sqrt({})
measure x +- 0.002
limit |x| <= 1
sample 10 ms
"""
BATCH = """input feed in [0, 0.2]
cells' = 0.02*cells - feed/volume*cells
volume' = feed
start cells = 1, volume = 120
measure cells +- 0.005
measure volume +- 0.05
limit cells in [0.5, 3.7]
limit volume >= 100
sample 1 s
"""


def rates(text):
    plant = bpcc.read_plant(text)
    return Equations(plant, plant.realisation).rates


@pytest.mark.parametrize(
    ("name", "hold"),
    [
        ("wide_boost", 0.88),
        ("following", 0.95),
        ("cell", 0.95),
        ("magnet", 0.89),
        ("reactor", 0.85),
        ("crossed_tanks", 0.7),
        ("pmsm_speed", 0.7),
    ],
)
@pytest.mark.thorough(but=[0, 1, 2, 3])
def test_it_gets_its_range_and_keeps_its_limits_under_attack(walled, name, hold):
    design = walled(name)
    run = bpcc.simulate(design, "hostile", params="corner", steps=1500)
    assert design.search.hold >= hold and run.keeps_guarantee and run.interventions


@pytest.mark.searches
def test_a_corner_that_no_input_could_save_is_cut_off():
    """At full speed towards the end, no force stops it in time."""
    text = (
        "input u in [-1, 1]\nx'' = u\nmeasure x +- 0.001\nmeasure x' +- 0.001\nlimit x + 0.1*x^3 in [-1, 1]\n"
    )
    design = bpcc.compile(text + "limit |x'| <= 2\nstart x = 0\nsample 20 ms")
    assert design.search.hold > 0.95 and design.search.swing > 0.8
    assert design.barrier([0.8, 1.5]) > 1 > max(design.barrier([0.8, 0]), design.barrier([0, 1]))


def test_a_polynomial_is_the_same_however_it_is_spelt():
    assert rates(CELL) == rates(CELL.replace(POWERS, NESTED)) and rates(CELL)[1].has(Polynomial)
    (term,) = bpcc.read_plant(CELL).terms
    assert 84.6 * (term.high - term.low) < 0.5  # volts, of a curve that moves by 1.3


@pytest.mark.parametrize("loss", ["(x + 2)^4", "x^4 + 8*x^3 + 24*x^2 + 32*x + 16", "(x^2 + 4*x + 4)^2"])
def test_a_shifted_power_needs_no_table(loss):
    text = f"input u in [0, 90]\nx' = u - ({loss})\nmeasure x +- 0.01\nlimit x in [-1, 1]\nsample 1 ms"
    (rate,) = rates(text)
    assert not rate.has(Polynomial) and [each.exp for each in rate.atoms(sympy.Pow)] == [4]


def test_a_maximum_that_is_spelt_with_abs_is_bounded_too():
    spelt, plain = (rates(FLOW.format(each))[0] for each in ("(a + 0.05 + abs(a - 0.05))/2", "max(a, 0.05)"))
    for value in ("-0.9", "0.1", "0.4"):
        at = {each: sympy.Rational(value) for each in plain.free_symbols}
        assert spelt.subs(at) == plain.subs(at)


@pytest.mark.parametrize("seed", range(8))
def test_the_range_of_a_polynomial_holds_its_values_and_little_more(seed):
    rng, x = np.random.default_rng(seed), sympy.Symbol("x", real=True)
    coefficients = [*rng.integers(-9, 10, rng.integers(3, 8)).tolist(), 3]
    ends = tuple(
        Fraction(int(each), 16) for each in np.sort(rng.choice(np.arange(-30, 30), 2, replace=False))
    )
    low, high = plain_range(Polynomial.of(x, list(map(Fraction, coefficients))), {x: ends})
    values = np.polyval(coefficients[::-1], np.linspace(*map(float, ends), 20_001))
    assert low - 1e-9 <= values.min() <= low + 1e-4 and high - 1e-4 <= values.max() <= high + 1e-9


def test_a_root_that_is_flat_near_zero_stands_in_only_on_the_safe_side():
    x, tenth = sympy.Symbol("x", real=True), sympy.Rational(1, 10)
    root, flat = (sympy.sqrt(PositivePart(each)) for each in (x * x, Larger(x * x, tenth**2)))
    cell = cell_of({x: (-1, 1)})
    assert is_below(root, flat, cell) and is_below(-root, tenth - flat, cell)
    assert not is_below(-root, tenth / 2 - flat, cell)


def test_a_plant_with_no_rest_is_told_so_and_given_no_untried_advice():
    with pytest.raises(NoDesignError, match="no steady state was found within the limits") as caught:
        bpcc.compile(BATCH)
    assert "may be too" not in str(caught.value) and "Try" not in str(caught.value)


@pytest.mark.parametrize(("rate", "expected"), [("40 kHz", ["`i` by 1.4 times"]), ("100 kHz", [])])
def test_a_current_that_crosses_its_range_in_one_sample_is_named(rate, expected):
    """0.7 · (60 + 36) V for 25 µs over 340 µH is 4.9 A."""
    plant = bpcc.read_plant(
        "param Vin in [36, 60]\nparam Lm = 400e-6 +- 15%\ninput d in [0, 0.7]\n"
        "Lm*i' = d*Vin - (1 - d)*3*v\n1e-3*v' = (1 - d)*3*i - v/12\nmeasure i +- 0.03\nmeasure v +- 0.03\n"
        f"limit i in [-0.5, 3]\nlimit v in [5, 18]\nstart i = 0.58, v = 12\nsample {rate}"
    )
    found = stride_findings(plant)
    assert len(found) == len(expected) and all(text in found[0].text for text in expected)
