import os
import shutil
import subprocess
from pathlib import Path

import pytest

from bpcc.building.output import write_files
from bpcc.firmware.c_source import c_sources
from bpcc.firmware.projects import firmware_files


@pytest.fixture(scope="session")
def require():
    """require("avr-gcc", "/some/folder") skips the test without them, or under CI fails it."""

    def check(*needs):
        if missing := [need for need in needs if not (shutil.which(need) or Path("/", need).exists())]:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"missing {', '.join(missing)}: see .ci/debian-packages")

    return check


@pytest.fixture
def run(require, tmp_path):
    """Run a tool in the test's folder. It must succeed, unless check=False."""

    def run_tool(*command, check=True):
        command = [str(word) for word in command]
        if not command[0].startswith("./"):
            require(command[0])
        result = subprocess.run(
            command,
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
            check=False,
        )
        assert not (check and result.returncode), f"{' '.join(command)}\n{result.stdout}"
        return result

    return run_tool


@pytest.fixture
def emit(tmp_path):
    """emit(design, "cmake", ...) writes the C and those extras into the test's folder."""

    def write(design, *extras, folder="."):
        write_files(
            tmp_path / folder,
            c_sources(design) | firmware_files(design, frozenset(extras), c_sources(design)),
        )
        return design.name

    return write
