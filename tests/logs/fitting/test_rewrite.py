import random

import pytest

import bpcc
from bpcc.logs.fitting.rewrite import changes, rewritten
from bpcc.logs.identification.stepping import ADDED_DEAD_TIME

REST = "input u in [-1, 1]\nx' = k*u - x\nlimit |x| <= 9\nsample 1 s\n"


def rewrite(text, ends, noise=(0.0123,), keep=()):
    plant = bpcc.read_plant(text)
    return rewritten(plant.text, changes(plant, ends, noise, set(keep)), ["a.csv"], 0.1)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("param k = 5 +- 50%      # N/m", "param k = 2 +- 12%      # N/m"),
        ("param k = 5 ± 2.5", "param k = 2 +- 0.23"),
        ("  PARAM  k ∈ [1;9]  # µ", "  PARAM  k in [1.77, 2.23]  # µ"),
        ("param k = (2 + 3) +- (1 + 1)", "param k = 2 +- 0.23"),
        ("param k in [1,  # low\n  9] varying", "param k in [1.77, 2.23] varying"),
        ("param k=5+-4 slew 2; param m = 1", "param k = 2 +- 0.23 slew 2; param m = 1"),
    ],
)
def test_only_the_numbers_change(old, new):
    text = rewrite(f"# Title\n\n{old}\n{REST}measure x +- (0.1)  # ADC\n", {"k": (1.771, 2.229)})
    assert text.startswith(f"# Title\n\n{new}\n{REST}measure x +- ")
    assert float(bpcc.read_plant(text).noise) == 0.013 and "  # ADC\n" in text


def test_written_ranges_hold_the_fitted_ones_and_little_more():
    rng = random.Random(0)
    for form in ["= 5 +- 10%", "= 5 +- 1", "in [4, 6]"] * 15:
        centre = rng.choice([-1, 1]) * 10 ** rng.uniform(-9, 9)
        radius = abs(centre) * 10 ** rng.uniform(-3, 0.5)
        text = rewrite(f"param k {form}\n{REST}measure x\n", {"k": (centre - radius, centre + radius)})
        (k,) = bpcc.read_plant(text).parameters
        assert k.low <= centre - radius and k.high >= centre + radius and k.radius < 1.2 * radius


@pytest.mark.parametrize(
    ("old", "name"),
    [("", ADDED_DEAD_TIME), ("delay 3 s +- 50%\n", "delay"), ("delay [1, 9] samples\n", "delay")],
)
def test_dead_time_is_written_in_seconds(old, name):
    text = rewrite(f"param k = 2\n{old}{REST}measure x dropout 2  # end", {name: (2.5, 3.5)})
    assert "delay [2.5, 3.5] s\n" in text and "measure x +- 0.013 dropout 2  # end\n" in text


def test_a_second_fit_replaces_the_note_of_the_first_and_keeps_what_it_is_told_to():
    once = rewrite(f"param k in [1, 9]\n{REST}measure x +- 1\n", {"k": (2, 3)})
    assert rewrite(once, {"k": (4, 5)}, (7.0,), ["k", "noise"]) == once
