"""What a union of sets adds to the proof. Each premise fails its own obligation when it is broken."""

from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.balls import high_precision, in_balls, in_floats
from bpcc.firmware.claims import hand_back_text
from bpcc.model.uncertainty.enclosure import enclose
from bpcc.proof.sampling.cells import whole_period
from bpcc.safe_sets.ellipsoids.proof.bounds import Bounds
from tests.proof.test_obligations import failures, respecified, times
from tests.support.counts import counts_of
from tests.support.edits import edited

FIRST, CENTRES = "constants.pairs.0", "constants.pairs.0.centres"


def plus(amount):
    return lambda value: value + amount


def lowered(walls):
    return walls - np.eye(walls.shape[1])[-1] * 0.01


@pytest.mark.parametrize(
    ("name", "path", "change", "obligations"),
    [
        ("axis", f"{CENTRES}.walls", lowered, {"limit angle"}),
        ("axis", f"{CENTRES}.most_gap", lambda _: 0.96875, {"invariance"}),
        ("axis", f"{CENTRES}.input", plus(np.array([0.5, 0])), {"invariance"}),
        ("axis", f"{CENTRES}.reading", times(1.01), {"invariance"}),
        ("axis", "constants.wake.gap", times(0.9), {"start state"}),
        ("axis", "constants.wake.centre", times(1.1), {"start state"}),
        ("axis", "constants.wake.gain", times(0.9), {"start state", "estimator error"}),
        ("axis", "constants.wake.span", times(0.99), {"monitor"}),
        ("axis", "constants.wake", lambda _: None, {"start state", "estimator error"}),
        ("axis", "constants.switching.gentle", times(0.001), {"hand-back"}),
        ("axis", "constants.switching.patience", lambda _: 0, {"hand-back"}),
        ("docking", f"{CENTRES}.rings.0.offset", plus(-0.001), {"limit norm(x, y)"}),
        ("docking", f"{CENTRES}.rings", lambda _: (), {"limit norm(x, y)"}),
        ("docking", f"{CENTRES}.rings.0.rows", times(1.001), {"limit norm(x, y)"}),
        ("bath", f"{CENTRES}.input", plus(-1e-6), {"input range"}),
        ("discrete_cart", "constants.pairs.1.steady.radius", times(0.95), {"estimator error"}),
        ("discrete_cart", "constants.pairs.1.floor", times(0.9), {"rounding"}),
        ("discrete_cart", "witness.pairs.1.invariance.channels", times(0.01), {"invariance"}),
        ("discrete_cart", "witness.pairs.1.hand_back", lambda _: None, {"hand-back"}),
        ("motor_drive", f"{CENTRES}.retreat.stride", times(0.99), {"rounding"}),
        ("motor_drive", f"{CENTRES}.retreat.stride", times(10), {"hand-back"}),
        ("motor_drive", f"{CENTRES}.retreat.keep", lambda _: 1.0, {"hand-back"}),
        ("motor_drive", f"{CENTRES}.retreat.high", times(1.1), {"hand-back"}),
        ("motor_drive", "witness.pairs.0.hand_back.share", lambda _: 1.0, {"hand-back"}),
    ],
)
def test_a_broken_premise_fails(stored, name, path, change, obligations):
    assert obligations <= set(failures(edited(stored(name), path, change)))


@pytest.mark.parametrize(
    ("name", "old", "new", "obligation"),
    [
        ("axis", "|angle| <= 20", "|angle| <= 19.99", "limit angle"),
        ("axis", "|angle'| <= 60", "|angle'| <= 59.9", "limit angle'"),
        ("axis", "[-19, 19]", "[-19, 19.9]", "start state"),
        ("docking", ">= 20", ">= 20.004", "limit norm(x, y)"),
        ("docking", "[50, 150]", "[15, 150]", "start state"),
        ("bath", "[10, 80]", "[10, 89.9]", "start state"),
    ],
)
def test_a_stricter_spec_fails(stored, name, old, new, obligation):
    assert obligation in failures(respecified(stored(name), old, new))


def test_without_its_retreat_hand_back_is_claimed_only_for_inner_centres(stored):
    design = stored("motor_drive")
    without = edited(design, f"{CENTRES}.retreat", lambda _: None)
    assert (
        not failures(without) and "inner" in hand_back_text(without) and "inner" not in hand_back_text(design)
    )


def test_a_keep_out_allows_for_the_chord_between_two_samples(stored):
    # At 1 m/s two samples are 1 m apart, and that chord cuts 6 mm into a disc of 20 m.
    assert stored("docking").limit_use()[0].reached_low > 20.006


@pytest.mark.parametrize("name", ["axis", "docking", "discrete_cart"])
def test_the_hull_holds_every_set(stored, name):
    design, rng = stored(name), np.random.default_rng(0)
    with high_precision():
        model = enclose(design.plant, design.realisation, design.witness.directions)
        period = whole_period(model, design.witness.halvings, design.witness.fit)
        hull = in_floats(
            Bounds(
                design.plant, period, in_balls(design.constants), in_balls(design.witness), counts_of(design)
            ).frame.hull
        )
    centred = replace(design, witness=replace(design.witness, centre=0 * design.witness.centre))
    ratios = []
    for heading in rng.normal(size=(40, design.plant.order)):
        row = design.plant.columns.join(state=heading @ np.linalg.inv(design.witness.basis))
        ratios.append(max(map(abs, centred.safe_set.span_of(row[None]))) / hull.extent(heading))
    assert 0.9 < max(ratios) <= 1 + 1e-12


def test_the_terms_of_a_limit_move_together_between_samples():
    # Early in a period x is still at its old value, while p*i is already at its new one.
    design = bpcc.compile("""
        param p in [-0.1, 0.1]
        input u in [-1, 1]
        x' = -10*u
        i' = 10000*(u - i)
        measure x +- 0.001
        limit |x + p*i| <= 1
        sample 0.1 s
    """)
    guard, peaks = design.c_filter(), []
    for goal in np.linspace(0.7, 1, 16):
        guard.reset()
        x = 0.0
        for _ in range(150):
            x -= guard.step(x, max(0.3 * (x - goal), -0.05))
        peaks.append(x + (0.1 * (1 - np.exp(-6)) - 0.006) * guard.step(x, min(x, 1)))
    assert 0.8 < max(peaks) <= 1
