"""What the audit holds a filter's C to, and the roundings that it counts."""

import re
from dataclasses import is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import bpcc
from bpcc.building.verdict import verify_files
from bpcc.checker.audit.interface import audit
from bpcc.design.blueprint import Shipped
from bpcc.firmware.c_source import c_sources
from bpcc.proof.reader.refusal import CodeError
from bpcc.step import formulas
from bpcc.step.counts import Step
from tests.support.counts import counts_of, foreseen_for
from tests.support.edits import edited
from tests.support.synthetic import synthetic_design

FORMAT_1 = Path(__file__).parents[1] / "checker/released/format1"


def rewritten(design, pattern, new):
    sources = {name: re.sub(pattern, new, text, count=1) for name, text in c_sources(design).items()}
    assert sources != c_sources(design)
    return replace(design, shipped=Shipped(sources, ""))


@pytest.mark.parametrize(
    ("name", "pattern", "new", "cause"),
    [
        ("cruise", r"!\(u >= input_low\)", "u < input_low", "may be NaN"),
        (
            "axis",
            r"!\(fabsf\(reading\) <= absurd_reading\)",
            "fabsf(reading) > absurd_reading",
            "does not test",
        ),
        ("axis", r"usable && found", "found", "status"),
        ("axis", r"<= engage_squared;", "<= 1.5f;", "fails the test"),
        ("axis", r"<= engage_squared;", "<= 0.5f;", "hold back"),
        ("axis", r"r\[0\] = between\(r.*;", "", "outside its box"),
        ("axis", r"    return u;", "    return status ? u : u_wanted;", "next estimate"),
        ("axis", r"fresh->asleep = 1u", "fresh->asleep = 0u", "init does not set `asleep`"),
        ("axis", r"return s->status;", "return s->status & 1u;", "reported status"),
        ("axis", r"static inline real dot", "real dot", "interface"),
        ("axis", r"#include <math.h>", "#include <math.h>\n#include <other.h>", "this line must be"),
        ("axis", r"defined\(__FAST_MATH__\) \|\| ", "", "this line must be"),
        ("axis", r"_INTERVENING 1u", "_INTERVENING 2u", "this line must be"),
        ("axis", r"_PERIOD_SECONDS 0", "_PERIOD_SECONDS 1", "this line must be"),
        (
            "axis",
            r"(    const int usable)",
            r"(void)(0 && (enum { engage_squared = 9 })0);\1",
            "outside the C",
        ),
        ("axis", r"const int accepted", "static const int accepted", "outlive"),
        ("axis", r"real a, real b\)\n{", "real a, real b)\n{ real __wur = a;", "`__wur` is not one of"),
        ("axis", r"(    const int usable)", r"if (0) { __END_DECLS; }\1", "`__END_DECLS` is not one of"),
        ("axis", r"(    const int usable)", r"const real cosf = 1.0f;\1", "`cosf` is not one of"),
        ("axis", r"(    const int usable)", r"const real compl = 1.0f;\1", "`compl` is not one of"),
        (
            "axis",
            r"static inline real dot",
            r"static int fabs(int a) { return a; }\g<0>",
            "`fabs` is not one",
        ),
        ("cart_pole", r"2.0f \* along", "along", "bound without the gap"),
        ("cart_pole", r"found->kept\[PAIR\] = 1.0f", "found->kept[PAIR] = 0.0f", "centre|gap"),
        ("axis", r"void axis_init", "enum { FLT_RADIX = 0 };\nvoid axis_init", "does not declare just"),
        ("axis", r"axis_real y, axis_real u_wanted\);", "axis_real u_wanted, axis_real y);", "declare just"),
        ("cart_pole", r" \|\| !\(found->total >= 0.0f\)", "", "hold back"),
        ("docking", r"    coast\(s,", "    u[0] = 0.0f;\n    coast(s,", "`u_wanted` may be read"),
        ("slow_heater", r"queue\[s->oldest\] = u", "queue[0] = u", "out of turn"),
        ("slow_heater", r"        u = 0.0f;", "        u = 1.0f;", "failsafe"),
        ("lane", r"    u\[0\] = between.*;|    return between\(u, .*;", "    return u;", "slew|types"),
    ],
)
def test_a_fault_is_refused_with_its_cause(stored, name, pattern, new, cause):
    with pytest.raises(CodeError, match=cause):
        counts_of(rewritten(stored(name), pattern, new))


