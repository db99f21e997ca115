"""An unsafe change to the constants or to the C fails its proof."""

import contextlib
import random
from dataclasses import replace

import pytest
import sympy

import bpcc
from bpcc.checker.audit.walls import audit_walls
from bpcc.checker.certificate.writer import design_files
from bpcc.design.blueprint import Shipped
from bpcc.estimators.ranges.formulas import Formula, Known, leaf
from bpcc.estimators.ranges.proof.formulas import UnprovedError, check_constants, reach
from bpcc.model.passes.lowering import lower
from bpcc.proof.arithmetic import ARITHMETIC
from bpcc.proof.exact.ranges import ends_of
from bpcc.proof.reader.refusal import CodeError
from bpcc.search.walls.off import off_design
from tests.support.edits import edited
from tests.support.mutants import mutants

FREE = ("cut", "part")  # which only propose an input


def verdict(design, folder):
    design.write(folder)
    return bpcc.verify(folder)


def test_an_unchanged_design_holds(walled, tmp_path):
    assert verdict(replace(walled("kiln"), shipped=None), tmp_path).holds


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("tracking.readings.0.noise", lambda noise: noise / 2),
        ("tracking.quantities.0.start", lambda ends: (ends[0], ends[1] / 2)),
        ("tracking.quantities.0.span", lambda ends: (ends[0], 1000.0)),
        ("tracking.quantities.0.rate.gains", lambda gains: tuple((a / 2, b / 2) for a, b in gains)),
        ("tracking.quantities.0.rate.travels", lambda travels: tuple((a / 2, b / 2) for a, b in travels)),
        ("walls.walls.0.meaning", lambda wall: wall - 10),
        ("walls.wall_tests.0.rate.gains", lambda gains: tuple((a / 2, b / 2) for a, b in gains)),
        ("walls.wall_tests", lambda tests: ()),
        ("walls.actuators.0.off", lambda off: 1.0),
    ],
)
def test_an_unsafe_constant_fails(walled, tmp_path, path, change):
    assert not verdict(edited(walled("kiln"), f"pair.{path}", change), tmp_path).holds


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("!has_lapsed && passes(room, tried, tube)", "!has_lapsed"),
        ("commit(s, box, u);", "commit(s, box, fallback[0]);"),
        ("widened(a.low + b.low, a.high + b.high)", "widened(a.low + b.low, a.high + b.low)"),
        ("pick(accepted, tried[0], fallback[0])", "pick(accepted, asked[0], fallback[0])"),
    ],
)
def test_an_unsafe_edit_of_the_c_fails(walled, tmp_path, old, new):
    files = design_files(walled("filler"))
    assert old in files["filler.c"]
    shipped = {"filler.h": files["filler.h"], "filler.c": files["filler.c"].replace(old, new)}
    found = verdict(replace(walled("filler"), shipped=Shipped(shipped, "")), tmp_path)
    assert not found.holds


@pytest.mark.parametrize(
    ("operation", "units", "holds"), [("scaled", 0.9, True), ("scaled", 1.1, False), ("times", 0.9, False)]
)
def test_only_a_scale_may_miss_its_meaning_and_only_by_one_unit(operation, units, holds):
    arithmetic = ARITHMETIC["float"]
    known = Formula("known", (), Known(1 + sympy.Rational(units * arithmetic.unit), (1.0, 1.0)))
    with contextlib.nullcontext() if holds else pytest.raises(UnprovedError, match="a constant"):
        check_constants(Formula(operation, (known, Formula("tracked", (), 0))), {}, arithmetic)


def test_a_formula_with_a_leaf_that_is_not_its_own_is_refused(walled):
    design = walled("kiln")
    header, source = (design_files(design)[f"kiln.{suffix}"] for suffix in "hc")
    forged = edited(design, "pair.tracking.readings.0.formula", lambda _: Formula("near"))
    with pytest.raises(CodeError, match="only a rate"):
        audit_walls(forged.plant, forged.pair, header, source)


def test_a_scale_that_may_be_negative_fails():
    square = Formula("scaled", (Formula("tracked", (), 0),) * 2)
    assert reach(square, {leaf("tracked", 0): ends_of((0, 2))}, ARITHMETIC["float"])[1] >= 4
    with pytest.raises(UnprovedError, match="may be negative"):
        reach(square, {leaf("tracked", 0): ends_of((-0.001, 2))}, ARITHMETIC["float"])


def test_a_false_enclosure_cannot_shrink_the_start():
    plant = bpcc.read_plant(
        "input u in [0, 1]\na' = u - 0.1*sqrt(max(a, 0))\nb' = 0.1*sqrt(max(a, 0)) - 0.3*sqrt(max(b, 0))\n"
        "start b in [0.1, 0.5]\nmeasure b +- 0.3\nlimit a <= 7\nlimit b <= 1\nsample 0.1 s"
    )
    fits = (
        replace(fit, line=line, low=0.0, high=0.001)
        for fit, line in zip(plant.region.fits, (3.0, 1.0), strict=True)
    )
    forged = lower(plant.system, replace(plant.region, fits=tuple(fits)), plant.timing.route)
    with pytest.raises(ArithmeticError, match="false enclosure"):
        off_design(forged, True, print)


@pytest.mark.parametrize(("name", "count"), [("filler", 12), ("kiln", 150)])
@pytest.mark.thorough(but=[0])
def test_a_mutant_is_refused_unless_it_only_changes_the_cut(walled, name, count):
    design, accepted = walled(name), []
    header = design_files(design)[f"{name}.h"]
    for mutant in random.Random(0).sample(list(mutants({name: design})), count):
        with contextlib.suppress(CodeError):
            audit_walls(design.plant, design.pair, header, mutant.source)
            accepted.append(mutant)
    assert [(each.function, each.line, each.changed) for each in accepted if each.function not in FREE] == []
