"""What a reader of data sheets types never silently becomes something else."""

from fractions import Fraction

import pytest

import bpcc

BASE = """
param m = 4; param k = 2; param N = 3; param A = 2; param C = 5; param E = 7; param g = 9.8; param M = 1
input V in [-30, 30]
x' = V - x
h' = x - h
limit |h| <= 100
"""
USUAL = {"measure": "measure x +- 0.1", "sample": "sample 10 ms"}


def read(line, **overrides):
    usual = [text for keyword, text in USUAL.items() if not line.startswith(keyword)]
    return bpcc.read_plant("\n".join([line, BASE, *usual]), overrides)


@pytest.mark.parametrize(
    ("line", "bare", "product"),
    [
        ("limit |x| <= 0.5 m", "0.5", "0.5*m"),
        ("limit x in [-1, 0.5m]", "0.5", "0.5*m"),
        ("limit -2 A <= x <= 3", "-2", "-2*A"),
        ("limit x <= k - 0.05 m", "0.05", "0.05*m"),
        ("limit x <= 12 V", "12", "12*V"),
        ("param F = 10 N", "10", "10*N"),
        ("param F = 2*9.81 N +- 5%", "2*9.81", "2*9.81*N"),
        ("param F = 10 +- 1 N", "1", "1*N"),
        ("param F = 2 N m", "2", "2*N m"),
        ("param F = 200 N/m", "200", "200*N/m"),
        ("param F = 0.3 m^2", "0.3", "0.3*m^2"),
        ("param R = 4.7k", "4.7", "4.7*k"),
        ("let reach = 0.5 m", "0.5", "0.5*m"),
        ("disturbance d in [-1, 1] slew 2 N", "2", "2*N"),
        ("measure x +- 0.001 m", "0.001", "0.001*m"),
        ("start x = 20 C", "20", "20*C"),
        ("T' = (20 C - T)/k", "20", "20*C"),
        ("sample 10 m s", "10", "10*m"),
    ],
)
def test_a_unit_that_is_also_a_name_shows_both_readings(line, bare, product):
    with pytest.raises(bpcc.SpecError) as caught:
        read(line)
    (problem,) = caught.value.problems
    assert f"`{bare}`" in problem.fix and f"`{product}`" in problem.fix


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("param q = 10 +3/-2", "[8, 13]"),
        ("param q = 10 -2 / +3", "[8, 13]"),
        ("param q = 10 (+3/−2)", "[8, 13]"),
        ("param q = -10 +30%/-20%", "[-12, -7]"),
        ("param q = 10 +0/-2", "[8, 10]"),
        ("param q = 10 +1 -2", "[8, 11]"),
        ("param q = 10+1-2", "[8, 11]"),
        ("param q = 10 +1", "[10, 11]"),
        ("param q = 10 + - 1", "[9, 11]"),
        ("param q = 10 - + 1", "[9, 11]"),
        ("param q = k + - 1", "[low, high]"),
        ("param q = -40 - 85", "[-40, 85]"),
        ("param q = 9/10/11", "[9, 11]"),
        ("param q = 9.81(2)", "9.81 +- N"),
        ("param q = 2.5×10−3", "2.5e-3"),
        ("param q = 2 E-3", "2e-3"),
        ("param q = 4.7 +- 0.2 * 10^-3", "4.7 * 10^-3 +- 0.2 * 10^-3"),
        ("start x = 30 +- 2*pi/180", "30*pi/180 +- 2*pi/180"),
        ("start x = 1 +0.1 -0.2", "[0.8, 1.1]"),
        ("T' = (10 +3/-2)*V", "[low, high]"),
        ("measure x + - 0.1", "`+- N`"),
        ("measure x +0.1/-0.2", "`+- N`"),
        ("measure x +0.1 -0.2", "`+- N`"),
        ("limit x <= 10 +1 -2", "one bound"),
    ],
)
def test_a_tolerance_or_a_range_is_never_worked_out(line, fix):
    with pytest.raises(bpcc.SpecError) as caught:
        read(line)
    (problem,) = caught.value.problems
    assert fix in problem.fix


@pytest.mark.parametrize("value", ["10 +3/-2", "0.5 N"])
def test_overrides_are_read_as_carefully(value):
    with pytest.raises(bpcc.SpecError, match="--set m"):
        read("", m=value)


@pytest.mark.parametrize(
    ("figure", "value"),
    [
        ("0.5*m", 2),
        ("2 m g", Fraction(784, 10)),
        ("2 k/m", 1),
        ("1/(2 m)", Fraction(1, 8)),
        ("sqrt(2 k)", 2),
        ("10 + 1 - 2", 9),
        ("(10 +1 -2)", 9),
        ("273+20", 293),
        ("2.5*10 - 3", 22),
        ("1/2/1", Fraction(1, 2)),
    ],
)
def test_plain_arithmetic_keeps_its_value(figure, value):
    assert read(f"param q = {figure}\nlimit x <= q").limits[0].high == value


@pytest.mark.parametrize(
    "line",
    [
        "T' = V/(2 m) - 2 k T - 2 g + 3 h",
        "T' = V - 2m + - 1",
        "limit 2 h + 3 x <= 1",
        "measure x + -0.5",
        "measure 2 h -0.5 +- 0.1",
        "param q = 4.7e-3 +- 0.2 * 10^-3",
    ],
)
def test_formulas_are_not_in_doubt(line):
    assert read(line).order >= 2


def test_a_range_is_rigorous_however_it_cancels():
    (load,) = read("disturbance d in [-0.01, (exp(1/2^70) - 1 - 1/2^70)*2^142]").disturbances
    assert 2 < load.high < 2.001
