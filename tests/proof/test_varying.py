"""What nonlinear terms and varying params add to the proof: each premise can fail, and each bound holds."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.checker.certificate.verify import read_design
from bpcc.model.derive import in_region
from tests.proof.test_obligations import failures, respecified, times
from tests.support.edits import edited
from tests.support.varying_provocation import VaryingProvocation

GUESSES = "constants.transient.guesses"


def with_region(design, path, change):
    plant = in_region(design.plant, edited(design.plant.region, path, change))
    return replace(design, plant=plant, realisation=plant.realisation)


@pytest.mark.parametrize(
    ("name", "path", "change"),
    [
        ("servo_joint", "fits.1.high", times(0.99)),
        ("servo_joint", "fits.1.line", times(1.01)),
        ("servo_joint", "low", times(1.01)),  # wider than the terms' ranges allow
        ("servo_joint", "high", times(np.array([1, 0.98]))),  # narrower than the safe set
        ("cart_pole", "low", times(np.array([1, 1, 1, 0.8]))),
    ],
)
def test_a_wrong_region_fails(stored, name, path, change):
    assert "region" in failures(with_region(stored(name), path, change))


@pytest.mark.parametrize(
    ("path", "change", "obligation"),
    [
        ("witness.directions.varying", times(np.array([1, 0.99])), "enclosure"),
        (f"{GUESSES}.input", times(0.5), "estimator error"),
        (f"{GUESSES}.offset", lambda offset: offset + 1, "estimator error"),
    ],
)
def test_a_broken_premise_fails(stored, path, change, obligation):
    assert obligation in failures(edited(stored("servo_joint"), path, change))


def test_c_that_ignores_what_varies_fails(stored):
    with pytest.raises(ArithmeticError, match="does not follow"):
        failures(edited(stored("servo_joint"), GUESSES, lambda _: None))


def test_a_proof_for_a_constant_param_does_not_cover_one_that_varies(stored):
    with pytest.raises((ValueError, ArithmeticError)):
        failures(respecified(stored("cruise"), "[1200, 2000]", "[1200, 2000] varying"))


@pytest.mark.parametrize(
    "change",
    [
        lambda _: None,
        lambda r: r | {"terms": []},
        lambda r: r | {"terms": r["terms"][:1]},
        lambda r: r | {"low": r["high"]},
    ],
)
def test_a_damaged_region_gets_a_clear_no(stored, change):
    content = json.loads(stored("servo_joint").files()["servo_joint.cert.json"])
    content["passes"]["region"] = change(content["passes"]["region"])
    with pytest.raises(bpcc.VerificationError, match="damaged"):
        read_design(content, "a.cert.json")


@pytest.mark.parametrize("name", ["servo_joint", "cart_pole"])
def test_no_provoked_error_passes_its_bound_and_some_come_near(stored, name):
    provocation = VaryingProvocation(stored(name))
    assert all(0.9 < share <= 1 for share in provocation.terms())
    assert 0.3 < provocation.estimator(steps=700) <= 1 and 0.3 < provocation.sampling() <= 1
    assert 0.1 < provocation.between_samples() <= 1
