from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc import Status
from bpcc.simulation.faults import reversed_actuator, stuck_sensor
from bpcc.simulation.scenarios import SCENARIOS


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.thorough(but=[0, 5, 10, 15, 16, 21])
def test_the_c_keeps_limits_that_the_same_run_breaks_without_it(each_example, scenario):
    options = {"params": "corner", "seed": SCENARIOS.index(scenario)}
    run = bpcc.simulate(each_example, scenario, **options)
    assert run.model_holds
    assert (run.barrier <= run.bound).all()
    assert run.barrier.max() <= 1
    assert run.worst_share <= 1
    assert not run.flagged(Status.MODEL_VIOLATED | Status.BAD_MEASUREMENT).any()
    assert run.interventions > 0

    bare = bpcc.simulate(each_example, scenario, filter=None, **options)
    assert bare.params == run.params
    assert np.array_equal(bare.disturbance, run.disturbance)
    assert bare.worst_share > 1


def test_the_trapezoid_begins_with_a_safe_part_that_passes_untouched(example):
    run = bpcc.simulate(example("mass_spring"), "trapezoid")
    safe = slice(run.first_flagged(Status.INTERVENING))
    assert run.signals[safe, 0].max() > 0.8
    assert np.array_equal(run.applied[safe], run.wanted[safe].astype(np.float32))
    assert (abs(run.reference).max(axis=0) > 2).all()


@pytest.mark.parametrize(
    "plant",
    [
        "x'' = u - x' - 0.2*x\nlimit |x'| <= 1",  # no limit binds at rest
        "x' = -0.2*u\nlimit x <= 1",  # an integrator that runs backwards, towards its only limit
        "x' = u - x\nlimit x >= -2",
    ],
)
@pytest.mark.thorough(but=[0])
def test_scenarios_find_the_limit_of_an_awkward_plant(plant):
    design = bpcc.compile(f"input u in [-5, 5]\n{plant}\nmeasure x +- 1e-4\nsample 50 ms\n")
    for scenario in SCENARIOS:
        assert bpcc.simulate(design, scenario).keeps_guarantee
        assert not bpcc.simulate(design, scenario, filter=None).limits_hold


@pytest.mark.thorough
def test_a_limit_that_only_resonance_can_reach_is_reached():
    design = bpcc.compile(
        "input u in [-1, 1]\nx'' = u - 0.1*x' - x\nmeasure x +- 1e-3\nlimit |x| <= 4\nsample 50 ms\n"
    )
    for scenario in ("sine", "hostile"):
        assert bpcc.simulate(design, scenario).keeps_guarantee
        assert not bpcc.simulate(design, scenario, filter=None).limits_hold


@pytest.mark.thorough
def test_an_actuator_too_weak_to_break_a_limit_still_gets_its_scenarios():
    design = bpcc.compile("input u in [-1, 1]\nx' = u - x\nmeasure x\nlimit |x| <= 3\nsample 50 ms\n")
    for scenario in SCENARIOS:
        assert 0.15 < bpcc.simulate(design, scenario, filter=None).worst_share <= 1 / 3 + 1e-9


def test_a_runaway_counts_as_broken_without_warnings(example, recwarn):
    design = example("maglev")
    recwarn.clear()
    assert bpcc.simulate(design, [10.0], duration=30, filter=None).worst_share == np.inf
    assert not recwarn


def test_a_users_controller_runs_in_the_loop(example):
    seen = []

    def chase_35(t, v):
        seen.append((t, v))
        return 0.169 + 0.5 * (35 - v)

    run = bpcc.simulate(example("cruise"), chase_35, duration=60)
    assert np.array_equal(seen, np.column_stack([run.time, run.y]))
    assert 28 < run.signals.max() <= 30
    assert bpcc.simulate(example("cruise"), chase_35, duration=60, filter=None).signals.max() > 34


def test_a_given_filter_is_reset_and_a_seed_repeats_the_run(example):
    design = example("buck")
    guard = design.c_filter()
    first, again, other = (bpcc.simulate(design, "hostile", filter=guard, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.applied, again.applied)
    assert not np.array_equal(first.applied, other.applied)
    assert bpcc.simulate(design, "hostile", filter="reference").keeps_guarantee


def test_summary_figures_count_what_they_say(example):
    run = bpcc.simulate(example("cruise"), [0.2, 0.2, np.nan, 0.2, np.nan], noise="none")
    assert run.flagged(Status.BAD_COMMAND).tolist() == [False, False, True, False, True]
    assert (run.interventions, run.switches, run.intervening_share) == (2, 3, 0.4)
    made_up = replace(run, commands=np.c_[[0, 2, np.nan, 1, 0]], inputs=np.c_[[0, 1, 0.5, 0.5, 0]])
    assert (made_up.distortion, made_up.variation) == (0.25, 2)
    assert run.keeps_guarantee
    assert not replace(run, barrier=run.bound + 1e-6).keeps_guarantee


@pytest.mark.parametrize("name", ["buck", "mass_spring", "qube_servo", "two_mass"])
@pytest.mark.thorough(but=[0])
def test_the_monitor_notices_a_stuck_sensor_and_a_reversed_input(example, name):
    design = example(name)
    onset = round(7 / design.search.frequency / float(design.plant.period))
    at, middle = (onset - 0.5) * float(design.plant.period), float(design.plant.input.middle)
    for fault in ({"sensor_fault": stuck_sensor(at)}, {"actuator_fault": reversed_actuator(at, middle)}):
        run = bpcc.simulate(design, "sine", steps=2 * onset, **fault)
        alarm = run.first_flagged(Status.MODEL_VIOLATED)
        assert alarm is not None
        assert alarm >= onset
        assert run.flagged(Status.MODEL_VIOLATED)[alarm:].all()


@pytest.mark.parametrize(("name", "params"), [("mass_spring", {"k": 33}), ("qube_servo", {"R": 2})])
def test_the_monitor_notices_a_param_far_out_of_range(example, name, params):
    run = bpcc.simulate(example(name), "sine", steps=2000, params=params)
    assert run.flagged(Status.MODEL_VIOLATED).any()


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        ("stpe", {}, "no scenario 'stpe'"),
        ([], {}, "a command is"),
        ([[1, 2]], {}, "a command is"),
        (lambda t, y: 0, {}, "needs a duration"),
        (lambda t, y: None, {"steps": 1}, "returned None"),
        ("step", {"steps": 0}, "steps must be"),
        ("step", {"steps": 5, "duration": 1}, "not both"),
        ("step", {"duration": float("nan")}, "positive number"),
        ("step", {"duration": 1e308}, "too long"),
        ("step", {"params": {"mass": 1}}, "uncertain params are m"),
        ("step", {"params": {"m": 0}}, "not defined at m = 0"),
        ("step", {"params": {"m": -1e-9}}, "overflows"),
        ("step", {"params": {"m": float("inf")}}, "finite"),
        ("step", {"params": "worst"}, "nominal, random or corner"),
        ("step", {"start": [1]}, "start needs 0 numbers"),
        ("step", {"start": {"y": 1}}, "start needs 0 numbers"),
        ("step", {"noise": "loud"}, "choose one of"),
        ("step", {"disturbance": [0, 0]}, "1 value for each"),
        ("step", {"filter": "C++"}, "filter is"),
        ("step", {"seed": -1}, "seed must be"),
    ],
)
def test_a_wrong_call_names_its_cause(example, command, options, cause):
    with pytest.raises(bpcc.InputError, match=cause):
        bpcc.simulate(example("cruise"), command, **options)
