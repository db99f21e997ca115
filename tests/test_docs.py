"""The manual's commands and snippets run, in order, in a scratch folder that holds the examples."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def runnable(page):
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] in ("sh", "python", "bpc")]


def run_in_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["sh", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, code + result.stdout + result.stderr


def run_commands(code):
    """Plain calls of bpcc run in this process, which saves their imports."""
    if "<<" in code:
        return run_in_shell(code)
    for line in code.splitlines():
        if line.startswith("bpcc "):
            result = CliRunner().invoke(cli, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert result.exit_code == 0, line + result.output
        else:
            run_in_shell(line)


@pytest.mark.chooses
@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_every_block_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in runnable(page):
        if language == "sh":
            run_commands(code)
        elif language == "python":
            exec(code, names)
        else:
            assert bpcc.read_plant(code).limits
            if named := re.match(r"# (\w+\.bpc)\n", code):
                Path(named[1]).write_text(code, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    options = [
        max(p.opts, key=len)
        for command in cli.commands.values()
        for p in command.params
        if p.opts[0][0] == "-"
    ]
    assert [word for word in [*options, *bpcc.__all__] if word not in manual] == []
