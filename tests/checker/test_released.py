"""Builds of earlier releases keep verifying. Never regenerate the folders under released/."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import bpcc
from bpcc.building.text.obligations import obligations_text

ROOT = Path(__file__).parents[2]
FORMAT_1 = Path(__file__).parent / "released/format1"
RELEASED = sorted(path.parent for path in Path(__file__).parent.glob("released/format*/*/*.cert.json"))
GENERATED = sorted(path.parent for path in ROOT.glob("generated/*/*.cert.json"))


def test_there_are_builds_to_check():
    assert RELEASED and GENERATED


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_released_build_verifies_from_its_own_c(folder):
    assert bpcc.verify(folder).holds


def test_an_unsound_build_opens_and_is_told_its_cause_and_remedy():
    verdict = bpcc.verify(Path(__file__).parent / "released/unsound/blind")
    assert verdict.design.plant.delay == 30
    with pytest.raises(bpcc.VerificationError, match=r"(?s)disturbance in a reading.*Rebuild it"):
        verdict.require()


def test_verifying_loads_no_solver_no_templates_and_no_compiler():
    script = "import sys, bpcc; assert bpcc.verify(sys.argv[1]).holds; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, RELEASED[-1]], text=True).split()
    assert "pycparser" in loaded and not {"cvxpy", "clarabel", "jinja2", "cffi"} & set(loaded)


@pytest.mark.parametrize("folder", GENERATED, ids=lambda folder: folder.name)
def test_committed_output_verifies_and_matches_the_templates(folder):
    design = replace(bpcc.load(folder), shipped=None)
    assert design.plant.text == (ROOT / "examples" / f"{folder.name}.bpc").read_text("utf-8")
    assert design.files() == {path.name: path.read_text("utf-8") for path in folder.iterdir()}, (
        "run `make generated`"
    )


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("unit_after_number", "`0.5*m`"),
        ("uneven_tolerance", "[8, 13]"),
        ("start_at_rest", "starts at rest"),
        ("held_input", ""),
    ],
)
def test_a_misread_spec_keeps_its_reading_and_gets_a_warning(name, warning):
    _, found, said = obligations_text(bpcc.load(FORMAT_1 / name)).partition("Warning")
    assert bool(found) == bool(warning) and warning in said


def test_an_old_build_loads_as_its_own_c_and_can_be_written_again(tmp_path):
    design = bpcc.load(FORMAT_1 / "cruise")
    design.write(tmp_path)
    assert (tmp_path / "cruise.c").read_text() == (FORMAT_1 / "cruise/cruise.c").read_text()
    assert bpcc.verify(tmp_path).holds and bpcc.simulate(design, "hostile").keeps_guarantee
    # It was never offered a moving centre, so a rebuild starts afresh.
    assert bpcc.compile(design.plant, previous=design).constants.pairs[0].centres.axes
