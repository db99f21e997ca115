"""The meaning that the reader gives to C, and the C that it refuses."""

import itertools
import math
import operator
import random

import numpy as np
import pytest

from bpcc.proof.reader.comparisons import Comparisons
from bpcc.proof.reader.conditions import ALWAYS, NEVER, Unknowns, all_of
from bpcc.proof.reader.literals import read_literal
from bpcc.proof.reader.machine import Machine
from bpcc.proof.reader.reals import Reals
from bpcc.proof.reader.refusal import CodeError
from bpcc.proof.reader.syntax import code_lines, parse
from bpcc.proof.reader.wholes import Whole, combine, is_equal, is_less


def call(body, above=""):
    """f(x, n) for an unknown real and an unknown unsigned."""
    text = f"{above}\nfloat f(float x, unsigned n)\n{{\n{body}\n}}\n"
    machine = Machine(parse({"f.c": code_lines("f.c", text)}, {}), np.float32)
    return machine, machine.call("f", [machine.reals.unknown(), Whole.unknown(machine.unknowns)])


def test_conditions_are_one_object_exactly_where_their_truth_tables_agree():
    rng, unknowns, rows = random.Random(0), Unknowns(), list(itertools.product((False, True), repeat=4))
    made = [(unknowns.new(), np.array(rows)[:, place]) for place in range(4)]
    for _ in range(600):
        (a, of_a), (b, of_b) = rng.choices(made, k=2)
        join = rng.choice([operator.and_, operator.or_, operator.xor])
        made.append((join(a, ~b), join(of_a, ~of_b)))
        assert a.implies(b) == bool(np.all(of_b[of_a]))
    tables = {condition: table.tobytes() for condition, table in made}
    assert len(set(tables.values())) == len(tables) == len({(c, t.tobytes()) for c, t in made}) > 50


def test_unknown_whole_numbers_compute_as_known_ones_do():
    unknowns = Unknowns()
    a, b = Whole.unknown(unknowns, 3), Whole.unknown(unknowns, 3)
    for i, j in itertools.product(range(8), repeat=2):
        path = is_equal(a, Whole(i)) & is_equal(b, Whole(j))
        assert path is not NEVER and path.implies(is_less(a, b)) == (i < j)
        for sign, wanted in {"+": i + j, "&": i & j, "|": i | j, **({"-": i - j} if i >= j else {})}.items():
            assert path.implies(is_equal(combine(sign, a, b, path), Whole(wanted)))


def test_every_number_and_nan_has_a_place_among_the_comparisons():
    reals = Reals(np.float32)
    order, x, limits = Comparisons(Unknowns(), reals), reals.unknown(), [2.0, -1.0, 0.0, 1.0, -2.0]

    def outcomes(value):
        for (term, number), limit in itertools.product(
            [(x, value), (reals.make("fabs", x), abs(value))], limits
        ):
            yield order.at_most(term, limit) if number <= limit else ~order.at_most(term, limit)
            yield order.above(term, limit) if number > limit else ~order.above(term, limit)

    places = [all_of(outcomes(value)) for value in [*np.arange(-2.5, 3, 0.5), math.nan]]
    assert NEVER not in places
    assert order.within(order.clamped(x, -1, 1), -1, 1) is ALWAYS
    assert order.at_most(x, 1).implies(order.at_most(x, 2))
    assert not (~order.above(x, 1)).implies(order.at_most(x, 1))


def test_a_decimal_is_rounded_once():
    # Just above the midpoint of 1 and the next float, but a double cannot tell.
    assert read_literal("1.00000005960464477539062500001f", np.float32) == 1 + 2.0**-23


@pytest.mark.parametrize("twin", ["(2.5f * x + 1.0f)", "(fabsf(x * x) + 1.0f)", "(x / 2.0f + 1.0f)"])
def test_a_sum_that_a_compiler_may_fuse_is_not_taken_for_its_twin(twin):
    left, right = call(f"return {twin} / {twin};")[1].operands
    assert left is not right and left.operands[0] is right.operands[0] and left.operands[0].may_fuse


def test_the_two_zeros_are_not_one_value():
    machine, result = call("return 1.0f / 0.0f > 0.0f && !(1.0f / -0.0f > 0.0f) ? 2.0f : 1.0f;")
    assert machine.order.at_most(result, 1) is not ALWAYS


def test_an_empty_macro_keeps_tokens_apart():
    with pytest.raises(CodeError, match="outside"):
        text = "int f(int n) { return +EMPTY+n; }"
        Machine(parse({"f.c": code_lines("f.c", text)}, {"EMPTY": ""}), np.float32).call("f", [Whole(1)])


