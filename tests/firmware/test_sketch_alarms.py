"""What the sketch prints, on a mock core whose serial port reports as much room as it is told to."""

import pytest

from tests.support.synthetic import synthetic_design

CORE = """
#include <stdint.h>
#include <stdio.h>
static struct {
    int room;
    void begin(long) {}
    int availableForWrite() { return room; }
    void write(char c) { putchar(c); }
} Serial;
static uint32_t micros() { return 0; }
"""
FLAGS = {"-": "0", "I": "@_INTERVENING", "M": "@_BAD_MEASUREMENT", "V": "@_MODEL_VIOLATED", "L": "lateFlag"}


@pytest.mark.parametrize(
    ("steps", "lines"),
    [
        ("0:- 0:I 0:V 0:V 0:IV 0:MV 0:IMVL", ["---V-", "--MV-", "I-MVL"]),
        ("1:- 1:I 1:L", ["----L"]),
        ("63:- 0:I 0:V 6:MV 63:MV", ["-----", "--MV-"]),
    ],
    ids=["never any room", "a one-byte buffer", "a full buffer is waited for"],
)
def test_each_lasting_alarm_is_printed(steps, lines, emit, run, tmp_path):
    name = emit(synthetic_design(1, 0), "arduino")
    calls = "".join(
        f"Serial.room = {room}; showFlags({' | '.join(FLAGS[letter] for letter in letters)});\n"
        for room, letters in (step.split(":") for step in steps.split())
    ).replace("@", name.upper())
    (sketch,) = tmp_path.rglob("*.ino")
    (tmp_path / "main.cpp").write_text(f"{CORE}{sketch.read_text()}int main() {{\n{calls}}}\n")
    run("g++", "-Wall", "-Werror", "-I.", "main.cpp", f"{name}.c", "-o", "sketch")
    assert run("./sketch").stdout.split() == lines
