"""An installed copy works away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def from_wheel(source):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    return next((source / "dist").glob("*.whl"))


def from_git(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        run("git", *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [from_wheel, from_git])
@pytest.mark.thorough(but=[0])
def test_an_installed_copy_builds_verifies_and_reports(package, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("bpcc", "grammar", "templates"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    run(*PIP, "install", *OFFLINE, "--target", site, package(source))
    shutil.rmtree(source)

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import bpcc; print(bpcc.__file__)", **options).startswith(str(site))
    bpcc = [sys.executable, site / "bin/bpcc"]
    run(*bpcc, "build", ROOT / "examples/cruise.bpc", "--cmake", "--arduino", "--self-test", **options)
    assert "cruise is verified" in run(*bpcc, "verify", "generated/cruise", **options)
    if package is from_git:
        run(*bpcc, "report", "generated/cruise", **options)
        assert (tmp_path / "cruise.report.html").stat().st_size > 10_000
