"""Trends, patches and whole strides: each premise can fail, and each bound holds."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy

import bpcc
from bpcc.balls import approximate
from bpcc.checker.certificate.verify import read_design
from bpcc.model.signals import signal_symbol
from bpcc.model.uncertainty.varying import varying_channels
from tests.proof.test_obligations import failures, respecified, times
from tests.support.edits import edited
from tests.support.varying_provocation import VaryingProvocation

RELEASED = Path(__file__).parents[1] / "checker/released/format3"
PATCH = "witness.pairs.0.patch"


@pytest.fixture(scope="module")
def hover():
    return bpcc.load(RELEASED / "hover")


@pytest.mark.parametrize(
    ("path", "change", "obligation"),
    [
        (f"{PATCH}.shares", times(0.99), "region"),
        (f"{PATCH}.high", times(1.02), "region"),  # wider than the shares allow
        (f"{PATCH}.low", times(0.3), "region"),  # narrower than the pair's set
        (f"{PATCH}.shares", np.ones_like, "invariance"),
        (PATCH, lambda _: None, "invariance"),
        ("constants.slews.glide", times(1.05), "slew"),
    ],
)
def test_a_broken_premise_fails(hover, path, change, obligation):
    assert obligation in failures(edited(hover, path, change))


def test_a_glide_may_pass_the_stride_only_where_no_set_reaches(hover):
    slews = hover.constants.slews
    assert slews.glide[0] * 4 > 1.4 * slews.stride[0] and not failures(hover)
    assert "slew" in failures(respecified(hover, "slew 100", "slew 99"))


def test_no_term_passes_its_share_in_the_patch_and_each_comes_near(hover):
    plant, patch = hover.plant, hover.witness.pairs[0].patch
    box = dict(
        zip(
            map(signal_symbol, plant.realisation.states), zip(patch.low, patch.high, strict=True), strict=True
        )
    )
    draws = np.random.default_rng(0).uniform(-1.1, 1.1, (len(box), 5000))
    points = [
        np.interp(*each)
        for each in zip(draws, [[-1, 1]] * len(box), map(approximate, box.values()), strict=True)
    ]
    meanings = {term.symbol: term.meaning / term.per for term in plant.terms}
    factors = [channel.factor.xreplace(meanings) for channel in varying_channels(plant)]
    middles, radii = hover.witness.directions.varying.T[..., None]
    reached = (abs(np.array(sympy.lambdify([*box], factors, dummify=True)(*points)) - middles) / radii).max(
        axis=1
    )
    assert patch.shares.min() < 0.6 and np.all((0.85 * patch.shares < reached) & (reached <= patch.shares))


def test_trends_leave_little_and_no_step_passes_what_they_allow():
    provocation = VaryingProvocation(bpcc.load(RELEASED / "positioner"))
    whole, left = provocation.remainders, provocation.remainders.as_sources
    chosen = provocation.period.forces.gap
    assert np.all(left.mean_force[chosen] < 0.3 * whole.mean_force[chosen])
    assert 0.5 < provocation.trends() <= 1 and provocation.estimator(steps=500) <= 1


@pytest.mark.parametrize(
    ("place", "key", "value"),
    [
        (("passes", "sampling"), "trends", [0, 0]),
        (("passes", "sampling"), "trends", [-1]),
        (("passes", "sampling"), "trends", [9]),
        (("safe_sets", 0, "witness", "patch"), "shares", [0.5]),
        (("safe_sets", 0, "witness"), "patch", 0),
        (("safe_sets", 0, "witness", "patch"), "low", [0.0]),
    ],
)
def test_a_damaged_witness_gets_a_clear_no(place, key, value):
    part = content = json.loads((RELEASED / "hover/hover.cert.json").read_text())
    for step in place:
        part = part[step]
    part[key] = value
    with pytest.raises(bpcc.VerificationError, match="damaged"):
        read_design(content, "a.cert.json")
