"""One function of the form means the same in C, one case at a time, and in a batch."""

from dataclasses import replace
from types import SimpleNamespace

import cffi
import numpy as np
import pytest

from bpcc.design.assembly import runnable
from bpcc.design.roundings import counts_in
from bpcc.firmware.toolchain import compile_and_load
from bpcc.step.counts import Count
from bpcc.step.form.c_printer import FunctionText, named_real
from bpcc.step.form.nodes import REAL, WHOLE, ArrayOf, Named, number
from bpcc.step.form.running import Floats, Machine
from bpcc.step.form.values import between, select, sqrt, weighted
from bpcc.step.form.writing import Body, declared_before
from tests.support.counts import counts_of

KNOTS, SLOPES = (0.0, 1.0, 3.0, 4.0), (2.0, -0.5, 0.25)


def curve():
    """A table by a loop, then a polynomial and a root on either side of a branch."""
    knots, slopes = (
        number(Named(name, values), ArrayOf(REAL, len(values)))
        for name, values in (("knots", KNOTS), ("slopes", SLOPES))
    )
    body = Body("curve")
    (x,) = body.takes(x=REAL)
    y = body.let("y", 1)
    body.let("unused", x * x)
    with body.loop("i", len(SLOPES)) as i:
        body.set(y, y + slopes[i] * (between(x, knots[i], knots[i + 1]) - knots[i]))
    with body.when(x < 0):
        body.set(y, y + x * (1 + x * (0.5 + x / 6)))
    with body.otherwise(), body.when(x > 4):
        body.set(y, y - (sqrt(x) - 2))
    return body.function(y)


def as_c(function):
    text = "#include <math.h>\ntypedef double real;\n"
    for each in declared_before([function]):
        if isinstance(each, Named):
            text += f"static const real {named_real(each, 'double')};\n"
        else:
            own = FunctionText(each, "double")
            text += "\n".join([own.heading(), "{", *own.lines(), "}\n"])
    return text


def test_tables_loops_and_curves_agree_in_c_in_floats_and_in_a_batch():
    function, x, ffi = curve(), np.linspace(-2, 6, 33), cffi.FFI()
    expected = np.interp(x, KNOTS, [1, 3, 2, 2.25])
    expected += np.where(x < 0, x + x**2 / 2 + x**3 / 6, 2 - np.sqrt(np.maximum(x, 4)))
    ffi.cdef("double curve(double);")
    compiled, run = compile_and_load(ffi, {"curve.c": as_c(function)}, ["curve"]), Machine(Floats("double"))
    with np.errstate(invalid="ignore"):
        found = (
            [compiled.curve(each) for each in x],
            [run(function, each) for each in x.tolist()],
            run(function, x),
        )
    np.testing.assert_allclose(found, [expected] * 3, rtol=1e-14)
    assert "unused" not in as_c(function)


def test_sums_drop_zeros_and_ones_and_keep_their_grouping():
    body = Body("f")
    a, b, c = body.takes(a=REAL, b=REAL, c=REAL)
    result = c - weighted([(0, a), (-1, b), (0.5, c * c), (-2, None)]) + weighted([(0, a)])
    lines = FunctionText(body.function(result), "float").lines()
    assert list(lines) == ["(void)a;", "return c - (-b + 0.5f * (c * c) - 2.0f) + 0.0f;"]


def test_what_c_and_numpy_would_read_differently_cannot_be_written():
    writer = Body("writer")
    (place,) = writer.takes(place=ArrayOf(REAL, 2))
    writer.set(place[0], 1)
    writes = writer.function(place[1])
    x, count, pair, short = Body("f").takes(
        x=REAL, count=WHOLE, pair=ArrayOf(REAL, 2), short=ArrayOf(REAL, 1)
    )
    for mistake in (
        lambda: x + count,
        lambda: count + 0.5,
        lambda: bool(x < 0),
        lambda: writes(short),
        lambda: select(x < 0, writes(pair), 0),
        lambda: (x < 0) & (writes(pair) < 0),
    ):
        with pytest.raises(TypeError):
            mistake()


@pytest.mark.parametrize("name", ["cart_pole", "late_axis", "hopper"])
@np.errstate(all="ignore")
def test_a_batch_of_whole_steps_is_each_step_alone(stored, name):
    design, random, cases = stored(name), np.random.default_rng(0), 12
    (program, run), ports, c = (
        runnable(design.constants, design.plant),
        design.constants.ports,
        design.constants,
    )
    alone, width = [design.reference_filter() for _ in range(cases)], ports.input_high - ports.input_low
    s, seen = SimpleNamespace(**{key: start.tolist() for key, start in program.layout.starts.items()}), set()
    for _ in range(20):
        y = ports.sensor_centre + c.filters.sensor @ c.filters.start
        y = y + c.innovation * random.choice([0, 0.5, 9, np.nan], (cases, len(y)), p=[0.5, 0.46, 0.02, 0.02])
        wanted = ports.input_centre + width * random.choice([0, 0.1, -1, np.nan], (cases, len(width)))
        y, wanted = (each.astype(np.float32).astype(float) for each in (y, wanted))
        if design.plant.is_single_loop:
            u = [run(program.step, s, y[:, 0], wanted[:, 0])]
        else:
            run(program.step, s, list(y.T), list(wanted.T), u := [None] * len(width))
        expected = [np.ravel(guard.step(*each)) for guard, *each in zip(alone, y, wanted, strict=True)]
        assert np.array_equal(np.transpose(u), expected) and list(s.status) == [each.status for each in alone]
        seen |= set(s.status)
    assert 0 in seen and len(seen) > 3


@pytest.mark.parametrize("name", ["cart_pole", "docking", "late_axis", "hopper", "lane"])
def test_the_program_counts_at_least_the_roundings_that_the_audit_finds_in_its_c(stored, name):
    design = replace(stored(name), shipped=None)
    own = counts_in(design.constants, design.plant)
    for step, found in counts_of(design).items():
        assert found.depth <= own[step].depth and found.base <= own[step].base, step
    assert sum(count != Count() for count in own.values()) > 15
