import re
from dataclasses import replace

import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli
from tests.support.logged_machines import MACHINES

AXIS, TANKS = (replace(MACHINES[name], samples=300) for name in ("axis", "tanks"))


@pytest.fixture
def no_design(monkeypatch):
    def refuse(*_, **__):
        raise bpcc.NoDesignError("none")

    monkeypatch.setattr("bpcc.building.making.make_design", refuse)


def test_a_spec_that_no_filter_can_serve_is_still_judged(tmp_path):
    spec, log = tmp_path / "axis.bpc", AXIS.write_log(tmp_path / "log.csv")
    spec.write_text(AXIS.spec.replace("[-2, 2]", "[-20, 20]"))
    outputs = ["--plot", str(tmp_path / "out.svg"), "--csv", str(tmp_path / "out.csv")]
    outcome = CliRunner().invoke(cli, ["replay", str(spec), str(log), *outputs], catch_exceptions=False)
    assert (
        outcome.exit_code == 0
        and "No design was found" in outcome.output
        and "stepped in" not in outcome.output
    )


@pytest.mark.parametrize(
    ("machine", "right", "wrong"),
    [
        (AXIS, {"gain": "1.6 +- 10%", "drag": (-0.3, 0.5), "noise": 0.002}, {"gain": "2.4 +- 10%"}),
        (TANKS, {"pump": "0.045 +- 10%", "drain": "0.09 +- 10%", "noise": 0.05}, {"drain": "0.12 +- 10%"}),
    ],
    ids=["linear", "nonlinear"],
)
@pytest.mark.thorough(but=[1])
def test_right_ranges_fit_and_wrong_ones_do_not(no_design, tmp_path, machine, right, wrong):
    log = machine.write_log(tmp_path / "log.csv")
    result = bpcc.replay(machine.spec, log, right)
    assert result.design is None and result.fits and result.interventions == []
    refuted = bpcc.replay(machine.spec, log, right | wrong)
    assert not refuted.fits and "contradict" in refuted.summary()


def test_the_period_that_is_advised_is_accepted(no_design, tmp_path):
    log = AXIS.write_log(tmp_path / "log.csv")
    with pytest.raises(bpcc.InputError) as refusal:
        bpcc.replay(AXIS.spec, log, {"sample": "1 ms"})
    assert bpcc.replay(AXIS.spec, log, {"sample": re.search('"sample=(.*)"', str(refusal.value))[1]}).fits

    with pytest.raises(bpcc.InputError, match="not less than the period") as refusal:
        bpcc.replay(AXIS.spec + "jitter 8 ms\n", log, {"sample": "10 ms"})
    assert "sample=" not in str(refusal.value)
