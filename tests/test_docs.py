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
    """Sketches run on an emulator, in `test_projects.py`."""
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] not in ("text", "cpp")]


def run_in_shell(code):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        ["sh", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, code + result.stdout + result.stderr


def run_commands(code):
    """Plain calls of bpcc run in this process, which saves their imports."""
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
        elif language == "c":
            Path("example.c").write_text(code + "int main(void) { return 0; }\n")
            name = re.match(r'#include "(\w+)', code)[1]
            (source,) = [each for each in Path().rglob(f"{name}.c") if "arduino" not in each.parts]
            run_in_shell(f"cc -Wall -Werror -I {source.parent} example.c {source} -lm && ./a.out")
        elif language == "cmake":
            opening = (
                "cmake_minimum_required(VERSION 3.13)\nproject(p C)\nadd_executable(firmware example.c)\n"
            )
            Path("CMakeLists.txt").write_text(opening + code)
            run_in_shell("cmake -B out && cmake --build out && out/firmware")
        else:
            assert bpcc.read_plant(code).limits
            if named := re.match(r"# (\w+\.bpc)\n", code):
                Path(named[1]).write_text(code, "utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def exists(target, heading):
        path = page.parent / target if target else page
        titles = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8")) if heading and path.exists() else []
        return path.exists() and heading in [
            "",
            *(re.sub(r"[^\w-]", "", own.lower().replace(" ", "-")) for own in titles),
        ]

    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", BLOCK.sub("", page.read_text("utf-8")))
    assert [link for link in links if not exists(*link)] == []


def test_every_option_and_public_name_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    options = [
        max(p.opts, key=len)
        for command in cli.commands.values()
        for p in command.params
        if p.opts[0][0] == "-"
    ]
    assert [word for word in [*options, *bpcc.__all__] if word not in manual] == []
