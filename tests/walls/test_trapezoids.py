"""A hidden state that is carried from one reading to the next."""

from dataclasses import replace

import numpy as np
import pytest

import bpcc
from bpcc.checker.audit.walls import audit_walls
from bpcc.checker.certificate.writer import design_files
from bpcc.estimators.ranges.formulas import Formula
from bpcc.estimators.ranges.proof.obligations import RangesProof
from bpcc.estimators.ranges.proof.widths import WidthProof
from bpcc.proof.exact.start import Start
from bpcc.proof.reader.refusal import CodeError
from tests.support.edits import edited
from tests.walls.test_laws import Recorder


def proof_of(design):
    pair, equations = design.pair, design.equations
    return RangesProof(
        equations, pair.tracking, pair.schedule(design.plant), pair.ports.sensor_span, Start(equations)
    )


def proved_speed_width(design):
    return WidthProof(proof_of(design), [wall.meaning for wall in design.pair.walls.walls]).on_landing[1]


def doubled(formula):
    return Formula("plus", (formula, formula))


def test_the_ranges_hold_the_plant_and_are_much_narrower_for_it(walled):
    design, widths = walled("magnet"), []
    without = replace(edited(design, "pair.tracking.trapezoids", lambda _: ()), shipped=None)
    for each in (design, without):
        recorder = Recorder(each.c_filter())
        run = bpcc.simulate(each, "hostile", params="corner", steps=1500, filter=recorder)
        widths.append(np.mean(recorder.widths, axis=0)[1])
        assert run.keeps_guarantee or each is without
    assert widths[0] < 0.8 * widths[1]
    assert proved_speed_width(design) < 0.7 * proved_speed_width(without)


@pytest.mark.parametrize(
    ("path", "change"),
    [
        *((f"trapezoids.0.{part}", doubled) for part in ("before", "bend", "after")),
        ("trapezoids.0.rough", lambda _: Formula("input", (), 0)),
        ("trapezoids.0.target", lambda target: target + 1),
    ],
)
def test_a_false_identity_fails(walled, path, change):
    design = edited(walled("magnet"), f"pair.tracking.{path}", change)
    assert [each.name for each in proof_of(design).obligations() if not each.holds] == ["flow"]


def test_a_stage_must_end_in_the_middle_of_the_period(walled):
    """Else the weight of its bend would change sign within it."""
    proof = proof_of(walled("magnet"))
    proof.schedule.is_halved = False
    assert [each.statement for each in proof.obligations() if not each.holds] == ["a trapezoid is malformed"]


@pytest.mark.parametrize(("old", "new"), [("= minus(carried0,", "= plus(carried0,"), ("bend0(", "bend1(")])
def test_an_edit_of_the_c_fails(walled, old, new):
    design = walled("magnet")
    header, source = (design_files(design)[f"magnet.{suffix}"] for suffix in "hc")
    start, found, rest = source.rpartition(old)
    assert found
    with pytest.raises(CodeError):
        audit_walls(design.plant, design.pair, header, start + new + rest)
