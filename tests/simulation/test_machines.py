"""Simulate, report and the diagnosis, for plants with several inputs and sensors."""

import numpy as np
import pytest

import bpcc
from bpcc.building.text.design import advice
from bpcc.simulation.comparison import compare
from bpcc.simulation.csv_files import read_commands
from bpcc.simulation.report.page import report_html
from bpcc.simulation.scenarios import SCENARIOS


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.thorough(but=[0, 5, 10, 15, 16, 21])
def test_each_scenario_breaks_a_limit_only_without_the_filter(each_machine, scenario):
    each = compare(each_machine, scenario, params_list(each_machine))
    assert each.filtered.keeps_guarantee and not each.unfiltered.limits_hold


def params_list(design):
    return [{p.name: float(p.high) for p in design.plant.parameters}]


def test_a_reading_sees_the_input_from_before_the_call(example):
    run = bpcc.simulate(example("flywheel"), [1.2, 2.4, 0], filter=None, noise="none", disturbance="none")
    assert run.y[:, 1] == pytest.approx([0, 1, 2], abs=0.02)
    assert run.signals[:, 1] == pytest.approx([1, 2, 0], abs=0.02)


def test_a_discrete_plant_steps_as_written(example):
    run = bpcc.simulate(example("discrete_cart"), [1, 0, 0], filter=None, noise="none")
    assert run.y[2] == pytest.approx([0.01 * 0.02, 0.01 * 0.067])


@pytest.mark.parametrize("name", ["cruise", "quad_tank"])
def test_a_controller_can_see_the_input_that_was_applied(example, name):
    seen = []

    def by_place(t, y, last):
        seen.append(last)
        return 100 + 0 * last

    run = bpcc.simulate(example(name), by_place, steps=400)
    assert run.interventions and np.array_equal(seen[1:], run.applied[:-1])
    by_name = bpcc.simulate(example(name), lambda t, y, gain=0, applied=None: 100 + gain * applied, steps=400)
    assert np.array_equal(by_name.applied, run.applied)


def test_a_controllers_own_third_argument_is_left_alone(example):
    assert (bpcc.simulate(example("cruise"), lambda t, y, level=0.17: level, steps=3).wanted == 0.17).all()


def test_commands_come_from_a_column_for_each_input(example, tmp_path):
    plant, path = example("quad_tank").plant, tmp_path / "commands.csv"
    path.write_text("millis,u2,u1\n0,1,2\n2000,3,4\n")
    assert read_commands(plant, path, (), None).tolist() == [[2, 1], [2, 1], [4, 3]]
    assert read_commands(plant, path, ("u2", "3"), None)[0].tolist() == [1, 2]
    with pytest.raises(bpcc.InputError, match="once for each of u1, u2"):
        read_commands(plant, path, ("u2",), None)


@pytest.mark.thorough
def test_the_report_covers_every_sensor_input_and_axis(example):
    page = report_html(example("motor_drive"))
    for text in (
        "y[1] is <code>iq</code>",
        "any <code>uq</code>",
        "with the others still",
        "<code>uq</code> is 0, until",
    ):
        assert text in page


@pytest.mark.parametrize(
    ("dynamics", "finding"),
    [
        ("a' = u + w\nb' = a\nc' = c + u", "`a` and `b` do not show it"),
        ("a' = u + w + c\nb' = u - w\nc' = c", "`u` and `w` cannot move it"),
        ("a[k+1] = u + c\nb[k+1] = w\nc[k+1] = -1.5*c", "the mode at z = -1.5"),
    ],
)
def test_the_diagnosis_knows_several_inputs_and_sensors(dynamics, finding):
    common = "input u in [-1, 1]\ninput w in [-1, 1]\nmeasure a\nmeasure b\nlimit |a| <= 1\nsample 0.1 s\n"
    with pytest.raises(bpcc.NoDesignError) as caught:
        bpcc.compile(common + dynamics, explain=False)
    assert finding in str(caught.value)


@pytest.mark.thorough
def test_a_saturated_command_still_gets_most_of_a_shared_supply():
    text = (
        "input a in [0, 1]; input b in [0, 1]; x' = a + b - x; measure x +- 0.001\n"
        "limit x in [-1, 3]; limit a + b <= 1.5; sample 50 ms\n"
    )
    design, sawing = bpcc.compile(text), bpcc.compile(text + "switch release 0.95")
    assert bpcc.simulate(design, [[1, 1]], steps=300).inputs[-1].sum() > 1.3
    assert not any("saturates" in note for note in advice(design))
    assert any("saturates" in note for note in advice(sawing))
