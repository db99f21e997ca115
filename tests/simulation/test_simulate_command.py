import csv
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from bpcc.cli import cli
from bpcc.cli.simulate import simulate
from bpcc.drawing import thinned
from bpcc.simulation.comparison import PAPER, compare
from bpcc.simulation.csv_files import read_commands, runs_csv
from bpcc.simulation.figures import responses_picture
from bpcc.simulation.scenarios import SCENARIOS
from bpcc.simulation.surroundings import KINDS


@pytest.fixture
def run(example, tmp_path, monkeypatch):
    """Runs `bpcc simulate` on a build of the buck converter."""
    monkeypatch.chdir(tmp_path)
    example("buck").write("build")
    return lambda *arguments: CliRunner().invoke(
        cli, ["simulate", "build", *arguments], catch_exceptions=False
    )


def test_every_scenario_is_run_drawn_and_written(run):
    result = run("--plot", "out/runs.png", "--csv", "runs.csv")
    assert result.exit_code == 0
    assert result.stdout.count("BROKEN") >= len(SCENARIOS)
    assert "every limit held" in result.stdout
    assert Path("out/runs.png").read_bytes().startswith(b"\x89PNG")
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert {row["scenario"] for row in rows} == set(SCENARIOS)
    assert (
        max(float(row["filtered v"]) for row in rows) <= 16 < max(float(row["unfiltered v"]) for row in rows)
    )


def test_the_papers_figure_has_four_panels_and_repeats_exactly(run):
    for name in ("a.svg", "b.svg"):
        assert run("-s", "paper", "--plot", name).exit_code == 0
    picture = Path("a.svg").read_text("utf-8")
    assert all(f"({letter})" in picture for letter in "abcd")
    assert picture == Path("b.svg").read_text("utf-8")


def test_corners_leave_a_given_param_fixed(run):
    assert "worst of 4 corners" in run("-s", "step", "--corners").stdout
    fixed = run("-s", "step", "--corners", "--param", "R=9").stdout
    assert "worst of 2 corners" in fixed
    assert "R = 9," in fixed


def test_a_plant_far_outside_the_spec_is_a_no(run):
    result = run("-s", "step", "--param", "Vin=300")
    assert result.exit_code == 1
    assert "MODEL_VIOLATED is raised" in result.stdout
    assert "outside the spec" in result.stdout
    assert "fault in bpcc" not in result.stdout


def test_commands_come_from_a_file(run):
    Path("in.csv").write_text("\ufeffTime (ms);duty\n0;0,4\n0,1;0,9\n1;0,9\n", "utf-8")
    assert run("--commands", "in.csv", "--csv", "out.csv", "--filter", "reference").exit_code == 0
    wanted = [float(row["wanted"]) for row in csv.DictReader(Path("out.csv").read_text().splitlines())]
    assert wanted == [0.4] * 15 + [0.9] * 136


def test_without_a_time_column_a_row_is_a_sample(example, tmp_path):
    (tmp_path / "in.csv").write_text("0.1\n0.2\n0.3\n")
    assert read_commands(example("buck").plant, tmp_path / "in.csv", (), None).tolist() == [
        [0.1],
        [0.2],
        [0.3],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,u\n0,1\n2,1\n1,1\n", "in.csv:4: the time runs backwards"),
        ("t,u\n0,0.4\n1,\n2,0.4\n", "in.csv:3: the command is not a finite number"),
        ("a,b\n0,1\n1,1\n", "cannot tell which column is the command"),
        ("t,u\n0,1\n5000,1\n", "give its unit"),
        ("t (weeks),u\n0,1\n1,1\n", "Use s, ms, us or min"),
    ],
)
def test_a_bad_command_file_names_its_cause(run, text, cause):
    Path("in.csv").write_text(text)
    result = run("--commands", "in.csv")
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--commands in.csv --csv build/../in.csv", "one of the inputs"),
        ("--csv build/buck.c", "one of the inputs"),
        ("--csv a.png --plot a.png", "two outputs"),
        ("--csv build", "a folder"),
        ("-s step --csv in.csv/out.csv", "cannot write"),
        ("--csv " + "x" * 300, "too long"),
        ("--plot a.gif", ".png, .svg or .pdf"),
        ("--param R", "NAME=NUMBER"),
        ("--param R=9 --param R=10", "given twice"),
        ("--param L=1e-4", "not an uncertain param"),
        ("--duration -1", "positive"),
        ("--column u", "--commands"),
    ],
)
def test_a_wrong_call_changes_nothing(run, arguments, cause):
    Path("in.csv").write_text("u\n0.4\n0.4\n")
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert cause in result.stderr
    assert {path: path.read_bytes() for path in Path().rglob("*.*")} == before


def test_names_stay_text_in_csv_and_pictures(example):
    design = example("buck")
    names = ("=1+1", r"$\nonsense{$ 電流")
    limits = tuple(replace(limit, name=name) for limit, name in zip(design.plant.limits, names, strict=True))
    renamed = replace(design, plant=replace(design.plant, limits=limits))
    comparison = compare(renamed, "step", filter="reference", steps=20)
    header = next(csv.reader(runs_csv([comparison]).splitlines()))
    assert "filtered =1+1" in header
    assert all(cell[0].isalpha() for cell in header)
    assert names[1] in responses_picture([comparison], "svg").decode()


def test_thinning_keeps_a_lone_peak():
    values = np.zeros(100_001)
    values[[12_345, 99_999]] = 1, -1
    kept = thinned(values)
    assert len(kept) < 4000
    assert {12_345, 99_999} <= set(kept)


def test_the_options_offer_what_the_simulator_has():
    choices = {option.name: getattr(option.type, "choices", None) for option in simulate.params}
    assert tuple(choices["scenarios"]) == (*SCENARIOS, PAPER)
    assert tuple(choices["noise"]) == tuple(choices["disturbance"]) == KINDS


def test_help_imports_nothing_heavy():
    probe = "import sys, bpcc.cli; print(*{'numpy', 'matplotlib', 'sympy', 'jinja2'} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True)
    assert result.stdout.strip() == ""


def test_the_summary_and_the_plot_name_the_corner_that_is_drawn(run):
    text = run("-s", "step", "-s", "hostile", "--corners", "--plot", "runs.svg").stdout
    assert "limit, at any corner:" in text and "which plots and CSV show" in text
    drawn = re.findall(r"R = \S+, Vin = \S+", text)
    assert len(drawn) == 2 and all(corner in Path("runs.svg").read_text("utf-8") for corner in drawn)
