"""The commands, and the targets, take a design with walls."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from tests.support.replayed_cost import CORTEX_M0, avr_cost, calls, cortex_cost

EXAMPLES = Path(__file__).parents[2] / "examples/off"


def said(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.mark.parametrize("name", ["charger", "kiln"])
@pytest.mark.thorough(but=[0])
def test_check_replay_and_fit_take_levels_and_tables(walled, name, tmp_path):
    spec, design, log = EXAMPLES / f"{name}.bpc", walled(name), tmp_path / "log.csv"
    design.write(tmp_path / name)
    assert name in said("check", spec)
    run = bpcc.simulate(design, 3.0 * (np.arange(200) % 50 < 25))
    log.write_text("u,y\n" + "".join(f"{u},{y}\n" for u, y in zip(run.applied, run.y, strict=True)), "utf-8")
    said("replay", tmp_path / name, log)
    said("fit", spec, log, "-o", tmp_path / "fitted.bpc")
    assert bpcc.read_plant(tmp_path / "fitted.bpc").inputs[0].levels == design.plant.inputs[0].levels


def test_the_report_lists_the_walls(tmp_path):
    spec, page = tmp_path / "relay.bpc", tmp_path / "page.html"
    lines = "input u in {0, 1}|x' = u - atan(x)/4|start x = 0|measure x +- 0.01|limit x <= 2|sample 0.2 s"
    spec.write_text(lines.replace("|", "\n"), "utf-8")
    said("report", spec, "-o", page)
    assert "x - 2" in page.read_text("utf-8")


@pytest.mark.parametrize("name", ["kiln", "traction", "printer", "homed_axis", "barrel", "charger"])
@pytest.mark.thorough(but=[0, 1])
def test_the_self_test_passes_with_no_warning_and_the_sketch_verifies(name, tmp_path):
    said(
        "build",
        next(EXAMPLES.parent.rglob(f"{name}.bpc")),
        "-o",
        tmp_path,
        "--self-test",
        "--arduino",
        "--cmake",
    )
    said("verify", tmp_path)
    main = tmp_path / "main.c"
    main.write_text(f"int {name}_self_test(void);\nint main(void) {{ return !!{name}_self_test(); }}\n")
    strict = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wshadow", "-Wdouble-promotion", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, *tmp_path.glob("*.c"), "-lm", "-o", tmp_path / "run"], check=True)
    assert subprocess.run([tmp_path / "run"], check=False).returncode == 0


@pytest.mark.parametrize("name", ["kiln", "printer", "hot_end"])
@pytest.mark.thorough(but=[0, 1])
def test_the_emulators_run_it_and_it_fits_an_atmega328p(walled, name):
    rows = calls(walled(name))[:20]
    assert cortex_cost(walled(name), rows).worst < cortex_cost(walled(name), rows, CORTEX_M0).worst
    cost = avr_cost(walled(name), rows)
    assert cost.flash <= 20_000 and cost.ram <= 1024


def test_a_converter_s_step_takes_half_its_period_at_170_mhz(walled):
    design = walled("wide_boost")
    cost = cortex_cost(design, calls(design)[:2500])  # from the start, since a step after an alarm is shorter
    assert cost.worst <= 170e6 * design.plant.period / 2 and cost.flash <= 32_000
