"""Format 3: its schema, and the tie between the stored system and the spec's text."""

import json
import re
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import sympy

import bpcc
from bpcc.building.text.obligations import obligations_text
from bpcc.building.verdict import verify_files
from bpcc.checker.certificate import document, records
from bpcc.checker.certificate.expressions import equal_to, tree_of
from bpcc.checker.certificate.stored_system import OtherSystemError, stored_system, write_system
from bpcc.model.front_end.read import read_system

RELEASED = Path(__file__).parent / "released"
SCHEMA = (Path(__file__).parents[2] / "docs/certificate.md").read_text("utf-8")
ARM = RELEASED / "format3/late_arm"
RATE = "system.equations.rates.1"


def verdict(path, change):
    """Of the stored arm, changed at a dotted path by a forger who mends the digest."""
    files = {file.name: file.read_text("utf-8") for file in ARM.iterdir()}
    record = content = json.loads(files["late_arm.cert.json"])
    *way, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in way:
        record = record[key]
    record[last] = change(record[last]) if callable(change) else change
    return verify_files("late_arm", files | {"late_arm.cert.json": document.dump(content)})


def respelt(old, new):
    return lambda lines: [line.replace(old, new) for line in lines]


@pytest.mark.parametrize(
    ("path", "change", "key"),
    [
        ("system.signals.3.range.1", "21/20", "signals"),
        ("system.signals.3.role", "varying param", "signals"),
        ("system.limits.0.range.1", "1", "limits"),
        ("system.limits", [], "limits"),
        ("system.timing.delay", ["0", "0"], "timing"),
        ("system.time", "discrete", "time"),
        ("system.start.may_widen", True, "start"),
        ("system.sensors.0.dropout", False, "sensors"),
        ("system.more", 1, "more"),
        ("system.equations.more", [], "equations"),
        (f"{RATE}.torque", "2", "equations.rates"),
        (f"{RATE}.angle", "1/1000", "equations.rates"),
        (f"{RATE}.#0", ["*", "1", "load"], "equations.rates"),
        (f"{RATE}.other", "0", "equations.rates"),
        (RATE, lambda row: {key: gain for key, gain in row.items() if key != "#0"}, "equations.rates"),
        ("system.equations.readings", [], "equations.readings"),
        ("system.equations.start.0.angle", "1/10", "equations.start"),
        ("system.equations.nonlinearities.0", ["cos", "angle"], "equations.nonlinearities"),
        ("system.equations.nonlinearities.0", ["sin", ["*", "2", "angle"]], "equations.nonlinearities"),
        ("system.equations.nonlinearities", lambda each: each[::-1], "equations.nonlinearities"),
        ("system.equations.dead_time", "0", "equations.dead_time"),
        ("spec.lines", respelt("1.5*", "1.4*"), "equations.rates"),
        ("spec.lines", respelt("<= 0.8", "<= 0.9"), "limits"),
        ("spec.overrides", [["load", "1 +- 5%"]], "signals"),
    ],
)
def test_a_system_that_the_text_does_not_give_is_refused(path, change, key):
    with pytest.raises(bpcc.VerificationError, match=f"its spec does not give: they differ in `{key}`"):
        verdict(path, change)


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (f"{RATE}.#0", ["+", ["*", "load", ["+", "load", "-1"]], ["*", "-1", ["^", "load", "2"]]]),
        ("system.equations.nonlinearities.0", ["sin", ["*", "1/2", ["+", "angle", "angle"]]]),
        ("spec.lines", respelt("1.5*angle'", "3*angle'/2")),
    ],
)
def test_the_same_system_in_another_arrangement_verifies(path, change):
    assert verdict(path, change).holds


def test_the_proof_is_of_the_stored_arrangement():
    product = ["+", ["*", "load", ["+", "load", "-1"]], ["*", "-1", ["^", "load", "2"]]]
    load, system = sympy.Symbol("load"), verdict(f"{RATE}.#0", product).design.plant.system
    assert load * (load - 1) - load**2 in list(system.dynamics)


@pytest.mark.parametrize(
    "tree",
    [
        "__import__('os').getcwd()",
        "load*(-1)",
        "-1e999999999",
        "1/0",
        -1,
        [],
        {"*": 1},
        ["^", ["^", ["^", "10", "999"], "999"], "999"],
        ["^", ["+", "load", "1"], "999"],
        ["^", "load", "1" + "0" * 50],
        ["^", "12", "1/" + "7" * 50],
        ["exp", ["*", "1000000000000", ["log", "3"]]],
        [
            "^",
            ["+", ["*", "load", ["+", "load", "1"]], ["*", "-1", "load"], ["*", "-1", "load", "load"]],
            "-1",
        ],
    ],
)
def test_a_wild_expression_is_only_another_system(tree):
    with pytest.raises(bpcc.VerificationError, match="its spec does not give"):
        verdict(f"{RATE}.#0", tree)


