"""No input makes the C misbehave, under AddressSanitizer and UndefinedBehaviorSanitizer."""

from pathlib import Path

import pytest

DRIVER = Path(__file__).parent / "c" / "hostile.c"
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]


@pytest.fixture
def attack(emit, run, monkeypatch):
    # The leak checker needs ptrace, which containers often lack, and the filter has no heap.
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")

    def output(design):
        name, ports, actuator = emit(design), design.constants.ports, design.plant.input
        figures = {
            "LOW": actuator.low,
            "HIGH": actuator.high,
            "SENSOR_CENTRE": ports.sensor_centre[0],
            "SENSOR_SPAN": ports.sensor_span[0],
        }
        defines = [f"-D{macro}=({float(value)!r})" for macro, value in figures.items()]
        defines += [f"-DNAME={name}", f'-DHEADER="{name}.h"']
        run("gcc", "-std=c99", *SANITIZERS, *defines, "-I.", DRIVER, f"{name}.c", "-lm", "-o", "hostile")
        return run("./hostile").stdout

    return output


def test_every_example_stays_finite_and_in_range(each_example, attack):
    assert attack(each_example).startswith("survived")


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("mass_spring", {"switch": "blend"}),
        ("buck", {"switch": "hysteresis"}),
        ("cruise", {"precision": "double"}),
    ],
)
def test_so_do_blend_and_double(name, overrides, example, attack):
    assert attack(example(name, **overrides)).startswith("survived")
