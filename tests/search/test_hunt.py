"""Specs that mix features keep every guarantee under attack. `benchmarks.hunt` tries many more."""

from dataclasses import replace

import pytest

import bpcc
from bpcc.language.parser import parse
from bpcc.safe_sets.ellipsoids.search import portfolio
from bpcc.search import partners, searches, variants
from tests.support.equivalence import compare_step_by_step
from tests.support.hunt.attack import CROSSED, FALSE_ALARM
from tests.support.hunt.features import EXCLUDED, machine_with
from tests.support.hunt.machine import Range
from tests.support.hunt.sampling import BLOCK, allowed_pairs, draw, pairs_of
from tests.support.hunt.spec import spec_text
from tests.support.hunt.trial import build, try_design

# Written out, since a new feature changes what each seed draws. The others take their first option.
SAMPLE = {
    21: "delay=uncertain sensed_input=yes dynamics=unstable inputs=two params=slewed disturbance=free "
    "sensors=two sensed_load=swamping jitter=yes start=wide held=range failsafe=stated",
    23: "params=constant sensor_gain=offset time=discrete form=plant dynamics=integrating "
    "ranges=off_centre disturbance=free delay=short held=point switch=hysteresis precision=double",
    27: "params=slewed ranges=off_centre disturbance=slewed sensed_input=yes nonlinear=state "
    "limits=one_sided delay=long held=point failsafe=stated",
    33: "dropout=yes params=slewed time=discrete dynamics=integrating inputs=two ranges=one_signed "
    "disturbance=free sensed_load=slight limits=keep_out held=point switch=hysteresis failsafe=stated "
    "precision=double",
    39: "limits=keep_out dynamics=integrating ranges=one_signed params=constant sensors=two "
    "sensed_input=yes delay=short jitter=yes start=point",
    173: "form=plant order=second dynamics=stiff params=constant disturbance=free sensed_input=yes "
    "limits=one_sided start=wide",
    20: "time=discrete order=second dynamics=stiff inputs=two ranges=off_centre params=constant "
    "sensors=two sensed_input=yes delay=long start=wide held=point",
    26: "time=discrete order=second inputs=two params=varying nonlinear=state limits=round delay=long "
    "input_slew=yes held=point",
    43: "delay=part_sample dynamics=oscillating form=plant order=third ranges=off_centre load=heavy "
    "disturbance=free sensed_load=slight sensed_input=yes limits=keep_out switch=hysteresis "
    "precision=double",
}


def test_one_block_of_seeds_has_every_allowed_pair_and_parses():
    seen = set()
    for machine in map(draw, range(BLOCK)):
        assert not any(rule <= machine.features.items() for rule in EXCLUDED)
        assert parse(spec_text(machine), "drawn.bpc")
        seen |= pairs_of(machine.features)
    assert seen == allowed_pairs()


@pytest.mark.thorough
def test_each_drawn_spec_is_read_as_a_plant_of_its_order():
    for machine in map(draw, range(BLOCK)):
        assert bpcc.read_plant(spec_text(machine)).order == len(machine.states)


@pytest.mark.parametrize("seed", SAMPLE)
@pytest.mark.thorough(but=[1, 3, 4])
def test_the_guarantees_hold_under_attack(seed):
    machine = machine_with(SAMPLE[seed], seed)
    design = build(machine)
    trial = try_design(machine, design, seed)
    assert trial.findings.broken == {}
    assert trial.bites and trial.findings.peak > 0.7
    assert compare_step_by_step(design, steps=300).steps == 300


REFINED = {
    28: "nonlinear=state order=second dynamics=integrating jitter=yes",
    4: "params=varying delay=long disturbance=slewed sensed_load=slight",
    6: "nonlinear=state order=second delay=short input_slew=yes held=point",
}


@pytest.mark.parametrize("seed", REFINED)
@pytest.mark.thorough(but=[0])
def test_trends_and_a_second_set_keep_the_guarantees_under_attack(seed, monkeypatch):
    """A search takes them only where they gain much, so here it is told that they do."""
    task = variants.Variant.task
    monkeypatch.setattr(variants.Variant, "task", lambda own, *more: task(replace(own, trends=(0,)), *more))
    monkeypatch.setattr(searches, "_MOST_WORK", 1)
    monkeypatch.setattr(partners, "_CLOSE_ENOUGH", 2)
    monkeypatch.setattr(partners, "_WORTH_A_PAIR", -0.2)
    monkeypatch.setattr(portfolio, "_PRICE_OF_A_PAIR", -1)
    monkeypatch.setattr(partners, "_MILDER", 2)
    machine = machine_with(REFINED[seed], seed)
    trial = try_design(machine, build(machine), seed)
    assert trial.methods["trends"] and trial.methods["two pairs"]
    assert trial.methods["patch"] == ("nonlinear" in REFINED[seed])
    assert trial.findings.broken == {} and trial.bites and trial.findings.peak > 0.7


def test_the_attack_catches_a_filter_that_was_built_for_another_machine():
    machine = machine_with("time=discrete failsafe=stated", 0)
    design, (sensor,), (limit,), span = build(machine), machine.sensors, machine.limits, machine.inputs["u0"]
    changes = {
        CROSSED: {"limits": [replace(limit, low=-0.97)]},
        FALSE_ALARM: {"sensors": [replace(sensor, noise=2 * sensor.noise)]},
        "a result is out of range": {"inputs": {"u0": Range(span.low, span.high - 1e-3)}},
        "a passed command is changed": {"inputs": {"u0": Range(span.low, span.high + 1e-3)}},
        "a result breaks the slew": {"inputs": {"u0": replace(span, slew=20)}},
        "the failsafe is not applied": {"failsafes": {"u0": 1}},
    }
    for fault, change in changes.items():
        assert fault in try_design(replace(machine, **change), design, 0).findings.broken
