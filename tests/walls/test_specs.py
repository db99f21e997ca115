"""Levels, tables and nonlinear limits, right and wrong."""

import pytest

import bpcc

SPEC = "input u in {input}\nx' = {rate}\nstart x = 0\nmeasure x +- 0.01\nlimit {limit}\nsample 0.1 s\n{more}"


def spec(input="[0, 1]", rate="u - x/4", limit="x <= 2", more=""):
    return SPEC.format(input=input, rate=rate, limit=limit, more=more)


@pytest.mark.parametrize(
    "text",
    [
        spec(rate="u - clamp(x, 0, 1)/4"),
        spec(rate="min(u, 0.8) - atan(x)/4"),
        spec(rate="u - abs(exp(x/4)) + 1"),
        spec(input="{0, 0.5, 1}", limit="x + x^3 <= 10"),
    ],
)
@pytest.mark.thorough(but=[0, 1])
def test_each_form_builds_and_holds_most_of_its_range(text):
    run = bpcc.simulate(bpcc.compile(text), "step", steps=200)
    assert run.keeps_guarantee and run.worst_share > 0.9


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (spec(rate="u - table(x, [0, 2, 1], [0, 1, 2])"), 2, "rise"),
        (spec(rate="u - table(x, [0, 1, 2], [0, 1])"), 2, "3"),
        (spec(rate=f"u - table(x, {list(range(65))}, {list(range(65))})"), 2, "64"),
        (spec(input="{0, 1}", more="failsafe u = 0.5"), 7, "levels"),
        (spec(rate="u - 1/x"), 2, "0"),
    ],
)
def test_bad_input_gets_a_located_error(text, line, words):
    with pytest.raises(bpcc.BpccError, match=rf"(?s):{line}:\d+.*{words}"):
        bpcc.compile(text)


def test_where_off_is_not_safe_the_message_says_from_which_state():
    with pytest.raises(bpcc.BpccError, match=r"(?s)off.*x = "):
        bpcc.compile(spec(input="{0, 1}", rate="u + 0.1"))


@pytest.mark.parametrize(
    "limit", ["x*u <= 1", "x^2 + u^2 <= 1", "norm(x, u) <= norm(u, 2)", "|x - 3| >= 1", "norm(x - 3) >= 1"]
)
def test_a_nonlinear_limit_is_read(limit):
    assert bpcc.read_plant(spec(limit=limit)).system.places.nonlinear_limits


def test_a_plant_that_wakes_at_rest_may_have_its_steady_input_in_the_pipe():
    design = bpcc.compile(
        "input u in [0, 1]\nparam k in [0.95, 1.05]\nplant y = 2*k*exp(-5*s)/(3*s + 1)*u\n"
        "measure y +- 0.01\nlimit y <= 1\nsample 0.5 s"
    )
    (rest,) = design.plant.rests
    assert rest.high > 0.8 and design.plant.inputs[0].held[1] >= rest.high / (2 * 0.95) - 1e-9
