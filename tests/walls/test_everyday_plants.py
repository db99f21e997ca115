"""Plants as a textbook writes them, each of which needs one more thing of the proof or the search."""

import pytest
import sympy

import bpcc
from bpcc.proof.exact.ranges import Ranges, cell_of, ends_of
from bpcc.search.walls.off import off_design

# The drains are alike, so under off the lower tank's rate is exactly 0 when both are full.
STACKED = """input pump in [0, 10]
upper' = 0.05*pump - 0.0025*sqrt(1962*upper)
lower' = 0.08*pump + 0.0025*sqrt(1962*upper) - 0.0025*sqrt(1962*lower)
measure upper +- 0.05
measure lower +- 0.05
limit upper <= 20
limit lower <= 20
start upper in [0, 3], lower in [0, 10]
sample 0.5 s
"""
# Its bounds on the flow's slope are of no use.
SMOOTHED = """input pump in [0, 2e-4]
let flow = 1.1e-4*(a - b)/sqrt(abs(a - b) + 1e-4)
0.0154*a' = pump - flow
0.0154*b' = flow - 1.4e-4*max(b, 0)^0.5
measure a +- 0.002
measure b +- 0.002
limit a in [0, 0.6]
start a = 0, b = 0
sample 1 s
"""
# Term by term, its area seems to reach 0.
SPHERE = """param drain = 0.002 +- 10%
input pump in [0, 0.004]
h' = (pump - drain*sqrt(h))/(pi*(0.05 + 2*h - h^2))
measure h +- 0.005
limit h <= 1.8
start h in [0, 0.5]
sample 2 s
"""
# The wall that looks ahead holds the reaction's rate at the limit, which must cancel exactly.
BATCH = """param k0 = 2e7 +- 10%
input heat in [0, 8000]
let rate = k0*exp(-8000/T)*c
c' = -rate
2e5*T' = heat + 3e5*rate - 40*(T - 293)
measure T +- 0.2
limit T <= 360
start T in [290, 300], c in [0, 10]
sample 1 s
"""
# Backwards, its law asks for less than no duty, and only the clamp keeps the wall.
FAN = """param R = 0.3 +- 20%
param J = 4e-5 +- 15%
disturbance battery in [13, 16.8]
input duty in [0, 1]
1e-4*i' = duty*battery - R*i - 0.01*w
J*w' = 0.01*i - 2e-7*w^2
measure i +- 0.2
measure w +- 3
limit i in [-10, 15]
limit w <= 800
start w = 0, i = 0
sample 20 kHz
"""
HOLDS = {"STACKED": 0.97, "SMOOTHED": 0.9, "SPHERE": 0.97, "BATCH": 0.97, "FAN": 0.85}


@pytest.mark.parametrize("name", HOLDS)
def test_it_gets_its_range_and_keeps_its_limits_under_attack(walled, name):
    design = walled(globals()[name])
    assert design.search.hold >= HOLDS[name]
    assert bpcc.simulate(design, "hostile", steps=600, params="corner").keeps_guarantee


def test_a_quadratic_has_its_true_range():
    x = sympy.Symbol("x", real=True)
    assert Ranges(cell_of({x: (0, 3)}))(1 + 2 * x - x**2) == ends_of((-2, 2))
    assert Ranges(cell_of({x: (-1, 0)}))(((x + 1) ** 20 + 1) ** 20 - 1) == ends_of((0, 2**20 - 1))


def test_a_state_that_nothing_bounds_is_named():
    with pytest.raises(ArithmeticError, match="nothing bounds `w` from below"):
        off_design(bpcc.read_plant(FAN), True, lambda _: None)