def test_a_pointer_that_is_chosen_again_and_again_keeps_one_target():
    body = "const float *p = &x; for (int i = 0; i < 60; i++) { p = x > 0.0f ? p : p; } return *p;"
    assert call(body)[1].operation == "unknown"


def test_an_early_return_leaves_a_loop_only_on_its_own_paths():
    body = "for (int i = 0; i < 3; i++) { if (x <= (float)i) { return (float)i; } } return 3.0f;"
    machine, result = call(body)
    assert machine.order.within(result, 0, 3) is ALWAYS
    assert machine.order.within(result, 0, 2) not in (ALWAYS, NEVER)


SETS = "static float set(float *p) { *p = 1.0f; return 1.0f; }"


@pytest.mark.parametrize(
    ("body", "above", "cause"),
    [
        ("while (n) { } return x;", "", "`While` is outside"),
        ("if (0) { goto end; } end: return x;", "", "is outside"),
        ("return x == x ? x : 0.0f;", "", "not read for reals"),
        ("return x * 2;", "", "types are mixed"),
        ("return x * 2.0;", "", "precision"),
        ("return x * 1.0e-40f;", "", "too small"),
        ("double wide = x; return x;", "", "type is outside"),
        ("return (float)(int)x;", "", "types are mixed"),
        ("return *(float *)&n;", "", "`Cast` is outside"),
        ("(void)(0 && (enum { a = 1 })0); return x;", "", "`Cast` is outside"),
        ("if (0) { typedef float t; } return x;", "", "`t` is outside"),
        ("return x; enum { a = 1 };", "", "is outside"),
        ("return x;", "static float g(enum { a = 1 } e) { return 1.0f; }", "is outside"),
        ("return x;", "typedef struct { enum { a = 1 } e; } t;", "is outside"),
        ("static const float y = x; return y;", "", "outlive"),
        ("static const float y[2] = {1.0f, x}; return y[1];", "", "outlive"),
        ("return x;", "static float g(int n, float a[2][n]) { return a[1][0]; }", "as a parameter"),
        ("_Alignas(8) float y = x; return y;", "", "is outside"),
        ("(void)(0 && sizeof x); return x;", "", "`sizeof` is outside"),
        ("return sinf(x);", "", "not a function"),
        ("return f(x, n);", "", "not a function"),
        ("return x;", "static float fabsf(float x) { return x; }", "taken"),
        ("static float kept = 0.0f; return kept;", "", "outlive"),
        ("return x;", "float shared;", "outlive"),
        ("float y; if (n) { y = x; } return y;", "", "holds no value"),
        ("float *p = &x; { float y = x; p = &y; } return *p;", "", "holds no value"),
        ("float y = x; { float y = y; return y; }", "", "holds no value"),
        ("const float y = x; return set(&y);", SETS, "may not be changed"),
        ("float a[2] = {x, x}; return a[2];", "", "outside it"),
        ("float a[2] = {x, x}; return a[n & 1u];", "", "not a constant"),
        ("float a[2] = {x}; return a[0];", "", "only in part"),
        ("float *p = n ? &x : 0; return *p;", "", "may be null"),
        ("return x + set(&x);", SETS, "no fixed order"),
        ("n = ++n; return x;", "", "range|no fixed order"),
        ("return (float)(n - 1u);", "", "leave its range"),
        ("return (float)(n + 1u);", "", "leave its range"),
        ("return -1 < 1u ? x : 0.0f;", "", "leave its range"),
        ("return (1 ? 1 : 0u) - 2 < 0 ? x : 0.0f;", "", "leave its range"),
        ("if (n) { return x; }", "", "may return nothing"),
        ("for (unsigned i = 0u; i < n; i++) { } return x;", "", "not a constant"),
        ("for (int i = 0; i < 1; i += 0) { } return x;", "", "too long"),
        ("return x; // note", "", "only /\\* comments"),
        ("/* *\\\n/ return 0.0f; /* */ return x;", "", "compilers differ"),
        ("/* *??/\n/ return 0.0f; /* */ return x;", "", "compilers differ"),
        ("#define x 0.0f\nreturn x;", "", "is not read"),
        ("return (1 ? x : 0.0) + x;", "", "precision"),
        ("return (1 ? x : sqrt(x)) + x;", "", "not declared"),
        ("return (1 ? x : (double)x) + x;", "", "type is outside"),
        ("return x;", "float other(float x);", "not defined"),
        ("float a[] = {}; *a = x; return x;", "", "no size"),
        ("return x; /* /*", "", "not closed"),
        ("return x +;", "", "cannot be parsed"),
    ],
)
def test_c_outside_the_subset_is_refused_with_its_cause(body, above, cause):
    with pytest.raises(CodeError, match=cause):
        call(body, above)
