"""Output that has nowhere to go."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bpcc.building import making

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and /proc")


def bpcc(*arguments, stdout, stderr=subprocess.PIPE, **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])} | variables
    command = [sys.executable, "-m", "bpcc", *arguments]
    return subprocess.run(command, stdout=stdout, stderr=stderr, env=environment, check=False)


@pytest.mark.parametrize("arguments", [["check", "lag.bpc"], ["init", "heater"], ["--help"], ["fit", "-h"]])
def test_a_full_disk_is_an_error(spec, arguments):
    with Path("/dev/full").open("w") as full:
        done = bpcc(*arguments, stdout=full)
        assert (done.returncode, done.stderr) == (2, b"cannot write the output: No space left on device\n")
        assert bpcc(*arguments, stdout=full, stderr=full).returncode == 2


def test_a_closed_pipe_is_an_error_and_not_the_answer_no(spec):
    reader, writer = os.pipe()
    os.close(reader)
    done = bpcc("check", "lag.bpc", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (2, b"cannot write the output: Broken pipe\n")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_character_that_the_encoding_lacks_stops_nothing(spec, encoding):
    spec.write_text(spec.read_text().replace("k", "ω"), "utf-8")
    done = bpcc("check", "lag.bpc", stdout=subprocess.PIPE, PYTHONIOENCODING=encoding)
    assert (done.returncode, done.stderr) == (0, b"") and b"poles" in done.stdout


@pytest.mark.parametrize(
    "call",
    [
        "build lag.bpc -o /proc/out",
        "report lag.bpc -o /proc/page.html",
        "simulate lag.bpc --csv /proc/runs/run.csv",
        "replay lag.bpc absent.csv --plot /proc/plot.png",
        "fit lag.bpc absent.csv -o /proc/new.bpc",
        "fit lag.bpc absent.csv -o lag.bpc/new.bpc",
    ],
)
def test_a_folder_that_cannot_be_written_is_found_before_the_work(run, monkeypatch, call):
    """Not even root can make a file in /proc."""
    monkeypatch.setattr(making, "make_design", lambda *_: pytest.fail("the search began"))
    result = run(*call.split())
    assert result.exit_code == 2 and "cannot write into" in result.output
