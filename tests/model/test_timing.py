"""How dead time, jitter, dropouts and slews are read."""

from fractions import Fraction

import pytest

import bpcc
from bpcc.model.timing import Route

BASE = """\
param L = 2 +- 10%
input u in [-1, 1]
disturbance d in [-0.1, 0.1]
measure y
limit |y| <= 1
sample 0.1 s
"""
PLAIN = "plant y = (u + d)/(s + 1)\n"


def read(lines, **overrides):
    return bpcc.read_plant(BASE + lines, overrides)


@pytest.mark.parametrize(
    ("lines", "least", "most"),
    [
        (PLAIN + "delay 500 us", "0.0005", "0.0005"),
        (PLAIN + "delay 15 s +- 20%", "12", "18"),
        (PLAIN + "delay 15 s ± 500 ms", "14.5", "15.5"),
        (PLAIN + "delay 15 +- 3 s", "12", "18"),
        (PLAIN + "delay in [1, 1.5] min", "60", "90"),
        (PLAIN + "delay 1.5 samples", "0.15", "0.15"),
        (PLAIN + "delay 2 samples +- 10 ms", "0.19", "0.21"),
        (PLAIN + "delay L s", "1.8", "2.2"),
        ("plant y = (exp(-L*s)*u + d)/(s + 1)", "1.8", "2.2"),
        ("plant y = exp(-2 s)*(u + d)/(s + 1)\ndelay 1 sample", "2.1", "2.1"),
        ("let pipe = exp(-s/2)\nplant y = pipe*pipe*u/(s + 1) + pipe*pipe*u/(s + 2) + d/(s + 1)", "1", "1"),
        ("plant y = (u + exp(-3*s)*d)/(s + 1)", "0", "0"),
    ],
)
def test_a_dead_time_is_read_in_each_form(lines, least, most):
    timing = read(lines).timing
    assert (timing.least, timing.most) == (Fraction(least), Fraction(most))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (PLAIN + "delay 15", "ambiguous without a unit"),
        (PLAIN + "delay 15 s +- 3", "ambiguous without a unit"),
        (PLAIN + "delay 3 Hz", "not one of the units"),
        (PLAIN + "delay 1 s +- 2 s", "cannot be negative"),
        (PLAIN + "delay 1001 samples", "the limit is 1,000"),
        (PLAIN + "param w in [1, 2] varying\ndelay w s", "must be constant"),
        (PLAIN + "jitter 5", "needs one unit"),
        (PLAIN + "jitter 100 ms", "not less than the period"),
        (PLAIN + "measure y + d dropout 1.5", "whole number"),
        ("plant y = exp(2*s)*u/(s + 1)", "look into the future"),
        ("plant y = exp(-s^2)*u/(s + 1)", "a constant times `s`"),
        ("plant y = u/(s + exp(-s))", "can only multiply"),
        ("plant y = (1 + exp(-s))*u/(s + 1)", "different dead times: 0, 1"),
        ("plant y = exp(-s)*u/(s + 1)\nplant w = exp(-L*s)*u/(s + 2)", "different dead times: 1, L"),
        ("input v in [0, 1]\nplant y = (exp(-s)*u + v)/(s + 1)", "different dead times"),
        ("plant y = exp(-s)*u/(s + 1)\nlimit |u - y| <= 1", "different dead times"),
        ("plant y = exp(-s)*(u + d)/(s + 1)\nmeasure y + d", "paths from `d`"),
        (PLAIN + "measure exp(-s)*y", "only be a factor of a `plant`"),
        ("y[k+1] = 0.9*y + u\ndelay 150 ms", "whole samples"),
        ("y[k+1] = 0.9*y + u\njitter 1 ms", "whole samples"),
        ("input v in [0, 1] slew 1\ny' = v + u - y\nstart v in [0, 1]", "must know where it starts"),
        ("input v in [0, 1] slew 0\nplant y = (u + v)/(s + 1)", "must be positive"),
        (
            "input v in [0, 1] slew 1\ny' = L*v + u - y\nstart y = 0.5, u = 0\ndelay 1 s",
            "must know where it starts",
        ),
    ],
)
def test_what_cannot_be_covered_is_refused(lines, words):
    with pytest.raises(bpcc.SpecError, match=words):
        read(lines)


@pytest.mark.parametrize("line", ["jitter 25 ms", "jitter 25%", "jitter 0.25 samples", "jitter = 25000 us"])
def test_jitter_is_read_in_each_form(line):
    assert read(PLAIN + line).timing.jitter == Fraction(1, 40)


def test_a_short_delay_is_held_in_states_and_a_long_one_is_queued():
    routes = [read(PLAIN + f"delay {delay}").timing.route for delay in ("50 ms", "3 samples", "450 ms")]
    assert routes == [Route(), Route(states=3), Route(queued=4)]


def test_the_new_words_still_serve_as_names():
    plant = read("param jitter = 2\nparam dropout = 3\njitter y' = u - y\nmeasure y +- 0.01 dropout")
    assert not plant.timing.jitter and (plant.sensors[1].noise, plant.sensors[1].dropout) == (
        Fraction(3, 100),
        0,
    )


def test_overrides_set_each_and_keep_the_rest():
    spec = """
        param delay = 2
        input u in [-1, 1] slew 2
        plant y = exp(-delay*s)*u/(s + 1)
        measure y dropout 2
        limit |y| <= 1
        sample 0.1 s
    """
    kept = bpcc.read_plant(spec, {"u": "[-2, 2]", "noise": "0.1", "delay": "3", "jitter": "1 ms"})
    assert (kept.input.slew, kept.sensors[0].dropout, kept.timing.most, kept.timing.jitter) == (
        2,
        2,
        3,
        Fraction(1, 1000),
    )
    changed = bpcc.read_plant(spec, {"u": "[-1, 1] slew 5", "dropout": "0", "delay": "0.5 s"})
    assert (changed.input.slew, changed.sensors[0].dropout, changed.timing.most) == (5, 0, Fraction(1, 2))
