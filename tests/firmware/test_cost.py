"""Counts of instructions and bytes, which do not depend on the machine that runs the tests."""

from dataclasses import replace

import pytest

from bpcc.step.interface import Status
from tests.support.edits import edited
from tests.support.filter_cost import EmulatedFilter, filter_cost, inject_faults
from tests.support.synthetic import synthetic_design


@pytest.fixture
def arm_compiler(require):
    require("arm-none-eabi-gcc")


def test_mass_spring_fits_its_budget(arm_compiler, example):
    cost = filter_cost(example("mass_spring"))
    assert 50 < cost.median <= cost.worst <= 200
    assert cost.flash <= 1200
    assert cost.ram <= 64


def test_the_emulated_filter_is_the_filter_and_meets_every_fault(arm_compiler, example):
    design = example("mass_spring")
    emulated, reference = EmulatedFilter(design), design.reference_filter()
    for command in (1.0, 3.0, float("nan"), 2.0):
        assert emulated.step(0.01, command) == pytest.approx(reference.step(0.01, command), rel=1e-4)
    inject_faults(design, emulated, emulated.snapshot())
    assert all(any(status & flag for status in emulated.statuses) for flag in Status)


def test_cost_grows_no_faster_than_the_square_of_the_directions(arm_compiler):
    def worst(directions):
        emulated = EmulatedFilter(design := synthetic_design(2, directions))
        inject_faults(design, emulated, emulated.snapshot())
        return max(emulated.counts)

    assert worst(16) < 4 * worst(8)


@pytest.mark.parametrize(
    ("name", "most"), [("axis", 1000), ("bath", 1000), ("docking", 2500), ("discrete_cart", 2500)]
)
def test_a_union_fits_its_budget(arm_compiler, stored, name, most):
    assert 100 < filter_cost(replace(stored(name), shipped=None)).worst <= most


@pytest.mark.parametrize("name", ["mass_spring", "cruise", "buck"])
def test_blend_costs_at_most_two_thirds_as_much_again(arm_compiler, example, name):
    blend, hysteresis = (edited(example(name), "plant.switch.blend", lambda _, b=b: b) for b in (True, False))
    assert 1 < filter_cost(blend).worst / filter_cost(hysteresis).worst <= 1.67
