"""Drawn specs with walls keep every guarantee under attack, with stuck sensors too."""

import pytest

from bpcc.building.design import WallDesign
from bpcc.search.walls import steered
from tests.support.hunt.features import machine_with
from tests.support.hunt.trial import build, try_design

pytestmark = pytest.mark.searches

SAMPLE = {
    9: "jitter=yes order=second ranges=from_off params=constant load=heavy disturbance=slewed sensors=two "
    "sensed_load=swamping sensed_input=yes delay=part_sample dropout=yes levels=two held=point",
    41: "limits=curved dynamics=integrating ranges=from_off params=constant shape=state delay=short",
    2: "shape=pipe order=second ranges=from_off inputs=two jitter=yes delay=short dropout=yes",
    28: "levels=several form=plant inputs=two sensors=two limits=keep_out delay=part_sample dropout=yes "
    "start=wide held=range",
}


@pytest.mark.parametrize("seed", SAMPLE)
@pytest.mark.thorough(but=[0])
def test_the_guarantees_hold_under_attack(seed):
    machine = machine_with(f"fallback=off {SAMPLE[seed]}", seed)
    design = build(machine)
    trial = try_design(machine, design, seed)
    assert isinstance(design, WallDesign) and trial.findings.broken == {}
    assert trial.bites and trial.findings.peak > 0.7


KNOWN = {
    24: "known=limits dynamics=integrating start=wide params=constant jitter=yes dropout=yes failsafe=hold",
    32: "known=params dynamics=unstable params=slewed disturbance=slewed delay=short start=point held=point",
}


@pytest.mark.parametrize("seed", KNOWN)
@pytest.mark.thorough(but=[0])
def test_laws_keep_the_guarantees_under_attack(seed):
    machine = machine_with(f"fallback=laws {KNOWN[seed]}", seed)
    trial = try_design(machine, build(machine), seed)
    assert trial.methods["laws"] and trial.findings.broken == {}
    assert trial.bites and trial.findings.peak > 0.7


CARRIED = {
    8: "dynamics=integrating jitter=yes dropout=yes",
    7: "dynamics=unstable delay=uncertain dropout=yes",
    10: "dynamics=integrating delay=part_sample",
}


@pytest.mark.parametrize("seed", CARRIED)
@pytest.mark.thorough(but=[0])
def test_trapezoids_keep_the_guarantees_under_attack(seed, monkeypatch):
    """A search takes them only where they gain much, so here it is told that they do."""
    for name, value in {"_SHARP": 0, "_BLIND": 9, "_WORTH": 9, "_QUICK_STATES": 0}.items():
        monkeypatch.setattr(steered, name, value)
    common = "fallback=laws order=second known=params params=constant start=point held=point"
    machine = machine_with(f"{common} {CARRIED[seed]}", seed)
    trial = try_design(machine, build(machine), seed)
    assert trial.methods["trapezoids"] and trial.findings.broken == {}
    assert trial.bites and trial.findings.peak > 0.7
