"""Plants whose steady range is far longer than any motion that the fallback has to stop."""

import numpy as np
import pytest
from scipy.linalg import expm

import bpcc
from bpcc.balls import approximate
from bpcc.proof.sampling.envelope import Envelope
from bpcc.proof.sampling.remainders import nominal_bends
from bpcc.safe_sets.ellipsoids.search.task import Style
from bpcc.search.variants import Variant

# A DC motor with an elastic shaft. The figures are those of an example of LinearMPC.jl.
SHAFT = """param b = 1 +- 5%
input V in [-220, 220]
load'' = -51.21*load - load' + 2.56*motor
motor'' = 128*load - 6.401*motor - 10.2*motor' + b*V
measure load +- 1e-4
measure load' +- 1e-3
measure motor +- 1e-3
measure motor' +- 1e-2
limit |1280*load - 64.01*motor| <= 78.5398
sample 100 ms
"""
# The planar quadrotor of safe-control-gym, with its ranges and limits.
PLANAR = """param m in [0.022, 0.032]
param Iyy in [1.3e-5, 1.5e-5]
input T1 in [0.05632, 0.29668]
input T2 in [0.05632, 0.29668]
x'' = (T1 + T2)*sin(th)/m
z'' = (T1 + T2)*cos(th)/m - 9.8
th'' = 0.0397*(T2 - T1)/(sqrt(2)*Iyy)
start z = 1
measure x +- 0.001
measure z +- 0.001
measure th +- 0.001
measure x' +- 0.005
measure z' +- 0.005
measure th' +- 0.005
limit |x| <= 2
limit z in [0, 2]
limit |x'| <= 2
limit |z'| <= 2
limit |th| <= 0.2
limit |th'| <= 1
sample 50 Hz
"""


@pytest.mark.parametrize(("text", "hold"), [(SHAFT, 0.7), (PLANAR, 0.45)], ids=["shaft", "planar"])
@pytest.mark.thorough(but=[0])
def test_it_gets_its_range_and_keeps_its_limits(text, hold):
    design = bpcc.compile(text)
    assert design.search.hold >= hold
    assert bpcc.simulate(design, "hostile", params="corner", steps=1500).keeps_guarantee


def test_the_path_stays_within_its_bend_which_the_length_of_the_axis_hardly_raises():
    plant, rng = bpcc.read_plant(SHAFT), np.random.default_rng(0)
    period = Variant(plant.realisation).task(plant, (), Style.ROAMING).period
    xi, path = period.model.xi, period.path
    generator = xi.stack(state=approximate(period.model.dynamics))
    rest = np.linalg.svd(generator[xi.state, xi.state])[2][-1]
    shape = np.column_stack([3000 * rest, 0.1 * np.linalg.svd(rest[None])[2][1:].T])
    radius = xi.join(state=np.linalg.norm(shape, axis=1), input=220.0)
    envelope = Envelope(0 * radius, radius, shape)
    bound = nominal_bends(period, path, envelope)

    ball = rng.normal(size=(plant.order, 500))
    points = xi.stack(
        state=shape @ (ball / np.linalg.norm(ball, axis=0)), input=rng.choice([-220.0, 220], (1, 500))
    )
    middles = np.array([expm(generator * time)[xi.state] for time in (path.times[1:] + path.times[:-1]) / 2])
    seen = abs((middles - (path.values[1:] + path.values[:-1]) / 2) @ points).max(axis=2)
    assert (seen <= bound).all() and seen.max() > 0.5 * bound.max()
    assert bound.sum() < 0.3 * (path.bends @ envelope.sizes).sum()
