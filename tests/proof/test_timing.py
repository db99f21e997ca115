"""What timing adds to the proof: each premise can fail, and each bound holds."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.checker.certificate.verify import read_design
from bpcc.proof.shapes import require_well_formed
from tests.proof.test_obligations import failures, respecified, times
from tests.support.edits import edited
from tests.support.timing_provocation import ratios


@pytest.mark.parametrize(
    ("name", "path", "change", "obligation"),
    [
        ("lane", "constants.slews.stride", times(1.0001), "slew"),
        ("lane", "constants.slews.glide", times(2.5), "slew"),
        ("lane", "constants.slews.glide", times(0.5), "invariance"),
        ("lane", "constants.slews.start", lambda start: start + 0.01, "slew"),
        ("late_axis", "constants.dropouts.stride", times(0.99), "dropouts"),
        ("late_axis", "constants.dropouts.stride", times(1.1), "dropouts"),
        ("late_axis", "constants.dropouts.slack", times(0.9), "dropouts"),
        ("late_axis", "constants.transient.guesses.missed", times(0.5), "estimator error"),
        ("hopper", "constants.lookahead.held", times(1.000001), "first wait"),
        ("hopper", "constants.lookahead.leap", times(1.01), "estimator error"),
        ("hopper", "constants.lookahead.leaving", times(1.01), "estimator error"),
        ("hopper", "constants.lookahead.offset", lambda offset: offset + 0.01, "estimator error"),
        ("hopper", "constants.lookahead.start", lambda start: start + 1e-4, "estimator error"),
        ("slow_heater", "constants.transient.start", times(0.99), "estimator error"),
    ],
)
def test_a_broken_premise_fails(stored, name, path, change, obligation):
    assert obligation in failures(edited(stored(name), path, change))


@pytest.mark.parametrize(
    ("name", "old", "new", "obligation"),
    [
        ("late_axis", "250 us", "300 us", "estimator error"),
        ("late_axis", "500 us", "600 us", "estimator error"),
        ("late_axis", "dropout 2", "dropout 3", "invariance"),
        ("slow_heater", "15 +- 20%", "15.4 +- 20%", "estimator error"),
        ("lane", "slew 0.5", "slew 0.49", "slew"),
        ("hopper", "[120, 280]", "[5, 280]", "first wait"),
    ],
)
def test_worse_timing_is_not_covered(stored, name, old, new, obligation):
    assert obligation in failures(respecified(stored(name), old, new))


@pytest.mark.parametrize("part", ["lookahead", "slews", "dropouts"])
def test_c_that_lacks_a_part_is_refused(stored, part):
    design = stored("hopper")
    with pytest.raises(ValueError, match="other timing"):
        require_well_formed(design.plant, replace(design.constants, **{part: None}), design.witness)


def test_a_queue_needs_a_wake(stored):
    with pytest.raises(ArithmeticError, match="prelude"):
        failures(edited(stored("hopper"), "constants.wake", lambda _: None))


@pytest.mark.parametrize("route", [(0, 39), (0, 41), (40, 0), (1, 39), (-1, 41)])
def test_a_route_that_is_not_the_dead_times_is_refused(route):
    path = Path(__file__).parents[1] / "checker/released/format2/hopper/hopper.cert.json"
    content = json.loads(path.read_text()) | {"route": dict(zip(("states", "queued"), route, strict=True))}
    with pytest.raises(bpcc.VerificationError, match="route"):
        read_design(content, path.name)


@pytest.mark.parametrize("name", ["late_axis", "slow_heater", "hopper"])
def test_each_bound_holds_and_is_nearly_met(stored, name):
    found = [ratio for ratio in ratios(stored(name), steps=1500).values() if ratio is not None]
    assert len(found) >= 2 and np.min(found) > 0.05 and np.max(found) <= 1
