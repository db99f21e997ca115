"""When the sketch calls the filter and what it writes, on a mock core whose clock the test moves."""

import pytest
from click.testing import CliRunner

import bpcc
from bpcc.cli import cli

SPEC = """
input u in [-1, 1]
plant y = exp(-0.02*s) / (0.25*s + 1) * u
measure y +- 0.3
limit |y| <= 2
start y = 0, u = 0
sample 20 ms
delay 3 samples
"""
CORE = """
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
static struct {
    void begin(long) {}
    int availableForWrite() { return 64; }
    void write(char c) { if (c == 'L') puts("late"); }
} Serial;
static uint32_t now = 4294900000u, first = now, stall;
static int calls;
static uint32_t micros() { return now; }
"""
MAIN = """
int main(int, char **arguments)
{
    setup();
    for (; now - first < 300000; now += 10) {
        now += now - first == 110000 ? atoi(arguments[1]) : 0;
        loop();
    }
}
"""
EDITS = {
    "(void)y;\n": "(void)y;\n    return 0.01f * (float)++calls;\n",
    "(void)u;": 'printf("%u %.0f\\n", (now - first) / 1000, 100 * u);',
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Its sketch was edited, and then the period was changed from 10 ms to the spec's."""
    folder = tmp_path_factory.mktemp("sketch")
    (spec := folder / "late.bpc").write_text(SPEC)
    build = ["build", str(spec), "-o", str(folder)]
    first = CliRunner().invoke(cli, [*build, "--arduino", "--set", "sample=10 ms"])
    assert "up to 500 us late" in first.output
    (sketch,) = folder.rglob("*.ino")
    text = sketch.read_text()
    for old, new in EDITS.items():
        text = text.replace(old, new)
    sketch.write_text(text)
    assert "left alone" in CliRunner().invoke(cli, build).output
    assert CliRunner().invoke(cli, [*build, "--check"]).exit_code == 0
    return folder


@pytest.fixture
def writes(library, run, tmp_path):
    (sketch,) = library.rglob("*.ino")
    (tmp_path / "main.cpp").write_text(CORE + sketch.read_text() + MAIN)
    run("g++", f"-I{library}", "main.cpp", library / "late.c", "-o", "sketch")
    return lambda stall: run("./sketch", stall).stdout.splitlines()


def test_an_edited_sketch_keeps_the_headers_period_and_holds_results_back(writes):
    on_time = [f"{60 + 20 * k} {k + 1}" for k in range(12)]
    assert writes(0) == writes(10_900) == on_time


@pytest.mark.parametrize(("stall", "times"), [(11_100, [121, 140, 160]), (95_000, [205, 225, 245])])
def test_a_late_call_is_a_fault_and_is_not_made_up(writes, stall, times):
    *_, first, flag, second, third, failsafe = writes(stall)[:8]
    assert flag == "late" and [int(line.split()[0]) for line in (first, second, third)] == times
    assert failsafe.split()[1] == "0"


@pytest.mark.parametrize(
    ("timing", "holds"),
    [
        ("periodMicros = 20000UL; delaySamples = 3;", True),
        ("periodMicros = 20000UL;", False),
        ("periodMicros = 10000UL; delaySamples = 3;", False),
    ],
)
def test_a_sketch_with_timing_of_its_own_must_have_the_specs(library, timing, holds):
    (older := library / "arduino/late/examples/older.ino").write_text(timing)
    verdict = bpcc.verify(library)
    older.unlink()
    assert verdict.holds is holds and all(
        "build with --arduino" in each.statement for each in verdict.failures
    )
