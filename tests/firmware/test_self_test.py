"""The self-test passes on each target, and notices when the C is not what was built."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from bpcc.firmware.self_test_vectors import self_test_vectors
from bpcc.step.interface import Status
from tests.support.synthetic import synthetic_design

C = Path(__file__).parent / "c"
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
NUMBER = re.compile(r"(?<![\w.])\d+\.\d+(?:e[-+]\d+)?(?=f)")


def scaled(code, number, factor):
    return f"{code[: number.start()]}{float(number[0]) * factor:e}{code[number.end() :]}"


def sources(name):
    return [f"{name}.c", f"{name}_self_test.c"]


@pytest.fixture
def on_host(run):
    def result(name):
        run("gcc", "-std=c99", f"-D{name.upper()}_SELF_TEST_MAIN", *sources(name), "-lm", "-o", "check")
        return run("./check", check=False).returncode

    return result


@pytest.fixture
def on_cortex_m4(run):
    def result(name, flush_to_zero=0):
        defines = [f"-DSELF_TEST={name}_self_test", f"-DFLUSH_TO_ZERO={flush_to_zero}"]
        layout = ["-nostartfiles", "-Wl,--section-start=.vectors=0,--entry=reset"]
        files = [C / "cortex_m4_start.c", *sources(name)]
        run("arm-none-eabi-gcc", *CORTEX_M4, "-O2", *defines, *layout, *files, "-lm", "-o", "check.elf")
        board = [
            "-M",
            "mps2-an386",
            "-display",
            "none",
            "-monitor",
            "none",
            "-serial",
            "none",
            "-nic",
            "none",
        ]
        return run("qemu-system-arm", *board, "-semihosting", "-kernel", "check.elf", check=False).returncode

    return result


@pytest.fixture
def on_atmega328p(run):
    def result(name):
        chip = ["-mmcu=atmega328p", "-Wl,--defsym=__TEXT_REGION_LENGTH__=32256"]
        files = [C / "avr_main.c", *sources(name)]
        run("avr-gcc", *chip, "-std=gnu11", "-Os", f"-DSELF_TEST={name}_self_test", *files, "-o", "check.elf")
        output = run("simavr", "-m", "atmega328p", "-f", "16000000", "check.elf").stdout
        return int(re.search(r"result (\d+)", output)[1])

    return result


def test_every_example_passes_on_every_target(each_example, emit, on_host, on_cortex_m4, on_atmega328p):
    name = emit(each_example, "self_test")
    assert (on_host(name), on_cortex_m4(name), on_atmega328p(name)) == (0, 0, 0)


def test_blend_passes_on_every_target(example, emit, on_host, on_cortex_m4, on_atmega328p):
    name = emit(example("mass_spring", switch="blend"), "self_test")
    assert (on_host(name), on_cortex_m4(name, flush_to_zero=1), on_atmega328p(name)) == (0, 0, 0)


def test_double_passes(example, emit, on_host, on_cortex_m4):
    name = emit(example("cruise", precision="double"), "self_test")
    assert (on_host(name), on_cortex_m4(name)) == (0, 0)


@pytest.mark.parametrize("target", ["on_host", "on_cortex_m4", "on_atmega328p"])
def test_a_changed_constant_fails(target, request, example, emit, tmp_path):
    name = emit(example("mass_spring"), "self_test")
    path = tmp_path / f"{name}.c"
    code = path.read_text()
    path.write_text(scaled(code, NUMBER.search(code, code.index("real sense(")), 1.001))
    assert 2 <= request.getfixturevalue(target)(name) < 100


def test_no_constant_can_change_unnoticed(emit, run, tmp_path):
    name = emit(synthetic_design(2, 1, transient=True), "self_test")
    run("gcc", f"-D{name.upper()}_SELF_TEST_MAIN", "-c", f"{name}_self_test.c", "-o", "check.o")
    code = (tmp_path / f"{name}.c").read_text()

    def passes(text):
        (tmp_path / "changed.c").write_text(text)
        run("gcc", "changed.c", "check.o", "-lm", "-o", "check")
        return run("./check", check=False).returncode == 0

    numbers = [number for number in NUMBER.finditer(code) if float(number[0])]
    assert len(numbers) > 50
    assert passes(code)
    assert [number[0] for number in numbers if passes(scaled(code, number, 1.01))] == []


def test_the_vectors_pass_engage_release_and_raise_every_flag(each_example):
    vectors = self_test_vectors(each_example)
    moves = {(int(vector.case.before["status"]), int(vector.after["status"])) for vector in vectors}
    assert {(0, 0), (0, 1), (1, 1), (1, 0)} <= moves
    assert all(any(after & flag for before, after in moves if not before) for flag in Status)


@pytest.mark.parametrize(
    ("name", "overrides"), [("motor_speed", {}), ("elastic_servo", {}), ("mass_spring", {"switch": "blend"})]
)
def test_a_blend_is_held_on_one_side_of_its_release_and_not_on_the_other(name, overrides, example):
    design = example(name, **overrides)
    after = {vector.case.title: vector.after["status"] for vector in self_test_vectors(design)}
    assert design.plant.switch.blend
    assert after["Intervening, just over the release threshold"] == Status.INTERVENING
    assert after["Intervening, just under the release threshold"] == 0
    assert after["A command that is let in slowly"] == after["A command that waits"] == Status.INTERVENING
    assert after["A command that has let go"] == 0


@pytest.mark.thorough(but=[0, 2, 5])
def test_every_machine_passes_on_every_target(each_machine, emit, on_host, on_cortex_m4, on_atmega328p):
    name = emit(each_machine, "self_test")
    assert (on_host(name), on_cortex_m4(name)) == (0, 0)
    if name not in ("motor_drive", "quad_tank"):  # those and their vectors do not fit in 32 kB
        assert on_atmega328p(name) == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<< QUAD_TANK_SENSOR_Y2;", "<< QUAD_TANK_SENSOR_Y1;"),
        ("u[1] = chosen[1]", "u[1] = chosen[0]"),
        ("chosen[1] > FLT_MAX", "chosen[0] > FLT_MAX"),
    ],
)
def test_a_slip_between_the_places_of_an_array_is_noticed(old, new, example, emit, on_host, tmp_path):
    source = tmp_path / f"{emit(example('quad_tank'), 'self_test')}.c"
    assert old in source.read_text()
    source.write_text(source.read_text().replace(old, new))
    assert on_host("quad_tank")


@pytest.mark.parametrize("timed", ["hopper", "lane", "late_axis", "slow_heater"])
def test_a_timed_filter_passes_and_draws_no_warnings(timed, stored, emit, run, on_host, on_cortex_m4):
    name = emit(replace(stored(timed), shipped=None), "self_test")
    assert (on_host(name), on_cortex_m4(name)) == (0, 0)
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wdouble-promotion", "-Wshadow"]
    for compiler in ("gcc", "clang"):
        assert run(compiler, *strict, "-fsyntax-only", *sources(name)).stdout == ""
