import pickle

import pytest

from bpcc.language.diagnostics import SpecError
from bpcc.model.derive import derive
from bpcc.model.located_errors import spec_error

COMMON = "input u in [-1, 1]\nmeasure y\nlimit |y| <= 1\nsample 1 ms\n"
LAG = "\ny' = u - y"
PLANT = "\nplant y = u/(s(s + 1))"


def refusal(text, **overrides):
    with pytest.raises(SpecError) as caught:
        derive(text, "a.bpc", overrides)
    return caught.value


def numbered(template, count):
    return "\n".join(template.format(n=number, next=number + 1) for number in range(count))


FAULTS = [
    ("y' = u/Mass\nparam mass = 1", "1:8", "did you mean `mass`?"),
    ("y' = sqr(2)*u", "1:6", "did you mean `sqrt`?"),
    ("plant y = u/(ms^2 + 1)\nparam m = 1", "1:14", "`m*s` or `m s`"),
    ("param L = 100 uH" + LAG, "1:15", "a unit belongs in a comment"),
    ("parm k = 1\ny' = k u", "1:1", "did you mean `param`?"),
    ("dy/dt = u", "1:1", "`y' = ...`"),
    ("d2y/dt2 = u", "1:1", "`y'' = ...`"),
    ("strat y' = 1\ny'' = u", "1:1", "did you mean `start`?"),
    ("limit y <= 30°" + LAG, "1:14", "convert the value to the spec's units"),
    ("plant y = e^(-2s)/(s + 1)*u", "1:11", "`exp(-L*s)`"),
    ("plant y = u/(s + 1)*e^-2s", "1:21", "`exp(-L*s)`"),
    ("plant y = e^2/(s + 1)*u", "1:11", "`exp(1)`"),
    ("plant y = 2/(s+1) u", "1:11", "fix: write `2/(s+1)*u`,"),
    ("y' = 1/2 f\nlet f = g\nlet g = u - y", "1:6", "fix: write `1/2*f`,"),
    ("plant y = 1/(z - 0.9)/s*u", "1:14", "whole plant in `s`"),
    ("y' = u - z", "1:10", "`param z = 1`"),
    ("param k = 9-11" + LAG, "1:11", "`[9, 11]` for a range, or `(9-11)`"),
    ("start y = 0 – 0.5" + LAG, "1:11", "`[0, 0.5]` for a range"),
    ("param k = 1\nlet k = 2" + LAG, "2:5", "already declared on line 1"),
    ("delay 1 sample\ndelay 2 samples" + LAG, "2:1", "line 1 already gives it"),
    ("param a = b\nparam b = a" + LAG, "1:11", "cycle: b -> a -> b"),
    ("y' = v' + u\nv' = y'", "2:1", "tells nothing new"),
    ("y' = v''\nv' = y''", "1:1", "cycle"),
    ("y' = v' - y\n2*v' = w - v\nw' = u - w\nq' = y''", "4:1", "line 2 differentiated"),
    ("plant a = s/(s + 1)^2*u\nplant y = a/s\nplant b = u/s", "2:11", "hides a mode"),
    ("plant a = u/(s + 1)\nplant b = u/(2s + 1)\nplant y = (a - b)/s", "3:11", "hides a mode"),
    ("plant a = u/(s + 1)\nplant y = u/((s + 1)(s + 2))\nstart y = 0.4", "3:7", "cannot start at 0"),
    ("plant y = u/(z - 0.5)\ndirection a: b = [1], theta_y = 0.1", "2:1", "continuous time"),
    ("y[k+1] = y + u\nlet c = y[k] + u[k]\nmeasure c", "3:9", "cannot hold `u[k]`"),
    ("y[k+1] = y + u\nmeasure y[k+1]", "2:9", "cannot hold `y[k+1]`"),
    ("m*y' + v' = u\ny' + v' = -y\nparam m in [0.5, 2]", "1:1", "determinant"),
    ("2*y' = u\n3*y' = y", "2:1", "no state of its own"),
    ("2*y' + w' = u", "1:8", "`w` is not declared"),
    ("y[k+1] = y[k-1] + u", "1:10", "`old_y[k+1] = y[k]`"),
    ("y[k+1] = y + u[k+1]", "1:14", "not known at this sample"),
    ("y[k+1] = y + u\nlimit y' <= 1", "2:7", "no derivatives"),
    ("y' = u - y[k]", "1:10", "belongs to the discrete form"),
    ("y(k+1) = y(k) + u(k)", "1:1", "`y[k+1] = ...`"),
    ("plant y = (z - 2)/((z - 2)(z - 0.5))*u", "1:11", "hides a mode"),
    ("plant y = (u - v)/s\nplant v = y/s", "2:11", "its own"),
    ("plant y = u/s\nplant v = u/(s + 1)\nlimit state[1] <= 1", "3:7", "one `plant` with one input"),
    ("plant y = u/s\nplant v = 2*u/s\nstart y = 0.5", "3:7", "`v` shares its states"),
    ("input w in [0, 1]" + LAG, "1:1", "does not depend on the input `w`"),
    ("limit norm(y, u) >= 0" + LAG, "1:21", "keeps out of nothing"),
    ("limit norm(y, u) in [2, 1]" + LAG, "1:1", "no room between its radii"),
    ("failsafe y = 0" + LAG, "1:10", "`y` is not an input"),
    ("failsafe u = 99" + LAG, "1:14", "cannot go outside"),
    ("failsafe u = 0, u = 0" + LAG, "1:17", "already has a failsafe"),
    ("failsafe u" + LAG, "1:10", "`failsafe u = 0`"),
    ("limit norm(y, u) <= -1" + LAG, "1:21", "leaves no room"),
    ("limit y''' <= 1" + PLANT, "1:1", "relative degree is 2"),
    ("plant y = u*u/(s + 1)", "1:11", "multiplies `u` by `u`"),
    ("plant y = 1/u", "1:11", "divides by `u`"),
    ("plant y = u^2/s", "1:11", "power of `u`"),
    ("plant y = sin(u)/s", "1:15", "`u` is in `sin`"),
    ("y' = u'", "1:6", "derivative of the input"),
    ("y' = -y", "2:1", "does not depend on the input"),
    ("param k = 2y" + LAG, "1:11", "depends on the signal `y`"),
    ("v' = u" + PLANT, "1:1", "cannot be mixed"),
    ("param s = 1" + PLANT, "1:7", "Laplace variable"),
    ("plant y = 1/(s + 1)", "1:11", "(...) * u"),
    ("plant y = s/(s + 1)*u", "1:11", "not strictly proper"),
    ("plant y = u/s + d\ndisturbance d in [0, 1]", "1:11", "add it in `measure`"),
    ("plant y = (s - 1)/((s - 1)(s + 2))*u", "1:11", "`s - 1` cancels"),
    ("plant y = s/s^2*u", "1:11", "`s` cancels"),
    ("plant y = G/(G*s)*u\nlet G = 1/(s^2 + 1)", "1:11", "`s^2 + 1` cancels"),
    ("plant y = G/(G*s)*u\nlet G = s^3 + s^2 + s + 2", "1:11", "cancels"),
    ("plant y = (s + a)/(s(s + a))*u\nparam a in [-1, 3]", "1:11", "`a + s` cancels"),
    ("plant y = zpk([], [-1+2i], 1)*u", "1:19", "conjugate pairs"),
    ("plant y = zpk([], [-1+2j], 1)*u\nparam j = 1", "1:24", "ambiguous"),
    ("plant y = u/(a s + 1)\nparam a in [0, 1]", "1:13", "leading coefficient"),
    ("y' = k/k*u\nparam k = 1 +- 100%", "1:8", "narrow the range of `k` (line 2)"),
    ("y' = k^-1*u\nparam k in [-1, 2]", "1:6", "may reach zero"),
    ("y' = sqrt(k)^2*u\nparam k in [-1, 2]", "1:11", "must be positive"),
    ("y' = exp(log(k))*u\nparam k in [0, 2]", "1:14", "must be positive"),
    ("y' = tan(k)*u\nparam k in [1, 2]", "1:10", "pole of `tan`"),
    ("y' = u/(sqrt(2)*sqrt(2) - 2)", "1:8", "zero"),
    ("param k in [2, 1]" + LAG, "1:12", "`[1, 2]`"),
    ("param k = 0 +- 5%" + LAG, "1:11", "percentage of 0"),
    ("disturbance d = 0.1" + LAG, "1:17", "`+- 0.1`"),
    ("disturbance d in [0, 1] slew -1" + LAG, "1:30", "cannot be negative"),
    ("limit state[3] <= 1" + PLANT, "1:1", "the plant has order 2"),
    ("limit y in [1, -1]" + LAG, "1:1", "no room"),
    ("limit 0 <= 1" + LAG, "1:1", "holds no state"),
    ("limit y >= 0.5" + LAG, "1:1", "states start at 0"),
    ("start y = 2" + LAG, "1:7", "`y` starts at 2, above 1"),
    ("start y = -k +- 0.25\nparam k in [0, 1]" + LAG, "1:7", "can start at -1.25, below -1"),
    ("start y' = 0" + LAG, "1:7", "is not a state"),
    ("start y = 0, state[2] = 0" + PLANT, "1:14", "already has its start"),
    ("direction k: b = [1], theta_u = 1" + PLANT, "1:18", "the plant has order 2"),
    ("direction k: b = [1], theta_u = 1" + LAG, "1:1", "needs the `plant` form"),
    ("controller _x" + LAG, "1:12", "starting with a letter"),
    ("precision flaot" + LAG, "1:11", "did you mean `float`?"),
    ("residual 1" + LAG, "1:10", "between 0 and 1"),
    ("switch engage 1.1" + LAG, "1:15", "at most 1"),
    ("switch engage 0.8 release 0.9" + LAG, "1:27", "not be above `engage`"),
    ("switch blend release 0.5\nresidual 0.5" + LAG, "1:22", "above the residual"),
    ("delay 2 s" + LAG, "1:7", "the limit is 1,000"),
]
OVERSIZED = [
    "param k = 9^9^9^9" + LAG,
    "param k = (9^99)^99" + LAG,
    "param k = 1e999999999" + LAG,
    "param k = 1e-999999999" + LAG,
    "param k = 1e60*1e60" + LAG,
    "param k = exp(1000)" + LAG,
    "param k = 1.0000001^999" + LAG,
    "param k = " + "1" * 5000 + LAG,
    "param k = " + "-" * 2000 + "1" + LAG,
    "param k = " + "exp(-" * 25 + "1" + ")" * 25 + LAG,
    "plant y = u/s^100000",
    "plant y = u/(s + 1)^13",
    "y' = " + "(" * 20000 + "u" + ")" * 20000,
    "y''''''' = v\nv'''''' = u",
    "delay 1001 samples" + LAG,
    numbered("input u{n} in [0, 1]", 4) + LAG,
    numbered("measure {next}*y", 12) + LAG,
    numbered("disturbance d{n} in [0, 1]", 9) + LAG,
    numbered("param p{n} in [0, 1]", 61) + LAG,
    numbered("param p{n} in [0, 1]", 6) + "\nlet z = (p0 + p1 + p2 + p3 + p4 + p5)^30" + LAG,
    numbered("let a{next} = a{n}*a{n} + 1", 60) + "\nparam a0 in [0, 1]" + LAG,
    numbered("let a{next} = sin(a{n}) + cos(a{n})", 60) + "\nparam a0 in [0, 1]" + LAG,
]


