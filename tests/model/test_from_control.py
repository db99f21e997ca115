from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
import sympy

from bpcc.errors import InputError
from bpcc.model.derive import derive
from bpcc.model.from_control import spec_from_system
from tests.support.responses import frequency_response

control = pytest.importorskip("control")
REQUIRED = {"input": 2, "limits": 1, "sample": 0.01}
SPRING = control.ss([[0, 1], [-4, -0.5]], [[0], [2]], [[3, 0]], 0)


def model(system, **options):
    return derive(spec_from_system(system, **REQUIRED | options), "a.bpc")


def test_transfer_function():
    plant = model(
        control.tf([2, 3e-22], [2, 1, 0, 8]),
        name="arm",
        input=(0, 5),
        limits={"y": (-1, 2), "y'": (None, 3)},
        sample="1 kHz",
        noise=0.1,
        disturbance=0.25,
        disturbance_slew=4,
        gain_tolerance=0.07,
        delay=2,
        start={"y": (0, 1), "state[1]": 0},
        extra="precision double",
    )
    gain, tiny = sympy.Symbol("gain"), sympy.Rational("1.5e-22")
    assert plant.realisation.dynamics.tolist()[:2] == [
        [0, 0, -4, tiny * gain, tiny, 0],
        [1, 0, 0, gain, 1, 0],
    ]
    assert plant.box == {gain: (Fraction("0.93"), Fraction("1.07"))}
    assert [(limit.low, limit.high) for limit in plant.limits] == [(-1, 2), (None, 3)]
    assert (plant.name, plant.period, plant.noise) == ("arm", Fraction("0.001"), Fraction("0.1"))
    assert (plant.input.high, plant.disturbances[0].slew, plant.delay, plant.precision) == (5, 4, 2, "double")


def test_state_space_keeps_its_states():
    own = model(SPRING, limits={"y'": 1, "x1": 2}, start=[0.25, (0, 0.25)]).realisation
    assert own.dynamics.tolist() == [[0, 1, 0, 0], [-4, Fraction(-1, 2), 2, 0]]
    assert own.measurement.tolist() == [[3, 0, 0, 0]]
    assert own.signals.tolist() == [[0, 3, 0, 0], [1, 0, 0, 0]]
    assert (8 * own.start).tolist() == [[0, 2], [1, 1]]


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (SPRING, {"a2_1": (-6, -2), "a2_2": (-0.75, -0.25), "b2": (1, 3)}),
        (control.tf([2], [1, 4, 0]), {"b0": (1, 3), "a1": (2, 6)}),
    ],
)
def test_coefficient_tolerance_spares_the_structure(system, expected):
    assert {p.name: (p.low, p.high) for p in model(system, coefficient_tolerance=0.5).parameters} == expected


@pytest.mark.parametrize(
    ("system", "options", "phrase"),
    [
        (control.tf([1], [1, 1], 0.1), {}, "Leave `sample` out"),
        (control.ss(0.5, 1, 1, 0, True), {"sample": None}, "Give `sample`"),
        (control.ss([[-1]], [[1, 1]], [[1]], [[0, 0]]), {"input": (1, 2)}, "one range or two magnitudes"),
        (control.ss([[-1]], [[1, 1]], [[1]], [[0, 0]]), {"input": {"u1": 1}}, "each of u1, u2"),
        (control.tf([[[1]], [[1]]], [[[1, 1]], [[1, 2]]]), {"noise": [1, 2, 3]}, "each of y1, y2"),
        (control.tf([1, 0], [1, 1]), {}, "not strictly proper"),
        (control.ss(0.5, 1, 1, 1, 0.01), {}, "D is not zero"),
        ("1/s", {}, "not str"),
        (SPRING, {"noise": float("nan")}, "finite real number for noise"),
        (SPRING, {"gain_tolerance": 10}, "0.1 for 10%"),
        (SPRING, {"input": (1, 2, 3)}, "low, high"),
        (SPRING, {"start": [1]}, "one value for each state"),
    ],
)
def test_refusals(system, options, phrase):
    with pytest.raises(InputError, match=phrase):
        spec_from_system(system, **REQUIRED | options)


TWO_BY_TWO = control.ss(
    [[-1, 2, 0], [0, -3, 1], [1, 0, -2]], [[1, 0], [0, 0], [1, 2]], [[1, 0, 0], [0, 1, 1]], 0
)


@pytest.mark.parametrize(
    ("system", "order"),
    [
        (TWO_BY_TWO, 3),
        (control.ss(-1, 1, 2, 3), 1),
        (control.c2d(TWO_BY_TWO, 0.01), 3),
        (control.tf([0.5, 0.1], [1, -1.5, 0.7], 0.01), 2),
        (control.tf([[[1], [2]], [[0], [1, 3]]], [[[1, 1], [1, 1]], [[1], [1, 3, 2]]]), 3),
        (control.tf([[[1, 0.5]], [[2]]], [[[1, -1.5, 0.7]], [[1, -1.5, 0.7]]], 0.01), 2),
    ],
)
def test_any_system_keeps_its_response(system, order):
    plant = model(system)
    assert (plant.order, plant.is_discrete) == (order, bool(system.dt))
    assert frequency_response(plant, 0.3 + 0.8j) == pytest.approx(system(0.3 + 0.8j, squeeze=False))


def test_a_scipy_system_with_two_outputs():
    plant = model(scipy.signal.lti([[0, 1], [1, 2]], [1, 3, 1]), noise=[0.1, 0.2], limits={"y2": (None, 3)})
    assert [sensor.noise for sensor in plant.sensors] == [Fraction("0.1"), Fraction("0.2")]
    assert frequency_response(plant, 1j) == pytest.approx(np.array([[1], [2 + 1j]]) / 3j)


@pytest.mark.parametrize("given", [[(0, 1), 2], {"u2": 2, "u1": (0, 1)}])
def test_each_input_has_its_own_range(given):
    assert [(u.low, u.high) for u in model(TWO_BY_TWO, input=given).inputs] == [(0, 1), (-2, 2)]