def test_an_equal_expression_that_is_huge_when_multiplied_out_is_refused():
    inverse, load = ["^", ["+", "load", "1"], "-1"], sympy.Symbol("load")
    one = ["+", inverse, ["*", "load", inverse]]
    zero = ["+", one, "-1"]
    assert equal_to(load, ["+", "load", ["^", zero, "2"]]) is not None
    assert equal_to(load, ["+", "load", ["^", zero, "1000"]]) is None
    assert equal_to(load, ["*", "load", ["^", ["+", ["^", one, "-30"], zero], "-30"]]) is None


def test_an_earlier_reading_is_compared_with_todays_in_the_stored_arrangement():
    found = verdict("spec.lines", respelt("sin(angle)", "sin(angle)*((angle' + 1)^2 - angle'^2 - 2*angle')"))
    assert found.holds and found.design.plant.reading == 2
    assert "Warning" not in obligations_text(found.design)


def test_no_depth_of_nesting_gives_a_traceback():
    for depth in range(1, sys.getrecursionlimit() + 10):
        with pytest.raises(bpcc.VerificationError):
            document.parse('{"format": 3, "more": ' + "[" * depth + "]" * depth + "}", "a.cert.json")


@pytest.mark.parametrize("path", ["estimator.kind", "safe_sets.0.kind", "passes.atlas"])
def test_an_unknown_kind_or_pass_asks_for_an_upgrade(path):
    with pytest.raises(bpcc.VerificationError, match=r"(polytope|atlas).*upgrade bpcc"):
        verdict(path, "polytope")


def test_every_operator_reads_back_and_is_in_the_schema():
    terms = "exp(k*x) + log(2 + x) + tan(x) + tanh(x)*abs(x) + sign(x) + x^1.5 + 2^x*sqrt(k)*pi*exp(1)"
    text = f"param k in [1, 2]\ninput u in [-1, 1]\nx' = u + {terms}\nmeasure x\nlimit |x| <= 1\nsample 1 s"
    system = read_system(text, "a.bpc")
    for expression in (*system.nonlinearities, *system.dynamics):
        assert equal_to(expression, tree_of(expression)) == expression
        assert equal_to(expression, ["+", tree_of(expression), "1/1000"]) is None
    operators = set(re.findall(r'\["([^"]+)"', json.dumps(write_system(system)["equations"])))
    assert len(operators) == 13 and [word for word in operators if f'"{word}"' not in SCHEMA] == []


def test_an_irrational_end_is_safe_and_free_of_a_balls_last_bits():
    text = "input u in [-pi, pi]\nx' = u\nmeasure x +- sqrt(2)/100\nlimit |x| <= exp(1)\nsample 1 s"
    system = read_system(text, "a.bpc")
    inner, outer = system.inputs[0].high, system.sensors[0].noise
    assert 0 < sympy.pi.n(60) - inner < 1e-22 and 0 < outer - sympy.sqrt(2).n(60) / 100 < 1e-24
    assert max(end.numerator for end in (inner, outer, system.limits[0].high)) < 2**83


def test_each_setting_is_part_of_the_system():
    text = "input u in [-1, 1]\nx' = u - v\nv' = x - v\nmeasure x\nlimit |x| <= 1\nsample 1 s\n"
    written = write_system(read_system(text, "a.bpc"))
    lines = "jitter 1%", "delay 1 sample", "residual 0.5", "precision double", "switch hysteresis"
    for line in (*lines, "switch blend engage 0.9", "failsafe hold", "start u = 0", "start x = 0"):
        with pytest.raises(OtherSystemError):
            stored_system(written, read_system(text + line, "a.bpc"))


def test_the_schema_names_every_key_and_every_field_has_one():
    def keys(value, place=()):
        if isinstance(value, list):
            return {key for part in value for key in keys(part, place)}
        if not isinstance(value, dict) or place == ("files",) or (place[1:2] == ("equations",) and place[2:]):
            return set()
        return {*value}.union(*(keys(part, (*place, key)) for key, part in value.items()))

    written = set().union(*(keys(json.loads(path.read_text())) for path in RELEASED.glob("format3/*/*.json")))
    for kind in records._KEYS:
        names = [field.name for field in fields(kind)] if is_dataclass(kind) else kind._fields
        assert sorted(records._fields(kind, bool).values()) == sorted(names)
        written |= records._fields(kind, bool).keys()
    assert {"nonlinearities", "safe_sets"} < written
    assert [key for key in written - {"empty"} if f"`{key}`" not in SCHEMA] == []


@pytest.mark.parametrize("name", ["format1/held_input", "format2/hopper", "format2_further/flywheel"])
def test_an_earlier_format_is_written_again_as_todays(name):
    design = bpcc.load(RELEASED / name)
    files = design.files()
    assert json.loads(files[design.name + document.SUFFIX])["format"] == document.FORMAT
    again = verify_files(design.name, files).require()
    assert again.obligations == design.obligations and again.files() == files


def test_format_2_must_still_state_its_specs_timing():
    files = {file.name: file.read_text("utf-8") for file in (RELEASED / "format2/bath").iterdir()}
    content = json.loads(files["bath.cert.json"])
    content["timing"]["jitter"] = "1/1000"
    with pytest.raises(bpcc.VerificationError, match="timing is not that of its spec"):
        verify_files("bath", files | {"bath.cert.json": document.dump(content)})
