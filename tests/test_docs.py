"""The manual's commands and snippets run, in order, in a scratch folder that holds the examples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bpcc
from bpcc.cli import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def runnable(page):
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] in ("sh", "python", "bpc")]


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_every_block_runs(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    scripts, pythons = [], sum(language == "python" for language, _ in runnable(page))
    for language, code in runnable(page):
        if language == "bpc":
            assert bpcc.read_plant(code).limits
            if named := re.match(r"# (\w+\.bpc)\n", code):
                (tmp_path / named[1]).write_text(code, "utf-8")
            continue
        # A Python block may use what the page's earlier ones defined, so they run as one, at the last.
        scripts += [code] * (language == "python")
        if language == "python" and len(scripts) < pythons:
            continue
        command = ["sh", "-ec", code] if language == "sh" else [sys.executable, "-c", "\n".join(scripts)]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
        )
        assert result.returncode == 0, code + result.stdout + result.stderr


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