@pytest.mark.parametrize(("lines", "place", "phrase"), FAULTS)
def test_one_fault_gives_one_message_at_its_place(lines, place, phrase):
    error = refusal(f"{lines}\n{COMMON}")
    assert str(error).startswith(f"a.bpc:{place}: ")
    assert phrase in str(error)
    assert len(error.problems) == 1


@pytest.mark.parametrize("lines", OVERSIZED, ids=range(len(OVERSIZED)))
def test_oversized_input_is_refused_against_a_stated_limit(lines):
    error = refusal(f"{lines}\n{COMMON}")
    assert "the limit" in error.problems[0].message
    assert len(str(error)) < 1000


@pytest.mark.parametrize("keyword", ["measure", "limit", "sample"])
def test_missing_statement(keyword):
    lines = [line for line in (COMMON + LAG).splitlines() if not line.startswith(keyword)]
    assert [p.message for p in refusal("\n".join(lines)).problems] == [
        f"the spec has no `{keyword}` statement"
    ]


@pytest.mark.parametrize(("measured", "phrase"), [("u", "no state"), ("3", "no state")])
def test_faulty_measurement(measured, phrase):
    assert phrase in str(refusal(COMMON.replace("measure y", f"measure {measured}") + LAG))


def test_report_shows_line_marker_and_fix_for_each_problem():
    error = refusal("param gain = 2\n\ty' = gian*u\nresidual 0,5\n" + COMMON)
    assert str(error).splitlines() == [
        "a.bpc:2:7: `gian` is not declared",
        "     y' = gian*u",
        "          ^^^^",
        "  fix: did you mean `gain`?",
        "a.bpc:3:10: `0,5` is ambiguous",
        "    residual 0,5",
        "             ^^^",
        "  fix: write `0.5` for a decimal, or `0, 5` for two items of a list",
    ]
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_a_flood_of_problems_is_cut_short():
    assert str(refusal("?\n" * 100)).count("fix:") == 20


