"""Ranges as a second monitor, beside an observer."""

import math
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import bpcc
from bpcc import Status
from bpcc.checker.audit.interface import audit
from bpcc.checker.obligations import check_watch
from bpcc.proof.reader.refusal import CodeError
from tests.support.edits import edited

STARTER = Path(__file__).parents[2] / "templates/starters/motor.bpc"
HILL = """param m in [1000, 1400]
input force in [-4000, 4000] slew 8000
disturbance slope in [-0.1, 0.1] slew 0.02
param wind in [0.9, 1.1] varying
m*v' = force - 40*wind*v - 12000*slope
measure v +- 0.05
measure slope +- 0.002 dropout 1
measure m
measure wind
limit |v| <= 5
start v = 0, force = 0
sample 50 ms
"""
CALM = [0.0, 0.0, 1200.0, 1.0]


@pytest.fixture(scope="module")
def motor(shared_design):
    return shared_design(bpcc.read_plant(STARTER))


@pytest.fixture(scope="module")
def hill(shared_design):
    return shared_design(bpcc.read_plant(HILL))


@pytest.mark.parametrize(("volts", "samples"), [(1, 76), (-1, 76), (0.4, 143)])
def test_the_starter_motor_notices_an_unplugged_encoder(motor, volts, samples):
    guard = motor.c_filter()
    results = [guard.step(0.2, volts) for _ in range(samples + 1)]
    assert guard.status & Status.MODEL_VIOLATED and results[0] and not results[-1]


def test_neither_raises_a_false_alarm(motor, hill):
    for design in (motor, hill):
        assert bpcc.simulate(design, "hostile", params="corner", steps=1500).keeps_guarantee


@pytest.mark.parametrize(
    ("sensor", "value", "flag"),
    [
        (1, 0.006, Status.MODEL_VIOLATED),
        (2, 1201.0, Status.MODEL_VIOLATED),
        (2, math.nan, Status.BAD_MEASUREMENT),
        (3, 1.11, Status.MODEL_VIOLATED),
    ],
    ids=["too quick", "changed", "NaN", "out of range"],
)
def test_a_wrong_known_signal_is_named(hill, sensor, value, flag):
    guard = hill.c_filter()
    guard.step(CALM, [0.0])
    assert not guard.status
    guard.step([value if index == sensor else own for index, own in enumerate(CALM)], [0.0])
    assert guard.status & flag and guard.doubted == (sensor,)


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("tracking.readings.0.noise", lambda noise: noise / 2),
        ("tracking.quantities.1.start", lambda ends: (0.0, 0.0)),
        ("tracking.quantities.1.rate.gains", lambda gains: tuple((a / 2, b / 2) for a, b in gains)),
        ("tracking.held", lambda held: ((1.0, 1.0),)),
        ("absurd", lambda spans: (0.5,)),
    ],
)
def test_a_watch_that_could_raise_a_false_alarm_fails(motor, path, change):
    assert check_watch(motor.plant, motor.watch).holds
    assert not check_watch(motor.plant, edited(motor.watch, path, change)).holds


def test_a_span_must_hold_the_limits(motor):
    angle, speed = motor.watch.tracking.quantities
    narrow = replace(
        motor.watch.tracking, quantities=(angle, replace(speed, span=(-9.0, 9.0), start=(-9.0, 9.0)))
    )
    assert (
        check_watch(motor.plant, replace(motor.watch, tracking=narrow)).statement
        == "a state may leave its span"
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("watch_on(s, u);", "watch_on(s, u_wanted);"),
        ("watch_on(s, u);", "if (accepted) { watch_on(s, u); }"),
        ("watch_on(s, u);", "watch_on(s, u); s->low[0] = 0.0f;"),
        ("watch(s, y)", "watch(s, 0.5f * y)"),
        ("return sensors;", "s->bound_squared = 0.0f; return sensors;"),
    ],
)
def test_the_step_must_call_it_as_the_proof_has_it(motor, old, new):
    files = motor.files()
    at = files["motor.c"].index(old, files["motor.c"].index("unsigned watch("))
    source = files["motor.c"][:at] + new + files["motor.c"][at + len(old) :]
    with pytest.raises(CodeError):
        audit(motor.plant, motor.constants, files["motor.h"], source, motor.watch)


def test_its_c_draws_no_warning(motor, hill, tmp_path):
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wshadow", "-Wdouble-promotion", "-pedantic", "-Werror"]
    motor.write(tmp_path), hill.write(tmp_path)
    assert not subprocess.run(["cc", *strict, "-fsyntax-only", *tmp_path.glob("*.c")], check=False).returncode
