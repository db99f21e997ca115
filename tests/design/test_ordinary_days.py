"""The starters and the README's spec, run through the real C against physics of their own."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.building.text.design import summary_text
from bpcc.building.verdict import verify_files
from bpcc.step.interface import Status
from tests.support.equivalence import compare_step_by_step

ROOT = Path(__file__).parents[2]
ALARMS = Status.BAD_MEASUREMENT | Status.MODEL_VIOLATED


@pytest.fixture(scope="module")
def built(shared_design):
    def design(name, old="", new=""):
        readme = re.search(r"```bpc\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
        text = readme if name == "plate" else (ROOT / f"templates/starters/{name}.bpc").read_text("utf-8")
        text = re.sub(old, new, text) if old else text
        return shared_design(bpcc.read_plant(text))

    return design


class Plate:
    def __init__(self, guard, plate, sensed, room):
        self.guard, self.plate, self.sensed, self.room = guard, plate, sensed, room
        self._noise = np.random.default_rng(0)

    def run(self, controller, steps):
        applied = [0.0]
        for _ in range(steps):
            y = self.sensed + self._noise.uniform(-0.15, 0.15)
            applied.append(self.guard.step(y, controller(y, applied[-1])))
            assert not self.guard.status & ALARMS
            for _ in range(10):
                self.plate += 0.05 * (self.room + 1.6 * applied[-1] - self.plate) / 80
                self.sensed += 0.05 * (self.plate - self.sensed) / 14
            assert self.plate <= 100
        return np.array(applied[1:])


class Motor:
    def __init__(self, guard, angle):
        self.guard, self.angle, self.speed, self._volts = guard, angle, 0.0, 0.0

    def run(self, wanted, steps):
        applied, fade = [], math.exp(-0.005 / 0.12)
        for _ in range(steps):
            applied.append(self.guard.step(round(self.angle / 0.0033) * 0.0033, wanted))
            assert not self.guard.status & ALARMS
            steady, self._volts = 1.9 * self._volts, applied[-1]
            self.angle += steady * 0.005 + (self.speed - steady) * 0.12 * (1 - fade)
            self.speed = steady + (self.speed - steady) * fade
        return np.array(applied)


@pytest.mark.parametrize(
    ("plate", "sensed", "room"), [(16, 16, 16), (29, 29, 29), (90, 90, 22), (60, 45, 22)]
)
def test_the_plate_heats_from_cold_from_warm_and_after_a_restart_on_the_way(built, plate, sensed, room):
    run = Plate(built("plate").c_filter(), plate, sensed, room)
    run.run(lambda *_: 100, 900)
    assert run.plate > 90
    assert not run.run(lambda *_: 0, 5).any()
    run.guard.reset()
    assert run.run(lambda *_: 30, 100)[-1] == 30


def test_a_pi_controller_that_leans_on_the_plates_limit_gets_smooth_power(built):
    integral = 0.0

    def controller(y, applied):
        nonlocal integral
        integral += 0.02 * (applied - integral)
        return 4 * (110 - y) + integral

    applied = Plate(built("plate").c_filter(), 22, 22, 22).run(controller, 3600)
    assert abs(np.diff(applied[600:])).max() < 25


@pytest.mark.chooses
def test_the_plate_is_off_from_the_alarm_on(built):
    guard = bpcc.compile(built("plate").plant).c_filter()
    assert guard.step(22, 100) == 100
    assert [guard.step(0, 100) for _ in range(5)] == [0] * 5 and guard.status & Status.MODEL_VIOLATED


@pytest.mark.chooses
@pytest.mark.thorough
@pytest.mark.parametrize("first", [12, 30, 85])
def test_the_heater_turns_off_at_once_and_restarts_warm(first):
    guard, temp, pipe = bpcc.compile(ROOT / "templates/starters/heater.bpc").c_filter(), first, [0.0] * 5
    for wanted, steps in ((100, 1500), (0, 6), (math.nan, 2), (100, 200)):
        for _ in range(steps):
            pipe.append(guard.step(temp, wanted))
            assert not guard.status & ALARMS and (wanted > 0 or pipe[-1] == 0)
            temp += (20 + 1.2 * pipe.pop(0) - temp) * (1 - math.exp(-1 / 200))
        if math.isnan(wanted):
            guard.reset()
    assert 85 < temp <= 90


@pytest.mark.parametrize("lean", [12, -12, 3, 1])
@pytest.mark.parametrize("samples", [2000, 2003, 2100])
def test_the_motor_coasts_when_its_controller_lets_go_and_restarts_at_the_stop(built, lean, samples):
    motor = Motor(built("motor").c_filter(), 0.3)
    motor.run(lean, samples)
    leaned = motor.angle
    assert abs(leaned) > 1.4 and np.count_nonzero(motor.run(0, 300)) <= 1
    assert motor.angle == pytest.approx(leaned, abs=0.1)
    motor.guard.reset()
    assert motor.run(-math.copysign(2, lean), 40)[-1] == -math.copysign(2, lean)


@pytest.mark.thorough
@pytest.mark.parametrize("first", [-1, 0, 1])
def test_the_converter_starts_empty_or_charged(built, first):
    run = bpcc.simulate(built("converter"), [0.4], steps=1500, start=[first])
    assert run.keeps_guarantee and run.signals[-1, 0] > 4


def test_with_no_start_a_motor_wakes_where_it_stands_and_holds_after_an_alarm(built):
    design = built("motor", r"start .*|jitter .*|failsafe .*", "")
    assert "at rest with angle in [-1.4" in summary_text(design, [Path("motor.c"), Path("motor.h")])
    assert "at rest with angle in [-1.4" in design.files()["filter.h"]
    assert verify_files("filter", design.files()).holds
    for angle in (0, 1, -1.35):
        assert not Motor(design.c_filter(), angle).run(0, 200).any()
    guard = design.c_filter()
    assert guard.step(0, 1) == 1 and guard.step(1, 1) == 0


@pytest.mark.parametrize(("failsafe", "results"), [("hold", [0.25, 0.25]), ("u = 0.5", [0.5, 0.5])])
def test_a_failsafe_holds_the_last_result_or_gives_its_value(failsafe, results):
    design = bpcc.compile(
        "input u in [-1, 1]\nx' = u - x\nmeasure x +- 0.01\nlimit |x| <= 0.8\nstart x = 0\nsample 50 ms\n"
        f"failsafe {failsafe}"
    )
    guard = design.c_filter()
    assert guard.step(0, 0.25) == 0.25
    assert [guard.step(y, -1) for y in (math.nan, 0)] == results
    assert compare_step_by_step(design, steps=200).steps == 200