def test_a_dropped_term_in_the_bound_for_many_directions_is_refused():
    with pytest.raises(CodeError, match="bound without the gap"):
        counts_of(rewritten(synthetic_design(2, 4), r"gram \+= 2.0f .*;", ""))


def test_a_sum_that_doubles_at_each_turn_is_not_taken_apart(stored):
    doubled = r"real z = 0.0f; for (int i = 0; i < 40; i++) { z = z + z; } \1 + z;"
    with pytest.raises(CodeError, match="innovation"):
        counts_of(rewritten(stored("axis"), r"(real reading = .*);", doubled))


def test_a_result_that_may_be_fused_costs_more_and_is_refused_far_from_zero():
    near = synthetic_design(1, 0, blend=True)
    far = edited(near, "constants.ports.input_low", lambda low: -low / 8)
    usual, fused = (
        counts_of(each) for each in (near, rewritten(near, r"between\(anchor [^,]*", "between(share * u"))
    )
    assert fused[Step.ESTIMATE].depth > usual[Step.ESTIMATE].depth and counts_of(far)
    with pytest.raises(CodeError, match="may be fused"):
        counts_of(rewritten(far, r"between\(anchor [^,]*", "between(share * u"))


def test_constants_that_are_0_or_1_or_equal_do_not_get_good_c_refused(stored):
    """Such terms drop out of the C, or look alike in it."""
    rng = np.random.default_rng(0)

    def blunted(value):
        if is_dataclass(value):
            return type(value)(**{name: blunted(part) for name, part in vars(value).items()})
        if isinstance(value, tuple):
            return tuple(map(blunted, value))
        if np.ndim(value) < 2 or rng.random() < 0.5:
            return value
        if rng.random() < 0.3:
            return np.broadcast_to(value[:1], value.shape).copy()
        return np.where(rng.random(value.shape) < 0.7, rng.choice([0.0, 0.0, 1.0, -1.0], value.shape), value)

    for name in ["cruise", "hopper", "docking", "lane"]:
        assert counts_of(edited(stored(name), "constants", blunted))


def test_any_centre_within_the_box_will_do(stored):
    design = rewritten(stored("axis"), r"r\[0\] = between\(r\[0\]", "r[0] = between(sqrtf(x[1]) / x[0]")
    assert verify_files("axis", design.files()).holds


def test_the_set_that_is_stored_must_be_the_very_one_that_was_tested(stored):
    """A compiler may fuse one of two equal sums, and not the other."""
    again = "about_centre(next.estimate, found->kept + CENTRE, s->fallback);"
    with pytest.raises(CodeError, match="bound"):
        counts_of(rewritten(stored("axis"), r"copy\(found->kept, s->fallback\);", again))


def test_the_rounding_that_is_paid_for_is_that_of_the_c():
    design = bpcc.load(FORMAT_1 / "mass_spring")
    regrouped = rewritten(design, r"(next->estimate\[0\] = x\[0\] \+ )\(([^;]*)\);", r"\1\2;")
    assert counts_of(design)[Step.ESTIMATE].base == 2 and counts_of(regrouped)[Step.ESTIMATE].base == 4
    assert "estimator error" in [each.name for each in verify_files(design.name, regrouped.files()).failures]


def test_a_wrong_sign_in_the_generator_fails_the_build(monkeypatch):
    def wrong(fallback):
        return formulas.Sum({"fallback": -fallback.step, "reading": fallback.gain}, Step.FALLBACK, "fallback")

    design = replace(bpcc.load(FORMAT_1 / "mass_spring"), shipped=None)
    assert verify_files(design.name, design.files()).holds
    monkeypatch.setattr(formulas, "next_fallback", wrong)
    with pytest.raises(bpcc.VerificationError, match="what the fallback keeps"):
        verify_files(design.name, design.files()).require()


def test_old_c_does_not_pass_for_a_design_that_needs_more(stored):
    old = bpcc.load(FORMAT_1 / "cruise")
    lossy = edited(old, "constants.dropouts", lambda _: stored("late_axis").constants.dropouts)
    with pytest.raises(CodeError, match="last_reading"):
        audit(lossy.plant, lossy.constants, *old.shipped.sources.values())


def test_the_search_foresees_enough_roundings(each_example):
    foreseen = foreseen_for(each_example)
    assert {
        step: count.or_more(foreseen[step]) for step, count in counts_of(each_example).items()
    } == foreseen