@pytest.mark.parametrize(
    ("name", "value", "phrase"),
    [
        ("gian", "1", "did you mean `gain`?"),
        ("gain", "", "the value is missing"),
        ("gain", "1,5", "`1.5`"),
        ("gain", "[2, 1]", "wrong way round"),
        ("gain", "+- 5%", "needs a value before it"),
        ("u", "3", "no range"),
        ("y", "1", "cannot be set"),
        ("sample", "10", "`sample 10 ms`"),
        ("noise", "-1", "cannot be negative"),
    ],
)
def test_faulty_override_is_named(name, value, phrase):
    report = str(refusal("param gain = 1\ny' = gain*u\n" + COMMON, **{name: value}))
    assert report.startswith(f"--set {name}: ")
    assert phrase in report


def test_later_stages_can_point_at_a_line():
    plant = derive(COMMON + "  y' = u  # drift", "a.bpc")
    assert str(spec_error(plant, plant.lines["plant"], "too slow", "hurry")).splitlines() == [
        "a.bpc:5:3: too slow",
        "      y' = u  # drift",
        "      ^^^^^^",
        "  fix: hurry",
    ]


@pytest.mark.parametrize(("text", "value"), [("(9-11)", -2), ("11-9", 2), ("9 + -11", -2), ("9-11+1", -1)])
def test_a_difference_that_is_no_range_keeps_its_value(text, value):
    plant = derive(f"param k = {text}\ny' = k*u - y\n{COMMON}", "a.bpc", {})
    assert plant.realisation.dynamics[0, 1] == value
