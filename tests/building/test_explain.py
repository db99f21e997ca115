import re
import shlex

import pytest

import bpcc
from bpcc.building.diagnosis.findings import findings
from bpcc.building.diagnosis.levers import levers

BASE = """param a = 1 +- 5%
input u in [-2, 2]
disturbance load in [-0.01, 0.01]
x' = a*x + u + load
measure x +- 0.01
limit |x| <= 1
sample 20 ms
"""


def explanation(text, **overrides):
    with pytest.raises(bpcc.NoDesignError) as caught:
        bpcc.compile(text, overrides)
    assert "no design found" in str(caught.value) and "impossible" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("z' = 2*z\n", r":2: the mode at s = 2 \(`z`\) grows, and `u` cannot move it"),
        ("z' = u\n", r":5: the mode at s = 0 \(`z`\).*`x` does not show it"),
    ],
)
def test_a_hidden_mode_is_named(extra, cause):
    assert re.search(cause, explanation(BASE + extra))


@pytest.mark.parametrize(
    ("overrides", "cause", "offer"),
    [
        ({"load": (-4, 4)}, ":3: the actuator is too weak", "`load` within"),
        ({"noise": 2}, ":5: there is too much sensor noise", "noise within"),
        ({"a": "1 +- 60"}, ":1: `a` has too much spread", "`a` within"),
        ({"sample": "2 s"}, ":7: the sample rate is too slow", "`sample "),
    ],
)
@pytest.mark.thorough(but=[1])
def test_the_cause_is_named_and_every_offer_builds(overrides, cause, offer):
    message = explanation(BASE, **overrides)
    assert cause in message and f"builds with {offer}" in message
    for options in re.findall(r"\((--set .*)\)", message):
        changes = dict(word.split("=") for word in shlex.split(options)[1::2])
        assert bpcc.compile(BASE, overrides | changes, explain=False).search.hold > 0.05


def test_limits_with_no_steady_state_are_named():
    assert ":6: no constant `u`" in explanation(BASE, u=(1.5, 2))


@pytest.mark.thorough
def test_rounding_is_named(example):
    message = explanation(example("mass_spring").plant, sample="1 us")
    assert "rounding in float" in message and "builds with `precision double`" in message


def test_a_start_on_a_limit_is_named():
    assert ":6: `x` can start on this limit, at 0" in explanation(BASE.replace("|x| <= 1", "x in [0, 1]"))


@pytest.mark.thorough
def test_a_start_that_is_too_wide_is_blamed_and_a_narrower_one_offered():
    text = BASE.replace("x' = a*x + u", "x'' = a*x + u") + "start x = 0, x' in [-3, 3]\n"
    options = re.search(
        r":8: the start is too unsure.*\n.*`start x' in \[.*\((--set .*)\)", explanation(text)
    )[1]
    changes = dict(word.split("=") for word in shlex.split(options)[1::2])
    assert bpcc.compile(text, changes).search.waking is not None


def test_no_offer_asks_for_a_tolerance_that_no_part_has():
    plant = bpcc.read_plant(BASE)
    offered = [
        change.overrides["a"]
        for lever in levers(plant, [])
        for change in lever.changes
        if "a" in change.overrides
    ]
    assert min(float(value.split("+-")[1]) for value in offered) == 0.01


def test_a_slow_mode_beside_fast_ones_is_not_called_hidden():
    plant = bpcc.read_plant("""
        input u in [-20, 20]
        plant y = 1e6/(s*(s + 12.5)) * (4.4e6/(s^2 + 140*s + 1.9e8) + 5.2e8/(s^2 + 2500*s + 6.3e8)) * u
        measure y +- 0.005
        limit |y| <= 1
        sample 70 us
    """)
    assert findings(plant) == []


def test_a_start_inside_a_keep_out_is_named():
    text = BASE + "z' = u - z\nlimit norm(x - 0.1, z) >= 0.2\n"
    assert [finding.text for finding in findings(bpcc.read_plant(text))] == [
        "`norm(x - 0.1, z)` can start at 0.1, in the zone to keep out of: "
        "move the `start`, which is 0 unless stated"
    ]
