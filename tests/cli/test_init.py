import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli


@pytest.mark.parametrize("kind", ["heater", "motor", "converter"])
@pytest.mark.thorough(but=[1])
def test_a_starter_builds_as_it_is_and_replaces_nothing(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(cli, ["init", kind]).exit_code == 0
    assert bpcc.compile(f"{kind}.bpc").search.hold > 0.8

    (tmp_path / f"{kind}.bpc").write_text("mine")
    again = CliRunner().invoke(cli, ["init", kind])
    assert again.exit_code == 2 and "-o" in again.output and (tmp_path / f"{kind}.bpc").read_text() == "mine"
